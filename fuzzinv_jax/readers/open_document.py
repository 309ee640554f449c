"""What calamine leaves out of an ods file: its errors, and which cells are percentages."""

import zipfile
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

from fuzzinv_jax.readers.notation import SPREADSHEET_ERROR

CONTENT = "content.xml"

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


def error_cells(book: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yields each error's row, column and name."""
    return _cells(book, sheet, lambda cell: bool(SPREADSHEET_ERROR.fullmatch(_text(cell))))


def percent_cells(book: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int]]:
    """Yields the row and column of each cell that is shown as a percentage."""
    percentages = _cells(book, sheet, lambda cell: cell.get(_VALUE_TYPE) == "percentage")
    return ((row, column) for row, column, _ in percentages)


def _text(cell: ElementTree.Element) -> str:
    return "".join(cell.itertext()).strip()


def _cells(
    book: zipfile.ZipFile, sheet: str, is_wanted: Callable[[ElementTree.Element], bool]
) -> Iterator[tuple[int, int, str]]:
    row, in_sheet = 0, False
    with book.open(CONTENT) as file:
        for event, element in ElementTree.iterparse(file, ("start", "end")):
            if (event, element.tag) == ("start", f"{_TABLE}table"):
                in_sheet = element.get(f"{_TABLE}name") == sheet
            if (event, element.tag) != ("end", f"{_TABLE}table-row"):
                continue
            height, column = int(element.get(f"{_TABLE}number-rows-repeated", 1)) * in_sheet, 0
            for cell in element:
                width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if is_wanted(cell):
                    text = _text(cell)
                    yield from (
                        (row + i, column + j, text) for i in range(height) for j in range(width)
                    )
                column += width
            row += height
            element.clear()
