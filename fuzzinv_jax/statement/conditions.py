"""Follows the values that a model marks as `required` to the results that read them."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp

from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.operations import ELEMENTWISE
from fuzzinv_jax.kernel.replay import Known, replayed
from fuzzinv_jax.kernel.tags import Tag, label_of


def _message(variable: Node) -> str | None:
    return label_of(variable.params).detail if variable.op == Tag.REQUIRED else None


def conditions(wanted: Any) -> list[str]:
    """Returns the messages of those behind a tree of variables."""
    return sorted(set(filter(None, map(_message, needed(wanted)))))


def breaches(wanted: Any, known: Known, messages: Sequence[str]) -> Any:
    """Returns for each variable the index of a condition that it breaks, or -1.

    A branch that is not taken breaks none. `known` has every value.
    """
    codes: Known = {}
    for variable in needed(wanted):
        args, message = variable.args, _message(variable)
        if not (message or any(arg in codes for arg in args)):
            continue
        found = [codes[arg] for arg in args if arg in codes]
        if message in messages:
            # An earlier breach is the cause of a later one.
            own = jnp.where(known[args[1]], -1.0, messages.index(message))
            found = [jnp.where(found[0] < 0, own, found[0]) if found else own]
        elif variable.op == "select_n":
            branches = (jnp.broadcast_to(codes.get(a, -1.0), variable.shape) for a in args[1:])
            taken = replayed(variable, known[args[0]], *(b.astype(float) for b in branches))
            found = [taken, codes.get(args[0], jnp.asarray(-1.0))]
        elif variable.op not in ELEMENTWISE:
            found = [_by_first_axis(code, variable) for code in found]
        codes[variable] = reduce(jnp.maximum, found)
    return jax.tree.map(lambda variable: jnp.asarray(codes.get(variable, -1.0), float), wanted)


def _by_first_axis(code: Any, result: Node) -> Any:
    """Keeps items or outer nodes apart where an operation leaves their axis first."""
    if not jnp.ndim(code) or code.shape[:1] != result.shape[:1]:
        return jnp.max(code)
    each = jnp.max(code.reshape(len(code), -1), axis=1)
    return each.reshape(-1, *[1] * (len(result.shape) - 1))
