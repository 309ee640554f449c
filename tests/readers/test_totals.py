import pandas as pd
import pytest
from support import EOQ, assert_close, assert_optimal, rows_of

from fuzzinv_jax import solve

HEADER = "sku,space,price\n"
PRODUCTS = HEADER + "A,1200,10\nB,800,25\n"


@pytest.mark.parametrize(
    "label",
    [
        *["Total", "TOTAL:", "Sum", "Grand total", "Sub-total", "Total (2 products)", "Σ"],
        *["Gesamtsumme", "Total général", "Totaal", "Razem", "ИТОГО", "合计", "Genel Toplam"],
    ],
)
def test_a_total_is_skipped_with_a_note(load, content, label):
    table = load(f"{PRODUCTS}{label},2000,35\n")
    assert content(table) == {"space": [1200, 800], "price": [10, 25], "sku": ["A", "B"]}
    assert f"total of other rows: skus.csv line 4 ('{label}')" in table.notes[0]
    assert table.digest == load(PRODUCTS).digest


@pytest.mark.parametrize(
    "figures",
    ["2000,", "2000,-", "2000,17.5", "2000,18", "2000,16", "1000,17.5", "2001,35", "2 000,$35"],
)
def test_a_total_may_have_blanks_averages_and_rounding(load, content, figures):
    assert content(load(f"{PRODUCTS}Total,{figures}\n"))["sku"] == ["A", "B"]


@pytest.mark.parametrize(
    ("rows", "products"),
    [
        ("Total,7,70\nA,1,10\nB,2,20\nC,4,40", "A B C"),
        ("A,1,10\nB,2,20\nSubtotal,3,30\nC,4,40\nSubtotal,4,40\nGrand total,7,70", "A B C"),
        ("A,1,10\nB,2,20\nNorth Total,3,30\nC,4,40\nD,5,1\nTotal South,9,41\nSum,12,71", "A B C D"),
        ("Total N,3,30\nA,1,10\nB,2,20\nTotal S,9,41\nC,4,40\nD,5,1\nTotal,12,71", "A B C D"),
        ("A,1,10\nSubtotal,1,10\nB,2,20\nSubtotal,2,20\nTotal N,3,30\nC,4,9\nTotal S,4,9", "A B C"),
        ("A,1,10\nB,2,20\nSubtotal,3,30\nTotal,6,60", "A B"),
        ("A,1,10\nTotal,50,3\nB,2,20\nTotal,53,33", "A Total B"),
        ("A,1,10\nB,2,20\nAverage,1.5,15\nTotal,3,30", "A B Average"),
        ("A,1;2;3,10\nB,2,20\nTotal,3;4;5,30", "A B"),
        ("A,1,10\nB,#N/A,20\nC,2,5\nTotal,#N/A,35", "A B C"),
    ],
)
def test_totals_are_found_among_groups(load, content, rows, products):
    assert content(load(HEADER + rows))["sku"] == products.split()


@pytest.mark.parametrize(
    "row", ["Total,500,12", "Total,2000,12", "Total,,", "C,2000,35", "Totally,2000,35"]
)
def test_a_row_stays_unless_label_and_numbers_agree(load, row):
    table = load(PRODUCTS + row)
    assert table.rows == 3
    assert any("line 4 looks like a total" in n for n in table.notes) == row.startswith("Total,")


def test_products_with_the_word_in_their_names_stay_without_a_note(load):
    table = load(HEADER + "Total Care S,5,2\nTotal Care M,5,2\nDim sum,10,3\n")
    assert (table.rows, table.notes) == (3, ())


def test_a_total_of_an_unused_column_is_one(load, content):
    assert content(load("sku,price,value\nA,1,30\nB,2,40\nTotal,,70\n"))["price"] == [1, 2]


def test_the_label_may_stand_in_a_column_of_numbers(load, content):
    assert content(load("space,price\n1,10\n2,20\nTotal,30\n"))["price"] == [10, 20]


def test_a_total_may_be_labelled_by_a_frames_index(load, content, tmp_path):
    frame = pd.DataFrame({"space": [1.0, 2], "price": [10.0, 25]}, index=["A", "B"])
    frame.loc["Total"] = frame.sum()
    frame.to_parquet(tmp_path / "skus.parquet")
    for source in (frame, tmp_path / "skus.parquet"):
        assert content(load(source)) == {"space": [1, 2], "price": [10, 25]}
    assert list(load(frame).index_in(frame)) == ["A", "B"]


def test_only_the_products_are_solved(tmp_path):
    (tmp_path / "t.csv").write_text("sku,D,h\nA,1200,6\nB,800,4\nTotal,2000,5\n")
    result = rows_of(EOQ, axis=[{"table": tmp_path / "t.csv"}])
    assert_optimal(result)
    assert_close(result["Q"], [200, 200], 1e-9)


def test_solve_keeps_the_index_of_the_rows_that_are_left():
    frame = pd.DataFrame({"D": [1200, 300, 1500]}, index=["A", "B", "Total"])
    result = solve(EOQ, frame)
    assert_optimal(result)
    assert list(result.index) == ["A", "B"]
    assert_close(result["Q"], [200, 100], 1e-9)
