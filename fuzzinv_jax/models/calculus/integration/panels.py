"""Subdivides one piece of an integral: at the roots of its switches, and where it varies fast."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from fuzzinv_jax.kernel.tags import without_switches
from fuzzinv_jax.models.calculus.markers import Real, frozen
from fuzzinv_jax.models.calculus.roots import Function, bracketed_root, moving_root, with_slope

_GRID_PER_ROOT = 8  # cells that are searched for a change of sign
_MARGIN = 1e-13  # of the piece; its very ends are not sampled, as they may be singular
_BESIDE = 1e-9  # of the piece: clear of a root's own error
# Between neighbouring nodes, an exponent may change by this much: a peak between them then still
# shows in their values. It need not where it is so far from its greatest value, and from 0.
_STEEP, _NEGLIGIBLE = 8, 12
_UNDERFLOW = 700  # exp is 0 or infinite beyond this


def root_edges(
    curves: Sequence[Function], start: jax.Array, end: jax.Array, most: int
) -> tuple[jax.Array, jax.Array]:
    """Returns `most` points for each curve, among them its roots, and whether those are all.

    A curve's turning points are found first, so that two roots close together are not missed.
    """
    shares = np.linspace(_MARGIN, 1 - _MARGIN, _GRID_PER_ROOT * most + 1)
    grid, edges = start + (end - start) * shares, []
    complete: jax.Array | bool = True
    for curve in curves:

        def search(
            curve: Function = curve, grid: jax.Array = grid
        ) -> tuple[jax.Array, jax.Array, jax.Array]:
            turns, _, all_turns = _roots(lambda t: with_slope(curve, t)[1], grid, most)
            places, inverses, all_roots = _roots(curve, ordered([grid, turns], start, end), most)
            return places, inverses, all_turns & all_roots

        places, inverses, has_every_root = frozen(search)
        moved = jax.vmap(partial(moving_root, curve))(places, inverses)
        edges.append(jnp.where(without_switches(lambda x: x == 0)(inverses), places, moved))
        # A later curve may jump here, so it is sampled on both sides.
        beside = [places + side * _BESIDE * (end - start) for side in (-1, 1)]
        grid, complete = ordered([grid, *beside], start, end), complete & has_every_root
    return jnp.concatenate(edges), jnp.asarray(complete)


def _roots(
    function: Function, grid: jax.Array, most: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Returns the first roots, their inverse slopes, and whether there are no more.

    In place of a missing root comes a point inside the grid, with an inverse slope of 0.
    """
    values = jax.vmap(function)(grid)
    negative, known = values < 0, ~jnp.isnan(values)
    changes = (negative[1:] != negative[:-1]) & known[1:] & known[:-1]
    numbers = jnp.cumsum(changes)

    def root(number: jax.Array) -> tuple[jax.Array, jax.Array]:
        cell, spare = changes & (numbers == number), number > numbers[-1]
        inside = grid[0] + (grid[-1] - grid[0]) * number / (most + 1)
        ends = [
            jnp.sum(jnp.where(cell, jnp.where(negative[1:] == side, grid[1:], grid[:-1]), 0))
            for side in (True, False)
        ]
        below, above = (jnp.where(spare, inside, end) for end in ends)
        place, slope, exact = bracketed_root(function, below, above, (below + above) / 2)
        moves = exact & ~spare & (slope != 0)
        return jnp.where(spare, inside, place), jnp.where(moves, 1 / slope, 0)

    places, inverses = jax.vmap(root)(jnp.arange(1, most + 1))
    return places, inverses, numbers[-1] <= most


@without_switches
def ordered(arrays: Sequence[jax.Array], start: Real, end: Real) -> jax.Array:
    """Returns the points of all the arrays, in order from `start` to `end`."""
    points = jnp.concatenate(arrays)
    keys, count = jnp.where(end < start, -points, points), len(points)
    earlier = np.tri(count, k=-1, dtype=bool)
    precedes = jnp.where(earlier, ~(keys[:, None] < keys[None]), keys[None] < keys[:, None])
    chosen = jnp.sum(precedes, axis=1)[None] == np.arange(count)[:, None]
    return jnp.sum(jnp.where(chosen, points[None], 0), axis=1)


class Steepness(NamedTuple):
    """How each exponent behaves over a run of nodes."""

    peak: jax.Array  # its greatest value at a node
    reach: jax.Array  # how high it might rise between nodes where it is steep
    passes_zero: jax.Array  # whether it might come near 0 there

    @staticmethod
    def of(exponents: jax.Array) -> "Steepness":
        """Measures `exponents`, which has an axis for the nodes and then one for the exponents."""
        before, after = exponents[:-1], exponents[1:]
        change = jnp.abs(after - before)
        low, high = jnp.minimum(before, after) - change, jnp.maximum(before, after) + change
        steep = (change > _STEEP) & (low < _UNDERFLOW) & jnp.isfinite(change)
        return Steepness(
            jnp.max(jnp.where(jnp.isnan(exponents), -jnp.inf, exponents), axis=0),
            jnp.max(jnp.where(steep, high, -jnp.inf), axis=0),
            jnp.any(steep & (low < _NEGLIGIBLE) & (high > -_NEGLIGIBLE), axis=0),
        )

    def may_hide(self, peak: jax.Array) -> jax.Array:
        """Returns whether the nodes may miss a feature, given each exponent's overall `peak`."""
        top = jnp.clip(peak, -_UNDERFLOW, _UNDERFLOW)
        return jnp.any(self.passes_zero | (self.reach > top - _NEGLIGIBLE), axis=-1)


class _Measures(NamedTuple):
    """Each field has an entry for each panel."""

    lows: jax.Array
    highs: jax.Array
    errors: jax.Array
    masses: jax.Array  # the integrals of the values' sizes
    steepness: Steepness


def bisection_edges(
    sample: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    edges: jax.Array,
    splits: int,
    count: int,
) -> jax.Array:
    """Returns more points for `edges`, found by halving the worst panel again and again.

    That is QUADPACK's QAG (Piessens and others, 1983), with the last Legendre coefficients for an
    estimate of the error. A panel that may hide a feature comes first. `sample` gives the values
    and the exponents at a time.
    """
    points, weights = legendre.leggauss(count)
    last_terms = np.linalg.inv(legendre.legvander(points, count - 1))[-2:]

    def measure(low: jax.Array, high: jax.Array) -> _Measures:
        values, exponents = jax.vmap(sample)(low + (high - low) * (points + 1) / 2)
        width = jnp.abs(high - low)
        error = width * jnp.sum(jnp.abs(jnp.dot(last_terms, values, precision="highest")), axis=0)
        mass = width * jnp.sum(weights[:, None] * jnp.abs(values), axis=0)
        return _Measures(
            lows=low, highs=high, errors=error, masses=mass, steepness=Steepness.of(exponents)
        )

    def halve(panels: _Measures, free: jax.Array | np.ndarray) -> tuple[_Measures, jax.Array]:
        lows, highs, errors, masses, steepness = panels
        mass = jnp.sum(jnp.where(slots[:, None] < free, masses, 0), axis=0, keepdims=True)
        shares = errors / (mass + np.finfo(lows.dtype).tiny)
        share = jnp.max(jnp.nan_to_num(shares), axis=1)
        width = jnp.abs((highs - lows) / (edges[-1] - edges[0]))
        hides = steepness.may_hide(jnp.max(steepness.peak, axis=0, keepdims=True))
        worst = jnp.argmax(jnp.where(slots < free, jnp.where(hides, count + width, share), -1))
        low, high = (jnp.sum(jnp.where(slots == worst, ends, 0)) for ends in (lows, highs))
        middle = (low + high) / 2
        halves = jax.vmap(measure)(jnp.stack([low, middle]), jnp.stack([middle, high]))

        def with_halves(old: jax.Array, new: jax.Array) -> jax.Array:
            index = slots.reshape(-1, *[1] * (old.ndim - 1))
            return jnp.where(index == worst, new[:1], jnp.where(index == free, new[1:], old))

        return jax.tree.map(with_halves, panels, halves), middle

    slots = np.arange(len(edges) - 1 + splits)
    first = jax.vmap(measure)(edges[:-1], edges[1:])
    # Slots that are still free hold a copy, which is never chosen.
    panels = jax.tree.map(
        lambda x: jnp.concatenate([x, jnp.broadcast_to(x[:1], (splits, *x.shape[1:]))]), first
    )
    return jax.lax.scan(halve, panels, slots[-splits:])[1]
