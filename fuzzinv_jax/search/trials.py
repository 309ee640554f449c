"""The steps of the search. Each proposes starts of one kind, and enters their solves."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fuzzinv_jax.checks.causes import Cause, has
from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import Tree, by_group, subset
from fuzzinv_jax.search import remedies, scan, starts
from fuzzinv_jax.search.attempts import Solver, is_optimal
from fuzzinv_jax.search.lbfgs import lbfgs_points
from fuzzinv_jax.search.patterns import Pattern
from fuzzinv_jax.search.standings import Standings
from fuzzinv_jax.solver.problem import Status
from fuzzinv_jax.statement.setup import Instances

_PROMISING = 0.01  # a scanned start that fails further above the leader, relatively, is dropped
# Under the usual penalty, a solve may leave the feasible part that a scan has found for another.
_STIFFNESS = 300.0
_CROSSINGS = 4  # of switches, by a row that keeps finding better points beyond them


@dataclass(frozen=True)
class Trials:
    """Subproblems are given by their indices, in rising order."""

    solver: Solver
    standings: Standings
    scans_may_lead: bool  # or else they only replace a solve that has found nothing

    def from_spread_starts(self, count: int) -> None:
        """Tries so many starts that are spread over the ranges."""
        if count and (indices := np.flatnonzero(starts.may_help(self.standings.leaders))).size:
            for instances in starts.spread(
                self.solver, self._instances(indices), indices.size, count
            ):
                self._try(indices, instances)

    def from_seams(self, indices: np.ndarray) -> None:
        """Tries a start on each smooth switch, which stands in for a region on its other side."""
        if indices.size and self.solver.kernels.formulation(0).crisp.seams:
            for instances in starts.on_seams(self.solver, self._instances(indices), indices.size):
                self._try(indices, instances)

    def from_scaled_starts(self, indices: np.ndarray) -> None:
        """Tries multiples of the model's own start, wherever that has led to no optimum."""
        for retries, factor in enumerate(starts.FACTORS):
            if indices.size:
                indices = indices[starts.is_worth_scaling(self.standings.leaders, retries)[indices]]
            if not indices.size:
                return
            self._try(indices, self._instances(indices)._replace(start_factor=np.full(1, factor)))

    def from_scans(
        self, indices: np.ndarray, look: Callable[[int], tuple[Pattern, ...]]
    ) -> np.ndarray:
        """Tries the starts that a look proposes. Returns the subproblems with a new optimum."""
        if not indices.size:
            return indices
        is_improved = np.zeros(self.standings.problems.count, bool)
        for pattern in look(scan.coordinate_count(self.solver.kernels)):
            is_improved[self._from_scan(indices, pattern)] = True
        return np.flatnonzero(is_improved & is_optimal(self.standings.leaders))

    def _from_scan(self, indices: np.ndarray, pattern: Pattern) -> np.ndarray:
        standings, kernels = self.standings, self.solver.kernels
        known = self._of(standings.leaders, indices)._replace(refinement=self._refinements(indices))
        proposed = scan.proposals(self.solver, pattern, self._instances(indices), known)
        if not (owners := indices[proposed.owners]).size:
            return owners
        instances = self._instances(owners)
        instances = instances._replace(guesses=instances.guesses | proposed.decisions)
        solves = self._solve(owners, instances, must_promise=True)
        replaced = standings.enter(owners, solves, self.scans_may_lead)
        if (left := np.flatnonzero(scan.may_have_left(kernels, proposed, solves))).size:
            stiff = subset(instances, left)._replace(stiffness=np.full(1, _STIFFNESS))
            again = self._solve(owners[left], stiff, must_promise=True)
            replaced = np.union1d(
                replaced, standings.enter(owners[left], again, self.scans_may_lead)
            )
        is_feasible = scan.are_feasible(kernels, proposed)
        standings.refute_infeasibility(owners[is_feasible], proposed.objective[is_feasible])
        return replaced

    def from_row_optimum_or_lbfgs(self, indices: np.ndarray) -> None:
        """Starts what has not converged from its row's optimum, or with none, from L-BFGS's end."""
        leaders, problems = self.standings.leaders, self.standings.problems
        indices = indices[leaders.status[indices] == Status.NOT_CONVERGED.value]
        if not indices.size:
            return
        rows = indices % problems.rows
        optima = np.where(is_optimal(leaders), leaders.report.objective, np.inf)
        optima = optima.reshape(problems.choices, problems.rows)[:, rows]
        has_optimum = optima.min(axis=0) < np.inf
        if (followers := indices[has_optimum]).size:
            best = (optima.argmin(axis=0) * problems.rows + rows)[has_optimum]
            instances, points = self._instances(followers), subset(leaders.decisions, best)
            self._try(
                followers, instances._replace(guesses={n: points[n] for n in instances.guesses})
            )
        if (lost := indices[~has_optimum]).size:
            instances = self._instances(lost)
            self._try(
                lost, instances._replace(guesses=lbfgs_points(self.solver, instances, lost.size))
            )

    def across_switches(self) -> None:
        """Solves every region again from the winner, if a point just beyond a switch is better."""
        standings, cells = self.standings, self.solver.kernels.cells
        if not cells.has_switches or not has(standings.leaders, Cause.LOWER_NEARBY).any():
            return
        rows = np.arange(standings.problems.rows)
        for crossing in range(_CROSSINGS + 1):
            winning, leaders = standings.winning()[rows], standings.leaders
            is_beaten = (has(leaders, Cause.LOWER_NEARBY) & is_optimal(leaders))[winning]
            rows, winning = rows[is_beaten], winning[is_beaten]
            if not rows.size or crossing == _CROSSINGS:
                leaders.status[winning] = Status.NOT_CONVERGED
                return
            before = leaders.report.objective[winning]
            self._in_every_region(winning)
            stayed = standings.leaders.report.objective[standings.winning()[rows]] == before
            if not cells.all_split:
                standings.leaders.status[winning[stayed]] = Status.NOT_MINIMUM
            rows = rows[~stayed]

    def _in_every_region(self, winning: np.ndarray) -> None:
        """Tries starts on either side of these subproblems' optima, with the same integers."""
        regions = len(self.solver.kernels.regions)
        stride = self.standings.problems.count // regions
        indices = (winning % stride + stride * np.arange(regions)[:, None]).ravel()
        order = np.argsort(indices)
        points = subset(self.standings.leaders.decisions, np.tile(winning, regions)[order])
        for instances in starts.either_side(self._instances(indices[order]), points):
            self._try(indices[order], instances)

    def _instances(self, indices: np.ndarray) -> Instances:
        return self._of(self.standings.problems.instances, indices)

    def _of(self, columns: Tree, indices: np.ndarray) -> Tree:
        """Returns these subproblems' columns, which are not copied if they are all."""
        is_all = len(indices) == self.standings.problems.count and (np.diff(indices) > 0).all()
        return columns if is_all else subset(columns, indices)

    def _refinements(self, indices: np.ndarray) -> np.ndarray:
        """Returns the quadrature rule to begin with: the one that an optimum has needed, if any."""
        leaders = self.standings.leaders
        return np.asarray(leaders.refinement[indices] * is_optimal(leaders)[indices])

    def _solve(
        self, indices: np.ndarray, instances: Instances, must_promise: bool = False
    ) -> Outcomes:
        """Solves these subproblems from the starts in `instances`."""
        leaders = self.standings.leaders
        has_bar = is_optimal(leaders)[indices] & must_promise
        bar = np.where(has_bar, leaders.report.objective[indices], np.inf)
        given = instances, self._refinements(indices), bar + _PROMISING * np.abs(bar)
        return by_group(self._solve_group, given, has_bar)

    def _solve_group(
        self, is_spare: int, given: tuple[Instances, np.ndarray, np.ndarray], count: int
    ) -> Outcomes:
        """A spare solve is of a subproblem that has an optimum, so why it fails does not matter."""
        instances, refinements, to_beat = given
        solver = replace(self.solver, explains_failures=not is_spare)
        outcome = solver.attempt(instances, refinements)
        if is_spare:
            has_run_off = outcome.status == Status.UNBOUNDED.value
            to_beat = np.where(has_run_off & has(outcome, Cause.MISSED_FEATURE), np.nan, to_beat)
        return remedies.remedied(solver, instances, outcome, to_beat)

    def _try(self, indices: np.ndarray, instances: Instances) -> None:
        self.standings.enter(indices, self._solve(indices, instances), may_lead=True)
