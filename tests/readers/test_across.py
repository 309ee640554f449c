import openpyxl
import pandas as pd
import pytest
from support import EOQ, assert_close, assert_optimal, rows_of

from fuzzinv_jax.errors import InputError

EXPECTED = {"price": [10, 25], "space": [1.5, 3]}


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (",A,B\nPrice,10,25\nSpace,1.5,3\n", {"name": ["A", "B"]}),
        ("SKU;A;B\nPrice;10;25\nSpace;1,5;3", {"SKU": ["A", "B"]}),
        ("SKU,101,102\nPrice,10,25\nSpace,1.5,3\n", {"SKU": ["101", "102"]}),
        ("Price,10,25\nSpace,1.5,3\n", {}),
        ("No,SKU,A,B\n1,Price,10,25\n2,Space,1.5,3\n", {"SKU": ["A", "B"]}),
        ("Plan,,,\n\n,SKU,A,B\n,Price,10,25\n,Sizes,,\n,Space,1.5,3\n", {"SKU": ["A", "B"]}),
        ("SKU,Unit,A,B\nPrice,$,10,25\nSpace,m2,1.5,3\n", {"SKU": ["A", "B"]}),
        (",A,B,Total\nPrice,10,25,35\nSpace,1.5,3,4.5\n", {"name": ["A", "B"]}),
        (",A,B\nKind,x,y\nPrice,10,25\nSpace,1.5,3\n", {"name": ["A", "B"], "Kind": ["x", "y"]}),
    ],
)
def test_products_may_run_across(load, content, text, labels):
    table = load(text)
    assert content(table) == EXPECTED | labels
    assert any("read across" in note for note in table.notes)


def test_one_parameter_or_one_product_is_enough(load, content):
    assert content(load(",A,B\nprice,10,25\n"))["price"] == [10, 25]
    assert content(load("Parameter,Value\nprice,(1, 2, 3)\nspace,4\n"))["price"] == [[1, 2, 3]]


def test_options_name_rows(load, content):
    text = ",A,B\nLoss,5,10\nprice,1,2\n"
    table = load(text, rename={"Loss": "decay_rate"}, percentages=("Loss",), labels=("price",))
    assert content(table) == {"decay_rate": [0.05, 0.1], "name": ["A", "B"], "price": ["1", "2"]}


def test_a_unit_of_percent_is_noted(load):
    assert 'percentages = ["decay_rate"]' in load(",Unit,A\ndecay_rate,%,5\n").notes[-1]


def test_a_bad_cell_is_placed_as_it_was_written(load):
    problem = load(",A,B\nprice,10,x\nspace,1,2\n").take([1]).problem(0)
    assert problem == "skus.csv column 3, row 'price': 'x' is not a number"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nprice,1,200,800\nspace,1,2\n", "line 2 has 4 cells, and line 1 has 3"),
        (',A,B\nprice,1,2\n"space,1,2\n', "line 3: a quotation mark is never closed"),
        (",A,B\nprice,1,2\nPrice,3,4\n", "rows 2 .* and 3 .* are both 'price'"),
        ("A,,B\n120,price,2\n3,space,4\n", "Move the names to the first column"),
    ],
)
def test_what_could_be_misread_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    "text",
    [
        "changed,price\nprice,10\nspace,25\n",
        "space,5\n\nprice,sku\n10,A\n25,B\n",
        "price,2024\n10,1\n25,2",
    ],
)
def test_a_header_that_names_a_parameter_is_a_header(load, content, text):
    assert content(load(text))["price"] == [10, 25]


def test_names_both_ways_are_noted(load):
    table = load(",A,B\nD,1,2\nh,3,4\n", ["A", "D", "h"])
    assert any("If products run across, give other names to 'A'" in n for n in table.notes)


def test_a_workbook_may_run_across(load, content, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Plan"], [None, "A", "B"], ["Price", 10, 25], ["Space", 1.5, 3], ["lot_size", 7]):
        book.active.append(row)
    book.active.merge_cells("B5:C5")
    book.save(tmp_path / "skus.xlsx")
    assert content(load(tmp_path / "skus.xlsx")) == EXPECTED | {
        "lot_size": [7, 7],
        "name": ["A", "B"],
    }


def test_a_frame_may_run_across(load, content, tmp_path):
    indexed = pd.DataFrame(EXPECTED, index=["A", "B"]).T
    indexed.to_parquet(tmp_path / "skus.parquet")
    plain = indexed.reset_index(names="name")
    for source in (indexed, plain, tmp_path / "skus.parquet"):
        assert content(load(source)) == EXPECTED | {"name": ["A", "B"]}
    for frame in (indexed, plain):
        assert list(load(frame).index_in(frame)) == ["A", "B"]


def test_each_column_is_solved(tmp_path):
    (tmp_path / "t.csv").write_text(",One,Two\nD,1200,800\nh,6,1\n")
    result = rows_of(EOQ, axis=[{"table": tmp_path / "t.csv"}])
    assert_optimal(result)
    assert_close(result["Q"], [200, 400], 1e-9)
