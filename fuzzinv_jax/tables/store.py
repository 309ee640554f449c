"""The parsed rows, in a memory-mapped Arrow file."""

import os
import tempfile
import weakref
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from fuzzinv_jax.errors import RunError

# The store's own columns. Users' names are prefixed, so that none can clash with these.
LINE, FAULT_COLUMN, FAULT_TEXT = "line", "fault column", "fault text"


def value_key(name: str, vertex: int) -> str:
    return f"value {vertex} {name}"


def label_key(name: str) -> str:
    return f"label {name}"


def typed_key(name: str) -> str:
    return f"typed {name}"


class Store:
    """Pickles by path. Only the store that made a temporary file removes it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._mapped: list[pa.RecordBatch] = []

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return Store, (self.path,)

    @staticmethod
    def temporary(batches: Iterable[pa.RecordBatch]) -> "Store":
        """Write at least one batch to a file that lasts as long as the store."""
        remaining = iter(batches)
        first = next(remaining)
        try:
            handle, name = tempfile.mkstemp(prefix="fuzzinv-table-", suffix=".arrow")
            os.close(handle)
            store = Store(Path(name))
            remove = weakref.finalize(store, _remove, store.path, store._mapped, os.getpid())
            try:
                with pa.OSFile(name, "wb") as file, pa.ipc.new_file(file, first.schema) as writer:
                    for batch in chain([first], remaining):
                        writer.write_batch(batch)
            except BaseException:
                remove()
                raise
        except OSError as error:
            raise RunError(
                f"cannot keep the table in the temporary folder ({error}). "
                "Free some space, or set TMPDIR to another folder."
            ) from None
        return store

    @property
    def _batches(self) -> list[pa.RecordBatch]:
        if not self._mapped:
            try:
                with pa.memory_map(str(self.path)) as file:
                    reader = pa.ipc.open_file(file)
                    # One assignment, so threads that race here leave the same whole list.
                    self._mapped[:] = [
                        reader.get_batch(i) for i in range(reader.num_record_batches)
                    ]
            except (OSError, pa.ArrowInvalid) as error:
                raise RunError(f"cannot read the stored table {self.path}: {error}") from None
        return self._mapped

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *map(len, self._batches)])

    def take(self, indices: np.ndarray) -> pa.RecordBatch:
        """Batch by batch: Arrow's own `take` would first join whole columns."""
        batches, starts = self._batches, self._starts
        if len(indices) == 0:
            return batches[0].slice(0, 0)
        if indices.min() < 0 or indices.max() >= starts[-1]:
            raise IndexError(f"the table has rows 0 to {starts[-1] - 1}")
        owners = np.searchsorted(starts, indices, side="right") - 1
        order = np.argsort(owners, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
        parts = [
            batches[owners[run[0]]].take(indices[run] - starts[owners[run[0]]]) for run in runs
        ]
        if len(parts) == 1:
            return parts[0]
        joined = pa.Table.from_batches(parts).combine_chunks().to_batches()[0]
        return joined.take(np.argsort(order, kind="stable"))

    def column(self, key: str) -> pa.Array | None:
        if key not in self._batches[0].schema.names:
            return None
        return pa.concat_arrays([batch.column(key) for batch in self._batches])


def _remove(path: Path, mapped: list[pa.RecordBatch], owner: int) -> None:
    if os.getpid() == owner:  # a forked child must leave its parent's file alone
        mapped.clear()  # Windows cannot remove a file that is still mapped
        with suppress(OSError):
            path.unlink()
