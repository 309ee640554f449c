"""The whole search, in the order that it happens: propose starts, solve, compare, and try again.

`trials` has each step, `patterns` says where the scans look, and `remedies` follows up any solve
that ends in doubt. What is done for a row depends on that row and its shortcut, and never on its
neighbours.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from fuzzinv_jax.kernel.columns import by_group, joined, overwritten, subset
from fuzzinv_jax.models.declaration import TruncatedSeries
from fuzzinv_jax.search import patterns
from fuzzinv_jax.search.attempts import Solver
from fuzzinv_jax.search.choices import (
    Ranges,
    Subproblems,
    choice_ranges,
    each_within,
    enumerated_counts,
    every_choice,
    has_fixed_choices,
    in_each_region,
    subproblems,
)
from fuzzinv_jax.search.discrete.policy import best_picks
from fuzzinv_jax.search.guided.contest import guided_winners
from fuzzinv_jax.search.guided.guide import Guide, GuidedRows
from fuzzinv_jax.search.shortcut import NO_SHORTCUT, Shortcut, first_solves
from fuzzinv_jax.search.standings import Mark, Standings, Winners
from fuzzinv_jax.search.trials import Trials
from fuzzinv_jax.statement.setup import Instances

_SUBPROBLEMS_AT_ONCE = 2**15  # or as many as there are rows, which bounds the memory
_CANDIDATES_AT_ONCE = 2**19  # of a guide, over all the rows
_CONTENDERS = 4  # of a row's choices: the best so many get a closer look
_LOOKS_AROUND_NEW_OPTIMA = 2


class Strategy(NamedTuple):
    is_global: bool  # or else the optimum that the starts lead to is reported
    starts: int = 1  # the model's own, and others that are spread over the ranges


def best_optima(
    solver: Solver,
    strategy: Strategy,
    instances: Instances,
    rows: int,
    shortcut: Shortcut = NO_SHORTCUT,
) -> Winners:
    """Returns what each row reports, from the best of its choices of region and integers."""
    kernels = solver.kernels
    if shortcut.guide:
        winners = _guided(solver, strategy, instances, rows, shortcut.guide)
    elif has_fixed_choices(kernels):
        winners = _best_of(solver, strategy, instances, rows, every_choice(kernels), shortcut)
    else:
        ranges = choice_ranges(solver, instances, rows)
        counts = enumerated_counts(kernels, ranges)
        within_ranges = partial(_within_ranges, solver, strategy, rows == 1)
        winners = by_group(within_ranges, (instances, ranges), counts)
    if shortcut.falls_without_end or isinstance(kernels.setup.model, TruncatedSeries):
        winners.marks[:] |= Mark.BETTER_POINT.value
    if not kernels.cells.covers_every_side:
        winners.marks[:] |= Mark.NOT_COVERED.value
    return winners


def _guided(
    solver: Solver, strategy: Strategy, instances: Instances, rows: int, guide: Guide
) -> Winners:
    """Follows the guide, and then searches in full each row that it leaves in doubt."""
    size, pieces, doubts = max(_CANDIDATES_AT_ONCE // len(guide.choices), 1), [], []
    for first in range(0, rows, size):
        some, count = subset(instances, slice(first, first + size)), min(size, rows - first)
        winners, in_doubt = guided_winners(GuidedRows(solver, guide, some, count))
        pieces.append(winners)
        doubts.append(first + in_doubt)
    winners, left = joined(pieces), np.concatenate(doubts)
    if not left.size:
        return winners
    choices = every_choice(solver.kernels)
    searched = _best_of(solver, strategy, subset(instances, left), left.size, choices)
    return overwritten(winners, left, searched._replace(rivals=None))


def _within_ranges(
    solver: Solver,
    strategy: Strategy,
    keeps_rivals: bool,
    count: int,
    given: tuple[Instances, Ranges],
    rows: int,
) -> Winners:
    """Tries each of so many choices in every row. If the count is 0, a descent picks one."""
    (instances, ranges), kernels = given, solver.kernels
    if count:
        winners = _best_of(solver, strategy, instances, rows, each_within(kernels, ranges, count))
    else:
        instances, picks = best_picks(solver, instances, rows, ranges)
        winners = _best_of(solver, strategy, instances, rows, in_each_region(kernels, picks[None]))
        winners.marks[:] |= Mark.NOT_COVERED.value
    return winners if keeps_rivals else winners._replace(rivals=None)


def _best_of(
    solver: Solver,
    strategy: Strategy,
    instances: Instances,
    rows: int,
    choices: np.ndarray,
    shortcut: Shortcut = NO_SHORTCUT,
) -> Winners:
    size, pieces = max(max(rows, _SUBPROBLEMS_AT_ONCE) // len(choices), 1), []
    for first in range(0, rows, size):
        some, count = slice(first, first + size), min(size, rows - first)
        problems = subproblems(
            solver.kernels, subset(instances, some), count, subset(choices, some)
        )
        pieces.append(search(solver, strategy, problems, shortcut.for_rows(some)).winners())
    if len(pieces) > 1:  # rivals are wanted only to describe a single row
        pieces = [piece._replace(rivals=None) for piece in pieces]
    return joined(pieces)


def search(
    solver: Solver,
    strategy: Strategy,
    problems: Subproblems,
    shortcut: Shortcut = NO_SHORTCUT,
    keeps_optima: bool = False,
) -> Standings:
    """Returns the best solve that can be found for each subproblem."""
    model = solver.kernels.setup.model
    first, unsettled = first_solves(solver, problems, shortcut, strategy.is_global)
    standings = Standings(model, problems, first, keeps_optima)
    if not problems.instances.guesses:  # each choice of integers is a single point
        return standings
    trials = Trials(solver, standings, scans_may_lead=strategy.is_global)
    trials.from_spread_starts(strategy.starts - 1)
    trials.from_seams(unsettled)
    if isinstance(model, TruncatedSeries):
        trials.from_scaled_starts(unsettled)
    elif strategy.is_global:
        _scan(trials, standings, unsettled)
        trials.from_scaled_starts(unsettled)
    else:  # all that the model's own start leads to comes first
        trials.from_scaled_starts(unsettled)
        _scan(trials, standings, unsettled)
    trials.from_row_optimum_or_lbfgs(unsettled)
    trials.across_switches()
    return standings


def _scan(trials: Trials, standings: Standings, indices: np.ndarray) -> None:
    """Takes a first look at each of these subproblems, and a closer one at those that may win."""
    if not indices.size:
        return
    trials.from_scans(indices, patterns.first_look)
    if standings.problems.choices <= _CONTENDERS:
        _look_closer(trials, standings, indices)
        return
    contenders = np.intersect1d(indices, standings.contenders(_CONTENDERS))
    improved = _look_closer(trials, standings, contenders)
    # Where that finds what the first look missed, the row's other choices get one too.
    rows = standings.problems.rows
    siblings = indices[np.isin(indices % rows, improved % rows)]
    _look_closer(trials, standings, np.setdiff1d(siblings, contenders))


def _look_closer(trials: Trials, standings: Standings, indices: np.ndarray) -> np.ndarray:
    """Returns the subproblems in which that has found a new optimum."""
    improved = trials.from_scans(indices, patterns.second_look)
    in_doubt = indices[standings.are_in_doubt()[indices]]
    improved = latest = np.union1d(improved, trials.from_scans(in_doubt, patterns.close_look))
    for _ in range(_LOOKS_AROUND_NEW_OPTIMA):
        latest = trials.from_scans(latest, patterns.second_look)
    return improved
