"""Chen's function principle: each operation of a function is applied to its operands' cuts.

That is interval arithmetic (Moore, "Interval Analysis", 1966). An operation that has no rule here
is taken at every combination of the ends of the fuzzy arguments behind it.
"""

import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.operations import Trait, operations_with
from fuzzinv_jax.kernel.replay import Known, Replayable, compute, replayed
from fuzzinv_jax.kernel.tags import Tag, label_of, tagged, without_switches

Tree = TypeVar("Tree")  # any nesting of floating-point arrays in tuples, lists and dicts
Cut = tuple[jax.Array, jax.Array]  # the lower and the upper end
Function = Callable[[dict[str, jax.Array]], Tree]  # of crisp arguments, by name
_Test = Callable[[jax.Array, jax.Array], jax.Array]

MAX_CORNER_ARGUMENTS = 8

_RISING, _FALLING, _EVEN = map(operations_with, (Trait.RISING, Trait.FALLING, Trait.EVEN))
_RULED = _RISING | _FALLING | _EVEN | {"sub", "mul", "div", "pow", "integer_pow", "dot_general"}

# While this holds, `one_operation` leaves a tag. It is part of the key of JAX's caches.
tagging_operations = jax.make_user_context(False)
_as_one_operation: Callable[[jax.Array], jax.Array] = tagged(Tag.ONE_OPERATION, lambda x: x)


def one_operation(value: jax.Array) -> jax.Array:
    """Tags a value whose steps are a numerical method's, and not the user's formula."""
    return _as_one_operation(value) if tagging_operations.value else value


class _WithTaggedOperations(Replayable):
    def equation(self, jaxpr: Jaxpr, equation: JaxprEqn, args: list[Node]) -> Sequence[Node]:
        if label_of(equation.params).tag == Tag.ONE_OPERATION:
            return self.keep(Tag.ONE_OPERATION, jaxpr, equation, args)
        return super().equation(jaxpr, equation, args)


def result_cut(function: Function[Tree], box: Mapping[str, Cut]) -> tuple[Tree, Tree]:
    """Returns the lower and the upper ends of every value in the function's result."""
    lows, highs = ({n: jnp.asarray(cut[end], float) for n, cut in box.items()} for end in (0, 1))
    code = _WithTaggedOperations(function, jax.eval_shape(lambda: lows))
    low, high, crisp = code.given(lows), code.given(highs), Known()
    compute([v for v in needed(code.outputs) if not v.sources], crisp)
    inputs = {variable: (low[variable], high[variable]) for variable in low}
    unruled = {v for v in needed(code.outputs) if v.sources and v.replay and not _has_rule(v)}
    steps = [v for v in needed(code.outputs, unruled) if v.sources and v.replay]
    read = {*jax.tree.leaves(code.outputs), *(arg for step in steps for arg in step.args)}
    cuts = inputs | _by_corners(sorted(unruled & read, key=lambda v: v.order), inputs, crisp)
    for step in steps:
        operands = [cuts[arg] if arg.sources else (crisp[arg],) for arg in step.args]
        cuts[step] = _applied(step, operands)
    lower_ends, upper_ends = (
        jax.tree.map(lambda v, i=i: cuts[v][i] if v.sources else compute(v, crisp), code.outputs)
        for i in (0, 1)
    )
    return lower_ends, upper_ends


def _has_rule(variable: Node) -> bool:
    """Returns whether interval arithmetic gives the node's cut from those of its operands."""
    op, fuzzy = variable.op, [arg for arg in variable.args if arg.sources]
    if not (variable.is_real and all(arg.is_real for arg in fuzzy)):
        return False
    return op in _RULED and (op != "dot_general" or len(fuzzy) == 1)


def _by_corners(wanted: list[Node], inputs: Mapping[Node, Cut], crisp: Known) -> dict[Node, Cut]:
    """Returns each node's cut, from its values at every corner of the inputs that it reads."""
    cuts = {}
    for sources in dict.fromkeys(variable.sources for variable in wanted):
        group = [variable for variable in wanted if variable.sources == sources]
        read = [variable for variable in inputs if variable.sources & sources]
        if len(read) > MAX_CORNER_ARGUMENTS:
            raise InputError(
                'under propagate = "function-principle", a stock, an integral or a switch may read '
                f"at most {MAX_CORNER_ARGUMENTS} fuzzy values, not {len(read)}"
            )

        def at(
            corner: jax.Array | np.ndarray, group: list[Node] = group, read: list[Node] = read
        ) -> list[jax.Array]:
            ends = {v: jnp.where(corner[i], *inputs[v]) for i, v in enumerate(read)}
            return compute(group, crisp | ends)

        corners = np.array(list(itertools.product((True, False), repeat=len(read))))
        for variable, values in zip(group, jax.vmap(at)(corners), strict=True):
            cuts[variable] = _span(list(values))
    return cuts


def _applied(node: Node, operands: Sequence[Sequence[jax.Array]]) -> Cut:
    """Returns the cut of the node's value, from its operands'. A crisp operand has one end."""
    op, apply = node.op, partial(replayed, node)
    lows, highs = ([operand[end] for operand in operands] for end in (0, -1))
    if op in _RISING:
        return apply(*lows), apply(*highs)
    if op in _FALLING:
        return apply(*highs), apply(*lows)
    if op == "sub":
        return apply(lows[0], highs[1]), apply(highs[0], lows[1])
    if op == "dot_general":
        centre = apply(*((low + high) / 2 for low, high in zip(lows, highs, strict=True)))
        sizes = ((cut[1] - cut[0]) / 2 if cut[1:] else jnp.abs(cut[0]) for cut in operands)
        radius = apply(*sizes)
        return centre - radius, centre + radius
    power = node.params.get("y", 1)
    if op in _EVEN or (op == "integer_pow" and power % 2 == 0):
        nearest = jnp.maximum(jnp.maximum(lows[0], -highs[0]), 0)
        ends = apply(nearest), apply(jnp.maximum(-lows[0], highs[0]))
        low, high = ends[:: -1 if power < 0 else 1]
    else:
        low, high = _span([apply(*corner) for corner in itertools.product(*operands)])
    divisor = operands[1] if op == "div" else operands[0] if power < 0 else ()
    if divisor[1:]:
        pole = _unsplit(lambda a, b: (a <= 0) & (b >= 0), *divisor)
        low, high = jnp.where(pole, jnp.nan, low), jnp.where(pole, jnp.nan, high)
    return low, high


def _span(values: list[jax.Array]) -> Cut:
    """Returns the least and the greatest. Of equal ones, each takes another, as near a tie."""

    def chosen(beats: _Test, a: jax.Array, b: jax.Array) -> jax.Array:
        return jnp.where(_unsplit(lambda a, b: beats(b, a) | jnp.isnan(b), a, b), b, a)

    least = reduce(partial(chosen, operator.lt), values)
    return least, reduce(partial(chosen, operator.ge), values)


def _unsplit(test: _Test, a: jax.Array, b: jax.Array) -> jax.Array:
    """Returns the test's result, in such a way that no integral is split where it changes.

    A split where two corners change places would be dear, and they seldom do.
    """
    return without_switches(test)(a, b)
