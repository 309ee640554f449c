"""The cells of a workbook that hold an error such as `#N/A`, which calamine reads as empty."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

# As spreadsheets show them. LibreOffice has `Err:502` and the like besides.
ERROR = re.compile(r"#(N/A|[A-Z][A-Z/_0]+[!?])|Err:\d+")
_EXCEL_NAMES = {
    "Div0": "#DIV/0!",
    "NA": "#N/A",
    "Name": "#NAME?",
    "Null": "#NULL!",
    "Num": "#NUM!",
    "Ref": "#REF!",
    "Value": "#VALUE!",
}
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# A formula with no value, as libraries write one. An empty text, as from =IF(A1, ""), has t="str".
_UNSAVED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')


def error_cells(content: bytes, sheet: str, first_column: int) -> Iterator[tuple[int, int, str]]:
    """Yields each error's row, column and name. `first_column` is the first one in use."""
    if "content.xml" in _members(content):
        with zipfile.ZipFile(io.BytesIO(content)) as book, book.open("content.xml") as file:
            yield from _open_document_errors(file, sheet)
        return
    import fastexcel

    cells = fastexcel.read_excel(content).load_sheet(
        sheet, header_row=None, skip_rows=0, dtypes="string"
    )
    found = cells.to_arrow_with_errors()[1]
    for error in found.errors if found else ():
        if kind := re.search(r"Error\((\w+)\)", error.detail):
            row, column = error.position
            yield row, first_column + column, _EXCEL_NAMES.get(kind[1], f"#{kind[1].upper()}!")


def has_unsaved_formulas(content: bytes) -> bool:
    """Returns whether an xlsx file has formulas that no spreadsheet has yet worked out."""
    sheets = [name for name in _members(content) if name.startswith("xl/worksheets/")]
    return any(_UNSAVED.search(zipfile.ZipFile(io.BytesIO(content)).read(n)) for n in sheets)


def _members(content: bytes) -> list[str]:
    return zipfile.ZipFile(io.BytesIO(content)).namelist() if content.startswith(b"PK") else []


def _open_document_errors(file: IO[bytes], sheet: str) -> Iterator[tuple[int, int, str]]:
    row, wanted = 0, False
    for event, element in ElementTree.iterparse(file, ("start", "end")):
        if (event, element.tag) == ("start", f"{_TABLE}table"):
            wanted = element.get(f"{_TABLE}name") == sheet
        if (event, element.tag) != ("end", f"{_TABLE}table-row"):
            continue
        height, column = int(element.get(f"{_TABLE}number-rows-repeated", 1)) * wanted, 0
        for cell in element:
            width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if ERROR.fullmatch(text := "".join(cell.itertext()).strip()):
                yield from (
                    (row + i, column + j, text) for i in range(height) for j in range(width)
                )
            column += width
        row += height
        element.clear()
