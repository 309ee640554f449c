import random

import numpy as np
import pyarrow as pa
import pytest

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.shape import CRISP, Shape, common_shape
from fuzzinv_jax.readers.cells import plain_cells
from fuzzinv_jax.readers.notation import read_vertices

NUMBERS = {
    ".": {
        **{"1,500.25": 1500.25, "1 500": 1500, "1'500.5": 1500.5, "12,34,567": 1234567},
        **{"7%": 0.07, "7 %": 0.07, "$5": 5, "-$5.50": -5.5, "Rs. 40": 40, "5 USD": 5},
        **{"30/365": 30 / 365, "−2": -2, "+.5": 0.5, "1E-3": 1e-3, "2.5×10⁻³": 0.0025},
        **{"１２.５": 12.5, "½": 0.5},
    },
    ",": {"1.500,25": 1500.25, "1\u202f500,5\xa0€": 1500.5, "12,5%": 0.125, "R$ 3,2": 3.2},
}
FUZZY = ["(5, 10, 15)", "[5,10,15]", "5;10;15", "(5; 10; 15)", "[5 10 15]", "5, 10, 15"]
UNREADABLE = [
    *("n/a", "nan", "inf", "1e999", "#DIV/0!", "about 5", "5 kg", "1/0", "1/2/2024", "1.2.3", "$"),
    *("10²", "1½", "1 1/2", "5-10", "(5)", "(1,234.50)", "(1,000,2,000)", "5;;15", "(5, 10"),
    *("1;2;3;4;5;6;7;8;9", "1_000", "0x10", "TRUE"),
]


@pytest.mark.parametrize("mark", NUMBERS)
def test_numbers_as_people_write_them(mark):
    read = {text: read_vertices(text, mark) for text in NUMBERS[mark]}
    assert read == {text: (value,) for text, value in NUMBERS[mark].items()}


@pytest.mark.parametrize("mark", ".,")
def test_fuzzy_and_unreadable_cells_under_either_mark(mark):
    assert {read_vertices(text, mark) for text in FUZZY} == {(5, 10, 15)}
    assert [text for text in UNREADABLE if read_vertices(text, mark)] == []


@pytest.mark.parametrize(
    ("cell", "vertices"),
    [
        ("(1,5; 2,5; 3)", [1.5, 2.5, 3]),
        ("(1,5, 2,5, 3,5)", [1.5, 2.5, 3.5]),
        ("(1,000.5, 2,000, 3,000)", [1000.5, 2000, 3000]),
        ("(5%, 10%, 15%)", [0.05, 0.1, 0.15]),
        ("(15, 10, 5)", [15, 10, 5]),
        ("(5,10)", [5, 10]),
    ],
)
def test_commas_inside_a_fuzzy_cell(load, content, cell, vertices):
    assert content(load(f"sku\tprice\nA\t{cell}\n"))["price"] == [vertices]


def test_mixed_shapes_are_lifted(load, content):
    table = load("sku,price,space_v2\nA,4,1\nB,1;2;3,2\nC,1;2;3;4,1;2\n")
    assert table.shapes == {"price": common_shape([Shape.of(3), Shape.of(4)]), "space_v2": CRISP}
    assert content(table)["price"] == [[4, 4, 4, 4], [1, 2, 2, 3], [1, 2, 3, 4]]
    assert content(table)["space_v2"] == [1, 2, None]
    assert "'1;2' is fuzzy" in table.take([2]).problem(0)


@pytest.mark.parametrize(
    "text", ['sku,price\nA,3\nB,"1,500"\n', "sku;price\nA;3\nB;1.500\n", "price\n3\n$1,500\n"]
)
def test_a_number_that_reads_two_ways_is_refused(load, content, text):
    with pytest.raises(InputError, match=r"skus.csv line 3, column 'price'.*decimal = \",\""):
        load(text)
    assert {content(load(text, decimal=mark))["price"][1] for mark in ".,"} == {1.5, 1500}


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ("price;space\n1,500;0,5\n", 1.5),
        ("price;space\n1,500;0.5\n", 1500),
        ("price;space\n1.500;0,125\n", 1500),
        ("price;space\n1,500;1,000,000\n", 1500),
        ("price;printed_cost\n1,500;3,25\n", 1.5),
        ("price,space\n1.500,2\n", 1.5),
    ],
)
def test_the_rest_of_the_file_settles_it(load, content, text, price):
    table = load(text)
    assert content(table)["price"] == [price]
    assert any("was read as 1500" in note for note in table.notes) == (price == 1500)


def test_a_vertex_can_read_two_ways_too(load):
    with pytest.raises(InputError, match=r"could be \(1, 2500\) or \(1, 2\.5\)"):
        load('sku,price\nA,"1;2,500"\n')


def test_labels_and_contradictions_settle_nothing(load):
    for text in ("version;price\n1.2;1,500\n", "price;space;lot_size\n1,500;0,5;0.5\n"):
        with pytest.raises(InputError, match=r"could be 1500 or 1\.5"):
            load(text)


def test_columns_may_differ_in_their_marks(load, content):
    table = load("price;space\n1,5;2.5\n")
    assert content(table) == {"price": [1.5], "space": [2.5]}
    assert "decimal commas" in table.notes[0]


def test_a_bad_cell_marks_only_its_row(load, content):
    table = load("sku;Price\nA;1.5\n\nB;\nC;soon\nD;2,5\nE;2.5\n")
    assert content(table)["price"] == [1.5, None, None, None, 2.5]
    assert list(map(table.take(np.arange(5)).problem, range(5))) == [
        None,
        "skus.csv line 4, column 'Price': the cell is empty",
        "skus.csv line 5, column 'Price': 'soon' is not a number",
        "skus.csv line 6, column 'Price': '2,5' is not a number where the decimal mark is '.'",
        None,
    ]


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'."])
def test_formatted_numbers_come_back(load, content, marks):
    rng = random.Random(1)
    numbers = [round(rng.uniform(-1, 1) * 10 ** rng.randint(0, 8), 3) for _ in range(300)]
    cells = [f"{number:,}".translate(str.maketrans(",.", marks)) for number in numbers]
    assert content(load("\n".join(["price", *cells])))["price"] == numbers


@pytest.mark.parametrize("mark", ".,")
def test_the_fast_path_agrees_with_the_slow_one(mark):
    rng = random.Random(4)
    numbers = ["5", "-12", "0.5", "1.500", "1,500", "2,25", "1e3", "007", "3.1E-2"]
    cells = [
        rng.choice(["{}", "({})", "[{}]", "({}]"]).format(
            rng.choice([";", "; ", ", ", ","]).join(rng.choices(numbers, k=rng.randint(1, 3)))
        )
        for _ in range(2000)
    ]
    fast = {}
    for rows, pieces in plain_cells(pa.array(cells), mark, np.ones(len(cells), bool)):
        floats = [float(piece.replace(",", ".")) for piece in pieces.to_pylist()]
        fast |= zip(rows, map(tuple, np.reshape(floats, (len(rows), -1))), strict=True)
    assert len(fast) > 200
    assert fast == {row: read_vertices(cells[row], mark) for row in fast}


def test_printed_numbers_keep_their_precision(load):
    table = load("price;Printed Cost\n0,5;77,650\n1;1.200\n1;\n1;12,5%\n1;–\n1;1,2e3\n")
    values, digits = table.printed_numbers("printed_cost")
    np.testing.assert_array_equal(values, [77.65, 1200, np.nan, 0.125, np.nan, 1200])
    np.testing.assert_array_equal(digits, [0.001, 1, np.nan, 0.001, np.nan, 100])


def test_an_unreadable_printed_cell_is_named(load):
    table = load("Printed Cost,note\n1.5,a\n7x.2,b\n")
    with pytest.raises(InputError, match=r"line 3, column 'Printed Cost': '7x\.2'"):
        table.printed_numbers("printed_cost")
