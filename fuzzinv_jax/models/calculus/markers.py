"""Tagged calls, which tell the search for switches what to pass over."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fuzzinv_jax.kernel.tags import Arguments, Result, Tag, tagged, without_switches

Real = jax.Array | float  # a number that may be traced

# How many derivatives of the code that is being traced must be exact. The solver takes two.
derivative_order = jax.make_user_context(2)
_less_at_seam = tagged(Tag.SEAM, jnp.less)


def smoothly_less(a: ArrayLike, b: ArrayLike) -> jax.Array:
    """Returns `a < b`, for a choice between formulas that meet with the same value and slope.

    An optimum needs no region for each side of it, though an integral is still split there.
    """
    return _less_at_seam(a, b)


def unsplit(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Returns the function, tagged so that its switches are not given regions."""
    return tagged(Tag.UNSPLIT, function)


def required(value: jax.Array, holds: ArrayLike, message: str) -> jax.Array:
    """Returns the value, which means something only where a condition `holds`.

    The solver may pass through other points. But a result that reads the value there is not
    reported, and its row gets the `message`.
    """
    return tagged(Tag.REQUIRED, lambda value, _: value, message)(value, holds)


def frozen(function: Callable[[], Result]) -> Result:
    """Returns the function's result as a constant: autodiff does not even look inside."""
    closed, result = jax.make_jaxpr(function, return_shape=True)()
    constants = jax.lax.stop_gradient(list(closed.consts))
    leaves = without_switches(lambda values: jax.core.eval_jaxpr(closed.jaxpr, values))(constants)
    return jax.tree.unflatten(jax.tree.structure(result), leaves)
