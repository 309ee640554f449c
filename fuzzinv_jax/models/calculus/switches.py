"""Finds the switches in a function: the comparisons behind `where`, `min`, `max`, `abs` and so on.

A switch compares an expression, its core, with a threshold. Once every switch is told which side
it is on, the function is smooth, also a little beyond the place where that side ends.
"""

import enum
from collections.abc import Callable, Container, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params

from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.jaxprs import shaped
from fuzzinv_jax.kernel.operations import Trait, operations_with
from fuzzinv_jax.kernel.replay import Known, Replayable, compute, run_equation
from fuzzinv_jax.kernel.tags import Tag, is_in_special_function, label_of, without_switches

_RESTATED = operations_with(Trait.SWITCH)
_OTHER_SWITCHES = operations_with(Trait.HIDDEN_SWITCH)
EXTREMES = operations_with(Trait.EXTREME)
# The operation that each tagged call becomes.
_KEPT_CALLS: Mapping[Tag | None, str] = {
    **{tag: tag for tag in (Tag.SEAM, Tag.SMOOTH, Tag.UNSPLIT, Tag.REQUIRED)},
    **dict.fromkeys((Tag.ONE_OPERATION, Tag.DERIVATIVE), "copy"),
}
_MOST_REDUCED = 4  # entries of an array whose greatest or least is found by pairs


class Kind(enum.IntEnum):
    SEAM = 0  # value and slope are continuous across it
    KINK = 1  # the value is
    JUMP = 2  # nothing need be


class Switch(NamedTuple):
    """The test `sign * gap > 0` if `strict`, else `>= 0`. The gap is affine in the core."""

    test: Node
    kind: Kind
    strict: bool
    sign: int
    gap: Node
    core: Node


class Threshold(NamedTuple):
    place: jax.Array  # the core's value at the switch
    rising: jax.Array | bool  # whether the test holds above that


class Piecewise(Replayable):
    """A graph in which every switch is a test `a > b` or `a >= b`, followed by a choice.

    The least or the greatest over so many `items` is left whole, however few they are.
    """

    def __init__(self, function: Callable[[Any], object], like: object, items: int = 0) -> None:
        self._items = items
        self.kinds: dict[Node, Kind] = {}  # of each test
        # For each choice that stands for `min`, `max` or `abs`: that, from the choice's operands.
        self.kinks: dict[Node, Callable[..., jax.Array]] = {}
        super().__init__(function, like)

    def equation(self, jaxpr: Jaxpr, source: JaxprEqn, args: list[Node]) -> Sequence[Node]:
        op, tag = source.primitive.name, label_of(source.params).tag
        if tag in _KEPT_CALLS:
            results = self.keep(_KEPT_CALLS[tag], jaxpr, source, args)
            if tag == Tag.SEAM:
                self.kinds[results[0]] = Kind.SEAM
            return results
        if not any(arg.sources for arg in args):
            return super().equation(jaxpr, source, args)
        if op == "cond" and not source.params.get("branches_platforms") and _hides(source.params):
            branches = [self.inline(branch, args[1:]) for branch in source.params["branches"]]
            return [self._choice(args[0], *values) for values in zip(*branches, strict=True)]
        short = len(args[0].shape) == 1 and 0 < args[0].shape[0] <= _MOST_REDUCED
        if op in EXTREMES and args[0].is_real and short and args[0].shape != (self._items,):
            return [self._extreme_entry(op[-3:], args[0])]
        if op not in _RESTATED or not args[0].is_real or (len(args) == 2 and args[0] is args[1]):
            return super().equation(jaxpr, source, args)
        if is_in_special_function(source):
            smooth = without_switches(partial(run_equation, jaxpr, source))
            return self.add(Tag.SMOOTH, smooth, args, [shaped(source.outvars[0])], {"op": op})
        return [self._restated(op, *args)]

    def _restated(self, op: str, a: Node, *others: Node) -> Node:
        """Returns a node that does what the operation does, by plain tests and choices."""
        b = others[0] if others else self.constant(np.zeros((), a.dtype), _scalar(a))
        match op:
            case "gt" | "ge":
                return self._test(a, b, op == "gt")
            case "lt" | "le":
                return self._test(b, a, op == "lt")
            case "eq":
                sides = self._test(a, b, False), self._test(b, a, False)
                return self.elementwise("and", jnp.logical_and, *sides)
            case "ne":
                return self.elementwise("not", jnp.logical_not, self._restated("eq", a, b))
            case "clamp":
                return self._restated("min", self._restated("max", b, a), others[1])
            case "sign":
                return self.elementwise("signum", _signum, *map(self._test, (a, b), (b, a)), a)
            case "abs":
                negated = self.elementwise("neg", jnp.negative, a)
                choice = self._choice(self._test(a, b, False, Kind.KINK), negated, a)
                self.kinks[choice] = lambda *operands: jnp.abs(operands[-1])
                return choice
        test = self._test(*((a, b) if op == "max" else (b, a)), False, Kind.KINK)
        choice = self._choice(self.elementwise("or_nan", _or_nan, a, b, test), b, a)
        self.kinks[choice] = lambda _, *pair: (jnp.maximum if op == "max" else jnp.minimum)(*pair)
        return choice

    def _test(self, a: Node, b: Node, strict: bool = True, kind: Kind = Kind.JUMP) -> Node:
        op, compare = ("gt", jnp.greater) if strict else ("ge", jnp.greater_equal)
        test = self.elementwise(op, compare, a, b, dtype=bool)
        self.kinds[test] = max(kind, self.kinds.get(test, kind))
        return test

    def _choice(self, index: Node, *choices: Node) -> Node:
        return self.elementwise("select_n", _select, index, *choices)

    def _extreme_entry(self, op: str, array: Node) -> Node:
        best, *rest = (
            self.add("slice", lambda x, i=i: [x[i]], [array], [_scalar(array)], {"entry": i})[0]
            for i in range(array.shape[0])
        )
        for entry in rest:
            best = self._restated(op, best, entry)
        return best

    def switches(self, wanted: object, varying: int) -> list[Switch]:
        """Returns those behind `wanted` that move with the inputs in the mask `varying`."""
        cores: dict[Node, Node] = {}  # of each value that moves continuously
        switches = []
        for variable in needed(wanted):
            moves = any(arg in cores for arg in variable.args)
            if variable in self.kinds and moves:
                switches.append(self._switch(variable, cores, varying))
            elif variable.is_real and (
                moves or (variable.sources & varying and not variable.replay)
            ):
                cores[variable] = _core(variable, cores, varying)
        return switches

    def _switch(self, test: Node, cores: dict[Node, Node], varying: int) -> Switch:
        kind, op = self.kinds[test], test.op
        greater, lesser = test.args[:: -1 if kind == Kind.SEAM else 1]
        # In one order, so that `a > b` and `b > a` share their gap.
        a, b = sorted((greater, lesser), key=lambda v: (v in cores, v.order), reverse=True)
        gap = (
            a
            if _is_zero(b) and a.shape == test.shape
            else self.elementwise("sub", jnp.subtract, a, b)
        )
        core = cores.get(gap) or _core(gap, cores, varying)
        sign = 1 if a is greater else -1
        return Switch(test=test, kind=kind, strict=op != "ge", sign=sign, gap=gap, core=core)


def threshold(switch: Switch, known: Known) -> Threshold:
    """Returns where the switch lies. `known` needs only the inputs that do not vary."""
    gap, core = switch.gap, switch.core
    if gap is core:
        return Threshold(cast(jax.Array, np.zeros(gap.shape, gap.dtype)), switch.sign > 0)
    if gap.op == "sub" and gap.args[0] is core:
        other = gap.args[1]
        if core not in needed(other):
            place = compute(other, known)
            shaped = place if other.shape == gap.shape else jnp.broadcast_to(place, gap.shape)
            return Threshold(shaped, switch.sign > 0)
    zero = jnp.zeros(core.shape, core.dtype)
    line = jax.jvp(lambda x: switch.sign * compute(gap, known | {core: x}), (zero,), (zero + 1,))
    return without_switches(partial(_crossing, switch.strict))(*line)


def _crossing(strict: bool, intercept: jax.Array, slope: jax.Array) -> Threshold:
    """Returns where a line crosses 0. A test that never changes lies at an infinite place."""
    flat = (slope == 0) | jnp.isnan(intercept + slope)
    always = intercept > 0 if strict else intercept >= 0
    place = -intercept / jnp.where(flat, 1, slope)
    return Threshold(
        jnp.where(flat, jnp.where(always, -jnp.inf, jnp.inf), place), flat | (slope > 0)
    )


def has_hidden_switch(wanted: object, varying: int, known: Container[Node]) -> bool:
    """Returns whether `wanted` has switches that `Piecewise.switches` cannot list, nor `known`."""
    return any(
        any(arg.is_real and arg.sources & varying for arg in node.args)
        and (
            node.op in _OTHER_SWITCHES
            or (node.op == "convert_element_type" and not node.is_real)
            or (node.op != Tag.SEAM and _hides(node.params))
        )
        for node in needed(wanted)
        if node not in known and node.op != Tag.SMOOTH
    )


def _hides(params: Mapping[str, object]) -> bool:
    """Returns whether the functions among an operation's parameters have a switch."""
    return any(
        label_of(source.params).tag not in (Tag.SMOOTH, Tag.SEAM)
        and (_is_switch(source) or _hides(source.params))
        for jaxpr in jaxprs_in_params(params)
        for source in jaxpr.eqns
    )


def _is_switch(source: JaxprEqn) -> bool:
    return (
        source.primitive.name in _RESTATED | _OTHER_SWITCHES
        and jnp.issubdtype(shaped(source.invars[0]).dtype, jnp.floating)
        and not is_in_special_function(source)
    )


def _core(variable: Node, cores: dict[Node, Node], varying: int) -> Node:
    """Returns the expression that a value is affine in, with fixed coefficients."""
    op, args = variable.op, variable.args
    moving = [arg for arg in args if arg.sources & varying]
    affine = op in ("add", "sub", "neg") or (op in ("mul", "div") and len(moving) == 1)
    affine &= op != "div" or moving[0] is args[0]
    affine |= op == "broadcast_in_dim" and not args[0].shape
    shared = {cores.get(arg) for arg in moving}
    core = shared.pop() if affine and len(shared) == 1 else None
    return core if core and core.shape in ((), variable.shape) else variable


def _scalar(like: Node) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((), like.dtype)


def _is_zero(variable: Node) -> bool:
    value = variable.value
    return value is not None and not isinstance(value, jax.Array) and not np.any(value)


def _select(index: jax.Array, *choices: jax.Array) -> jax.Array:
    shaped = jnp.broadcast_arrays(index, *choices)
    return jax.lax.select_n(shaped[0] if jnp.ndim(index) else index, *shaped[1:])


def _or_nan(a: jax.Array, b: jax.Array, takes_a: jax.Array) -> jax.Array:
    """Returns whether `min` or `max` takes `a`. As in `jnp.maximum`, NaN wins."""
    return (takes_a & ~jnp.isnan(b)) | jnp.isnan(a)


def _signum(positive: jax.Array, negative: jax.Array, x: jax.Array) -> jax.Array:
    return jnp.where(jnp.isnan(x), x, 1.0 * positive - 1.0 * negative)


def reached(wanted: object, known: Known, varying: int) -> dict[Node, jax.Array | bool]:
    """Returns for each variable whether `wanted` may read it, in a branch that is taken.

    `known` has the inputs that do not vary, and the tests whose sides are settled.
    """

    def settled(test: Node) -> bool:
        logical = test.op in ("and", "or", "not")
        return (
            test in known
            or not test.sources & varying
            or (logical and all(map(settled, test.args)))
        )

    live: dict[Node, jax.Array | bool] = dict.fromkeys(jax.tree.leaves(wanted), True)
    for variable in reversed(needed(wanted)):
        args, here = variable.args, live[variable]
        conditions = [here] * len(args)
        if variable.op == "select_n" and not args[0].shape:
            is_extreme = args[0].op == "or_nan"
            test = args[0].args[-1] if is_extreme else args[0]
            if test.dtype == bool and settled(test):
                holds = compute(test, known)
                conditions[1:] = here & ~holds, here & holds
        for arg, condition in zip(args, conditions, strict=True):
            old = live.get(arg, condition)
            live[arg] = (
                old if old is condition or old is True else condition is True or old | condition
            )
    return live
