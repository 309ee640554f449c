"""Where the values of a `values`, `rows`, `table` or `sample` axis come from."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from fuzzinv_jax.fuzzy.shape import CRISP, Shape
from fuzzinv_jax.rows import arrow
from fuzzinv_jax.rows.series import Listed, Spaced

if TYPE_CHECKING:
    from fuzzinv_jax.readers.table import Table

SOBOL_LIMIT = 2**30


class Taken(NamedTuple):
    values: Mapping[str, np.ndarray]  # a line for each vertex
    labels: Mapping[str, pa.Array] = {}
    problem: Callable[[int], str | None] | None = None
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
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return next(iter(self.columns.values())).count

    @property
    def shapes(self) -> Mapping[str, Shape]:
        return {name: column.shape for name, column in self.columns.items()}

    def take(self, index: np.ndarray) -> Taken:
        values = {name: column.take(index) for name, column in self.columns.items()}
        texts = {
            name: arrow.texts(own).take(arrow.column(index)) for name, own in self.labels.items()
        }
        return Taken(values, texts)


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
        return Taken(
            values=cells.values, labels=cells.labels, problem=cells.problem, place=cells.place
        )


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
