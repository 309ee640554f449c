"""The layers of a fuzzy number, and the membership levels on which its vertices sit."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypeVar

from fuzzinv_jax.errors import InputError

if TYPE_CHECKING:
    import jax
    import numpy as np

Vertex = TypeVar("Vertex", float, "np.ndarray", "jax.Array")  # a number, or an array of them
Entry = TypeVar("Entry")  # whatever stands at a vertex, where no arithmetic is done with it

MAX_VERTICES, MAX_LAYERS = 8, 4
_WEIGHT_DIGITS = 10**9  # so that the weights [1, 2] and [0.1, 0.2] agree


@dataclass(frozen=True)
class Shape:
    """Vertices climb `levels` and come back down; a `peaked` shape has one vertex at the top.

    A single level stands for a cut that is the same at every level: an interval or a crisp number.
    A number has a layer for each of its `weights`, and lists its vertices layer after layer.
    """

    levels: tuple[Fraction, ...]
    peaked: bool
    weights: tuple[Fraction, ...] = (Fraction(1),)

    def __repr__(self) -> str:
        """Stored fingerprints hold this text, so that of a single layer must not change."""
        weights = f", weights={self.weights}" * (self.layers > 1)
        return f"Shape(levels={self.levels}, peaked={self.peaked}{weights})"

    def __hash__(self) -> int:
        """Fractions are slow to hash, and every solve looks its shapes up."""
        return hash((len(self.levels), self.peaked, len(self.weights)))

    @staticmethod
    @functools.cache
    def of(count: int) -> "Shape":
        """Returns the evenly spaced shape of `count` vertices. One vertex is a crisp number."""
        if not 1 <= count <= MAX_VERTICES:
            raise InputError(f"a fuzzy number has 2 to {MAX_VERTICES} vertices, not {count}")
        steps = (count - 1) // 2
        levels = [Fraction(i, steps) for i in range(steps)]
        return Shape((*levels, Fraction(1)), peaked=count % 2 == 1)

    @property
    def count(self) -> int:
        return (2 * len(self.levels) - self.peaked) * self.layers

    @property
    def layers(self) -> int:
        return len(self.weights)

    @property
    def layer(self) -> "Shape":
        """The shape of each layer."""
        return Shape(self.levels, self.peaked) if self.weights[1:] else self

    @property
    def suffixes(self) -> list[str]:
        """Of each vertex's name, such as `_v1` or `_l2_v1`."""
        layers, vertices = (
            [f"_{letter}{i + 1}" for i in range(count)] if count > 1 else [""]
            for letter, count in (("l", self.layers), ("v", self.layer.count))
        )
        return [layer + vertex for layer in layers for vertex in vertices]

    def split(self, vertices: Sequence[Entry]) -> list[Sequence[Entry]]:
        """Returns each layer's vertices."""
        size = self.count // self.layers
        return [vertices[first : first + size] for first in range(0, self.count, size)]

    def cut(self, vertices: Sequence[Vertex], level: Fraction | float) -> tuple[Vertex, Vertex]:
        """Returns the ends of one layer's cut at `level`. Vertices may be numbers or arrays."""
        above = next(i for i, known in enumerate(self.levels) if known >= level)
        low, high = vertices[above], vertices[self.count - 1 - above]
        if above == 0 or self.levels[above] == level:
            return low, high
        share = float((self.levels[above] - level) / (self.levels[above] - self.levels[above - 1]))
        outer_low, outer_high = vertices[above - 1], vertices[self.count - above]
        return low + share * (outer_low - low), high + share * (outer_high - high)

    def from_cuts(self, cuts: Sequence[tuple[Entry, Entry]]) -> list[Entry]:
        """Returns one layer's vertices, given its cut at each of the levels."""
        falling = [high for _, high in reversed(cuts)]
        return [low for low, _ in cuts] + falling[self.peaked :]

    def lift(self, vertices: Sequence[Vertex], target: "Shape") -> list[Vertex]:
        """Returns the same number's vertices on the finer levels and the layers of `target`."""
        if target is self:
            return list(vertices)
        layer_shape = self.layer
        lifted = [
            vertex
            for layer in self.split(vertices)
            for vertex in target.from_cuts(
                [layer_shape.cut(layer, level) for level in target.levels]
            )
        ]
        return lifted * (target.layers // self.layers)


CRISP = Shape.of(1)
INTERVAL = Shape.of(2)


def common_shape(shapes: Iterable[Shape]) -> Shape:
    """Returns the coarsest shape to which all of `shapes` lift without loss."""
    distinct = {CRISP, *shapes}
    if len(distinct) <= 2:
        return next(iter(distinct - {CRISP}), CRISP)
    levels = sorted({level for shape in distinct for level in shape.levels})
    weights, *others = sorted({shape.weights for shape in distinct if shape.layers > 1}) or [
        CRISP.weights
    ]
    if others:
        shown = (f"[{', '.join(map(str, each))}]" for each in (weights, others[0]))
        raise InputError(
            "fuzzy numbers with layers must agree in the number of layers and in their weights, "
            f"but the weights here are {' and '.join(shown)}"
        )
    return Shape(tuple(levels), all(shape.peaked for shape in distinct), weights)


def layered_shape(layers: Sequence[Shape], weights: Sequence[float] | None) -> Shape:
    """Returns the shape of a number with these layers. The weights default to equal."""
    if not 2 <= len(layers) <= MAX_LAYERS or any(layer.layers > 1 for layer in layers):
        raise InputError(f"give 2 to {MAX_LAYERS} layers, each a plain or a curved fuzzy number")
    weights = [1.0] * len(layers) if weights is None else weights
    total = math.fsum(weights)
    if len(weights) != len(layers) or not (0 < total < math.inf and min(weights) >= 0):
        raise InputError(
            f"give {len(layers)} weights, one for each layer: 0 or more, and not all 0"
        )
    shares = tuple(Fraction(w / total).limit_denominator(_WEIGHT_DIGITS) for w in weights)
    return replace(common_shape(layers), weights=shares)
