"""A fuzzy number and its arithmetic, by the function principle."""

import math
import operator
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.defuzzify import checked_method, defuzzify
from fuzzinv_jax.fuzzy.shape import CRISP, MAX_VERTICES, Shape, common_shape


class FuzzyNumber:
    """2 to 8 non-decreasing vertices on evenly spaced membership levels.

    >>> FuzzyNumber(5, 10, 15) - FuzzyNumber(1, 2, 4)
    FuzzyNumber(1, 8, 14)
    >>> FuzzyNumber(5, 10, 21).defuzzify("graded-mean")
    11.0
    """

    __slots__ = ("_shape", "_vertices")
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to this class

    def __init__(self, *vertices: float) -> None:
        if not 2 <= len(vertices) <= MAX_VERTICES:
            raise InputError(
                f"a fuzzy number has 2 to {MAX_VERTICES} vertices, not {len(vertices)}"
            )
        values = tuple(float(vertex) for vertex in vertices)
        if not all(map(math.isfinite, values)):
            raise InputError(f"vertices must be finite, not {listed(values)}")
        if list(values) != sorted(values):
            raise InputError(
                f"vertices {listed(values)} are out of order. "
                f"Did you mean {listed(sorted(values))}?"
            )
        self._vertices, self._shape = values, Shape.of(len(values))

    @property
    def vertices(self) -> tuple[float, ...]:
        return self._vertices

    def alpha_cut(self, level: float) -> tuple[float, float]:
        """The least and greatest value whose membership is at least `level`."""
        if not 0 <= level <= 1:
            raise InputError(f"a membership level lies between 0 and 1, not at {level}")
        return self._shape.cut(self._vertices, level)

    def defuzzify(self, method: str | Sequence[float] = "signed-distance") -> float:
        """One crisp value: by a named method, or by a weight for each vertex."""
        return float(defuzzify(self._vertices, self._shape, checked_method(method), np))

    def _combine(self, other: Any, operation: Callable[[float, float], float]) -> "FuzzyNumber":
        if not isinstance(other, FuzzyNumber | Real):
            return NotImplemented
        vertices, own_shape = vertices_and_shape(other)
        shape = common_shape([self._shape, own_shape])
        cuts = []
        for level in shape.levels:
            ends = self._shape.cut(self._vertices, level), own_shape.cut(vertices, level)
            corners = [operation(a, b) for a in ends[0] for b in ends[1]]
            cuts.append((min(corners), max(corners)))
        result = object.__new__(FuzzyNumber)
        result._vertices, result._shape = tuple(shape.from_cuts(cuts)), shape
        return result

    def _check_divisor(self) -> None:
        if self._vertices[0] <= 0 <= self._vertices[-1]:
            raise ZeroDivisionError(f"cannot divide by {self}, which spans zero")

    def __add__(self, other: "FuzzyNumber | float") -> "FuzzyNumber":
        return self._combine(other, operator.add)

    def __sub__(self, other: "FuzzyNumber | float") -> "FuzzyNumber":
        return self._combine(other, operator.sub)

    def __rsub__(self, other: float) -> "FuzzyNumber":
        return self._combine(other, lambda a, b: b - a)

    def __mul__(self, other: "FuzzyNumber | float") -> "FuzzyNumber":
        return self._combine(other, operator.mul)

    def __truediv__(self, other: "FuzzyNumber | float") -> "FuzzyNumber":
        if isinstance(other, FuzzyNumber):
            other._check_divisor()
        return self._combine(other, operator.truediv)

    def __rtruediv__(self, other: float) -> "FuzzyNumber":
        self._check_divisor()
        return self._combine(other, lambda a, b: b / a)

    def __neg__(self) -> "FuzzyNumber":
        return 0 - self

    __radd__ = __add__
    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FuzzyNumber) and (
            vertices_and_shape(self) == vertices_and_shape(other)
        )

    def __hash__(self) -> int:
        return hash(self._vertices)

    def __repr__(self) -> str:
        return f"FuzzyNumber({listed(self._vertices)[1:-1]})"


def vertices_and_shape(value: Any) -> tuple[tuple[float, ...], Shape]:
    """A crisp or a fuzzy number, in the one form that serves both."""
    if isinstance(value, FuzzyNumber):
        return value._vertices, value._shape
    return (float(value),), CRISP


def listed(vertices: Sequence[float]) -> str:
    """Vertices as a sweep file has them."""
    return f"[{', '.join(f'{vertex:.12g}' for vertex in vertices)}]"
