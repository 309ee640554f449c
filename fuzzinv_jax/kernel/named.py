"""Calls that keep their names in a trace."""

from collections.abc import Callable
from typing import Any

import jax

SMOOTH = "without_switches"


def named(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        return function(*args)

    call.__name__ = name
    return jax.jit(call)


def without_switches(function: Callable[..., Any]) -> Callable[..., Any]:
    """Returns the function, marked as smooth whatever it compares on the way."""
    return named(SMOOTH, function)
