"""A fuzzy number and its arithmetic, by the function principle."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from numbers import Real
from typing import TYPE_CHECKING, Protocol, TypeVar, cast

import numpy as np

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy import defuzzify as rules
from fuzzinv_jax.fuzzy.picture import picture
from fuzzinv_jax.fuzzy.shape import CRISP, MAX_VERTICES, Shape, Vertex, common_shape, layered_shape

if TYPE_CHECKING:
    import jax
    from jax.typing import ArrayLike

    from fuzzinv_jax.fuzzy.curves import Curve

Result = TypeVar("Result")
Side = Callable[["jax.Array"], "ArrayLike"]  # one end of the cut, as a function of the level
Sides = tuple[Side, Side]  # the left and the right


class Operation(Protocol):
    """Arithmetic on two numbers, which may be traced."""

    def __call__(self, a: Vertex, b: Vertex, /) -> Vertex: ...


CURVES_IN_ROWS = (
    "formulas and curved sides cannot change from row to row. Give them under [parameters], "
    "reading a parameter that does"
)
_DRAWN_LEVELS = [i / 32 for i in range(33)]
_ACCURACY = 1e-11  # of an integral along curved sides


class FuzzyNumber:
    """2 to 8 non-decreasing vertices on evenly spaced membership levels.

    For curved sides, give `left` and `right`: the ends of the cut, as `jax.numpy` functions of its
    level. For an intuitionistic, neutrosophic or type-2 number, give `layers`, each of which is
    a list of vertices or a fuzzy number, and perhaps their `weights`.

    >>> FuzzyNumber(5, 10, 15) - FuzzyNumber(1, 2, 4)
    FuzzyNumber(1, 8, 14)
    >>> FuzzyNumber(layers=[[5, 10, 21], [2, 10, 30]]).defuzzify("graded-mean")
    11.5
    """

    __slots__ = ("_curves", "_shape", "_vertices")
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to this class
    _vertices: tuple[float, ...]
    _shape: Shape
    _curves: tuple[Sides | None, ...]  # of each layer

    def __init__(
        self,
        *vertices: float,
        left: Side | None = None,
        right: Side | None = None,
        layers: "Sequence[FuzzyNumber | Sequence[float] | float] | None" = None,
        weights: Sequence[float] | None = None,
    ) -> None:
        curved = left is not None or right is not None
        layered = layers is not None or weights is not None
        if bool(vertices) + curved + layered > 1:
            raise InputError("give a fuzzy number vertices, or left and right, or layers")
        if layered:
            made = _layered([_number(layer) for layer in layers or ()], weights)
        else:
            made = _curved(left, right) if curved else _straight(vertices)
        self._vertices, self._shape, self._curves = made._vertices, made._shape, made._curves

    @property
    def vertices(self) -> tuple[float, ...]:
        """The vertices, layer after layer. Curved sides have those at the levels 0 and 1."""
        return self._vertices

    @property
    def layers(self) -> "tuple[FuzzyNumber, ...]":
        """The layers, each as a fuzzy number. A plain number is its own only layer."""
        parts = zip(self._shape.split(self._vertices), self._curves, strict=True)
        return tuple(_made(vertices, self._shape.layer, [curve]) for vertices, curve in parts)

    @property
    def weights(self) -> tuple[float, ...]:
        """The weights of the layers, which sum to 1."""
        return tuple(map(float, self._shape.weights))

    def alpha_cut(self, level: float) -> tuple[float, float]:
        """Returns the least and the greatest value whose membership is at least `level`."""
        if not 0 <= level <= 1:
            raise InputError(f"a membership level lies between 0 and 1, not at {level}")
        if self._shape.layers > 1:
            raise InputError("each layer has cuts of its own. Ask for one, as in layers[0].")
        if self._curves[0] and 0 < level < 1:
            low, high = _along(self._curves[0], lambda curve: list(map(float, curve.cut(level))))
            return low, high
        return self._shape.cut(self._vertices, level)

    def defuzzify(
        self, method: str | Sequence[float] = "signed-distance", optimism: float = rules.NEUTRAL
    ) -> float:
        """Returns one crisp value, by a named method or by a weight for each vertex.

        `optimism` is the weight of the upper side in the `total-integral`.
        """
        if not 0 <= optimism <= 1:
            raise InputError(f"the optimism lies between 0 and 1, not at {optimism}")
        rule = rules.checked_method(method)
        by_layer = [
            self._integrated(layer._curves[0], rule, optimism)
            if layer._curves[0] and rules.is_integral(rule)
            else rules.defuzzify(layer._vertices, layer._shape, rule, np, optimism)
            for layer in self.layers
        ]
        return float(rules.over_layers(by_layer, self._shape))

    @staticmethod
    def _integrated(sides: Sides, method: rules.Method, optimism: float) -> float:
        """Returns the crisp value of curved sides, by adaptive quadrature over the levels."""
        import jax
        from scipy.integrate import quad_vec

        def totals(curve: "Curve") -> list[float]:
            @jax.jit
            def at(level: jax.Array) -> list[jax.Array]:
                low, high = curve.cut(level)
                return rules.moments(method, level, low, high, optimism, jax.numpy)

            return list(quad_vec(lambda level: np.array(at(level)), 0, 1, epsrel=_ACCURACY)[0])

        return rules.from_moments(_along(sides, totals), np)

    def _combine(self, other: object, operation: Operation) -> "FuzzyNumber":
        """Returns the number whose cuts span the operation's values at the operands' ends."""
        if not isinstance(other, FuzzyNumber | Real):
            return NotImplemented
        other = _number(other)
        shape = common_shape([self._shape, other._shape])
        if shape.layers > 1:
            operands = (n.layers * (shape.layers // n._shape.layers) for n in (self, other))
            layers = [a._combine(b, operation) for a, b in zip(*operands, strict=True)]
            return _layered(layers, [float(weight) for weight in shape.weights])
        if self._curves[0] or other._curves[0]:
            return _curved(*(partial(_end, operation, self, other, end) for end in (0, 1)))
        cuts = []
        for level in shape.levels:
            ends = [number._shape.cut(number._vertices, level) for number in (self, other)]
            corners = [operation(a, b) for a in ends[0] for b in ends[1]]
            cuts.append((min(corners), max(corners)))
        return _made(shape.from_cuts(cuts), shape, [None])

    def _traced_cut(self, level: "jax.Array") -> "Sequence[jax.Array]":
        import jax.numpy as jnp

        if curve := self._curves[0]:
            return [cast("jax.Array", side(level)) for side in curve]
        levels = sorted({0.0, *map(float, self._shape.levels)})
        cuts = np.array([self._shape.cut(self._vertices, at) for at in levels])
        return [jnp.interp(level, np.array(levels), side) for side in cuts.T]

    def _check_divisor(self) -> None:
        if any(layer._vertices[0] <= 0 <= layer._vertices[-1] for layer in self.layers):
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
        elif other == 0:
            raise ZeroDivisionError("cannot divide a fuzzy number by zero")
        return self._combine(other, operator.truediv)

    def __rtruediv__(self, other: float) -> "FuzzyNumber":
        self._check_divisor()
        return self._combine(other, lambda a, b: b / a)

    def __neg__(self) -> "FuzzyNumber":
        return 0 - self

    __radd__ = __add__
    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FuzzyNumber) and parts_of(self) == parts_of(other)

    def __hash__(self) -> int:
        return hash(self._vertices)

    def _repr_html_(self) -> str:
        layers = []
        for layer in self.layers:
            levels = _DRAWN_LEVELS if layer._curves[0] else [0, *map(float, layer._shape.levels)]
            layers.append([(at, *layer.alpha_cut(at)) for at in levels])
        return f"<code>{self!r}</code><br>{picture(layers)}"

    def __repr__(self) -> str:
        if self._shape.layers > 1:
            layers = (repr(n) if n._curves[0] else listed(n._vertices) for n in self.layers)
            weights = f", weights={listed(self.weights)}" * (len(set(self.weights)) > 1)
            return f"FuzzyNumber(layers=[{', '.join(layers)}]{weights})"
        curved = "curved through " if self._curves[0] else ""
        return f"FuzzyNumber({curved}{listed(self._vertices)[1:-1]})"


def _made(vertices: Sequence[float], shape: Shape, curves: Sequence[Sides | None]) -> FuzzyNumber:
    """Returns a number with these parts, which are not checked."""
    number = object.__new__(FuzzyNumber)
    number._vertices, number._shape, number._curves = tuple(vertices), shape, tuple(curves)
    return number


def _number(value: "FuzzyNumber | Sequence[float] | float | Real") -> FuzzyNumber:
    if isinstance(value, Real):
        return _made([float(value)], CRISP, [None])
    return value if isinstance(value, FuzzyNumber) else _straight(cast(Sequence[float], value))


def vertex_count_problem(count: int) -> str | None:
    """Returns why a fuzzy number cannot have `count` vertices, or None if it can."""
    if 2 <= count <= MAX_VERTICES:
        return None
    return f"a fuzzy number has 2 to {MAX_VERTICES} vertices, not {count}"


def _straight(vertices: Sequence[float]) -> FuzzyNumber:
    if problem := vertex_count_problem(len(vertices)):
        raise InputError(problem)
    values = [float(vertex) for vertex in vertices]
    if not all(map(math.isfinite, values)):
        raise InputError(f"vertices must be finite, not {listed(values)}")
    if values != sorted(values):
        raise InputError(
            f"vertices {listed(values)} are out of order. Did you mean {listed(sorted(values))}?"
        )
    return _made(values, Shape.of(len(values)), [None])


def _curved(left: Side | None, right: Side | None) -> FuzzyNumber:
    import jax

    from fuzzinv_jax.fuzzy.curves import NOT_NESTED

    if not (callable(left) and callable(right)):
        raise InputError("give both left and right, each a function of the level")
    try:
        nested, ends = _along(
            (left, right), lambda c: jax.jit(lambda: (c.is_nested(), c.vertices()))()
        )
    except jax.errors.JAXTypeError as error:
        raise InputError("write left and right with jax.numpy, such as jnp.sqrt") from error
    if not nested:
        raise InputError(f"this is no fuzzy number, as {NOT_NESTED}")
    vertices = [float(end) for end in ends]
    if vertices[1] == vertices[2]:
        del vertices[2]
    return _made(vertices, Shape.of(len(vertices)), [(left, right)])


def _layered(layers: Sequence[FuzzyNumber], weights: Sequence[float] | None) -> FuzzyNumber:
    shape = layered_shape([layer._shape for layer in layers], weights)
    vertices = [v for layer in layers for v in layer._shape.lift(layer._vertices, shape.layer)]
    return _made(vertices, shape, [layer._curves[0] for layer in layers])


def _along(sides: Sides, function: "Callable[[Curve], Result]") -> Result:
    """Applies a function to the curve, in double precision. Straight sides never load JAX."""
    from fuzzinv_jax.fuzzy.curves import Curve
    from fuzzinv_jax.kernel.settings import jax_settings

    with jax_settings("float64"):
        return function(Curve(*sides))


def _end(
    operation: Operation, one: FuzzyNumber, other: FuzzyNumber, end: int, level: "jax.Array"
) -> "jax.Array":
    """Returns the lower (0) or the upper (1) end of the cut of an operation's result."""
    import jax.numpy as jnp

    corners = [operation(a, b) for a in one._traced_cut(level) for b in other._traced_cut(level)]
    return reduce(jnp.maximum if end else jnp.minimum, corners)


def parts_of(number: FuzzyNumber) -> tuple[tuple[float, ...], Shape, tuple[Sides | None, ...]]:
    """Returns the vertices, their shape, and for each layer its curved sides or None."""
    return number._vertices, number._shape, number._curves


def listed(vertices: Sequence[float]) -> str:
    """Returns the vertices as a sweep file would have them."""
    return f"[{', '.join(f'{vertex:.12g}' for vertex in vertices)}]"
