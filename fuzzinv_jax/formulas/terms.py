"""How many terms a sum can have, as far as its limits show before any value is known."""

import itertools
import math
from collections.abc import Mapping

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.formulas.schema import DecisionTable
from fuzzinv_jax.formulas.syntax import ARITHMETIC, Tree
from fuzzinv_jax.models.calculus.sums import MAX_TERMS


def most_terms(decisions: Mapping[str, DecisionTable], tree: Tree) -> int | None:
    """Returns the most terms that a sum can have, or None if only a row's values can tell."""
    first, last = (_interval(decisions, limit) for limit in tree.parts[2:])
    if first is None or last is None:
        # Items are differentiated in reverse, which needs a fixed number of terms.
        return MAX_TERMS if any(decision.per_item for decision in decisions.values()) else None
    most = math.floor(last[1] - first[0]) + 1
    if most > MAX_TERMS:
        raise InputError(
            f"{tree.place}: the sum has up to {most:,} terms, and the limit is {MAX_TERMS:,}"
        )
    return most


def _interval(decisions: Mapping[str, DecisionTable], tree: Tree) -> tuple[float, float] | None:
    """Returns the least and the greatest value of a limit, if the decisions' bounds show them."""
    if tree.kind == "number":
        return tree.value, tree.value
    if tree.kind == "name" and tree.text in decisions:
        low, high = decisions[tree.text].min, decisions[tree.text].max
        return (low, high) if isinstance(low, float) and isinstance(high, float) else None
    if tree.kind != "chain" or "/" in tree.signs:
        return None
    result, *others = (_interval(decisions, part) for part in tree.parts)
    for sign, other in zip(tree.signs, others, strict=True):
        if result is None or other is None:
            return None
        corners = [ARITHMETIC[sign](*pair) for pair in itertools.product(result, other)]
        result = min(corners), max(corners)
    return result
