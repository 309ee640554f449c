"""Where the values of a `values`, `rows`, `table` or `sample` axis come from."""

import os
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.shape import CRISP, Shape
from fuzzinv_jax.sweeper.numbers import Listed, Spaced
from fuzzinv_jax.sweeper.schema import TableFile
from fuzzinv_jax.tables.options import TableOptions

if TYPE_CHECKING:
    from fuzzinv_jax.tables.table import Table

SOBOL_LIMIT = 2**30


class Taken(NamedTuple):
    values: Mapping[str, np.ndarray]  # a line for each vertex
    labels: Mapping[str, Any] = {}
    problem: Callable[[int], str | None] = lambda row: None
    place: Callable[[int], str] | None = None


class Source(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def shapes(self) -> Mapping[str, Shape]: ...

    def take(self, index: np.ndarray) -> Taken: ...


@dataclass(frozen=True)
class Lists:
    columns: Mapping[str, Listed | Spaced]

    @property
    def count(self) -> int:
        return next(iter(self.columns.values())).count

    @property
    def shapes(self) -> Mapping[str, Shape]:
        return {name: column.shape for name, column in self.columns.items()}

    def take(self, index: np.ndarray) -> Taken:
        return Taken({name: column.take(index) for name, column in self.columns.items()})


@dataclass(frozen=True)
class TableRows:
    table: "Table"

    @property
    def count(self) -> int:
        return self.table.rows

    @property
    def shapes(self) -> Mapping[str, Shape]:
        return self.table.shapes

    def take(self, index: np.ndarray) -> Taken:
        cells = self.table.take(index)
        return Taken(cells.values, cells.labels, cells.problem, cells.place)


@dataclass(frozen=True)
class Sample:
    """Each point is a function of the seed and its position, however the sweep is cut up."""

    kind: str
    count: int
    seed: int
    ranges: Mapping[str, tuple[float, float]]

    @property
    def shapes(self) -> Mapping[str, Shape]:
        return dict.fromkeys(self.ranges, CRISP)

    def take(self, index: np.ndarray) -> Taken:
        wanted, where = np.unique(index, return_inverse=True)
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1)
        parts = [self._run(int(run[0]), len(run)) for run in runs if len(run)]
        unit = np.concatenate(parts or [np.empty((0, len(self.ranges)))])[where].T
        ranges = zip(self.ranges.items(), unit, strict=True)
        return Taken({name: (low + (high - low) * u)[None] for (name, (low, high)), u in ranges})

    def _run(self, first: int, count: int) -> np.ndarray:
        size = len(self.ranges)
        if self.kind == "random":
            bits = np.random.PCG64(self.seed).advance(first * size)
            return np.random.Generator(bits).random((count, size))
        from scipy.stats import qmc

        with warnings.catch_warnings(action="ignore", category=UserWarning):
            sequence = qmc.Sobol(size, rng=self.seed)
            return (sequence.fast_forward(first) if first else sequence).random(count)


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
