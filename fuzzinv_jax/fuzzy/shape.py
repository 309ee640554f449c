"""The membership levels on which a fuzzy number's vertices sit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from fuzzinv_jax.errors import InputError

MAX_VERTICES = 8


@dataclass(frozen=True)
class Shape:
    """Vertices climb `levels` and come back down; a `peaked` shape has one vertex at the top.

    A single level stands for a cut that is the same at every level: an interval or a crisp number.
    """

    levels: tuple[Fraction, ...]
    peaked: bool

    @staticmethod
    def of(count: int) -> "Shape":
        """The evenly spaced shape of `count` vertices. One vertex is a crisp number."""
        if not 1 <= count <= MAX_VERTICES:
            raise InputError(f"a fuzzy number has 2 to {MAX_VERTICES} vertices, not {count}")
        steps = (count - 1) // 2
        levels = [Fraction(i, steps) for i in range(steps)]
        return Shape((*levels, Fraction(1)), peaked=count % 2 == 1)

    @property
    def count(self) -> int:
        return 2 * len(self.levels) - self.peaked

    def cut(self, vertices: Sequence[Any], level: Fraction | float) -> tuple[Any, Any]:
        """The ends of the alpha-cut at `level`. Vertices may be numbers or arrays."""
        above = next(i for i, known in enumerate(self.levels) if known >= level)
        low, high = vertices[above], vertices[self.count - 1 - above]
        if above == 0 or self.levels[above] == level:
            return low, high
        share = float((self.levels[above] - level) / (self.levels[above] - self.levels[above - 1]))
        outer_low, outer_high = vertices[above - 1], vertices[self.count - above]
        return low + share * (outer_low - low), high + share * (outer_high - high)

    def from_cuts(self, cuts: Sequence[tuple[Any, Any]]) -> list[Any]:
        """Vertices from one cut for each level."""
        falling = [high for _, high in reversed(cuts)]
        return [low for low, _ in cuts] + falling[self.peaked :]

    def lift(self, vertices: Sequence[Any], target: "Shape") -> list[Any]:
        """The same fuzzy number, as vertices on the finer levels of `target`."""
        return target.from_cuts([self.cut(vertices, level) for level in target.levels])


CRISP = Shape.of(1)
INTERVAL = Shape.of(2)


def common_shape(shapes: Iterable[Shape]) -> Shape:
    """The coarsest shape to which all of `shapes` lift without loss."""
    known = [CRISP, *shapes]
    levels = sorted({level for shape in known for level in shape.levels})
    return Shape(tuple(levels), peaked=all(shape.peaked for shape in known))
