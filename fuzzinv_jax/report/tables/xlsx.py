"""A table as an xlsx workbook, written a row at a time."""

import datetime
import decimal
import math
import tempfile
from typing import IO, Any

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.report.layout import Layout
from fuzzinv_jax.report.tables.contents import for_export
from fuzzinv_jax.report.tables.sheet import Sheet

SHEET_ROWS = 2**20 - 1  # below the header
_SHEET_COLUMNS = 2**14


class _Exact(float):
    """XlsxWriter keeps 16 digits, and a double can need 17."""

    def __format__(self, style: str) -> str:
        return repr(float(self))


def write(layout: Layout, file: IO[bytes]) -> None:
    write_xlsx(for_export(layout), file)


def write_xlsx(sheet: Sheet, file: IO[bytes]) -> None:
    """Rows that do not fit one worksheet go on to the next."""
    if len(sheet.header) > _SHEET_COLUMNS:
        raise InputError(
            f"xlsx holds {_SHEET_COLUMNS:,} columns, not {len(sheet.header):,}. Use --format csv."
        )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        options = {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}
        try:
            with xlsxwriter.Workbook(file, options) as book:
                _fill(book, sheet)
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError that it wraps


def _fill(book: Any, sheet: Sheet) -> None:
    bold = book.add_format({"bold": True})
    dates = {
        datetime.date: book.add_format({"num_format": "yyyy-mm-dd"}),
        datetime.datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
    }

    def new_page() -> Any:
        page = book.add_worksheet()
        page.freeze_panes(1, 0)
        page.set_row(0, None, bold)
        for column, heading in enumerate(sheet.header):
            page.set_column(column, column, min(max(len(heading) + 2, 12), 40))
            _write(page, 0, column, heading, dates)
        return page

    page = new_page()
    for count, row in enumerate(sheet.rows):
        if count and count % SHEET_ROWS == 0:
            page = new_page()
        for column, value in enumerate(row):
            if value is not None:
                _write(page, count % SHEET_ROWS + 1, column, value, dates)


def _write(page: Any, row: int, column: int, value: Any, dates: dict[Any, Any]) -> None:
    if isinstance(value, bool):
        page.write_boolean(row, column, value)
    elif isinstance(value, float | decimal.Decimal) and math.isfinite(value):
        page.write_number(row, column, _Exact(value))
    elif isinstance(value, int) and abs(value) < 10**15:  # a longer identifier would be rounded
        page.write_number(row, column, value)
    elif type(value) in dates and value.year >= 1900 and not getattr(value, "tzinfo", None):
        page.write_datetime(row, column, value, dates[type(value)])
    elif (text := str(value)).startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and leave it unescaped.
        page.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        page.write_string(row, column, text)
