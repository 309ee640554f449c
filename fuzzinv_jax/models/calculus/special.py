"""The gamma function and the standard normal, in operations that both back ends differentiate."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from fuzzinv_jax.fuzzy.principle import one_operation
from fuzzinv_jax.kernel.named import without_switches

# Stirling's series (Abramowitz and Stegun, 6.1.40), which from this argument on is exact to 1e-16.
_SHIFT = 10
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


@without_switches
def gamma(x: Any) -> Any:
    """Below 1/2 it uses the reflection Γ(x) Γ(1 - x) = π / sin(πx)."""
    reflected = x < 0.5
    y = jnp.where(reflected, 1 - x, x)
    z = y + _SHIFT
    series = sum(c / z ** (2 * k + 1) for k, c in enumerate(_STIRLING))
    rising = math.prod((y + k) / z for k in range(_SHIFT))
    value = jnp.exp((y - 0.5) * jnp.log(z) - z + series) * (math.sqrt(2 * math.pi) / rising)
    sine = jnp.sin(jnp.pi * jnp.where(reflected, x, 0.5))
    pole = reflected & (x == jnp.floor(x))
    value = jnp.where(reflected, jnp.pi / (sine * value), value)
    return one_operation(jnp.where(pole, jnp.nan, value))


def normal_density(z: Any) -> Any:
    return jnp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


def normal_distribution(z: Any) -> Any:
    return jax.lax.erfc(-z / math.sqrt(2)) / 2


def normal_quantile(p: Any) -> Any:
    from jax.scipy.special import ndtri  # which is slow to import

    return one_operation(without_switches(ndtri)(p))


def normal_loss(z: Any) -> Any:
    """Returns the expected excess over z."""
    return one_operation(normal_density(z) - z * normal_distribution(-z))
