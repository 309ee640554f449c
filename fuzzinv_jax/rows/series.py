"""Values along an axis: listed one by one, or evenly spaced."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fuzzinv_jax.formulas.parameters import Formula, Term
from fuzzinv_jax.fuzzy.shape import CRISP, Shape, common_shape


class Value(NamedTuple):
    """A vertex is a number or a `Formula`. Those of a layer with `curves` stand in for its own."""

    vertices: tuple[float | Formula, ...]
    shape: Shape
    curves: tuple[tuple[Term, Term] | None, ...] = ()  # of each layer, if any has them

    @property
    def terms(self) -> list[Term]:
        sides = [side for curve in self.curves for side in curve or ()]
        return [*(vertex for vertex in self.vertices if callable(vertex)), *sides]

    @property
    def numbers(self) -> list[float]:
        """NaN for a vertex that is yet to be worked out."""
        return [np.nan if callable(vertex) else vertex for vertex in self.vertices]

    def fits(self, shape: Shape) -> bool:
        return self.shape.layers in (1, shape.layers) and common_shape([self.shape, shape]) == shape

    def lifted(self, shape: Shape) -> list[float]:
        return self.shape.lift(self.numbers, shape)

    def plain(self) -> object:
        """As a sweep file has it."""
        layers: list[object] = []
        for i, vertices in enumerate(self.shape.split(self.vertices)):
            written = [getattr(vertex, "text", vertex) for vertex in vertices]
            if self.curves and (curve := self.curves[i]):
                layers.append({"left": curve[0].text, "right": curve[1].text})
            else:
                layers.append(written if written[1:] else written[0])
        weights = [float(weight) for weight in self.shape.weights]
        return {"layers": layers, "weights": weights} if layers[1:] else layers[0]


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
