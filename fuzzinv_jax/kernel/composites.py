"""JAX operations that the graph states in simpler ones. Each takes the operation's operands."""

import math
from collections.abc import Callable, Mapping
from functools import reduce

import jax
import jax.numpy as jnp


def _polynomial(x: jax.Array, *coefficients: jax.Array) -> jax.Array:
    """Evaluates a polynomial by Horner's rule. Its constant term comes first."""
    return reduce(lambda total, c: total * x + c, reversed(coefficients))


COMPOSITES: Mapping[str, Callable[..., jax.Array]] = {
    "polynomial": _polynomial,
    "fma": lambda a, b, c: a * b + c,
    "fmuladd": lambda a, b, c: a * b + c,
    "log2": lambda x: jnp.log(x) / math.log(2),
    "one_minus_square": lambda x: (1 + x) * (1 - x),
}
