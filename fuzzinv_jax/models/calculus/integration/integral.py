"""The integral of a function, over a finite range or out to infinity."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from fuzzinv_jax.fuzzy.principle import one_operation
from fuzzinv_jax.models.calculus.integration.infinite import to_infinity
from fuzzinv_jax.models.calculus.integration.quadrature import divided, nodes, traced


def integral(
    function: Callable[[Any], Any], start: Any, end: Any, *, breaks: Sequence[Any] = ()
) -> Any:
    """The integral of a scalar function, split at its switches and at any other `breaks`.

    A limit may be `math.inf` or `-math.inf`.
    """
    if _is_infinite(start) and _is_infinite(end):
        way = (end > start) - (end < start)
        return way * one_operation(to_infinity(traced(function), None, breaks))
    if _is_infinite(start):
        return -integral(function, end, start, breaks=breaks)
    if _is_infinite(end) and end < 0:
        return -integral(lambda t: function(-t), -start, math.inf, breaks=[-b for b in breaks])
    integrand = traced(function)
    if _is_infinite(end):
        return one_operation(to_infinity(integrand, start, breaks))
    rule = nodes(divided(start, end, [integrand], breaks), crowded=integrand.may_be_singular)
    return one_operation(rule.total(rule.at(integrand)))


def _is_infinite(limit: Any) -> bool:
    return isinstance(limit, float) and math.isinf(limit)
