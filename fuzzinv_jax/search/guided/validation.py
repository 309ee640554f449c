"""Follows a guide on the sample that it came from, and keeps the shortcuts that lose nothing."""

import numpy as np

from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import subset
from fuzzinv_jax.search import comparison
from fuzzinv_jax.search.attempts import is_optimal
from fuzzinv_jax.search.guided.contest import is_without_feasible_point
from fuzzinv_jax.search.guided.guide import Guide, GuidedRows, Pairs
from fuzzinv_jax.solver.problem import Status
from fuzzinv_jax.statement.faces import is_on_own_bound

RARE = 0.01  # of the rows
_CONTENDERS = 3  # of a row's choices: a miss counts in the best so many
# Where a choice has several minima, a row that ends unusually far from its start may miss one.
_BEYOND_USUAL, _SHORT_OF_A_MISS, _CLOSE = 1.25, 0.8, 0.02
_LEAST_EVIDENCE = 16  # infeasible subproblems, before that ending is taken on trust in other rows


def validated(sample: GuidedRows, leaders: Outcomes) -> Guide | None:
    """Returns the sample's guide with what it may trust, given the `leaders` of the full search.

    Returns None if its starts mislead too often.
    """
    trial = _Trial(sample, leaders)
    if not (reach := trial.reach()):
        return None
    has_evidence = np.count_nonzero(is_without_feasible_point(leaders)) >= _LEAST_EVIDENCE
    guide = sample.guide._replace(
        reach=reach,
        trusts_bounds=not trial.is_misled_by_bounds(reach),
        trusts_infeasible=bool(has_evidence) and not trial.is_misled_by_infeasibility(),
        trusts_previews=trial.previews_lose_nothing(),
    )
    # A choice with no optimum can fail a row by running to better values. Only its solve shows it.
    has_optimum = is_optimal(leaders).reshape(trial.score.shape)
    is_failed = has_optimum.any(axis=0) & ~(has_optimum & trial.is_best).any(axis=0)
    if is_failed.any():
        return guide._replace(trusts_previews=False, trusts_inside=False, integers=None)
    return guide


class _Trial:
    """The solves from a guide's starts, in each subproblem whose optimum wins or nearly does.

    Tables here have a line for each choice, and a column for each row.
    """

    def __init__(self, sample: GuidedRows, leaders: Outcomes) -> None:
        self._guide = guide = sample.guide
        self.score = score = comparison.scores(leaders).reshape(-1, sample.count)
        self.is_best = score == score.min(axis=0)
        is_contender = score <= np.sort(score, axis=0)[:_CONTENDERS][-1]
        self._matters = comparison.is_local_optimum(leaders).reshape(score.shape) & is_contender
        pairs = Pairs(*np.nonzero(self._matters[guide.choices]))
        self._subproblems = subproblems = guide.choices[pairs.candidates], pairs.rows
        has_rivals = len(guide.choices) > 1
        self._preview = sample.previewed(pairs, score[subproblems]) if has_rivals else None
        self._solves = sample.solved(pairs, self._preview.starts if self._preview else None)

        values = np.where(is_optimal(self._solves), self._solves.report.objective, np.inf)
        self._reaches_leader = comparison.is_near(values, score[subproblems])
        self._is_missed = self._matters & ~self._any_start(self._reaches_leader)
        least = self._least(values)
        self._is_misled = self._is_missed & (least < np.inf)  # to a worse optimum
        is_least = comparison.is_near(values, least[subproblems])
        distances = sample.distances(pairs, self._solves)
        self._distances = self._least(np.where(is_least, distances, np.inf))
        self._ends_on_bound = self._any_start(is_least & is_on_own_bound(self._solves.face))

    def reach(self) -> float:
        """Returns how far from its start a winner may lie, or 0 if no distance tells the misled."""
        if not (self._guide.faces.any() or self._is_misled.any()):
            return np.inf
        if np.count_nonzero(self._is_misled & ~self.is_best) > RARE * self.score.shape[1]:
            return 0
        usual = self._distances[self._matters & self.is_best & ~self._is_missed]
        is_wrong = self.is_best & self._is_misled
        # Those that end on a bound can be left to `trusts_bounds`.
        return _between(usual, self._distances[is_wrong]) or _between(
            usual, self._distances[is_wrong & ~self._ends_on_bound]
        )

    def is_misled_by_bounds(self, reach: float) -> bool:
        """Returns whether some row would settle on a bound, though it has a better optimum."""
        is_unnoticed = self._is_misled & self._ends_on_bound & (self._distances <= reach)
        return bool((is_unnoticed & self.is_best).any())

    def is_misled_by_infeasibility(self) -> bool:
        """Returns whether some choice would be dismissed as infeasible, yet has an optimum."""
        # A row with a single choice is searched anyway, unless its solve has ended as infeasible.
        is_dismissed = is_without_feasible_point(self._solves) & (len(self.score) > 1)
        is_dismissed |= self._solves.status == Status.INFEASIBLE.value
        return bool((self._is_missed & ~self._is_misled & self._any_start(is_dismissed)).any())

    def previews_lose_nothing(self) -> bool:
        """Returns whether the previews rule out no optimum that matters."""
        if self._preview is None:
            return False
        may_win = self._preview.may_win
        is_lost = (
            self._matters & ~self._is_missed & ~self._any_start(may_win & self._reaches_leader)
        )
        # Where the starts miss an optimum, the row is searched, unless that choice is ruled out.
        is_lost |= self._is_missed & ~self._any_start(may_win) & (len(self.score) > 1)
        return not is_lost.any()

    def _any_start(self, holds: np.ndarray) -> np.ndarray:
        """Returns for each subproblem whether this holds for one of its starts."""
        table = np.zeros(self.score.shape, bool)
        table[subset(self._subproblems, np.flatnonzero(holds), shared=False)] = True
        return table

    def _least(self, values: np.ndarray) -> np.ndarray:
        """Returns for each subproblem the least of its starts' values."""
        table = np.full(self.score.shape, np.inf)
        np.minimum.at(table, self._subproblems, values)
        return table


def _between(usual: np.ndarray, misses: np.ndarray) -> float:
    """Returns a distance that is short of every miss and covers most usual ones, or else 0."""
    if not (usual := usual[usual < np.inf]).size:
        return 0
    reach = min(_BEYOND_USUAL * usual.max() + _CLOSE, _SHORT_OF_A_MISS * misses.min(initial=np.inf))
    return float(reach) if np.median(usual) < reach else 0
