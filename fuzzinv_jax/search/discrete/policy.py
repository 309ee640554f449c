"""Finds each row's best picks: descend from spread ones, and then look along each shared decision.

Once the shared decisions are fixed, items no longer interact, and each one's best integer is easy
to find. So a scan along those decisions meets the optima one after another.
"""

import math
from collections.abc import Iterator

import numpy as np

from fuzzinv_jax.kernel.columns import joined, overwritten, subset
from fuzzinv_jax.search.attempts import Solver
from fuzzinv_jax.search.choices import Ranges, pick_shapes
from fuzzinv_jax.search.comparison import INFEASIBLE_MERIT
from fuzzinv_jax.search.discrete.candidates import Candidates, Scorer
from fuzzinv_jax.search.discrete.descent import descended, first_by_score, improves
from fuzzinv_jax.search.patterns import halton
from fuzzinv_jax.statement.crisp import AS_WRITTEN
from fuzzinv_jax.statement.integers import greatest_integer
from fuzzinv_jax.statement.setup import Instances

_SPREAD_POINTS, _LINE_POINTS = 32, 96  # for each integer decision
# From the best of the spread points, and from the best dips of each line. Items make each dear.
_DESCENTS, _DESCENTS_WITH_ITEMS = 12, 3
_MOST_LOOKS = 6  # along the lines, by a row that keeps improving
_NEAR_OFFSETS = np.linspace(0.002**0.5, 1, 24) ** 2  # logarithms of factors, dense near 1
_OPEN_SPAN = 1e7  # times the size of its end: how much of an open range is scanned
_PICKS_AT_ONCE = 2**13  # rows times their picks


def best_picks(
    solver: Solver, instances: Instances, rows: int, ranges: Ranges
) -> tuple[Instances, np.ndarray]:
    """Returns the instances with the best point found for a start, and that point's picks."""
    size, pieces = max(_PICKS_AT_ONCE // len(ranges.low), 1), []
    for first in range(0, rows, size):
        some = np.arange(first, min(first + size, rows))
        own_ranges = Ranges(*(end.take(some, axis=1, mode="clip") for end in ranges))
        pieces.append(_best(Scorer(solver, subset(instances, some), own_ranges)))
    best = joined(pieces)
    return instances._replace(guesses=best.guesses), best.picks


def _best(scorer: Scorer) -> Candidates:
    """Returns a candidate for each row, in order."""
    every_line = np.arange(len(scorer.ranges.low))

    def best_after_descent(starts: Candidates) -> Candidates:
        ends = descended(scorer, starts, every_line, solves=True)
        return ends.taken(first_by_score(ends.rows, ends.figures.score))

    spread = _distinct(scorer.scored(_spread(scorer), solves=True))
    best = best_after_descent(
        spread.taken(first_by_score(spread.rows, spread.figures.score, _descents(scorer)))
    )
    rows = best.rows.copy()
    for _ in range(_MOST_LOOKS):
        before = best.figures.score.copy()
        for dips in _dips_along_lines(scorer, best, rows):
            reached = best_after_descent(dips)
            is_better = improves(reached.figures.score, best.figures.score[reached.rows])
            best = overwritten(best, reached.rows, reached, is_better)
        if not (rows := np.flatnonzero(improves(best.figures.score, before))).size:
            break
    return _to_open_ends(scorer, best)


def _descents(scorer: Scorer) -> int:
    return _DESCENTS_WITH_ITEMS if any(pick_shapes(scorer.solver.kernels).values()) else _DESCENTS


def _lines_of(scorer: Scorer) -> dict[str, np.ndarray]:
    """Returns the lines of the picks that each name has."""
    shapes = pick_shapes(scorer.solver.kernels)
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    return dict(zip(shapes, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))


def _spread(scorer: Scorer) -> Candidates:
    """Returns picks across the ranges, with all items moving together.

    The first has the model's own starts. Most leave a solve free to find its cell.
    """
    kernels, (low, high, start) = scorer.solver.kernels, scorer.ranges
    lines, integers = _lines_of(scorer), kernels.setup.integers
    count = _SPREAD_POINTS * len(integers) + 3
    fractions = np.zeros((len(low), count, 1))
    for name, places in zip(integers, halton(count, len(integers) or 1), strict=False):
        fractions[lines[name], 1:, 0] = places[1:]
    picks = _within(scorer, low[:, None], high[:, None], fractions)
    picks[:, 0] = np.where(np.isnan(start), picks[:, 0], np.clip(start, low, high))
    for key in kernels.cells.searched:
        picks[lines[key]] = AS_WRITTEN
        picks[lines[key], -2], picks[lines[key], -1] = low[lines[key]], high[lines[key]]
    return scorer.fresh(np.tile(np.arange(low.shape[1]), count), picks.reshape(len(low), -1))


def _within(scorer: Scorer, low: np.ndarray, high: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """Returns the whole number a fraction of the way through a range, crossed by decades."""
    end = greatest_integer(scorer.solver.kernels.setup.precision)
    reach = _OPEN_SPAN * np.maximum(np.minimum(np.abs(low), np.abs(high)) % end, 1)
    first = np.arcsinh(np.where(low > -end, low, -reach))
    last = np.arcsinh(np.where(high < end, high, reach))
    return np.asarray(
        np.maximum(np.minimum(np.rint(np.sinh(first + fraction * (last - first))), high), low)
    )


def _distinct(candidates: Candidates) -> Candidates:
    keys = np.vstack([candidates.rows, candidates.picks])
    return candidates.taken(np.sort(np.unique(keys, axis=1, return_index=True)[1]))


def _dips_along_lines(scorer: Scorer, best: Candidates, rows: np.ndarray) -> Iterator[Candidates]:
    """Yields the best few dips of a line through these rows' `best`, for each shared decision."""
    kernels, lines = scorer.solver.kernels, _lines_of(scorer)
    setup, factors = kernels.setup, np.exp(np.append(-_NEAR_OFFSETS[::-1], _NEAR_OFFSETS))
    integers = np.array([line for name in setup.integers for line in lines[name]], int)
    has_items = any(setup.decisions[name].per_item for name in setup.integers)
    for name, decision in setup.model.decisions.items():
        if decision.per_item or not (decision.integer or has_items):
            continue
        if decision.integer:
            (line,) = lines[name]
            values = _integer_line(scorer, best.picks[line, rows], line, rows, factors)
            is_new = np.diff(values, prepend=-np.inf) > 0
            along = best.taken(np.repeat(rows, is_new.sum(axis=1)))
            along.picks[line], others = values[is_new], integers[integers != line]
        else:
            along, others = best.taken(np.repeat(rows, len(factors))), integers
            along.guesses[name] *= np.tile(factors, len(rows))
        along = _distinct(descended(scorer, along, others, solves=False))
        yield _best_dips(scorer.scored(along, solves=True), _descents(scorer))


def _integer_line(
    scorer: Scorer, now: np.ndarray, line: int, rows: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """Returns rising values for each row: across the range, and then denser, down to steps of 1."""
    low, high = (end[line, rows, None] for end in scorer.ranges[:2])
    across = _within(scorer, low, high, np.linspace(0, 1, _LINE_POINTS))
    steps = np.arange(-len(_NEAR_OFFSETS) // 2, len(_NEAR_OFFSETS) // 2 + 1)
    near = np.hstack([np.rint(now[:, None] * factors), now[:, None] + steps])
    return np.sort(np.hstack([across, np.maximum(np.minimum(near, high), low)]))


def _best_dips(along: Candidates, count: int) -> Candidates:
    """Takes candidates that lie in order along a line for each row."""
    score, is_last = along.figures.score, np.diff(along.rows, append=-1) != 0
    beats_next = (score <= np.roll(score, -1)) | is_last
    beats_previous = (score < np.roll(score, 1)) | np.roll(is_last, 1)
    dips = np.flatnonzero(beats_next & beats_previous)
    return along.taken(dips[first_by_score(along.rows[dips], score[dips], count)])


def _to_open_ends(scorer: Scorer, best: Candidates) -> Candidates:
    """Moves an integer to the far end of an open range if that is no worse, and so unbounded."""
    end = greatest_integer(scorer.solver.kernels.setup.precision)
    for ends in scorer.ranges[:2]:
        lines, rows = np.nonzero((np.abs(ends) == end) & (best.figures.score < INFEASIBLE_MERIT))
        if not rows.size:
            continue
        moved = best.taken(rows)
        moved.picks[lines, np.arange(rows.size)] = ends[lines, rows]
        moved = scorer.scored(moved, solves=True)
        moved = moved.taken(first_by_score(moved.rows, moved.figures.score))
        is_no_worse = ~improves(best.figures.score[moved.rows], moved.figures.score)
        best = overwritten(best, moved.rows, moved, is_no_worse)
    return best
