"""Switches that compare the same expression, their core, form a family.

Its thresholds cut the core's range into intervals. They may come in any order, and may coincide.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.kernel.graph import Node
from fuzzinv_jax.models.calculus.switches import Kind, Switch, Threshold
from fuzzinv_jax.statement.crisp import Crisp
from fuzzinv_jax.statement.setup import Setup


@dataclass(frozen=True)
class Family:
    """Switches are given by their index, each with a vertex."""

    members: tuple[tuple[int, int], ...]
    cuts: tuple[tuple[int, int], ...]  # the members whose thresholds may differ
    decision: str | None  # the core, if it is a decision: its intervals are then bounds
    shape: tuple[int, ...]  # of the core; each item has intervals of its own
    intervals: int


def vertices_of(setup: Setup, node: Node, fuzzy: int) -> range:
    """Returns the vertices at which the node's value may differ."""
    return range(setup.vertex_shape.count if node.sources & fuzzy else 1)


def families_of(setup: Setup, crisp: Crisp, usable: list[int], fuzzy: int) -> list[Family]:
    """Groups the `usable` switches by their cores. `fuzzy` has the bits of the fuzzy inputs."""
    switches, decisive = crisp.switches, set(crisp.decisive)
    gaps = {switches[index].gap for index in decisive}
    # A switch that only an output reads follows a decisive one at the same place.
    groups: dict[tuple[Node, int], list[tuple[int, int]]] = {}
    for index in (index for index in usable if switches[index].gap in gaps):
        core = switches[index].core
        for vertex in vertices_of(setup, switches[index].gap, fuzzy):
            owner = vertex if core.sources & fuzzy else 0
            groups.setdefault((core, owner), []).append((index, vertex))
    decisions = {crisp.inputs[name]: name for name in setup.continuous}
    families = []
    for (core, _), members in groups.items():
        cuts = _distinct(switches, [member for member in members if member[0] in decisive])
        count = sum(math.prod(switches[i].gap.shape) // math.prod(core.shape) for i, _ in cuts)
        families.append(
            Family(
                members=tuple(members),
                cuts=cuts,
                decision=decisions.get(core),
                shape=core.shape,
                intervals=count + 1,
            )
        )
    return families


def thresholds_of(family: Family, places: Mapping[tuple[int, int], Threshold]) -> Array:
    """Returns the family's thresholds, along a first axis."""
    return jnp.concatenate(
        [jnp.reshape(places[cut].place, (-1, *family.shape)) for cut in family.cuts]
    )


def _distinct(
    switches: list[Switch], members: list[tuple[int, int]]
) -> tuple[tuple[int, int], ...]:
    """A threshold is listed twice if its point is on the upper side of one jump and not another."""
    cuts: dict[tuple[Node, int, bool], tuple[int, int]] = {}
    for index, vertex in sorted(members, key=lambda member: -switches[member[0]].kind):
        switch = switches[index]
        keys = [(switch.gap, vertex, upper) for upper in (False, True)]
        if switch.kind == Kind.JUMP or not any(key in cuts for key in keys):
            cuts.setdefault(keys[switch.strict == (switch.sign < 0)], (index, vertex))
    return tuple(cuts.values())


def interval_at(places: Array, position: Array) -> tuple[Array, Array]:
    """Returns the thresholds on either side of an interval. `places` lists them along axis 0."""
    places, count = jnp.where(jnp.isnan(places), jnp.inf, places), len(places)
    earlier = np.tri(count, k=-1, dtype=bool).reshape(count, count, *[1] * jnp.ndim(position))
    precedes = jnp.where(earlier, places[None] <= places[:, None], places[None] < places[:, None])
    ranks = jnp.sum(precedes, axis=1, dtype=places.dtype)
    low, high = (
        jnp.sum(jnp.where(ranks == (position + offset)[None], places, 0), axis=0)
        for offset in (-1, 0)
    )
    return jnp.where(position == 0, -jnp.inf, low), jnp.where(position == count, jnp.inf, high)


def side_within(switch: Switch, at: Threshold, low: Array, high: Array) -> Array:
    """Returns whether the test holds inside the interval. On a single point, it is as written."""
    if switch.strict:
        return jnp.where(at.rising, high > at.place, low < at.place)
    return jnp.where(at.rising, low >= at.place, high <= at.place)
