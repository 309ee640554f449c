"""The gamma function and the standard normal, in operations that both back ends differentiate."""

import math
from functools import reduce

import jax
import jax.numpy as jnp

from fuzzinv_jax.fuzzy.principle import one_operation
from fuzzinv_jax.kernel.tags import without_switches

# Stirling's series (Abramowitz and Stegun, 6.1.40), which from this argument on is exact to 1e-16.
_SHIFT = 10
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


@without_switches
def gamma(x: jax.Array) -> jax.Array:
    """Returns Γ(x). Below 1/2 it uses the reflection Γ(x) Γ(1 - x) = π / sin(πx)."""
    reflected = x < 0.5
    y = jnp.where(reflected, 1 - x, x)
    exponent, divisor = _shifted_stirling(y)
    value = jnp.exp(exponent) * (math.sqrt(2 * math.pi) / divisor)
    sine = jnp.sin(jnp.pi * jnp.where(reflected, x, 0.5))
    pole = reflected & (x == jnp.floor(x))
    value = jnp.where(reflected, jnp.pi / (sine * value), value)
    return one_operation(jnp.where(pole, jnp.nan, value))


@without_switches
def log_gamma(x: jax.Array) -> jax.Array:
    """Returns log |Γ(x)|, which does not overflow. It has no value at a pole."""
    reflected = x < 0
    exponent, divisor = _shifted_stirling(jnp.where(reflected, 1 - x, x))
    value = exponent + jnp.log(math.sqrt(2 * math.pi) / divisor)
    sine = jnp.sin(jnp.pi * jnp.where(reflected, x - jnp.floor(x), 0.5))
    value = jnp.where(reflected, jnp.log(jnp.pi / sine) - value, value)
    return one_operation(jnp.where((x <= 0) & (x == jnp.floor(x)), jnp.nan, value))


def stirling_error(n: jax.Array) -> jax.Array:
    """Returns log n! less the logarithm of Stirling's approximation √(2πn) (n/e)^n."""
    divisor = _shifted_stirling(n)[1]
    shift = (n - 0.5) * jnp.log1p(_SHIFT / n) - _SHIFT - jnp.log(divisor)
    return _stirling_series(n + _SHIFT) + shift


def _shifted_stirling(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns a and b for which Γ(x) = √(2π) e^a / b, where x is above 0."""
    z = x + _SHIFT
    exponent = (x - 0.5) * jnp.log(z) - z + _stirling_series(z)
    return exponent, reduce(jnp.multiply, [(x + k) / z for k in range(_SHIFT)])


def _stirling_series(z: jax.Array) -> jax.Array:
    inverse, series = 1 / z, jnp.zeros_like(z)
    for coefficient in reversed(_STIRLING):
        series = series * inverse**2 + coefficient
    return inverse * series


def normal_density(z: jax.Array) -> jax.Array:
    """Returns the standard normal density at z."""
    return jnp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


def normal_distribution(z: jax.Array) -> jax.Array:
    """Returns the probability that a standard normal is at most z."""
    return jax.lax.erfc(-z / math.sqrt(2)) / 2


def normal_quantile(p: jax.Array) -> jax.Array:
    """Returns the z at which `normal_distribution` is p."""
    from jax.scipy.special import ndtri  # which is slow to import

    return one_operation(without_switches(ndtri)(p))


def normal_loss(z: jax.Array) -> jax.Array:
    """Returns the expected excess over z."""
    return one_operation(normal_density(z) - z * normal_distribution(-z))
