"""Chen's function principle: each operation of a function is applied to its operands' cuts.

That is interval arithmetic (Moore, "Interval Analysis", 1966). An operation that has no rule here
is taken at every combination of the ends of the fuzzy arguments behind it.
"""

import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.kernel.equations import Equation, Equations, Known, Variable, compute, needed
from fuzzinv_jax.kernel.named import named, without_switches

Cut = tuple[Any, Any]
MAX_CORNER_ARGUMENTS = 8

_RISING = frozenset(
    {"add", "add_any", "max", "min", "reduce_sum", "reduce_max", "reduce_min", "cumsum"}
    | {"exp", "exp2", "expm1", "log", "log1p", "sqrt", "cbrt", "floor", "ceil", "round"}
    | {"sinh", "tanh", "asin", "atan", "asinh", "erf", "logistic"}
    | {"select_n", "broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "slice", "copy"}
    | {"concatenate", "stack", "unstack", "split", "gather", "dynamic_slice"}
)
_FALLING = frozenset({"neg", "rsqrt", "erfc", "acos"})
_EVEN = frozenset({"abs", "square", "cosh"})
_RULED = _RISING | _FALLING | _EVEN | {"sub", "mul", "div", "pow", "integer_pow", "dot_general"}

# While this holds, `one_operation` leaves a mark. It is part of the key of JAX's caches.
marking = jax.make_user_context(False)
ONE_OPERATION = "one_operation"
_marked = named(ONE_OPERATION, lambda value: value)


def one_operation(value: Any) -> Any:
    """Marks a value whose steps are a numerical method's, and not the user's formula."""
    return _marked(value) if marking.value else value


class _Marked(Equations):
    def restate(self, jaxpr: Any, source: Any, args: list[Variable]) -> Sequence[Variable]:
        if source.params.get("name") == ONE_OPERATION:
            return self.keep(ONE_OPERATION, jaxpr, source, args)
        return super().restate(jaxpr, source, args)


def result_cut(function: Callable[[dict[str, Any]], Any], box: Mapping[str, Cut]) -> Cut:
    """Returns the lower and the upper ends of every value in the function's result."""
    lows, highs = ({n: jnp.asarray(cut[end], float) for n, cut in box.items()} for end in (0, 1))
    code = _Marked(function, jax.eval_shape(lambda: lows))
    low, high, crisp = code.given(lows), code.given(highs), Known()
    compute([v for v in needed(code.outputs) if not v.sources], crisp)
    inputs = {variable: (low[variable], high[variable]) for variable in low}
    unruled = {v for v in needed(code.outputs) if v.sources and v.equation and not _has_rule(v)}
    steps = [v.equation for v in needed(code.outputs, unruled) if v.sources and v.equation]
    read = {*jax.tree.leaves(code.outputs), *(arg for step in steps for arg in step.args)}
    cuts = inputs | _by_corners(sorted(unruled & read, key=lambda v: v.order), inputs, crisp)
    for step in steps:
        operands = [cuts[arg] if arg.sources else (crisp[arg],) for arg in step.args]
        cuts.update(zip(step.results, zip(*_applied(step, operands), strict=True), strict=True))
    return tuple(
        jax.tree.map(lambda v, i=i: cuts[v][i] if v.sources else compute(v, crisp), code.outputs)
        for i in (0, 1)
    )


def _has_rule(variable: Variable) -> bool:
    assert variable.equation is not None
    op, fuzzy = variable.equation.op, [arg for arg in variable.equation.args if arg.sources]
    if not (variable.is_real and all(arg.is_real for arg in fuzzy)):
        return False
    return op in _RULED and (op != "dot_general" or len(fuzzy) == 1)


def _by_corners(
    wanted: list[Variable], inputs: Mapping[Variable, Cut], crisp: Known
) -> dict[Variable, Cut]:
    cuts = {}
    for sources in dict.fromkeys(variable.sources for variable in wanted):
        group = [variable for variable in wanted if variable.sources == sources]
        read = [variable for variable in inputs if variable.sources & sources]
        if len(read) > MAX_CORNER_ARGUMENTS:
            raise InputError(
                'under propagate = "function-principle", a stock, an integral or a switch may read '
                f"at most {MAX_CORNER_ARGUMENTS} fuzzy values, not {len(read)}"
            )

        def at(corner: Any, group: Any = group, read: Any = read) -> Any:
            ends = {v: jnp.where(corner[i], *inputs[v]) for i, v in enumerate(read)}
            return compute(group, crisp | ends)

        corners = np.array(list(itertools.product((True, False), repeat=len(read))))
        for variable, values in zip(group, jax.vmap(at)(corners), strict=True):
            cuts[variable] = _span(list(values))
    return cuts


def _applied(equation: Equation, operands: Sequence[Sequence[Any]]) -> tuple[Any, Any]:
    """Returns the lower ends of the results, and the upper ones. A crisp operand has one end."""
    op, apply = equation.op, equation.apply
    lows, highs = ([operand[end] for operand in operands] for end in (0, -1))
    if op in _RISING:
        return apply(*lows), apply(*highs)
    if op in _FALLING:
        return apply(*highs), apply(*lows)
    if op == "sub":
        return apply(lows[0], highs[1]), apply(highs[0], lows[1])
    if op == "dot_general":
        centre = apply(*((low + high) / 2 for low, high in zip(lows, highs, strict=True)))[0]
        sizes = ((each[1] - each[0]) / 2 if each[1:] else jnp.abs(each[0]) for each in operands)
        radius = apply(*sizes)[0]
        return [centre - radius], [centre + radius]
    power = equation.params.get("y", 1)
    if op in _EVEN or (op == "integer_pow" and power % 2 == 0):
        nearest = jnp.maximum(jnp.maximum(lows[0], -highs[0]), 0)
        ends = apply(nearest)[0], apply(jnp.maximum(-lows[0], highs[0]))[0]
        low, high = ends[:: -1 if power < 0 else 1]
    else:
        low, high = _span([apply(*corner)[0] for corner in itertools.product(*operands)])
    divisor = operands[1] if op == "div" else operands[0] if power < 0 else ()
    if divisor[1:]:
        pole = _unsplit(lambda a, b: (a <= 0) & (b >= 0), *divisor)
        low, high = jnp.where(pole, jnp.nan, low), jnp.where(pole, jnp.nan, high)
    return [low], [high]


def _span(values: list[Any]) -> Cut:
    """Returns the least and the greatest. Of equal ones, each takes another, as near a tie."""

    def chosen(beats: Any, a: Any, b: Any) -> Any:
        return jnp.where(_unsplit(lambda a, b: beats(b, a) | jnp.isnan(b), a, b), b, a)

    return tuple(reduce(partial(chosen, beats), values) for beats in (operator.lt, operator.ge))


def _unsplit(test: Callable[..., Any], *values: Any) -> Any:
    """An integral is not split where two corners change places, which would be dear and is rare."""
    return without_switches(test)(*values)
