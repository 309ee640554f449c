"""Keeps the best solve of each subproblem so far, and from those names each row's winner."""

import enum
from typing import NamedTuple

import jax
import numpy as np

from fuzzinv_jax.checks.causes import Cause, has
from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import overwritten, places_in_groups, subset
from fuzzinv_jax.models.declaration import Model
from fuzzinv_jax.search import comparison
from fuzzinv_jax.search.attempts import is_optimal
from fuzzinv_jax.search.choices import Subproblems
from fuzzinv_jax.solver.problem import Status, tolerances
from fuzzinv_jax.statement.faces import is_on_own_bound
from fuzzinv_jax.statement.setup import CELL


class Mark(enum.IntFlag):
    """What else the search has found, beside the point that is reported."""

    TIED_ELSEWHERE = enum.auto()  # other decisions are as good, so the optimum jumps here
    TIED_ON_KINK = enum.auto()  # the same decisions are optimal on the other side of a switch
    SEVERAL_MINIMA = enum.auto()  # one subproblem has more than one
    BETTER_POINT = enum.auto()  # a feasible one, which is no optimum or may not be reported
    NOT_COVERED = enum.auto()  # some choice could not be solved, or some switch has no regions
    MINIMUM_INSIDE = enum.auto()  # a worse one, while the point reported is on a bound


TIED = Mark.TIED_ELSEWHERE | Mark.TIED_ON_KINK
IN_DOUBT = Mark.BETTER_POINT | Mark.NOT_COVERED  # whether the optimum is the best point


class Point(NamedTuple):
    """Where a solve ended. The objective is infinite if there is no such point."""

    objective: np.ndarray
    decisions: dict[str, np.ndarray]
    is_optimum: np.ndarray


class Rivals(NamedTuple):
    lowest: Point  # the best feasible point that was seen
    inside: Point  # the best optimum that is on none of the model's bounds


class Winners(NamedTuple):
    """What each row reports. There are no `rivals` if each subproblem was solved only once."""

    outcome: Outcomes
    marks: np.ndarray  # sums of `Mark`s
    rivals: Rivals | None = None

    def has(self, mark: Mark) -> np.ndarray:
        return np.asarray(self.marks & mark.value != 0)


class Optima(NamedTuple):
    """Local optima, of which a subproblem may have any number, with repeats."""

    indices: np.ndarray
    faces: np.ndarray
    objectives: np.ndarray
    may_win: np.ndarray  # no point just across a switch is better
    decisions: dict[str, np.ndarray]


class Standings:
    """`leaders` has the best solve of each subproblem, and begins as the first."""

    def __init__(
        self, model: Model, problems: Subproblems, first: Outcomes, keeps_optima: bool = False
    ) -> None:
        self.optima = [_optima_in(np.arange(problems.count), first)] if keeps_optima else None
        self._model, self.problems, self.leaders = model, problems, first
        self.marks = np.zeros(problems.count, np.int8)
        self._rivals: Rivals | None = None

    def enter(self, indices: np.ndarray, solves: Outcomes, may_lead: bool) -> np.ndarray:
        """Enters solves of the subproblems at these sorted indices, and returns those that change.

        Unless it `may_lead`, a solve takes the place only of one that has found nothing.
        """
        if self.optima is not None:
            self.optima.append(_optima_in(indices, solves))
        entered, table = _table_of(indices)
        self._note_rivals(entered, table, solves)
        self._mark_other_minima(indices, solves)
        ranks = comparison.rank(solves)[table]
        objectives = np.nan_to_num(
            solves.report.objective[table], nan=np.inf, posinf=np.inf, neginf=-np.inf
        )
        is_contender = ranks == ranks.min(axis=0)
        best = self._first_best(np.where(is_contender, objectives, np.inf), solves, table)
        best = np.where(
            is_contender[best, np.arange(entered.size)], best, is_contender.argmax(axis=0)
        )
        new = subset(solves, table[best, np.arange(entered.size)])
        leads = self._beats(subset(self.leaders, entered), new, may_lead)
        if not leads.any():
            return entered[leads]
        self.marks[entered[leads]] &= ~Mark.TIED_ELSEWHERE.value
        self.leaders = overwritten(self.leaders, entered, new, leads)
        self._mark_other_minima(indices, solves)
        return entered[leads]

    def _first_best(self, score: np.ndarray, solves: Outcomes, table: np.ndarray) -> np.ndarray:
        goals = self._model.goals.goals if self._model.goals else ()
        outputs = {goal.output: solves.report.outputs[goal.output][table] for goal in goals}
        return comparison.first_best(self._model, score, outputs)

    def _beats(self, old: Outcomes, new: Outcomes, may_lead: bool) -> np.ndarray:
        before, after = comparison.rank(old), comparison.rank(new)
        objectives = np.stack([old.report.objective, new.report.objective])
        with np.errstate(invalid="ignore"):
            gain, error = objectives[0] - objectives[1], comparison.solver_error(objectives[0])
        is_better = gain > error
        if self._model.goals:
            outputs = jax.tree.map(np.append, old.report.outputs, new.report.outputs)
            is_better = comparison.first_best(self._model, objectives, outputs) == 1
        # Why a solve failed at a worse point says less than why one failed at a better.
        is_beside_the_point = (
            ~is_optimal(new) & (before <= comparison.UNFINISHED_RANK) & (gain < -error)
        )
        is_comparable = (before == after) & (
            is_optimal(new) | (after == comparison.UNFINISHED_RANK)
        )
        beats = ((after < before) & ~is_beside_the_point) | (is_comparable & is_better)
        return np.asarray(beats & (may_lead | (before >= comparison.UNFINISHED_RANK)))

    def _mark_other_minima(self, indices: np.ndarray, solves: Outcomes) -> None:
        leaders = self.leaders
        apart = comparison.are_apart(
            list(subset(leaders.decisions, indices).values()), list(solves.decisions.values())
        )
        is_other = apart & is_optimal(solves) & is_optimal(leaders)[indices]
        self.marks[indices[is_other]] |= Mark.SEVERAL_MINIMA.value
        if is_other.any() and not self._model.goals:
            reported = leaders.report.objective[indices[is_other]]
            excess = np.abs(solves.report.objective[is_other] - reported)
            is_tied = excess <= comparison.solver_error(reported)
            self.marks[indices[is_other][is_tied]] |= Mark.TIED_ELSEWHERE.value

    def refute_infeasibility(self, indices: np.ndarray, objective: np.ndarray) -> None:
        """Takes subproblems that have a feasible point with this objective, whatever solves say."""
        is_refuted = ~comparison.is_feasible(self.leaders)[indices]
        refuted = indices[is_refuted]
        self.leaders.status[refuted], self.leaders.fault[refuted] = Status.NOT_CONVERGED, -1
        self.leaders.report.objective[refuted] = objective[is_refuted]

    def _note_rivals(self, entered: np.ndarray, table: np.ndarray, solves: Outcomes) -> None:
        if self._rivals is None:
            self._rivals = jax.tree.map(np.array, _rivals_in(self.leaders))
        for known, seen in zip(self._rivals, _rivals_in(solves), strict=True):
            best = subset(
                seen, table[seen.objective[table].argmin(axis=0), np.arange(entered.size)]
            )
            overwritten(known, entered, best, best.objective < known.objective[entered])

    def scores(self) -> np.ndarray:
        """Returns the leaders' scores, with a line for each choice and a column for each row."""
        return comparison.scores(self.leaders).reshape(self.problems.choices, -1)

    def winning(self) -> np.ndarray:
        """Returns the subproblem that each row would now report."""
        rows = np.arange(self.problems.rows)
        if self.problems.choices == 1:
            return rows
        choices = comparison.first_best(self._model, self.scores(), self.leaders.report.outputs)
        return choices * len(rows) + rows

    def contenders(self, count: int) -> np.ndarray:
        """Returns the best so many subproblems of each row, and all of a row with no optimum."""
        order = np.argsort(self.scores(), axis=0, kind="stable")
        is_contender = np.zeros(order.shape, bool)
        np.put_along_axis(is_contender, order[:count], True, axis=0)
        return np.flatnonzero(is_contender | ~is_optimal(self.leaders)[self.winning()])

    def are_in_doubt(self) -> np.ndarray:
        """Returns which subproblems have no optimum, or several, or one on a model's bound.

        A bound often holds a trivial one, such as selling nothing, to which most starts lead.
        """
        has_several = self.marks & Mark.SEVERAL_MINIMA.value != 0
        return np.asarray(
            ~is_optimal(self.leaders) | has_several | is_on_own_bound(self.leaders.face)
        )

    def winners(self) -> Winners:
        if self.problems.choices == 1 and self._rivals is None:
            return Winners(self.leaders, self.marks)
        winning = self.winning()
        winners = Winners(subset(self.leaders, winning), self.marks[winning])
        if self.problems.choices > 1:
            self._mark_ties(winning, winners)
            winners.marks[self._has_unfinished_choice()] |= Mark.NOT_COVERED.value
        if self._rivals is None:
            return winners
        objectives = self._rivals.lowest.objective.reshape(self.problems.choices, -1)
        lowest = objectives.argmin(axis=0) * len(winning) + np.arange(len(winning))
        rivals = Rivals(subset(self._rivals.lowest, lowest), subset(self._rivals.inside, winning))
        outcome = winners.outcome
        is_beaten = _differs(rivals.lowest, outcome, -1)
        winners.marks[is_beaten] |= Mark.BETTER_POINT.value
        has_inside = is_on_own_bound(outcome.face) & _differs(rivals.inside, outcome, 1)
        winners.marks[has_inside] |= Mark.MINIMUM_INSIDE.value
        return winners._replace(rivals=rivals)

    def _mark_ties(self, winning: np.ndarray, winners: Winners) -> None:
        score = self.scores()
        least = score.ravel()[winning]
        with np.errstate(invalid="ignore", over="ignore"):
            is_close = (score - least <= comparison.solver_error(least)).ravel()
        is_close[winning] = False
        if not (close := np.flatnonzero(is_close)).size:
            return
        rows = close % len(winning)
        winner, other = subset(winners.outcome, rows), subset(self.leaders, close)
        apart = comparison.are_apart(*(list(o.decisions.values()) for o in (winner, other)))
        is_equal = comparison.is_equal(score.ravel()[close], least[rows])
        is_across = winner.region.get(CELL, 0) != other.region.get(CELL, 0)
        winners.marks[rows[is_equal & apart]] |= Mark.TIED_ELSEWHERE.value
        winners.marks[rows[is_across & ~apart]] |= Mark.TIED_ON_KINK.value

    def _has_unfinished_choice(self) -> np.ndarray:
        """Returns the rows in which a solve stopped short of an optimum, at a feasible point."""
        leaders = self.leaders
        is_unfinished = leaders.status >= Status.NOT_CONVERGED.value
        if is_unfinished.any():
            is_stationary = leaders.residual <= tolerances(leaders.residual).residual
            is_known = has(leaders, Cause.EMPTY) | (has(leaders, Cause.ROUNDING) & is_stationary)
            is_known |= comparison.is_beaten_across_a_switch(leaders)
            is_unfinished &= (
                comparison.is_feasible(leaders) & ~is_known & bool(self.problems.instances.guesses)
            )
        return np.asarray(is_unfinished.reshape(self.problems.choices, -1).any(axis=0))


def _table_of(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the different ones among sorted indices, and a column with the positions of each.

    A short column is filled up with its first position.
    """
    places = places_in_groups(indices)
    firsts = np.flatnonzero(places == 0)
    table = np.tile(firsts, (places.max() + 1, 1))
    table[places, np.cumsum(places == 0) - 1] = np.arange(len(indices))
    return indices[firsts], table


def _optima_in(indices: np.ndarray, solves: Outcomes) -> Optima:
    kept = is_optimal(solves)
    decisions = {name: values[..., kept] for name, values in solves.decisions.items()}
    return Optima(
        indices=indices[kept],
        faces=solves.face[kept],
        objectives=solves.report.objective[kept],
        may_win=comparison.is_local_optimum(solves)[kept],
        decisions=decisions,
    )


def _rivals_in(outcome: Outcomes) -> Rivals:
    is_optimum = comparison.is_local_optimum(outcome)
    lowest = Point(comparison.trusted_objective(outcome), outcome.decisions, is_optimum)
    inside = np.where(is_optimum & ~is_on_own_bound(outcome.face), lowest.objective, np.inf)
    return Rivals(lowest, lowest._replace(objective=inside))


def _differs(point: Point, outcome: Outcomes, sign: int) -> np.ndarray:
    """Returns where a point exists, is another one, and is clearly worse (1) or better (-1)."""
    reported, tolerance = outcome.report.objective, tolerances(outcome.residual)
    with np.errstate(invalid="ignore", over="ignore"):
        excess = sign * (point.objective - reported)
        is_clear = excess > tolerance.stalled_step * np.abs(reported) + tolerance.epsilon
    apart = comparison.are_apart(*(list(each.decisions.values()) for each in (point, outcome)))
    return np.asarray(is_clear & apart & (point.objective < np.inf))
