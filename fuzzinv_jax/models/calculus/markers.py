"""Calls that keep their names in a trace, and so tell the search for switches what to pass over."""

from collections.abc import Callable
from typing import Any

import jax


@jax.jit
def smoothly_less(a: Any, b: Any) -> Any:
    """`a < b`, for a choice between formulas that meet with the same value and slope.

    An optimum needs no region for each side of it, though an integral is still split there.
    """
    return a < b


def without_switches(function: Callable[..., Any]) -> Callable[..., Any]:
    """Returns the function, marked as smooth whatever it compares on the way."""

    def without_switches(*args: Any) -> Any:
        return function(*args)

    return jax.jit(without_switches)


@jax.jit
def unsplit_less(a: Any, b: Any) -> Any:
    """`a < b`, for a true switch that cannot be given regions."""
    return a < b


def frozen(function: Callable[[], Any]) -> Any:
    """Returns the function's result as a constant: autodiff does not even look inside."""
    closed, result = jax.make_jaxpr(function, return_shape=True)()
    constants = jax.lax.stop_gradient(list(closed.consts))
    leaves = without_switches(lambda given: jax.core.eval_jaxpr(closed.jaxpr, given))(constants)
    return jax.tree.unflatten(jax.tree.structure(result), leaves)


SEAM, SMOOTH, UNSPLIT = "smoothly_less", "without_switches", "unsplit_less"
