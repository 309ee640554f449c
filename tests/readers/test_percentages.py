import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import EOQ, assert_close, assert_optimal, rows_of

from fuzzinv_jax.errors import InputError

WORKBOOKS = Path(__file__).with_name("workbooks")
RENAMED = {"rename": {"Loss %": "decay_rate"}}
LISTED = RENAMED | {"percentages": ("Loss %",)}


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[("20", 0.2), ("20%", 0.2), ("20 ％", 0.2), ("0.5", 0.005), ("7", 0.07), ("5‰", 0.005)],
        *[(cell, [0.1, 0.2, 0.3]) for cell in ("(10, 20, 30)", "10%;20%;30%", "(10; 20; 30%)")],
        ("x", None),
    ],
)
def test_a_percentage_is_divided_once(load, content, cell, value):
    assert content(load(f"sku\tLoss %\nA\t{cell}\n", **LISTED))["decay_rate"] == [value]


@pytest.mark.parametrize("header", ["Decay rate (%)", "decay_rate_pct", "Decay rate in percent"])
def test_a_listed_header_needs_no_rename(load, content, header):
    assert content(load(f"{header}\n5\n", percentages=(header,))) == {"decay_rate": [0.05]}
    with pytest.raises(InputError, match=r"percentages = \["):
        load(f"{header}\n5\n")


def test_a_frames_numbers_are_divided(load, content):
    frame = pd.DataFrame({"Loss %": [20, "25%", 2.5]})
    assert content(load(frame, **LISTED))["decay_rate"] == [0.2, 0.25, 0.025]


def test_a_workbooks_percent_format_is_not_divided_again(load, content, tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Products")
    sheet["AB2"], sheet["AC2"] = "Loss %", "printed_cost"
    cells = [(0.2, "0%"), (1.5, "0.0 %"), (20, "General"), (20, '0"%"'), (20, r"0\%")]
    for row, (value, shown) in enumerate(cells, 3):
        for column in (28, 29):
            sheet.cell(row, column, value).number_format = shown
    book.save(tmp_path / "skus.xlsx")
    table = load(tmp_path / "skus.xlsx", **RENAMED, percentages=("Loss %", "printed_cost"))
    assert content(table)["decay_rate"] == [0.2, 1.5, 0.2, 0.2, 0.2]
    np.testing.assert_allclose(table.printed_numbers("printed_cost")[0], [0.2, 1.5, 0.2, 0.2, 0.2])
    assert "row 5, column 'Loss %'" in load(tmp_path / "skus.xlsx", **RENAMED).notes[-1]


def test_an_open_document_percentage_is_not_divided_again(load, content, tmp_path):
    cells = [
        'office:value-type="string"><text:p>price</text:p>',
        'office:value-type="percentage" office:value="0.2">',
        'office:value-type="float" office:value="25">',
    ]
    rows = "".join(
        f"<table:table-row><table:table-cell {cell}</table:table-cell></table:table-row>"
        for cell in cells
    )
    with (
        zipfile.ZipFile(WORKBOOKS / "errors.ods") as old,
        zipfile.ZipFile(tmp_path / "skus.ods", "w") as new,
    ):
        for name in old.namelist():
            data = old.read(name)
            if name == "content.xml":
                start, end = data.index(b"<table:table-row"), data.rindex(b"</table:table>")
                data = data[:start] + rows.encode() + data[end:]
            new.writestr(name, data)
    assert content(load(tmp_path / "skus.ods", percentages=("price",))) == {"price": [0.2, 0.25]}


def test_a_workbook_that_hides_its_formats_is_refused(load):
    with pytest.raises(InputError, match="Save it as xlsx"):
        load(WORKBOOKS / "errors.xls", percentages=("price",))


def test_bare_numbers_under_a_percent_header_are_noted(load, content):
    rename = {"Loss %": "decay_rate", "Rent, percent": "space", "Margin %": "price"}
    table = load("Loss %;Rent, percent;Margin %\n5%;1;2\n20;1;2\n", rename=rename)
    assert content(table)["decay_rate"] == [0.05, 20]
    assert "line 3, column 'Loss %'" in table.notes[0]
    assert 'percentages = ["Loss %", "Rent, percent", "Margin %"]' in table.notes[0]


def test_there_is_no_note_where_nothing_is_amiss(load):
    assert load("Loss %\n5%\n0\n", **RENAMED).notes == ()
    assert load("Loss %\n5\n", **LISTED).notes == ()
    assert load("loss_percent\n5\n", ["loss_percent"]).notes == ()
    assert load("Percentile\n5\n", rename={"Percentile": "price"}).notes == ()


def test_an_unknown_header_is_refused(load):
    with pytest.raises(InputError, match=r"percentages names 'Los %'.*Did you mean 'Loss %'"):
        load("Loss %\n5\n", **RENAMED, percentages=("Los %",))


def test_the_fraction_is_solved():
    result = rows_of(EOQ, axis=[{"table": pd.DataFrame({"h %": [24]}), "percentages": ["h %"]}])
    assert_optimal(result)
    assert_close(result["Q"], [1000], 1e-9)
