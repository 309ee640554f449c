"""A function under an integral, with the places where a fixed rule could miss something."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.operations import Trait, operations_with
from fuzzinv_jax.kernel.replay import Known, compute, fixed_values
from fuzzinv_jax.kernel.tags import without_switches
from fuzzinv_jax.models.calculus.integration.densities import Densities, Density, densities
from fuzzinv_jax.models.calculus.integration.plateaus import Plateau, plateaus
from fuzzinv_jax.models.calculus.markers import Real, unsplit
from fuzzinv_jax.models.calculus.roots import with_slope
from fuzzinv_jax.models.calculus.switches import Kind, Piecewise, threshold

# Far from its feature, each of these is constant to the last bit, so no rule feels it from afar.
_SATURATING = operations_with(Trait.EXPONENTIAL)
# Sorting them takes the square of their number in operations, so at these it compiles for minutes.
MAX_BREAKS, MAX_CURVES = 250, 64
_SINGULAR_AT_ZERO = operations_with(Trait.SINGULAR_AT_ZERO)
_STAIRCASES = operations_with(Trait.STAIRCASE)
_less_at_node, _unsplit_less = without_switches(jnp.less), unsplit(jnp.less)
_size = without_switches(jnp.abs)
_ROUNDINGS = 8  # of the time, within which a function's root counts as at the end


class Break(NamedTuple):
    place: ArrayLike
    jumps: bool


class Anchored(NamedTuple):
    """A time that may be too close to an end of its panel for their difference to show."""

    end: jax.Array
    offset: jax.Array

    @property
    def time(self) -> jax.Array:
        return self.end + self.offset


def check_breaks(count: int) -> None:
    """Refuses more breaks than can be compiled in reasonable time."""
    if count > MAX_BREAKS:
        raise InputError(
            f"an integral or a stock is split at {count:,} or more kinks and jumps, and the limit "
            f"is {MAX_BREAKS}. Add up several that have fewer each."
        )


class Integrand:
    """`breaks` are the switches that are affine in time. The others are the roots of `curves`.

    The function may return a tree. Methods take a time, perhaps `Anchored`, and for each break
    whether that time counts as past it. That settles the side of a jump even on a piece of no
    width. The rate of a differential equation also reads a state. It is split as if that kept the
    value `state`, and not at switches that read it.
    """

    def __init__(self, function: Callable[..., object], *state: jax.Array) -> None:
        like = jax.ShapeDtypeStruct((), jnp.result_type(float))
        code = Piecewise(
            lambda x: jax.tree.map(partial(jnp.asarray, dtype=like.dtype), function(*x)),
            [like] * (1 + len(state)),
        )
        (self._time, *self._state), self._value = code.inputs, code.outputs
        # What does not vary is worked out here, where its own switches can be seen.
        self._fixed = fixed_values(self._value) | dict(zip(self._state, state, strict=True))
        self.breaks: list[Break] = []
        self._jumps: list[
            tuple[Node, int, jax.Array | bool]
        ] = []  # a test, its first break, and `rising`
        self._instead: dict[Node, Callable[..., jax.Array]] = {}
        self._plateaus: dict[Node, list[Plateau]] = {}
        curves = self._split_at_switches(code)
        of_time = [node for node in needed(code.outputs) if node.sources == self._time.sources]
        for staircase in (node for node in of_time if node.op in _STAIRCASES):
            wave = jnp.cos if staircase.op == "round" else jnp.sin
            zero_at_steps = partial(lambda wave, x: wave(jnp.pi * x), wave)
            curves.append(code.elementwise(f"{staircase.op} steps", zero_at_steps, *staircase.args))
        self._curves = sorted(set(curves), key=lambda curve: curve.order)
        if (count := sum(math.prod(curve.shape) for curve in self._curves)) > MAX_CURVES:
            raise InputError(
                f"an integral or a stock has {count:,} switches that are not affine in time, and "
                f"the limit is {MAX_CURVES}. Add up several that have fewer each."
            )
        self._exponents = list({e.args[0]: None for e in of_time if e.op in _SATURATING})
        singular = (node for node in needed(code.outputs) if node.op in _SINGULAR_AT_ZERO)
        bases = {node.args[0] for node in singular if node.args[0].sources}
        self._bases = sorted(bases, key=lambda base: base.order)

    def _split_at_switches(self, code: Piecewise) -> list[Node]:
        """Records the breaks and plateaus, and returns the gaps that are not affine in time."""
        curves: list[Node] = []
        for switch in code.switches(code.outputs, self._time.sources):
            if switch.test.sources != self._time.sources:
                continue
            jumps = switch.kind == Kind.JUMP
            if switch.core is not self._time:
                curves.append(switch.gap)
                self._plateaus[switch.test] = plateaus(switch, self._fixed)
            else:
                place, rising = threshold(switch, dict(self._fixed))
                self._jumps += [(switch.test, len(self.breaks), rising)] * jumps
                check_breaks(len(self.breaks) + place.size)
                places = list(place.ravel()) if place.shape else [place]
                self.breaks += [Break(at, jumps) for at in places]
            # Once the integral is split at a kink, the test at each node is no switch.
            less = _unsplit_less if jumps else _less_at_node
            is_seam = switch.kind == Kind.SEAM
            self._instead[switch.test] = less if is_seam else partial(_as_test, less, switch.strict)
        return curves

    def __call__(self, time: Real | Anchored, past: Sequence[jax.Array], *state: jax.Array) -> Any:
        return self._computed(self._value, time, past, *state)

    @property
    def is_constant(self) -> bool:
        return not self._value.sources

    @property
    def is_stepwise(self) -> bool:
        """Whether it is constant between its breaks."""
        return self._time not in needed(self._value, {test for test, _, _ in self._jumps})

    @property
    def may_be_singular(self) -> bool:
        """Whether it takes a power, a root or a logarithm of the time or the state."""
        return bool(self._bases)

    @property
    def may_be_singular_in_time(self) -> bool:
        return any(base.sources & self._time.sources for base in self._bases)

    @property
    def curves(self) -> list[Callable[..., jax.Array]]:
        """The functions of time whose roots are switches, each after those that it reads."""
        return [
            partial(self._entry, curve, index)
            for curve in self._curves
            for index in range(jax.ShapeDtypeStruct(curve.shape, curve.dtype).size)
        ]

    @property
    def has_exponents(self) -> bool:
        return bool(self._exponents)

    def with_exponents(
        self, time: Real | Anchored, past: Sequence[jax.Array]
    ) -> tuple[jax.Array, jax.Array]:
        """Returns the values, and the arguments of the functions that saturate, as vectors."""
        value, exponents = self._computed((self._value, self._exponents), time, past)
        return _joined(value), _joined(exponents)

    def exponents(self, time: jax.Array, past: Sequence[jax.Array]) -> jax.Array:
        return _joined(self._computed(self._exponents, time, past))

    @property
    def densities(self) -> Densities:
        return densities(self._value, self._fixed)

    def exponent(self, density: Density, time: jax.Array, past: Sequence[jax.Array]) -> jax.Array:
        first, *others = self._computed(density.exponents, time, past)
        return sum(others, first)

    def _entry(
        self, curve: Node, index: int, time: Real | Anchored, past: Sequence[jax.Array]
    ) -> jax.Array:
        return self._computed(curve, time, past).ravel()[index]

    def _computed(
        self, wanted: object, time: Real | Anchored, past: Sequence[jax.Array], *state: jax.Array
    ) -> Any:
        """Returns the values of a tree of nodes at a time, on the given side of each jump."""
        settled = self._fixed | dict(zip(self._state, state, strict=False))
        for test, first, rising in self._jumps:
            size = jax.ShapeDtypeStruct(test.shape, bool).size
            settled[test] = jnp.stack(past[first : first + size]).reshape(test.shape) == rising
        now = time.time if isinstance(time, Anchored) else cast(jax.Array, time)
        known = settled | {self._time: now}
        instead = dict(self._instead)
        for test, stretches in self._plateaus.items():
            sides = [(plateau.is_taken(known, instead), plateau.holds) for plateau in stretches]
            instead[test] = partial(_unless_on_plateau, instead[test], sides)
        for base in self._bases:
            is_of_time = base.sources == self._time.sources and base is not self._time
            if is_of_time and isinstance(time, Anchored):
                at = partial(self._base_at, base, settled)
                known[base] = _measured_from_end(at, time, compute(base, known, instead))
        return compute(wanted, known, instead)

    def _base_at(self, base: Node, settled: Known, time: jax.Array) -> jax.Array:
        return compute(base, settled | {self._time: time}, self._instead)


def _measured_from_end(
    function: Callable[[jax.Array], jax.Array], time: Anchored, value: jax.Array
) -> jax.Array:
    """Returns the function's `value`, or Taylor's if it is 0 at the end and has lost its digits."""
    epsilon = float(jnp.finfo(time.end.dtype).eps)
    is_near = _less_at_node(_size(time.offset), epsilon ** (1 / 3) * _size(time.end))
    end = jnp.where(is_near, time.end, time.time)
    (at_end, slope), (_, curvature) = with_slope(partial(with_slope, function), end)
    vanishes = _less_at_node(_size(at_end), _ROUNDINGS * epsilon * _size(end * slope))
    expanded = time.offset * (slope + time.offset * curvature / 2)
    return jnp.where(is_near & vanishes & jnp.isfinite(expanded), expanded, value)


def _unless_on_plateau(
    test: Callable[..., jax.Array], sides: list[tuple[jax.Array, jax.Array]], *operands: jax.Array
) -> jax.Array:
    holds = test(*operands)
    for is_taken, holds_there in sides:
        holds = jnp.where(is_taken, holds_there, holds)
    return holds


def _joined(tree: object) -> jax.Array:
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, jax.tree.leaves(tree))])


def _as_test(
    less: Callable[[jax.Array, jax.Array], jax.Array], strict: bool, a: jax.Array, b: jax.Array
) -> jax.Array:
    """Returns `a > b` or `a >= b`."""
    return less(b, a) if strict else ~less(a, b)
