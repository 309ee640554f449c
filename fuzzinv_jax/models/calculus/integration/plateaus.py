"""Finds the stretches of time over which a switch under an integral compares constants.

In `max(min(2, 4 - t) - R, 0)` that is up to t = 2. The whole stretch changes sides at once, when R
passes 2, and so the integral has a kink there. The comparison is therefore made outside the
integral, where it is a switch of the model like any other.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp

from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.replay import Known, compute
from fuzzinv_jax.models.calculus.switches import Kind, Switch

_MOST_PLATEAUS = 8  # of one switch

Branches = dict[Node, int]  # for each choice on the way, the branch that it takes


class Plateau(NamedTuple):
    branches: Branches
    holds: jax.Array  # the switch's test, all along it

    def is_taken(self, known: Known, instead: Mapping[Node, Callable[..., jax.Array]]) -> jax.Array:
        """Returns whether the time in `known` lies on it."""
        is_taken = jnp.asarray(True)
        for choice, branch in self.branches.items():
            is_taken &= compute(choice.args[0], known, instead) == bool(branch)
        return is_taken


def plateaus(switch: Switch, fixed: Known) -> list[Plateau]:
    """Returns the switch's plateaus. `fixed` has all the values that do not depend on time."""
    if switch.kind == Kind.SEAM or switch.test.shape:
        return []
    ways: dict[Node, list[Branches]] = {}
    for variable in needed(switch.test):
        ways[variable] = _ways_to_be_constant(variable, ways)[:_MOST_PLATEAUS]
    return [
        Plateau(branches, _value_along(switch.test, branches, dict(fixed)))
        for branches in ways[switch.test]
    ]


def _ways_to_be_constant(variable: Node, ways: dict[Node, list[Branches]]) -> list[Branches]:
    """Returns each set of branches under which the node does not depend on the time."""
    if not variable.sources or variable.replay is None:
        return [] if variable.sources else [{}]
    test, *branches = operands = variable.args
    if variable.op == "select_n" and test.dtype == bool and not test.shape:
        return [way | {variable: i} for i, branch in enumerate(branches) for way in ways[branch]]
    joined = []
    for combination in itertools.product(*(ways[operand] for operand in operands)):
        union = {choice: branch for way in combination for choice, branch in way.items()}
        if all(way.items() <= union.items() for way in combination):
            joined.append(union)
    return joined


def _value_along(test: Node, branches: Branches, known: Known) -> jax.Array:
    for choice in sorted(branches, key=lambda choice: choice.order):
        known[choice] = compute(choice.args[1 + branches[choice]], known)
    return compute(test, known)
