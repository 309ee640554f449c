"""The range of each integer decision, which may follow from the parameters or have no end."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from fuzzinv_jax.fuzzy.propagate import Propagation
from fuzzinv_jax.statement.domain import DECIMAL_ROUNDING
from fuzzinv_jax.statement.evaluation import domain_of
from fuzzinv_jax.statement.setup import Instance, Setup


class IntegerRange(NamedTuple):
    low: jax.Array
    high: jax.Array
    start: jax.Array  # NaN if the model gives none


def greatest_integer(dtype: DTypeLike) -> float:
    """Returns where an open range ends, a little before floating point stops counting by ones."""
    return float(2 ** (np.finfo(dtype).nmant - 3))


def integer_ranges(
    setup: Setup, propagation: Propagation, instance: Instance
) -> dict[str, IntegerRange]:
    """Returns the whole numbers that the bounds allow at every vertex."""
    if not setup.integers:
        return {}
    domains = [
        domain_of(setup, point) for point in propagation.points(setup.arguments(instance, {}))
    ]
    leeway = DECIMAL_ROUNDING * float(np.finfo(setup.precision).eps)
    end, ranges = greatest_integer(setup.precision), {}
    for name in setup.integers:
        low = jnp.maximum(reduce(jnp.maximum, [domain.lower[name] for domain in domains]), -end)
        high = jnp.minimum(reduce(jnp.minimum, [domain.upper[name] for domain in domains]), end)
        ranges[name] = IntegerRange(
            low=jnp.ceil(low - jnp.minimum(leeway * jnp.abs(low), leeway**0.5)),
            high=jnp.floor(high + jnp.minimum(leeway * jnp.abs(high), leeway**0.5)),
            start=jnp.round(domains[len(domains) // 2].start[name]),
        )
    return ranges
