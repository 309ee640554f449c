"""What a solve found out beside its status, and the reason that a failed row is given."""

import enum
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.solver.problem import Status, greatest


class Cause(enum.IntFlag):
    EMPTY = enum.auto()  # no start can help: the bounds cross, or parameters break a constraint
    UNDEFINED = enum.auto()  # the objective has no finite value at the point reached
    COARSE_RULE = enum.auto()  # a finer quadrature rule gives other values
    MISSED_FEATURE = enum.auto()  # the finer rule too may have missed something
    CANCELLATION = enum.auto()  # terms cancel so far that rounding needs a closer look
    ROUNDING = enum.auto()  # rounding decides the answer
    LOWER_NEARBY = enum.auto()  # a point just across a switch is better
    SINGULAR = enum.auto()  # a minimum, but with a singular Hessian
    LIMIT = enum.auto()  # the model's limit beats the point
    STRAYED = enum.auto()  # a start that was said to be close was not
    NOT_FINITE = enum.auto()  # some value is infinite or NaN, which needs a closer look
    OVERFLOW = enum.auto()  # that look showed that the model cannot be evaluated at the point
    FLAT = enum.auto()  # with goals: other plans nearby may be as satisfying
    EXAMINED = enum.auto()  # the boxes around a stationary point have been searched
    RESTATED = enum.auto()  # it was solved as another problem, such as that on a kink


# The optimality conditions as first stated do not tell how such an optimum moves.
NO_DERIVATIVE = Cause.SINGULAR | Cause.RESTATED


def flags(conditions: Mapping[Cause, Array]) -> Array:
    return sum(
        jnp.where(holds, np.int32(cause), np.int32(0)) for cause, holds in conditions.items()
    )


def has(outcome: Any, cause: Cause) -> Any:
    return outcome.causes & cause.value != 0


# A decision has run away at so many times its start, or so many times less. A row's `runaway` is
# the decision's index times 3 plus the way that it went, or else -1.
_RAN_FAR = 50
UP, DOWN, TO_ZERO = WAYS = range(3)


def runaway(decisions: Sequence[Array], typical: Sequence[Array]) -> Array:
    """Returns the code of the decision that has grown most, or else of one that has shrunk."""
    code, furthest = jnp.asarray(-1.0), jnp.asarray(float(_RAN_FAR))
    ratios = [x / size for x, size in zip(decisions, typical, strict=True)]
    for i, ratio in enumerate(ratios):
        code = jnp.where(jnp.any(jnp.abs(ratio) < 1 / _RAN_FAR), len(WAYS) * i + TO_ZERO, code)
    for i, ratio in enumerate(ratios):
        size = greatest([jnp.abs(ratio)])
        way = jnp.where(jnp.any(ratio == size), UP, DOWN)
        code = jnp.where(size > furthest, len(WAYS) * i + way, code)
        furthest = jnp.maximum(size, furthest)
    return code


_RUNAWAYS = {
    UP: "the objective keeps improving as {0} grows without limit. Usually {0} lacks a max, or a "
    "cost that rises with it, such as holding, is missing",
    DOWN: "the objective keeps improving as {0} falls without limit. Usually {0} lacks a min, "
    "such as 0",
    TO_ZERO: "the objective keeps improving as {0} falls toward 0, where it has no value. Usually "
    "{0} lacks a min above 0, or a cost that rises as it falls, such as ordering, is missing",
}
_BY_CAUSE = {
    Cause.ROUNDING: "rounding errors decide the answer, because large terms cancel. Restate the "
    "formula, with expm1, log1p or integral",
    Cause.LOWER_NEARBY: "the point found lies on a switch that has no regions, and is no optimum",
    Cause.UNDEFINED: "the objective has no finite value at any point tried. Check the start and "
    "the bounds",
}
_BY_STATUS = {
    Status.UNBOUNDED: "no finite point is best: the objective improves toward a pole, or toward a "
    "bound at which it has no value",
    Status.NOT_MINIMUM: "the point found is stationary, but flat, a saddle or an inflection",
    Status.NOT_CONVERGED: "no attempt converged. Check the start and the bounds, and that no term "
    "overflows",
    Status.IMPRECISE: "the quadrature error is too large. Narrow the range of integration, or "
    "declare each hidden kink under breaks",
}


def overflow_reason(term: str) -> str:
    """Returns the reason of a row that an overflow in this term leaves without an answer."""
    return (
        f"{term} is beyond the range of floating point, so the model cannot be evaluated where its "
        "optimum may lie. Restate that with logarithms, or narrow the decisions' ranges"
    )


def reason(status: Status, causes: int, ran_away: tuple[str, int] | None) -> str:
    """Returns why a row that may be feasible has no optimum. `ran_away` is a name and a way."""
    if status != Status.UNBOUNDED:
        known = (text for cause, text in _BY_CAUSE.items() if causes & cause)
        return _BY_STATUS[status] if status == Status.IMPRECISE else next(known, _BY_STATUS[status])
    if causes & Cause.LIMIT:
        return "no finite point is best: the objective's limit, as the decisions grow, beats them"
    return _RUNAWAYS[ran_away[1]].format(ran_away[0]) if ran_away else _BY_STATUS[status]
