"""Differentiable Gauss quadrature, by a rule that the engine chooses while tracing."""

import functools
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.polynomial import legendre

from fuzzinv_jax.kernel.tags import Result, Tag, tagged
from fuzzinv_jax.models.calculus.integration.graded import Grading, beyond_nodes, gauss_points
from fuzzinv_jax.models.calculus.integration.integrand import Anchored, Integrand
from fuzzinv_jax.models.calculus.integration.panels import (
    Steepness,
    bisection_edges,
    ordered,
    root_edges,
)
from fuzzinv_jax.models.calculus.integration.pieces import Pieces, cut_at, each_past, pieces_for
from fuzzinv_jax.models.calculus.markers import Real, frozen


class Rule(NamedTuple):
    nodes: int  # in each panel
    power: int  # which crowds them toward its start, where t^β is not smooth
    roots: int = 2  # of each switch that is not affine, in each piece
    bisections: int = 0  # of each piece
    checks: bool = False  # the result is NaN where the nodes may miss a feature
    decades: float = 0  # if given, the nodes are graded toward both ends, and come so close to them


class Refinement(NamedTuple):
    """A result from one rule is checked with another."""

    rule: Rule
    check: Rule


_FIXED = ((10, 2), (20, 4), (40, 8), (80, 16))
_LOST_IN_ROUNDING = 1e-12  # of a panel: a node so close to its start may round to it
_SEARCH_NODES = 12  # so many are exact to 1e-13 over three standard deviations of a normal density
_BISECTING = Rule(_SEARCH_NODES, 1, roots=12, bisections=39)  # enough for 1e-7 of the range
REFINEMENTS = (
    *(Refinement(Rule(*a), Rule(*b, checks=True)) for a, b in pairwise(_FIXED)),
    # A divergent integral shows in how it depends on the decades.
    Refinement(Rule(100, 2, decades=80), Rule(160, 4, checks=True, decades=95)),
    Refinement(_BISECTING, _BISECTING._replace(nodes=2 * _SEARCH_NODES, checks=True)),
)
FINEST_FIXED, GRADED, ADAPTIVE = range(len(REFINEMENTS) - 3, len(REFINEMENTS))
# It is part of the key of JAX's caches, so a user's jitted function is traced for each rule.
fineness = jax.make_user_context(REFINEMENTS[FINEST_FIXED].rule)


_by_quadrature: Callable[[jax.Array], jax.Array] = tagged(Tag.QUADRATURE, lambda x: x)
_may_be_singular: Callable[[jax.Array], jax.Array] = tagged(Tag.MAY_BE_SINGULAR, lambda x: x)


class Panels(NamedTuple):
    """A range of integration, split so that the integrands are smooth on each part."""

    starts: jax.Array
    ends: jax.Array
    past: dict[
        Integrand, list[jax.Array]
    ]  # for each of its breaks, whether each piece lies above it
    complete: jax.Array | np.ndarray  # for each piece, whether all its switches were found
    owners: jax.Array | None = None  # if marks have cut the pieces, whether each panel is of each

    def sides(self, integrand: Integrand, times_per_panel: int) -> list[jax.Array]:
        """Returns `past` for so many times in each panel."""
        count = times_per_panel * len(self.starts)
        return [jnp.repeat(side, count // len(side)) for side in self.past[integrand]]

    def checked(self, value: Result, integrand: Integrand, times: jax.Array) -> Result:
        """Under a rule that checks, returns NaN for the value if the times may miss a feature."""

        def resolved() -> jax.Array:
            past = self.sides(integrand, len(times) // len(self.starts))
            exponents_at = jax.vmap(integrand.exponents)
            exponents = exponents_at(times, past)
            runs = exponents.reshape(len(self.complete), -1, exponents.shape[1])
            if self.owners is None:
                steepness = jax.vmap(Steepness.of)(runs)
                return ~jnp.any(steepness.may_hide(steepness.peak))
            # These panels are in no order, so each is watched up to its own edges.
            first, last = (exponents_at(t, self.past[integrand]) for t in (self.starts, self.ends))
            steepness = jax.vmap(Steepness.of)(jnp.hstack([first[:, None], runs, last[:, None]]))
            together = jnp.any(self.owners[:, None] & self.owners[None], axis=2)
            peaks = jnp.max(jnp.where(together[..., None], steepness.peak[None], -jnp.inf), axis=1)
            return ~jnp.any(steepness.may_hide(peaks))

        if not fineness.value.checks or not (integrand.has_exponents or integrand.curves):
            return value
        sound = jnp.all(self.complete) & (frozen(resolved) if integrand.has_exponents else True)
        return jax.tree.map(lambda leaf: leaf * jnp.where(sound, 1, jnp.nan), value)


class Nodes(NamedTuple):
    """Sums are taken over a unit panel and then scaled, so that no weight has a derivative."""

    panels: Panels
    times: jax.Array  # panel after panel
    widths: jax.Array  # of each panel
    weights: np.ndarray  # on a panel of width 1
    partial_weights: np.ndarray  # ... of the integral up to each node
    decades: float = 0  # as in a `Rule`
    anchored: Anchored | None = None  # the times, if some are very close to an end

    def at(self, integrand: Integrand) -> Any:
        """Returns the values at the nodes."""
        past = self.panels.sides(integrand, len(self.weights))
        values = jax.vmap(integrand)(self.anchored or self.times, past)
        return self.panels.checked(values, integrand, self.times)

    def total(self, values: Real) -> jax.Array:
        """Returns the integral over the whole range, given the values at the nodes."""
        return jnp.sum(self._totals(values))

    def running(self, values: Real) -> jax.Array:
        """Returns the integral from the start up to each node, on a range that runs upward."""
        return self._partial(values, to_end=False)

    def remaining(self, values: jax.Array) -> jax.Array:
        """Returns the integral from each node up to the end, on a range that runs upward."""
        return self._partial(values, to_end=True)

    def _partial(self, values: Real, to_end: bool) -> jax.Array:
        weights = self.weights - self.partial_weights if to_end else self.partial_weights
        matrix, count = jnp.asarray(weights.T, self.times.dtype), len(self.widths)
        within = self.widths[:, None] * jnp.dot(self._by_panel(values), matrix, precision="highest")
        if self.decades:
            beyond = beyond_nodes(self._by_panel(values), self.decades)[to_end]
            within += (self.widths * beyond)[:, None]
        if count > 1:
            is_earlier = np.tri(count, k=-1, dtype=bool)
            whole = jnp.where(is_earlier.T if to_end else is_earlier, self._totals(values)[None], 0)
            within += jnp.sum(whole, axis=1, keepdims=True)
        return within.ravel()

    def _totals(self, values: Real) -> jax.Array:
        weights = jnp.asarray(self.weights[None], self.times.dtype)
        totals = jnp.sum(weights * self._by_panel(values), axis=1)
        if self.decades:
            totals += sum(beyond_nodes(self._by_panel(values), self.decades))
        return self.widths * totals

    def _by_panel(self, values: Real) -> jax.Array:
        return jnp.broadcast_to(values, self.times.shape).reshape(len(self.widths), -1)


def divided(
    start: ArrayLike,
    end: ArrayLike,
    integrands: Sequence[Integrand],
    breaks: Sequence[ArrayLike] = (),
    open_ends: tuple[bool, bool] = (False, False),
    marks: jax.Array | None = None,
) -> Panels:
    """Returns panels that suit all the integrands. `breaks` are kinks that those do not show.

    `marks` are further edges, in rising order, for a range that runs upward.
    """
    rule = fineness.value
    pieces = pieces_for(start, end, integrands, breaks, open_ends)
    pieces, owners = (pieces, None) if marks is None else cut_at(pieces, marks)
    starts, ends = pieces.starts, pieces.ends
    complete: jax.Array | np.ndarray = np.ones(len(starts), bool)
    if rule.bisections or any(integrand.curves for integrand in integrands):
        edges, complete = jax.vmap(functools.partial(_edges, rule, integrands))(pieces)
        starts, ends, owners = edges[:, :-1].ravel(), edges[:, 1:].ravel(), None
    past = dict(zip(integrands, each_past(integrands, pieces.past), strict=True))
    if any(integrand.may_be_singular for integrand in integrands):
        ends = _may_be_singular(ends)
    return Panels(
        starts=starts, ends=_by_quadrature(ends), past=past, complete=complete, owners=owners
    )


def nodes(panels: Panels, crowded: bool = True, both_ends: bool = False) -> Nodes:
    """Returns the current rule's nodes on each panel.

    `crowded` ones gather toward the start of a panel, or toward `both_ends`.
    """
    rule, widths = fineness.value, panels.ends - panels.starts
    if rule.decades:
        grading = Grading.at(gauss_points(rule.nodes), rule.decades)
        _, weights, partial_weights = unit_rule(rule.nodes, 1)
        anchored = Anchored(*map(jnp.ravel, grading.anchored(panels.starts, panels.ends)))
        return Nodes(
            panels=panels,
            times=anchored.time,
            widths=widths,
            weights=2 * grading.stretch * weights,
            partial_weights=2 * grading.stretch * partial_weights,
            decades=rule.decades,
            anchored=anchored,
        )
    places, weights, partial_weights = unit_rule(
        rule.nodes, rule.power if crowded else 1, both_ends
    )
    offsets = widths[:, None] * jnp.asarray(places[None], widths.dtype)
    plain = Nodes(
        panels=panels,
        times=(panels.starts[:, None] + offsets).ravel(),
        widths=widths,
        weights=weights,
        partial_weights=partial_weights,
    )
    if places[0] > _LOST_IN_ROUNDING:
        return plain
    return plain._replace(
        anchored=Anchored(jnp.repeat(panels.starts, len(places)), offsets.ravel())
    )


def _edges(
    rule: Rule, integrands: Sequence[Integrand], piece: Pieces
) -> tuple[jax.Array, jax.Array]:
    """Returns the edges of one piece's panels, and whether every switch is among them."""
    start, end = piece.starts, piece.ends
    complete = jnp.asarray(True)
    pairs = list(zip(integrands, each_past(integrands, piece.past), strict=True))
    curves = [functools.partial(c, past=past) for f, past in pairs for c in f.curves]

    def with_ends(*inner: jax.Array) -> jax.Array:
        middle = [ordered(inner, start, end)] if inner else []
        return jnp.concatenate([start[None], *middle, end[None]])

    def sample(time: jax.Array) -> tuple[jax.Array, jax.Array]:
        values, exponents = zip(*(f.with_exponents(time, past) for f, past in pairs), strict=True)
        return jnp.concatenate(values), jnp.concatenate([*exponents, jnp.zeros(1)])

    inner = []
    if curves:
        roots, complete = root_edges(curves, start, end, rule.roots)
        inner.append(roots)
    if rule.bisections:
        search = sample, with_ends(*inner), rule.bisections, _SEARCH_NODES
        middles = frozen(lambda: bisection_edges(*search))
        if any(integrand.may_be_singular for integrand in integrands):
            # A singular end must take its panels with it, or the last would spoil the derivatives.
            shares = frozen(lambda: jnp.where(end == start, 0, (middles - start) / (end - start)))
            middles = start + shares * (end - start)
        inner.append(middles)
    return with_ends(*inner), complete


def traced(function: Callable[..., object], *state: jax.Array) -> Integrand:
    """Returns the function as an `Integrand`.

    An integral within it gets a fixed rule, as two adaptive ones would multiply their nodes.
    """
    rule = fineness.value
    with fineness(REFINEMENTS[1][rule.checks] if rule.bisections else rule):
        return Integrand(function, *state)


@functools.cache
def unit_rule(
    count: int, power: int, both_ends: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the nodes on a panel from 0 to 1, their weights and their partial weights.

    Gauss's nodes are moved by the distribution function of Beta(power, 1), or Beta(power, power).
    """
    points, weights = legendre.leggauss(count)
    unit = (points + 1) / 2
    other = power if both_ends else 1
    degree, rest = power + other - 1, 1 - unit
    places = sum(
        math.comb(degree, k) * unit**k * rest ** (degree - k) for k in range(power, degree + 1)
    )
    density = (
        weights / 2 * power * unit ** (power - 1) * math.comb(degree, power) * rest ** (other - 1)
    )
    basis = np.linalg.inv(legendre.legvander(points, count - 1))
    within = legendre.legval(points, legendre.legint(basis, lbnd=-1)).T / weights
    return np.asarray(places), density, within * density
