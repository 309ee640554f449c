import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.number import FuzzyNumber
from fuzzinv_jax.readers import frames as typed


def workbook(folder, merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(folder / "skus.xlsx")
    return folder / "skus.xlsx"


def test_a_workbook_reads_as_a_person_sees_it(load, content, tmp_path):
    day = datetime.date(2024, 5, 10)
    rows = [
        ["Spring list"],
        [],
        [None, "SKU", "Price", "Printed Cost"],
        [None, 7, 1.125, 1.125],
        [None, "007", "2,5", "77,650"],
        [],
        [None, day, day, 1200],
        [None, 0.1 + 0.2, True],
    ]
    table = load(workbook(tmp_path, One=rows))
    assert content(table)["SKU"] == ["7", "007", "2024-05-10", "0.3"]
    assert content(table)["price"] == [1.125, 2.5, None, None]
    problem = "skus.xlsx row 7, column 'Price': '2024-05-10' is not a number"
    assert table.take([2]).problem(0) == problem
    np.testing.assert_array_equal(
        table.printed_numbers("printed_cost"),
        [[1.125, 77.65, 1200, np.nan], [0.001, 0.001, 1, np.nan]],
    )


def test_the_sheet_with_the_table_is_found(load, content, tmp_path):
    sheets = {"Empty": [], "Cover": [["Read me"]], "A": [["price"], [1]], "B": [["price"], [2]]}
    path = workbook(tmp_path, **sheets)
    assert content(load(path)) == {"price": [1]}
    assert "'A' was read" in load(path).notes[0]
    assert load(path, sheet="B").take([0]).place(0) == "skus.xlsx sheet 'B' row 2"
    with pytest.raises(InputError, match="no sheet 'Covers'"):
        load(path, sheet="Covers")


def test_a_merged_cell_belongs_to_each_of_its_rows(load, content, tmp_path):
    path = workbook(tmp_path, "A2:A3", One=[["price", "space"], [5, 1], [None, 2]])
    assert content(load(path)) == {"price": [5, 5], "space": [1, 2]}


def test_parquet_keeps_label_types_across_batches(load, content, tmp_path, monkeypatch):
    monkeypatch.setattr(typed, "BATCH_ROWS", 2)
    labels = {
        "id": pa.array([7, None, 9, 10], pa.int16()),
        "day": pa.array([datetime.date(2024, 1, day) for day in (1, 2, 3, 4)]),
        "kind": pa.array(["a", "b", "c", "a"]).dictionary_encode(),
        "tags": pa.array([["x"], [], None, ["y", "z"]]),
        "printed_cost": pa.array([77.65, 1e21, None, 0.5], pa.float32()),
    }
    values = {
        "price": [[1, 2, 3], [4], None, [1, None, 3]],
        "space": [Decimal("0.1")] * 4,
        "lot_size": ["1.125", "12%", "3", "4"],
    }
    pq.write_table(pa.table(values | labels), tmp_path / "skus.parquet", row_group_size=2)
    table = load(tmp_path / "skus.parquet")
    assert content(table) == {
        "price": [[1, 2, 3], [4, 4, 4], None, None],
        "space": [0.1] * 4,
        "lot_size": [1.125, 0.12, 3, 4],
        **{name: array.to_pylist() for name, array in labels.items()},
    }
    assert table.labels == pa.table(labels).schema == pa.table(table.take([3]).labels).schema
    np.testing.assert_array_equal(
        table.printed_numbers("printed_cost"), [[77.65, 1e21, np.nan, 0.5], [0.01, 1, np.nan, 0.1]]
    )


def test_a_frame_takes_any_kind_of_cell(load, content):
    cells = [2, "(1, 2, 3)", FuzzyNumber(1, 2, 3), [1, 2, 3], (1, 2, 3), np.array([1, 2, 3])]
    bad = [None, pd.NA, np.nan, True, [], [1, "x"], np.inf, 10**400]
    frame = pd.DataFrame({"Price": cells + bad, "id": range(14)}, index=range(100, 114))
    table = load(frame)
    assert content(table) == {
        "price": [[2, 2, 2], *[[1, 2, 3]] * 5, *[None] * 8],
        "id": list(range(14)),
    }
    assert table.take([6]).problem(0).startswith("the DataFrame row 6 (counting from 0), column")


def test_a_frame_and_its_parquet_file_agree(load, content, tmp_path):
    frame = pd.DataFrame(
        {
            "price": pd.array([1, None, 3], "Int64"),
            "space": [(1, 2), (2, 3), (3, 4)],
            "sku": ["007", None, "x"],
            "kind": pd.Categorical(["a", "b", "a"]),
        },
        index=[5, 3, 9],
    )
    frame.to_parquet(tmp_path / "skus.parquet")
    tables = load(frame), load(tmp_path / "skus.parquet")
    assert content(tables[0]) == content(tables[1])
    assert content(tables[0])["price"] == [1, None, 3]
    assert tables[0].digest == tables[1].digest


def test_an_empty_frame_is_refused(load):
    with pytest.raises(InputError, match="no row"):
        load(pd.DataFrame({"price": []}))


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_a_row_of_errors_is_a_row(load, content, suffix):
    """LibreOffice saved these files. The table begins at B2, and its last row is all errors."""
    table = load(Path(__file__).with_name("workbooks") / f"errors.{suffix}")
    assert content(table) == {
        "sku": ["A", "#N/A", "C", "#VALUE!"],
        "price": [1, None, None, None],
        "space": [2, None, 3, None],
    }
    problems = map(table.take([1, 2]).problem, range(2))
    assert list(problems) == [
        f"errors.{suffix} row {row}, column 'price': the cell holds the spreadsheet error {error}"
        for row, error in ((4, "#N/A"), (5, "#DIV/0!"))
    ]
    (note,) = table.notes
    assert note.startswith("3 rows cannot be read") and "#DIV/0!" in note


def test_an_error_in_a_printed_column_is_a_blank(load, tmp_path):
    table = load(workbook(tmp_path, One=[["price", "printed_cost"], [1, "#REF!"], [2, 5]]))
    np.testing.assert_array_equal(table.printed_numbers("printed_cost")[0], [np.nan, 5])


def test_formulas_with_no_saved_value_are_noted(load, tmp_path):
    assert "no saved value" in load(workbook(tmp_path, One=[["price"], [1], ["=A2+1"]])).notes[0]
