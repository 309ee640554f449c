"""`fuzzinv table`, and the table that follows a small sweep."""

import importlib
import math
import shutil
import sys
import tempfile
from pathlib import Path

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.report.formats import TABLE_FORMATS, chosen_format
from fuzzinv_jax.report.layout import Layout
from fuzzinv_jax.report.output_file import replacing
from fuzzinv_jax.report.tables.contents import for_reading
from fuzzinv_jax.report.tables.text import text
from fuzzinv_jax.store.result import Result


def table_text(result: Result) -> str:
    """Returns the table for standard output. On a terminal, a wide one is folded to fit."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    return text(for_reading(Layout(result)), width)


def print_table(folder: Path, kind: str | None, out: Path | None) -> None:
    kind = chosen_format(out, kind, TABLE_FORMATS)
    layout, writer = Layout(Result.open(folder)), importlib.import_module(f"{__package__}.{kind}")
    if kind == "xlsx" and out is None and sys.stdout.isatty():
        raise InputError("xlsx is not text. Give --out FILE.xlsx, or redirect the output.")
    if shortfall := layout.shortfall():
        print(shortfall, file=sys.stderr)
    if out is not None:
        with replacing(out) as file:
            file.write(getattr(writer, "FILE_PREFIX", b""))
            writer.write(layout, file)
    elif kind == "text":
        print(table_text(layout.result))
    elif kind == "xlsx":
        # A zip file is written with seeks, which a pipe does not take.
        with tempfile.TemporaryFile() as draft:
            writer.write(layout, draft)
            draft.seek(0)
            shutil.copyfileobj(draft, sys.stdout.buffer)
    else:
        writer.write(layout, sys.stdout.buffer)
