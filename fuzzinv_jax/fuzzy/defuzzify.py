"""From a fuzzy number's vertices to one crisp value, for numbers and for arrays."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

from fuzzinv_jax.errors import InputError, suggestion
from fuzzinv_jax.fuzzy.shape import Shape

METHODS = ("signed-distance", "graded-mean", "median", "centroid")

Method = str | tuple[float, ...]


def checked_method(method: str | Sequence[float]) -> Method:
    """A known name, or weights normalised to sum 1."""
    if isinstance(method, str):
        if method not in METHODS:
            raise InputError(f"unknown defuzzifier '{method}'. {suggestion(method, METHODS)}")
        return method
    total = math.fsum(method)
    if not (0 < total < math.inf and min(method) >= 0):
        raise InputError("defuzzify weights must be 0 or more, and not all 0")
    return tuple(weight / total for weight in method)


def defuzzify(vertices: Sequence[Any], shape: Shape, method: Method, xp: Any) -> Any:
    """The crisp value. `xp` is the array library of the vertices: numpy or jax.numpy."""
    if shape.count == 1:
        return vertices[0]
    weights = _weights(shape, method)
    if weights is None:
        return _centre_of_area(_ascending(vertices, xp), shape, xp)
    # Summing offsets returns a number with no spread exactly as it is.
    first = vertices[0]
    offsets = zip(weights[1:], vertices[1:], strict=True)
    return first + sum(weight * (vertex - first) for weight, vertex in offsets)


def _weights(shape: Shape, method: Method) -> Sequence[float] | None:
    """Each vertex's weight, or None where the method is not linear."""
    if not isinstance(method, str):
        if len(method) != shape.count:
            raise InputError(
                f"defuzzify has {len(method)} weights, but the fuzzy numbers have "
                f"{shape.count} vertices on their common levels. Give one weight for each."
            )
        return method
    if method == "centroid" and shape.count > 3:
        return None
    if method == "centroid" or shape.count == 2:
        return [1 / shape.count] * shape.count
    side = [Fraction(0)] * len(shape.levels)
    if method == "median":
        side[0] = side[-1] = Fraction(1, 4)
    else:
        graded = method == "graded-mean"
        for i, (below, above) in enumerate(pairwise(shape.levels)):
            side[i] += (above - below) * ((2 * below + above) / 6 if graded else Fraction(1, 4))
            side[i + 1] += (above - below) * ((below + 2 * above) / 6 if graded else Fraction(1, 4))
    top = [2 * side[-1]] if shape.peaked else [side[-1]] * 2
    return [float(weight) for weight in [*side[:-1], *top, *reversed(side[:-1])]]


def _ascending(vertices: Sequence[Any], xp: Any) -> list[Any]:
    """Costs at the vertices come in any order, and only ordered ones enclose an area."""
    values = list(vertices)
    for end in range(len(values) - 1, 0, -1):
        for i in range(end):
            left, right = values[i : i + 2]
            swap = left > right
            values[i : i + 2] = xp.where(swap, right, left), xp.where(swap, left, right)
    return values


def _centre_of_area(vertices: Sequence[Any], shape: Shape, xp: Any) -> Any:
    heights = shape.from_cuts([(float(level), float(level)) for level in shape.levels])
    offsets = [vertex - vertices[0] for vertex in vertices]
    area = moment = 0.0
    for (a, height_a), (b, height_b) in pairwise(zip(offsets, heights, strict=True)):
        area += (b - a) * ((height_a + height_b) / 2)
        moment += (b - a) * (a * (2 * height_a + height_b) + b * (height_a + 2 * height_b)) / 6
    return vertices[0] + moment / xp.where(area > 0, area, 1.0)
