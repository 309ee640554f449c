"""Opens a table that a sweep names, with those joined to it, and notes how it was read."""

import itertools
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.plan.schema import SingleFile, TableFile
from fuzzinv_jax.plan.toml_file import check_escapes
from fuzzinv_jax.readers.options import TableOptions, list_setting, quoted

if TYPE_CHECKING:
    import pandas

    from fuzzinv_jax.readers.table import Table


def open_table(
    entry: TableFile,
    parameters: list[str],
    reserved: Collection[str],
    folder: Path,
    notes: list[str],
) -> "Table":
    """Returns the entry's table with its joins made, and adds to the `notes`."""
    from fuzzinv_jax.readers.join import joined
    from fuzzinv_jax.readers.load import load_table

    # A join may match on a column that an earlier one added, so every table knows all the keys.
    keys = [key for join in entry.join for key in join.key_columns]

    def load(file: SingleFile, own_keys: list[str]) -> "Table":
        options = _options(file, [*own_keys, *keys])
        table = load_table(_source(file, folder), parameters, options, reserved=reserved)
        notes.append(_columns_note(table))
        return table

    if not all(join.key_columns for join in entry.join):
        raise InputError('join: on needs a column that both tables have, such as on = "Product"')
    table = load(entry, [])
    for join in entry.join:
        table = joined(table, load(join, join.key_columns), join.key_columns)
    if not table.has_numbers:
        names = " and ".join([table.name, *table.joined])
        raise InputError(
            f"{names}: no column is a parameter. The parameters are {', '.join(parameters)}. "
            "Change a header, or use rename."
        )
    notes.extend(table.notes)
    return table


def _source(file: SingleFile, folder: Path) -> "Path | pandas.DataFrame":
    if not isinstance(file.table, str | os.PathLike):
        if not hasattr(file.table, "columns"):
            raise InputError(f"table: {file.table!r:.60} should be a path in quotes")
        return cast("pandas.DataFrame", file.table)
    path = folder / file.table
    if path.exists():
        return path
    check_escapes(str(file.table), "table")
    return folder / str(file.table).replace("\\", "/")


def _options(file: SingleFile, keys: list[str]) -> TableOptions:
    options = file.model_dump(include=set(SingleFile.model_fields) - {"table"})
    options.update(labels=tuple(file.labels), percentages=tuple(file.percentages))
    return TableOptions(**options, keys=tuple(dict.fromkeys(keys)))


def _columns_note(table: "Table") -> str:
    taken = [
        name if name == header else f"{header} as {name}" for name, header in table.headers.items()
    ]
    passed = f"; passed through: {', '.join(table.labels.names)}" if table.labels.names else ""
    return f"{table.name}: parameters taken: {', '.join(taken) or 'none'}{passed}"


def unjoined_notes(axes: Sequence[tuple[TableFile, "Table"]]) -> list[str]:
    """Returns a note for each pair of table axes that share a label, and so may be one list."""
    notes = []
    for first, second in itertools.combinations(axes, 2):
        from fuzzinv_jax.readers.join import shared_labels

        if shared := shared_labels(first[1], second[1]):
            advice = _join_advice(first[1], *second, shared) or _join_advice(
                second[1], *first, shared
            )
            notes.append(
                f"{first[1].name} and {second[1].name} both have {', '.join(map(repr, shared))}, "
                "but axes multiply, so each row of one is solved with every row of the other. "
                f"To match their rows instead, {advice or 'use one axis with join'}."
            )
    return notes


def _join_advice(main: "Table", entry: TableFile, other: "Table", shared: list[str]) -> str | None:
    """Returns a join that is ready to paste, if there is one that would match rows."""
    from fuzzinv_jax.readers.join import match_count

    choices = [[label] for label in shared] + [shared] * (len(shared) > 1)
    count, keys = max(((match_count(main, other, on), on) for on in choices), key=lambda c: c[0])
    if not count or entry.join or not isinstance(entry.table, str | os.PathLike):
        return None
    on = f"on = {quoted(keys[0])}" if len(keys) == 1 else list_setting("on", keys)
    options = sorted(entry.model_fields_set - {"table"})
    return (
        f"remove the axis of {other.name}, and add "
        f"join = [{{ table = {quoted(os.fspath(entry.table))}, {on} }}] to that of {main.name}"
        + (f", with {' and '.join(options)} moved into the braces" if options else "")
    )
