"""Values along an axis: listed one by one, or evenly spaced."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fuzzinv_jax.fuzzy.shape import CRISP, Shape, common_shape


class Value(NamedTuple):
    vertices: tuple[float, ...]
    shape: Shape

    def lifted(self, shape: Shape) -> list[float]:
        return self.shape.lift(self.vertices, shape)

    def plain(self) -> Any:
        return self.vertices[0] if self.shape == CRISP else list(self.vertices)


@dataclass(frozen=True)
class Listed:
    """Values on common levels: a line for each vertex, and a column for each value."""

    table: np.ndarray
    shape: Shape = CRISP

    @staticmethod
    def of(values: list[Value]) -> "Listed":
        shape = common_shape({value.shape for value in values})
        return Listed(np.array([value.lifted(shape) for value in values]).T.copy(), shape)

    @property
    def count(self) -> int:
        return self.table.shape[1]

    def take(self, index: np.ndarray) -> np.ndarray:
        return self.table.take(index, axis=1)


@dataclass(frozen=True)
class Spaced:
    """Evenly spaced values, worked out from their position so that any number of them fit."""

    start: float
    end: float
    count: int
    log: bool
    shape: Shape = CRISP

    def take(self, index: np.ndarray) -> np.ndarray:
        share = index[None] / max(self.count - 1, 1)
        if self.log:
            return np.where(share == 1, self.end, self.start * (self.end / self.start) ** share)
        return self.start * (1 - share) + self.end * share
