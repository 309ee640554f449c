"""`fuzzinv table`, and the table that follows a small sweep."""

import codecs
import math
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.report import plain
from fuzzinv_jax.report.latex import latex
from fuzzinv_jax.report.layout import Layout
from fuzzinv_jax.report.sheet import Sheet
from fuzzinv_jax.report.sheets import for_export, for_reading
from fuzzinv_jax.report.target import chosen_format, replacing
from fuzzinv_jax.sweeper.result import Result

_READ: dict[str, Callable[[list[Sheet]], str]] = {
    "text": plain.text,
    "markdown": plain.markdown,
    "latex": latex,
}


def table_text(result: Result) -> str:
    """For standard output: on a terminal, a wide table is folded to fit."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    return plain.text(for_reading(Layout(result)), width)


def print_table(folder: Path, kind: str | None, out: Path | None) -> None:
    kind = chosen_format(out, kind, [*_READ, "csv", "xlsx"])
    layout = Layout(Result.open(folder))
    if kind == "xlsx" and out is None and sys.stdout.isatty():
        raise InputError("xlsx is not text. Give --out FILE.xlsx, or redirect the output.")
    if shortfall := layout.shortfall():
        print(shortfall, file=sys.stderr)
    if out is not None:
        with replacing(out) as file:
            if kind == "csv":
                file.write(codecs.BOM_UTF8)  # without which Excel garbles Greek letters
            _write(layout, kind, file)
    elif kind == "text":
        print(table_text(layout.result))
    elif kind == "xlsx":
        # A zip file is written with seeks, which a pipe does not take.
        with tempfile.TemporaryFile() as draft:
            _write(layout, kind, draft)
            draft.seek(0)
            shutil.copyfileobj(draft, sys.stdout.buffer)
    else:
        _write(layout, kind, sys.stdout.buffer)


def _write(layout: Layout, kind: str, file: IO[bytes]) -> None:
    if kind in _READ:
        file.write(f"{_READ[kind](for_reading(layout))}\n".encode())
        return
    sheet = for_export(layout)
    for note in sheet.notes:
        print(note, file=sys.stderr)
    if kind == "xlsx":
        from fuzzinv_jax.report.workbook import write_xlsx

        write_xlsx(sheet, file)
    else:
        plain.write_csv(sheet, file)
