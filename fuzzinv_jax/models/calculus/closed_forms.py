"""Closed forms that stay accurate, with two derivatives, as a rate goes to 0."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from fuzzinv_jax.fuzzy.principle import one_operation
from fuzzinv_jax.kernel.named import without_switches

# A series and a closed form agree to rounding where they meet, so not even an integral is split.
_is_less = without_switches(jnp.less)


def _polynomial(coefficients: Sequence[float], x: Any) -> Any:
    value = coefficients[-1] * x
    for coefficient in reversed(coefficients[1:-1]):
        value = (value + coefficient) * x
    return value + coefficients[0]


def drain(stock: Any, demand: Any, rate: Any) -> tuple[Any, Any]:
    """When stock that falls by `dq/dt = -demand - rate*q` runs out, and its time integral."""
    cover = stock / demand
    z = rate * cover
    small = _is_less(z * z, 0.02**2)
    near, far = jnp.where(small, z, 0), jnp.where(small, 1, z)
    series = _polynomial([(-1) ** k / (k + 2) for k in range(9)], near)  # (z - log(1 + z)) / z²
    ratio = jnp.log1p(far) / far
    time = cover * jnp.where(small, 1 - near * series, ratio)
    held = stock * cover * jnp.where(small, series, (1 - ratio) / far)
    return one_operation(time), one_operation(held)


def lasting_stock(time: Any, demand: Any, rate: Any) -> Any:
    """The stock that `drain` empties in `time`."""
    z = rate * time
    return demand * time * jnp.exp(z) * decay_moments(z)[0]


def decay_moments(z: Any) -> tuple[Any, Any, Any]:
    """The integrals of `exp(-z s)`, `s exp(-z s)` and `s² exp(-z s)` over s from 0 to 1."""
    small = _is_less(z * z, 0.25**2)
    near, far = jnp.where(small, z, 0), jnp.where(small, 1, z)
    tail = jnp.exp(-z)
    # The recurrence between moments is stable downward for small z, and upward for large.
    second = _polynomial([(-1) ** k / (math.factorial(k) * (k + 3)) for k in range(11)], near)
    first = (near * second + tail) / 2
    far_zeroth = (1 - tail) / far
    far_first = (far_zeroth - tail) / far
    return (
        one_operation(jnp.where(small, near * first + tail, far_zeroth)),
        one_operation(jnp.where(small, first, far_first)),
        one_operation(jnp.where(small, second, (2 * far_first - tail) / far)),
    )
