"""A local search: each pick is moved alone, and the moves that did best are then made together.

Where the picks belong to items that barely interact, one round moves them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fuzzinv_jax.kernel.columns import joined, overwritten, places_in_groups
from fuzzinv_jax.search import comparison
from fuzzinv_jax.search.discrete.candidates import Candidates, Figures, Scorer
from fuzzinv_jax.search.discrete.knapsack import best_moves_within_limits

_MOST_ROUNDS = 200
_STEPS = np.array([1, 2, 3, *2.0 ** np.arange(2, 50)])
_LEAST_REACH, _REACH = 4, 2  # of an integer's steps: at least so far, or so many times its value
_EXCHANGED = 6  # of the least harmful moves, any set of which may be better than each alone
_MOVES_AT_ONCE = 2**20


class Moves(NamedTuple):
    """Each sets one pick of one candidate. They are in the order of their owners."""

    owners: np.ndarray
    lines: np.ndarray
    values: np.ndarray

    def taken(self, indices: np.ndarray | slice) -> "Moves":
        return Moves(*(column[indices] for column in self))


def descended(scorer: Scorer, start: Candidates, movable: np.ndarray, solves: bool) -> Candidates:
    """Returns where each candidate comes to rest, if only the `movable` lines of picks change."""
    size = max(_MOVES_AT_ONCE // (2 * len(_STEPS) * max(len(movable), 1)), 1)
    parts = [start.taken(slice(i, i + size)) for i in range(0, len(start.rows), size)]
    return joined([_descended(scorer, part, movable, solves) for part in parts])


def _descended(scorer: Scorer, start: Candidates, movable: np.ndarray, solves: bool) -> Candidates:
    candidates = scorer.scored(start, solves)
    active = np.arange(len(candidates.rows))
    for _ in range(_MOST_ROUNDS):
        current = candidates.taken(active)
        moves = _single_moves(scorer, current, movable)
        if not moves.owners.size:
            break
        figures = _figures_after(scorer, current, moves, solves)
        owners, combined = _combined(current, moves, figures, solves)
        combined = scorer.scored(combined, solves)
        best = first_by_score(owners, combined.figures.score)
        owners, combined = owners[best], combined.taken(best)
        is_better = improves(combined.figures.score, current.figures.score[owners])
        active = active[owners]
        candidates = overwritten(candidates, active, combined, is_better)
        if not (active := active[is_better]).size:
            break
    return candidates


def improves(score: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Returns whether a score is lower by more than rounding."""
    return np.asarray((score < before) & ~comparison.is_equal(before, score))


def first_by_score(groups: np.ndarray, score: np.ndarray, count: int = 1) -> np.ndarray:
    """Returns the indices of the best so many in each group, in the order of the groups."""
    order = np.lexsort((score, groups))
    return np.asarray(order[places_in_groups(groups[order]) < count])


def _single_moves(scorer: Scorer, candidates: Candidates, movable: np.ndarray) -> Moves:
    """An integer takes steps of all sizes, and a position in a cell takes every other value."""
    searched = scorer.solver.kernels.cells.searched.values()
    positions = sum(int(np.prod(part.shape)) for part in searched)
    pieces = [Moves(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for lines in (movable[movable < positions], movable[movable >= positions]):
        if not lines.size:
            continue
        now = candidates.picks[lines][..., None]
        low, high = (end[lines][:, candidates.rows, None] for end in scorer.ranges[:2])
        if lines[0] < positions:
            values = np.arange(high.max() + 1) + 0 * now
            is_move = (values != now) & (values <= high)
        else:
            reach = np.maximum(_REACH * np.abs(now), _LEAST_REACH)
            steps = _STEPS[reach.max() >= _STEPS]
            values = now + np.append(steps, -steps)
            is_move = (np.tile(steps, 2) <= reach) & (low <= values) & (values <= high)
        line, owner, _ = np.nonzero(is_move)
        pieces.append(Moves(owner, lines[line], values[is_move]))
    moves = joined(pieces)
    return moves.taken(np.argsort(moves.owners, kind="stable"))


def _figures_after(scorer: Scorer, candidates: Candidates, moves: Moves, solves: bool) -> Figures:
    pieces = []
    for first in range(0, len(moves.owners), scorer.batch):
        some = moves.taken(slice(first, first + scorer.batch))
        moved = candidates.taken(some.owners)
        moved.picks[some.lines, np.arange(len(some.lines))] = some.values
        pieces.append(scorer.scored(moved, solves).figures)
    return joined(pieces)


def _combined(
    candidates: Candidates, moves: Moves, figures: Figures, solves: bool
) -> tuple[np.ndarray, Candidates]:
    """Returns candidates that make several moves at once, and the index of each one's origin."""
    sets = list(_sets_of_moves(candidates, moves, figures.score, solves))
    if solves and len(figures.limits):
        sets.append(
            best_moves_within_limits(candidates.figures, moves.owners, moves.lines, figures)
        )
    origins, pieces = [], []
    for chosen in map(moves.taken, sets):
        owners, columns = np.unique(chosen.owners, return_inverse=True)
        moved = candidates.taken(owners)
        moved.picks[chosen.lines, columns] = chosen.values
        origins.append(owners)
        pieces.append(moved)
    return np.concatenate(origins), joined(pieces)


def _sets_of_moves(
    candidates: Candidates, moves: Moves, score: np.ndarray, exchanges: bool
) -> Iterator[np.ndarray]:
    """Yields the best 1, 2, 4, ... moves that gain; and where none does, sets of the next best."""
    ranked = first_by_score(moves.owners * len(candidates.picks) + moves.lines, score)
    ranked = ranked[np.lexsort((score[ranked], moves.owners[ranked]))]
    owners = moves.owners[ranked]
    places, gains = (
        places_in_groups(owners),
        improves(score[ranked], candidates.figures.score[owners]),
    )
    gaining = np.bincount(owners, gains)[owners]
    yield ranked[places == 0]
    for count in 2 ** np.arange(1, int(gaining.max()).bit_length() + 1):
        yield ranked[gains & (places < count) & (gaining > count // 2)]
    if exchanges:
        available = np.bincount(owners)[owners]
        for members in range(3, 2 ** min(_EXCHANGED, available.max())):
            if members.bit_count() > 1:
                is_member = members >> np.minimum(places, _EXCHANGED) & 1 == 1
                yield ranked[is_member & (gaining == 0) & (available >= members.bit_length())]
