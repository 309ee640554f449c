"""Numbers, fuzzy numbers and ranges, as a sweep file or a Python caller writes them."""

import math
import re
from collections.abc import Mapping
from numbers import Real

import numpy as np

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.parameters import Formula, formula, python_side
from fuzzinv_jax.formulas.syntax import constant
from fuzzinv_jax.fuzzy.number import CURVES_IN_ROWS, FuzzyNumber, parts_of, vertex_count_problem
from fuzzinv_jax.fuzzy.shape import CRISP, Shape, layered_shape
from fuzzinv_jax.plan.schema import CurveTable, LayersTable, RangeTable, validated
from fuzzinv_jax.readers.notation import split_vertices
from fuzzinv_jax.rows.series import Listed, Spaced, Value

_LISTED_LIMIT = 2**16


def number(written: object, where: str) -> float:
    """Returns a number, or the value of arithmetic in quotes. Messages begin with `where`."""
    if isinstance(written, str):
        return constant(written, where)
    if isinstance(written, bool) or not isinstance(written, Real):
        raise InputError(
            f'{where}: {written!r:.60} should be a number, or arithmetic like "30/365"'
        )
    return math.inf if isinstance(written, int) and abs(written) > 10**308 else float(written)


def value(written: object, where: str) -> Value:
    """Returns the crisp or fuzzy value that a user wrote.

    Whether the vertices are in order is for the row's check to say.
    """
    if isinstance(written, Value):
        return written
    if isinstance(written, FuzzyNumber):
        vertices, shape, curves = parts_of(written)
        sides = [curve and (python_side(curve[0]), python_side(curve[1])) for curve in curves]
        return Value(vertices, shape, tuple(sides) if any(curves) else ())
    if isinstance(written, Mapping):
        return (
            _layered(written, where)
            if written.keys() & {"layers", "weights"}
            else _curved(written, where)
        )
    if isinstance(written, str) and re.fullmatch(r"\s*[\[(][^()]*[,;][^()]*[\])]\s*", written):
        written = split_vertices(written.strip()[1:-1])
    if not isinstance(written, list | tuple):
        return Value((_vertex(written, where),), CRISP)
    if problem := vertex_count_problem(len(written)):
        raise InputError(f"{where}: {problem}")
    return Value(tuple(_vertex(vertex, where) for vertex in written), Shape.of(len(written)))


def numeric_value(written: object, where: str) -> Value:
    """Returns one value of an axis, which may have neither formulas nor curved sides."""
    parsed = value(written, where)
    if parsed.terms:
        raise InputError(f"{where}: {written!r:.60} is not a number, and {CURVES_IN_ROWS}")
    return parsed


def _vertex(written: object, where: str) -> float | Formula:
    if not isinstance(written, str):
        return number(written, where)
    parsed = formula(written, where)
    return parsed.tree.value if parsed.tree.kind == "number" else parsed


def _curved(written: Mapping[str, object], where: str) -> Value:
    from fuzzinv_jax.rows.derived import is_peaked  # which loads JAX

    if written.keys() != {"left", "right"}:
        raise InputError(
            f"{where}: the keys {', '.join(map(str, written)) or '(none)'} do not make a fuzzy "
            "number. Give left and right, or layers and perhaps weights."
        )
    table = validated(CurveTable, written, where)
    left, right = (formula(str(side), f"{where}.{key}") for key, side in table)
    count = 3 if is_peaked((left, right)) else 4
    return Value((math.nan,) * count, Shape.of(count), ((left, right),))


def _layered(written: Mapping[str, object], where: str) -> Value:
    table = validated(LayersTable, written, where)
    layers = [value(each, f"{where}.layers {i}") for i, each in enumerate(table.layers, 1)]
    weights = [number(each, f"{where}.weights") for each in table.weights or ()]
    try:
        shape = layered_shape([layer.shape for layer in layers], weights or None)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    vertices = [vertex for layer in layers for vertex in on_levels(layer, shape.layer, where)]
    curves = tuple(layer.curves[0] if layer.curves else None for layer in layers)
    return Value(tuple(vertices), shape, curves if any(curves) else ())


def on_levels(layer: Value, shape: Shape, where: str) -> list[float | Formula]:
    """Returns a layer's vertices on the levels that it shares with the others."""
    if layer.terms and len(layer.shape.levels) not in (1, len(shape.levels)):
        raise InputError(f"{where}: with formulas or curves, give all layers the same levels")
    if not layer.terms:
        return list(layer.lifted(shape))
    # On such levels a vertex is only ever repeated, so lifting the positions says which.
    positions = layer.shape.lift([float(i) for i in range(len(layer.vertices))], shape)
    return [layer.vertices[int(position)] for position in positions]


def series(written: object, where: str) -> Listed | Spaced:
    """Returns the values that a list or a range table gives."""
    if isinstance(written, list) and written:
        return Listed.of(
            [numeric_value(entry, f"{where} {i}") for i, entry in enumerate(written, 1)]
        )
    if not isinstance(written, dict):
        raise InputError(f"{where}: give a list of values, or {{ from = 0, to = 1, count = 11 }}")
    spaced = _spaced(validated(RangeTable, written, where), where)
    if spaced.count > _LISTED_LIMIT:
        return spaced
    # Rounding makes 0.3 come out as 0.3, so that users can filter on it.
    digits = 14 - math.ceil(math.log10(max(abs(spaced.start), abs(spaced.end), 1e-290)))
    exact = spaced.take(np.arange(spaced.count))[0].tolist()
    tidy = [float(f"{x:.14g}") if spaced.log else round(x, digits) + 0.0 for x in exact]
    tidy[-1], tidy[0] = spaced.end, spaced.start
    return Listed(np.array([tidy]))


def _spaced(table: RangeTable, where: str) -> Spaced:
    start, end = number(table.start, f"{where}.from"), number(table.to, f"{where}.to")
    if not math.isfinite(end - start):
        raise InputError(f"{where}: from and to must be finite")
    if table.log and (table.count is None or start * end <= 0):
        raise InputError(f"{where}: log = true needs a count, and from and to of one sign, not 0")
    if table.count is not None and table.step is None:
        if table.count == 1 and start != end:
            raise InputError(f"{where}: a range includes both its ends, so count is at least 2")
        return Spaced(start, end, table.count, table.log)
    if table.step is None or table.count is not None:
        raise InputError(f"{where}: give either count or step")
    step = number(table.step, f"{where}.step")
    if not (step and math.isfinite(step) and 0 <= (end - start) / step < 1e18):
        raise InputError(f"{where}: a step of {step:g} does not lead from {start:g} to {end:g}")
    steps = math.floor((end - start) / step * (1 + 1e-13) + 1e-9)
    reached = float(f"{start + steps * step:.15g}")
    return Spaced(
        start, end if abs(end - reached) < 1e-6 * abs(step) else reached, steps + 1, False
    )
