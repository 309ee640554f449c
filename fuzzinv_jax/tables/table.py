"""A table that has been read, and rows taken from it."""

import os
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from fuzzinv_jax.errors import InputError, RunError, suggestion
from fuzzinv_jax.fuzzy.shape import Shape
from fuzzinv_jax.tables.convention import Convention
from fuzzinv_jax.tables.printed import read_printed
from fuzzinv_jax.tables.store import (
    FAULT_COLUMN,
    FAULT_TEXT,
    LINE,
    Store,
    label_key,
    typed_key,
    value_key,
)
from fuzzinv_jax.tables.values import why_unreadable


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    rows: int
    digest: str
    shapes: dict[str, Shape]  # of the parameter columns, in the file's order
    headers: dict[str, str]  # of the parameter columns, as written
    labels: pa.Schema
    notes: tuple[str, ...]
    _label_headers: dict[str, str] = field(repr=False)
    _marks: dict[str, str] = field(repr=False)
    _convention: Convention = field(repr=False)
    _store: Store = field(repr=False)

    def take(self, indices: np.ndarray) -> "Cells":
        """The rows at `indices`, in any order and with repeats. Safe to call from many threads."""
        batch = self._store.take(np.asarray(indices, np.int64))
        values = {
            name: np.stack([batch.column(value_key(name, i)) for i in range(shape.count)])
            for name, shape in self.shapes.items()
        }
        labels = {
            label.name: _restored(batch.column(label_key(label.name)), label.type)
            for label in self.labels
        }
        return Cells(values, labels, self, batch)

    def printed_numbers(self, label: str) -> tuple[np.ndarray, np.ndarray]:
        """A label column's numbers, and the worth of each one's last digit. NaN where blank."""
        column = self._store.column(label_key(label))
        if column is None:
            raise InputError(
                f"{self.name} has no column '{label}'. {suggestion(label, self.labels.names)}"
            )
        typed, lines = self._store.column(typed_key(label)), np.asarray(self._store.column(LINE))
        return read_printed(column, typed, lines, self._label_headers[label], self._convention)

    def stored_at(self, path: Path) -> "Table":
        """The same table, kept at `path` for other machines to read. The caller removes it."""
        path = path.absolute()
        # Renamed into place, because a worker may have an earlier copy mapped.
        partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                shutil.copyfile(self._store.path, partial)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
        except OSError as error:
            raise RunError(f"cannot store {self.name} at {path}: {error}") from None
        return replace(self, _store=Store(path))


@dataclass(frozen=True, eq=False)
class Cells:
    values: dict[str, np.ndarray]  # (vertices, rows); NaN for an empty or unreadable cell
    labels: dict[str, pa.Array]
    _table: Table = field(repr=False)
    _batch: pa.RecordBatch = field(repr=False)

    def place(self, position: int) -> str:
        """Where the row is in the user's file, such as `skus.csv line 12`."""
        return self._table._convention.origin.row(self._batch[LINE][position].as_py())

    def problem(self, position: int) -> str | None:
        """What is wrong with the row's first bad cell, if it has one."""
        text = self._batch[FAULT_TEXT][position].as_py()
        if text is None:
            return None
        column = self._batch[FAULT_COLUMN][position].as_py()
        if column < 0:
            return f"{self.place(position)}: {text}"
        table = self._table
        name = list(table.shapes)[column]
        reason = why_unreadable(text, table._marks[name])
        return f"{self.place(position)}, column '{table.headers[name]}': {reason}"


def _restored(labels: pa.Array, kind: pa.DataType) -> pa.Array:
    return labels.dictionary_encode() if pa.types.is_dictionary(kind) else labels
