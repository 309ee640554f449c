"""What a solve found out beside its status. `failures` has what users are told."""

import enum
from collections.abc import Mapping, Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.solver.problem import greatest

_RAN_FAR = 50  # a decision has run away at so many times its start, or so many times less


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
    """Returns the sum of the causes whose conditions hold."""
    codes = (jnp.where(holds, np.int32(cause), np.int32(0)) for cause, holds in conditions.items())
    return reduce(jnp.add, codes)


def has(outcomes: Outcomes, cause: Cause) -> np.ndarray:
    """Returns the rows that have this cause, or any of these."""
    return np.asarray(outcomes.causes & cause.value != 0)


class Way(enum.IntEnum):
    """In which a decision has run away."""

    UP = 0
    DOWN = 1
    TO_ZERO = 2


def runaway(decisions: Sequence[Array], typical: Sequence[Array]) -> Array:
    """Returns a code for the decision that has grown most, or else for one that has shrunk, or -1.

    One code holds both its index and its way, since every result of a kernel costs time.
    """
    code, furthest = jnp.asarray(-1.0), jnp.asarray(float(_RAN_FAR))
    ratios = [x / size for x, size in zip(decisions, typical, strict=True)]
    for i, ratio in enumerate(ratios):
        has_shrunk = jnp.any(jnp.abs(ratio) < 1 / _RAN_FAR)
        code = jnp.where(has_shrunk, len(Way) * i + Way.TO_ZERO, code)
    for i, ratio in enumerate(ratios):
        size = greatest([jnp.abs(ratio)])
        way = jnp.where(jnp.any(ratio == size), Way.UP.value, Way.DOWN.value)
        code = jnp.where(size > furthest, len(Way) * i + way, code)
        furthest = jnp.maximum(size, furthest)
    return code


def runaway_of(code: int) -> tuple[int, Way]:
    """Returns the decision's index and its way."""
    index, way = divmod(code, len(Way))
    return index, Way(way)


def is_outward(codes: np.ndarray) -> np.ndarray:
    """Returns where a decision has run away from 0."""
    return np.asarray((codes >= 0) & (codes % len(Way) != Way.TO_ZERO.value))
