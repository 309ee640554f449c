"""Solves rows of one piece: the fast way first, then harder ways for the rows that are left."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fuzzinv_jax.engine.formulation import Case
from fuzzinv_jax.engine.piece import Piece
from fuzzinv_jax.engine.routines import Outcome
from fuzzinv_jax.kernel.columns import overwritten, subset
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.solver.problem import Verdict

# Other starts, as multiples of the model's own. A definite verdict is tested by the first two only.
START_FACTORS = (0.2, 5.0, 5e-3, 200.0, 1e-5)
# Which verdict stands when attempts disagree: the lowest. A feasible point refutes "infeasible".
_RANKS = {
    Verdict.OPTIMAL: 0,
    Verdict.INVALID_INPUT: 0,
    Verdict.IMPRECISE: 1,
    Verdict.UNBOUNDED: 2,
    Verdict.NOT_MINIMUM: 3,
    Verdict.NOT_CONVERGED: 4,
    Verdict.INFEASIBLE: 5,
    Verdict.RUNNING: 7,
}
_RANK_TABLE = np.array([_RANKS[verdict] for verdict in Verdict])
_STUCK_OUTSIDE = 6


@dataclass(frozen=True)
class Attempts:
    piece: Piece
    device: Any
    check_stop: Callable[[], None]

    def solve(self, cases: Case, count: int, retry: bool = True) -> Outcome:
        outcome = self._refined(cases, count, retry)
        if not self.piece.setup.model.goals:
            return outcome
        # Many plans may meet every goal in full, and a second solve chooses among them.
        saturated = self._saturated(cases, outcome)
        rows = np.flatnonzero(saturated | may_meet_all_goals(self.piece, outcome))
        if rows.size:
            pinned = subset(cases, rows)._replace(all_goals_met=np.ones(1))
            second = self._refined(pinned, rows.size, retry)
            outcome = overwritten(
                outcome, rows, second, saturated[rows] | (second.verdict == Verdict.OPTIMAL)
            )
        return outcome

    def _saturated(self, cases: Case, outcome: Outcome) -> np.ndarray:
        if not self.piece.setup.model.goals or cases.all_goals_met.any():
            return np.zeros(len(outcome.verdict), bool)
        return meets_all_goals(outcome)

    def _refined(self, cases: Case, count: int, retry: bool, level: int = 0) -> Outcome:
        outcome = self._persevere(cases, count, retry, level)
        rows = _rows_with(outcome, Verdict.IMPRECISE)
        if rows.size and level + 1 < self.piece.levels:
            outcome = overwritten(
                outcome, rows, self._refined(subset(cases, rows), rows.size, retry, level + 1)
            )
        return outcome

    def _persevere(self, cases: Case, count: int, retry: bool, level: int) -> Outcome:
        outcome = self._newton(cases, count, level)
        rows = np.flatnonzero(outcome.verdict > Verdict.INVALID_INPUT.value)
        if not retry or not rows.size:
            return outcome
        for attempt, stretch in enumerate((*START_FACTORS, None)):
            so_far = subset(outcome, rows)
            wanted = worth_another_start(so_far.verdict, attempt)
            rows = rows[wanted & ~self._saturated(cases, so_far)]
            if not rows.size:
                break
            left = subset(cases, rows)
            if stretch is None:
                from fuzzinv_jax.engine.fallback import lbfgs_points

                self.check_stop()
                points = lbfgs_points(self.piece, level, left, rows.size, self.device)
                left = left._replace(guesses=points)
            else:
                left = left._replace(stretch=np.full(1, stretch))
            outcome = _better(outcome, rows, self._newton(left, rows.size, level))
        return outcome

    def _newton(self, cases: Case, count: int, level: int) -> Outcome:
        """A minimum reached in one leap shows no steady curvature, so it is redone from nearby."""
        outcome = self._fenced_then_constrained(cases, count, level)
        rows = _rows_with(outcome, Verdict.NOT_MINIMUM)
        rows = rows[~self._saturated(cases, outcome)[rows]]
        if rows.size:
            guesses = {name: outcome.decisions[name] for name in cases.guesses}
            nearby = subset(cases._replace(guesses=guesses), rows)
            outcome = _better(
                outcome, rows, self._fenced_then_constrained(nearby, rows.size, level)
            )
        return outcome

    def _fenced_then_constrained(self, cases: Case, count: int, level: int) -> Outcome:
        outcome = self._run(cases, count, level, self.piece.tries_walls)
        rows = _rows_with(outcome, Verdict.NOT_CONVERGED)
        if self.piece.tries_walls and rows.size:
            outcome = overwritten(
                outcome, rows, self._run(subset(cases, rows), rows.size, level, walls=False)
            )
        return outcome

    def _run(self, cases: Case, count: int, level: int, walls: bool) -> Outcome:
        self.check_stop()
        return self.piece.solver(level, walls).run(cases, count, self.device)


def _rows_with(outcome: Outcome, verdict: Verdict) -> np.ndarray:
    # Beside an enum member, NumPy would first widen the whole column to 64 bits.
    return np.flatnonzero(outcome.verdict == verdict.value)


def _better(outcome: Outcome, rows: np.ndarray, again: Outcome) -> Outcome:
    return overwritten(outcome, rows, again, rank(again, np) < rank(subset(outcome, rows), np))


def rank(outcome: Outcome, xp: Any) -> Any:
    lost = (outcome.fault >= 0) | ~xp.isfinite(outcome.report.objective)
    outside = (outcome.verdict == Verdict.NOT_CONVERGED) & lost
    return xp.where(outside, _STUCK_OUTSIDE, xp.asarray(_RANK_TABLE)[outcome.verdict])


def worth_another_start(verdict: Any, retries: Any) -> Any:
    """After so many `retries`. Those past `START_FACTORS` are by L-BFGS."""
    definite = (verdict == Verdict.UNBOUNDED) | (verdict == Verdict.INFEASIBLE)
    stationary = (verdict == Verdict.NOT_MINIMUM) & (retries < len(START_FACTORS))
    return (verdict == Verdict.NOT_CONVERGED) | stationary | (definite & (retries < 2))


def meets_all_goals(outcome: Outcome) -> Any:
    ended = (outcome.verdict == Verdict.OPTIMAL) | (outcome.verdict == Verdict.NOT_MINIMUM)
    return ended & (outcome.decisions[SATISFACTION] == 1)


def may_meet_all_goals(piece: Piece, outcome: Outcome) -> Any:
    """A failed row might. An infeasible one can only if prices move with the satisfaction."""
    hopeless = (outcome.verdict == Verdict.INFEASIBLE) & (not piece.setup.moving)
    return (outcome.verdict > Verdict.INVALID_INPUT) & ~hopeless
