"""Solves rows of one piece: the fast way first, then harder ways for the rows that are left."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fuzzinv_jax.engine.formulation import Case
from fuzzinv_jax.engine.piece import Piece, subset
from fuzzinv_jax.engine.routines import Outcome
from fuzzinv_jax.kernel.program import unpacked
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.solver.problem import Verdict

# Other starts, as multiples of the model's own. A definite verdict is tested by the first two only.
_STRETCHES = (0.2, 5.0, 5e-3, 200.0, 1e-5)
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
    """Results are tables, with a line for each value of an `Outcome` and a column for each row."""

    piece: Piece
    device: Any
    check_stop: Callable[[], None]

    def view(self, table: np.ndarray) -> Outcome:
        return unpacked(table, self.piece.outcome_like)

    def solve(self, cases: Case, count: int, retry: bool = True) -> np.ndarray:
        table = self._refined(cases, count, retry)
        if not self.piece.setup.model.goals:
            return table
        # Many plans may meet every goal in full, and a second solve chooses among them.
        outcome = self.view(table)
        saturated = self._saturated(cases, outcome)
        doubtful = outcome.verdict > Verdict.INVALID_INPUT
        if not self.piece.setup.moving:
            doubtful &= outcome.verdict != Verdict.INFEASIBLE
        rows = np.flatnonzero(saturated | doubtful)
        if rows.size:
            pinned = subset(cases, rows)._replace(all_goals_met=np.ones(1))
            second = self._refined(pinned, rows.size, retry)
            keep = saturated[rows] | (self.view(second).verdict == Verdict.OPTIMAL)
            table[:, rows[keep]] = second[:, keep]
        return table

    def _saturated(self, cases: Case, outcome: Outcome) -> np.ndarray:
        if not self.piece.setup.model.goals or cases.all_goals_met.any():
            return np.zeros(len(outcome.verdict), bool)
        ended = np.isin(outcome.verdict, (Verdict.OPTIMAL, Verdict.NOT_MINIMUM))
        return ended & (outcome.decisions[SATISFACTION] == 1)

    def _refined(self, cases: Case, count: int, retry: bool, level: int = 0) -> np.ndarray:
        table = self._persevere(cases, count, retry, level)
        rows = np.flatnonzero(self.view(table).verdict == Verdict.IMPRECISE)
        if rows.size and level + 1 < self.piece.levels:
            table[:, rows] = self._refined(subset(cases, rows), rows.size, retry, level + 1)
        return table

    def _persevere(self, cases: Case, count: int, retry: bool, level: int) -> np.ndarray:
        table = self._newton(cases, count, level)
        rows = np.flatnonzero(self.view(table).verdict > Verdict.INVALID_INPUT)
        if not retry or not rows.size:
            return table
        for attempt, stretch in enumerate((*_STRETCHES, None)):
            outcome = self.view(table[:, rows])
            wanted = outcome.verdict == Verdict.NOT_CONVERGED
            if stretch is not None:
                wanted |= outcome.verdict == Verdict.NOT_MINIMUM
            if attempt < 2:
                wanted |= np.isin(outcome.verdict, (Verdict.UNBOUNDED, Verdict.INFEASIBLE))
            rows = rows[wanted & ~self._saturated(cases, outcome)]
            if not rows.size:
                break
            left = subset(cases, rows)
            if stretch is None:
                from fuzzinv_jax.engine.fallback import lbfgs_points

                self.check_stop()
                points = lbfgs_points(self.piece.formulation(level), left, rows.size, self.device)
                left = left._replace(guesses=points)
            else:
                left = left._replace(stretch=np.full(1, stretch))
            again = self._newton(left, rows.size, level)
            better = self._rank(again) < self._rank(table[:, rows])
            table[:, rows[better]] = again[:, better]
        return table

    def _rank(self, table: np.ndarray) -> np.ndarray:
        outcome = self.view(table)
        lost = (outcome.fault >= 0) | ~np.isfinite(outcome.report.objective)
        outside = (outcome.verdict == Verdict.NOT_CONVERGED) & lost
        return np.where(outside, _STUCK_OUTSIDE, _RANK_TABLE[outcome.verdict.astype(int)])

    def _newton(self, cases: Case, count: int, level: int) -> np.ndarray:
        """A minimum reached in one leap shows no steady curvature, so it is redone from nearby."""
        table = self._fenced_then_constrained(cases, count, level)
        outcome = self.view(table)
        rows = np.flatnonzero(
            (outcome.verdict == Verdict.NOT_MINIMUM) & ~self._saturated(cases, outcome)
        )
        if rows.size:
            guesses = {name: outcome.decisions[name] for name in cases.guesses}
            again = self._fenced_then_constrained(
                subset(cases._replace(guesses=guesses), rows), rows.size, level
            )
            better = self._rank(again) < self._rank(table[:, rows])
            table[:, rows[better]] = again[:, better]
        return table

    def _fenced_then_constrained(self, cases: Case, count: int, level: int) -> np.ndarray:
        table = self._run(cases, count, level, self.piece.tries_walls)
        if self.piece.tries_walls:
            rows = np.flatnonzero(self.view(table).verdict == Verdict.NOT_CONVERGED)
            if rows.size:
                table[:, rows] = self._run(subset(cases, rows), rows.size, level, walls=False)
        return table

    def _run(self, cases: Case, count: int, level: int, walls: bool) -> np.ndarray:
        """Blocks give up on their last few slow rows, which are gathered and started again.

        A row takes the same steps wherever it is, so this changes no result.
        """
        self.check_stop()
        kernel = self.piece.solver(level, walls, self.device.platform)
        table = kernel.run(cases, count, self.device, patient=count <= kernel.blocks.rows)
        rows = np.flatnonzero(self.view(table).verdict == Verdict.RUNNING)
        if rows.size:
            table[:, rows] = self._run(subset(cases, rows), rows.size, level, walls)
        return table
