"""The integral of a function, over a finite range or out to infinity."""

import math
from collections.abc import Callable, Sequence
from typing import TypeGuard, cast

import jax
from jax.typing import ArrayLike

from fuzzinv_jax.fuzzy.principle import one_operation
from fuzzinv_jax.models.calculus.integration.infinite import to_infinity
from fuzzinv_jax.models.calculus.integration.quadrature import divided, nodes, traced
from fuzzinv_jax.models.calculus.markers import Real


def integral(
    function: Callable[[jax.Array], ArrayLike],
    start: ArrayLike,
    end: ArrayLike,
    *,
    breaks: Sequence[ArrayLike] = (),
) -> jax.Array:
    """Returns the integral of a scalar function, split at its switches and at other `breaks`.

    A limit may be `math.inf` or `-math.inf`.
    """
    if _is_infinite(start) and _is_infinite(end):
        way = (end > start) - (end < start)
        return way * one_operation(to_infinity(traced(function), None, breaks))
    if _is_infinite(start):
        return -integral(function, end, start, breaks=breaks)
    if _is_infinite(end) and end < 0:
        return -integral(
            lambda t: function(-t),
            -cast(Real, start),
            math.inf,
            breaks=[-cast(Real, b) for b in breaks],
        )
    integrand = traced(function)
    if _is_infinite(end):
        return one_operation(to_infinity(integrand, cast(Real, start), breaks))
    rule = nodes(divided(start, end, [integrand], breaks), crowded=integrand.may_be_singular)
    return one_operation(rule.total(rule.at(integrand)))


def _is_infinite(limit: ArrayLike) -> TypeGuard[float]:
    return isinstance(limit, float) and math.isinf(limit)
