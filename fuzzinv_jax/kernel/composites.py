"""JAX operations that the graph states in simpler ones. Each takes the operation's operands."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import jax.numpy as jnp


def _polynomial(x: Any, *coefficients: Any) -> Any:
    """Horner's rule, from the constant term up."""
    return reduce(lambda total, c: total * x + c, reversed(coefficients))


COMPOSITES: Mapping[str, Callable[..., Any]] = {
    "polynomial": _polynomial,
    "fma": lambda a, b, c: a * b + c,
    "fmuladd": lambda a, b, c: a * b + c,
    "log2": lambda x: jnp.log(x) / math.log(2),
    "one_minus_square": lambda x: (1 + x) * (1 - x),
}
