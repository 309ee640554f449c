"""Solves rows of one region: the fast way first, then harder ways for the rows that are left."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fuzzinv_jax.engine.formulation import Case
from fuzzinv_jax.engine.outcome import Outcome
from fuzzinv_jax.engine.region import Region
from fuzzinv_jax.engine.starts import lbfgs_points
from fuzzinv_jax.kernel.columns import overwritten, subset
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.solver.problem import Status

# Other starts, as multiples of the model's own: near ones first, and then ones for other units.
START_FACTORS = (0.2, 5.0, 5e-3, 200.0, 1e-5)
_NEAR_STARTS = 2  # only these are spent on a row that ended unbounded or infeasible
# Which status stands when attempts disagree: the lowest. A feasible point refutes "infeasible".
_RANKS = {
    Status.OPTIMAL: 0,
    Status.INVALID_INPUT: 0,
    Status.IMPRECISE: 1,
    Status.UNBOUNDED: 2,
    Status.NOT_MINIMUM: 3,
    Status.NOT_CONVERGED: 4,
    Status.INFEASIBLE: 5,
    Status.RUNNING: 7,
}
_RANK_TABLE = np.array([_RANKS[status] for status in Status])
_STUCK_OUTSIDE_RANK = 6  # of a row that did not converge and never reached a feasible point


@dataclass(frozen=True)
class Attempts:
    """Each method calls the one below it, and then again for the rows that need more."""

    region: Region
    device: Any
    check_stop: Callable[[], None]

    def solve(self, cases: Case, count: int, retry: bool = True) -> Outcome:
        outcome = self._with_finer_quadrature(cases, count, retry)
        if not self.region.setup.model.goals:
            return outcome
        # Many plans may meet every goal in full, and a second solve chooses among them.
        all_met = self._need_tie_break(cases, outcome)
        rows = np.flatnonzero(all_met | may_meet_all_goals(self.region, outcome))
        if rows.size:
            pinned = subset(cases, rows)._replace(all_goals_met=np.ones(1))
            second = self._with_finer_quadrature(pinned, rows.size, retry)
            kept = all_met[rows] | (second.status == Status.OPTIMAL)
            outcome = overwritten(outcome, rows, second, kept)
        return outcome

    def _need_tie_break(self, cases: Case, outcome: Outcome) -> np.ndarray:
        if not self.region.setup.model.goals or cases.all_goals_met.any():
            return np.zeros(len(outcome.status), bool)
        return meets_all_goals(outcome)

    def _with_finer_quadrature(
        self, cases: Case, count: int, retry: bool, level: int = 0
    ) -> Outcome:
        outcome = self._with_retries(cases, count, retry, level)
        rows = _rows_with(outcome, Status.IMPRECISE)
        if rows.size and level + 1 < self.region.levels:
            again = self._with_finer_quadrature(subset(cases, rows), rows.size, retry, level + 1)
            outcome = overwritten(outcome, rows, again)
        return outcome

    def _with_retries(self, cases: Case, count: int, retry: bool, level: int) -> Outcome:
        outcome = self._with_restart(cases, count, level)
        rows = np.flatnonzero(outcome.status > Status.INVALID_INPUT.value)
        if not retry or not rows.size:
            return outcome
        for attempt, start_factor in enumerate((*START_FACTORS, None)):
            so_far = subset(outcome, rows)
            wanted = worth_another_start(so_far.status, attempt)
            rows = rows[wanted & ~self._need_tie_break(cases, so_far)]
            if not rows.size:
                break
            left = subset(cases, rows)
            if start_factor is None:
                self.check_stop()
                points = lbfgs_points(self.region, level, left, rows.size, self.device)
                left = left._replace(guesses=points)
            else:
                left = left._replace(start_factor=np.full(1, start_factor))
            outcome = _better(outcome, rows, self._with_restart(left, rows.size, level))
        return outcome

    def _with_restart(self, cases: Case, count: int, level: int) -> Outcome:
        """A minimum reached in one step has no record of curvature, so it is redone from nearby."""
        outcome = self._rejection_then_multipliers(cases, count, level)
        rows = _rows_with(outcome, Status.NOT_MINIMUM)
        rows = rows[~self._need_tie_break(cases, outcome)[rows]]
        if rows.size:
            guesses = {name: outcome.decisions[name] for name in cases.guesses}
            nearby = subset(cases._replace(guesses=guesses), rows)
            again = self._rejection_then_multipliers(nearby, rows.size, level)
            outcome = _better(outcome, rows, again)
        return outcome

    def _rejection_then_multipliers(self, cases: Case, count: int, level: int) -> Outcome:
        outcome = self._run(cases, count, level, self.region.tries_rejection)
        rows = _rows_with(outcome, Status.NOT_CONVERGED)
        if self.region.tries_rejection and rows.size:
            again = self._run(subset(cases, rows), rows.size, level, by_rejection=False)
            outcome = overwritten(outcome, rows, again)
        return outcome

    def _run(self, cases: Case, count: int, level: int, by_rejection: bool) -> Outcome:
        self.check_stop()
        return self.region.solver(level, by_rejection).run(cases, count, self.device)


def _rows_with(outcome: Outcome, status: Status) -> np.ndarray:
    # Beside an enum member, NumPy would first widen the whole column to 64 bits.
    return np.flatnonzero(outcome.status == status.value)


def _better(outcome: Outcome, rows: np.ndarray, again: Outcome) -> Outcome:
    return overwritten(outcome, rows, again, rank(again, np) < rank(subset(outcome, rows), np))


def rank(outcome: Outcome, xp: Any) -> Any:
    """Returns how good an attempt is: the lower, the better. `xp` is numpy or jax.numpy."""
    lost = (outcome.fault >= 0) | ~xp.isfinite(outcome.report.objective)
    outside = (outcome.status == Status.NOT_CONVERGED) & lost
    return xp.where(outside, _STUCK_OUTSIDE_RANK, xp.asarray(_RANK_TABLE)[outcome.status])


def worth_another_start(status: Any, retries: Any) -> Any:
    """Returns whether to go on after so many `retries`. The last of all starts from L-BFGS."""
    definite = (status == Status.UNBOUNDED) | (status == Status.INFEASIBLE)
    stationary = (status == Status.NOT_MINIMUM) & (retries < len(START_FACTORS))
    return (status == Status.NOT_CONVERGED) | stationary | (definite & (retries < _NEAR_STARTS))


def meets_all_goals(outcome: Outcome) -> Any:
    ended = (outcome.status == Status.OPTIMAL) | (outcome.status == Status.NOT_MINIMUM)
    return ended & (outcome.decisions[SATISFACTION] == 1)


def may_meet_all_goals(region: Region, outcome: Outcome) -> Any:
    """Returns which failed rows may yet meet them. Infeasible ones can only if prices move."""
    hopeless = (outcome.status == Status.INFEASIBLE) & (not region.setup.moving)
    return (outcome.status > Status.INVALID_INPUT) & ~hopeless
