"""Splits a range of integration at its breaks."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fuzzinv_jax.kernel.tags import without_switches
from fuzzinv_jax.models.calculus.integration.integrand import Break, Integrand, check_breaks
from fuzzinv_jax.models.calculus.markers import smoothly_less

_clipped = without_switches(jnp.clip)


class Pieces(NamedTuple):
    """Each field has an entry for each stretch between breaks, in ascending order.

    A piece runs in the direction of the whole range. One that lies outside it has no width.
    """

    starts: jax.Array
    ends: jax.Array
    past: list[jax.Array]  # for each break that jumps, whether the piece lies above it


def pieces_for(
    start: ArrayLike,
    end: ArrayLike,
    integrands: Sequence[Integrand],
    kinks: Sequence[ArrayLike],
    open_ends: tuple[bool, bool] = (False, False),
) -> Pieces:
    """Returns the range, split at the integrands' breaks and at further `kinks`."""
    seen = [split for integrand in integrands for split in integrand.breaks]
    return _split(start, end, [*seen, *(Break(place, False) for place in kinks)], open_ends)


def each_past(integrands: Sequence[Integrand], past: Sequence[jax.Array]) -> list[list[jax.Array]]:
    """Returns each integrand's own part of `Pieces.past`."""
    sides = iter(past)
    return [[next(sides) for _ in integrand.breaks] for integrand in integrands]


def _split(
    start: ArrayLike, end: ArrayLike, breaks: Sequence[Break], open_ends: tuple[bool, bool]
) -> Pieces:
    """Returns the pieces into which the breaks cut the range from `start` to `end`.

    A limit that passes a jump puts a kink in the integral, so that is a switch too.

    `open_ends` says whether the start lies below every break, and whether the end lies above.
    """
    limit_keys = _identity(start), _identity(end)
    inner = [split for split in breaks if split.jumps or _identity(split.place) not in limit_keys]
    start, end = (jnp.asarray(limit, float) for limit in (start, end))
    if not inner:
        return Pieces(start[None], end[None], [cast(jax.Array, np.zeros(1, bool))] * len(breaks))
    less = jnp.less if any(split.jumps for split in breaks) else smoothly_less
    places = list({_identity(split.place): split.place for split in inner}.items())
    check_breaks(len(places))
    edges, ranks = _ascending([jnp.asarray(place, float) for _, place in places], less)
    before = [
        [np.False_, *(known if is_open else less(limit, edge) for edge in edges), np.True_]
        for limit, is_open, known in zip(
            (start, end), open_ends, (np.True_, np.False_), strict=True
        )
    ]
    if open_ends[1]:  # a test that never changes lies at an infinite place
        edges = [_clipped(edge, start if open_ends[0] else -jnp.inf, end) for edge in edges]
    middle, edges = (start + end) / 2, [start, *edges, end]
    # An empty piece is put in the middle, since the function may have no value at its own edge.
    home = without_switches(lambda: sum(1 * (edge <= middle) for edge in edges[1:-1]))()
    limits, indices = [], []
    for i in range(len(edges) - 1):
        empty = (before[0][i] & before[1][i]) | ~(before[0][i + 1] | before[1][i + 1])
        clipped = [
            jnp.where(tests[i], edges[i], jnp.where(tests[i + 1], limit, edges[i + 1]))
            for limit, tests in zip((start, end), before, strict=True)
        ]
        limits.append([jnp.where(empty, middle, limit) for limit in clipped])
        indices.append(jnp.where(empty, home, i))
    rank_of = dict(zip(dict(places), ranks, strict=True))
    past = [rank_of.get(_identity(split.place), 0) < jnp.stack(indices) for split in breaks]
    starts, ends = map(jnp.stack, zip(*limits, strict=True))
    return Pieces(starts, ends, past)


@without_switches
def cut_at(pieces: Pieces, marks: jax.Array) -> tuple[Pieces, jax.Array]:
    """Returns the parts that rising marks cut the pieces into, and whether each is of each piece.

    The range runs upward. Each piece begins one part, and then each mark does. That of a mark
    outside the range has no width.
    """
    starts, ends, count = pieces.starts[None], pieces.ends[None], len(pieces.starts)
    inside = (starts < marks[:, None]) & (marks[:, None] < ends)
    # Pieces overlap where a region's switches are held beyond its edge.
    inside &= jnp.cumsum(inside, axis=1) == 1
    is_used = jnp.any(inside, axis=1)
    owners = jnp.vstack([np.eye(count, dtype=bool), inside])
    is_later = np.vstack([np.ones((count, len(marks)), bool), ~np.tri(len(marks), dtype=bool)])
    follows = is_later & jnp.any(owners[:, None] & inside[None], axis=2)
    next_marks = jnp.min(jnp.where(follows, marks[None], jnp.inf), axis=1)
    own_ends = jnp.sum(jnp.where(owners, ends, 0), axis=1)
    part_ends = jnp.where(jnp.any(follows, axis=1), next_marks, own_ends)

    is_used = jnp.concatenate([np.ones(count, bool), is_used])
    owners |= ~is_used[:, None] & (np.arange(count) == count - 1)[None]
    middle = (pieces.starts[-1] + pieces.ends[-1]) / 2
    parts = Pieces(
        jnp.where(is_used, jnp.concatenate([pieces.starts, marks]), middle),
        jnp.where(is_used, part_ends, middle),
        [jnp.any(owners & side[None], axis=1) for side in pieces.past],
    )
    return parts, owners


def _identity(place: ArrayLike) -> Hashable:
    """Returns a key that is equal for breaks that are plainly one."""
    return id(place) if isinstance(place, jax.core.Tracer) else (float(cast(float, place)),)


def _ascending(
    values: Sequence[jax.Array], less: Callable[[jax.Array, jax.Array], jax.Array]
) -> tuple[list[jax.Array], list[jax.Array | int]]:
    """Returns the values in order, and each one's rank: an insertion sort without branches."""
    ordered: list[tuple[Any, ...]] = []
    for index, value in enumerate(values):
        entry: tuple[Any, ...] = value, index
        for i, known in enumerate(ordered):
            swap = less(entry[0], known[0])
            ordered[i], entry = (
                tuple(jnp.where(swap, a, b) for a, b in zip(*pair, strict=True))
                for pair in ((entry, known), (known, entry))
            )
        ordered.append(entry)
    ranks = [
        sum(rank * (index == i) for rank, (_, index) in enumerate(ordered))
        for i in range(len(values))
    ]
    return [value for value, _ in ordered], ranks
