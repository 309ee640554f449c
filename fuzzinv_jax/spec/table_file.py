"""Opens a table that a sweep names, and notes how it was read."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.spec.schema import TableFile
from fuzzinv_jax.spec.toml_file import check_escapes
from fuzzinv_jax.tables.options import TableOptions

if TYPE_CHECKING:
    from fuzzinv_jax.tables.table import Table


def open_table(
    entry: TableFile,
    parameters: list[str],
    reserved: Collection[str],
    folder: Path,
    notes: list[str],
) -> "Table":
    from fuzzinv_jax.tables.load import load_table

    source = entry.table
    if isinstance(source, str | os.PathLike):
        source = folder / source
        if not source.exists():
            check_escapes(str(entry.table), "table")
        if not source.exists() and "\\" in str(entry.table):
            source = folder / str(entry.table).replace("\\", "/")
    elif not hasattr(source, "columns"):
        raise InputError(f"table: {source!r:.60} should be a path in quotes")
    options = entry.model_dump(include=set(TableFile.model_fields) - {"table"})
    options["labels"] = tuple(options["labels"])
    table = load_table(source, parameters, TableOptions(**options), reserved=reserved)
    taken = [
        name if name == header else f"{header} as {name}" for name, header in table.headers.items()
    ]
    notes.append(f"{table.name}: parameters taken: {', '.join(taken) or 'none'}")
    if table.labels.names:
        notes[-1] += f"; passed through: {', '.join(table.labels.names)}"
    notes.extend(table.notes)
    return table
