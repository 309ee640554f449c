"""Finds the values of a computation that may overflow, and the places that may hide it."""

from collections.abc import Sequence

import jax

from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.operations import Trait, operations_with
from fuzzinv_jax.kernel.tags import Tag, label_of

_OVERFLOWING = operations_with(Trait.OVERFLOWS)
_HIDING = operations_with(Trait.HIDES_OVERFLOW)
# What such an operation is called, where no term is tagged.
_DESCRIPTIONS = {
    **dict.fromkeys(_OVERFLOWING, "a function's value"),
    **dict.fromkeys(_OVERFLOWING & operations_with(Trait.EXPONENTIAL), "an exponential"),
    **dict.fromkeys(("pow", "integer_pow"), "a power"),
    **dict.fromkeys(("while", "scan"), "a value in a loop"),
}

# While this holds, a model tags its terms. It is part of the key of JAX's caches.
tagging_terms = jax.make_user_context(False)


def described_terms(results: Sequence[Node]) -> dict[Node, str]:
    """Returns what each value behind the results that may overflow is called, innermost first."""
    labels = {node: label_of(node.params) for node in needed(results) if node.is_real}
    terms = {node: label.detail for node, label in labels.items() if label.tag == Tag.TERM}
    return terms or {node: _DESCRIPTIONS[node.op] for node in labels if node.op in _OVERFLOWING}


def hiding_places(results: Sequence[Node]) -> list[Node]:
    """Returns the values behind the results at which an overflow may be seen for the last time."""
    may_overflow: set[Node] = set()
    places: dict[Node, None] = {}
    for node in needed(results):
        if node.is_real and (node.op in _OVERFLOWING or not may_overflow.isdisjoint(node.args)):
            may_overflow.add(node)
        if node.op in _HIDING or node.op == "div":  # of a quotient, only the divisor can be hidden
            hidden = node.args[1:] if node.op == "div" else node.args
            places |= dict.fromkeys(arg for arg in hidden if arg in may_overflow)
    return list(places)
