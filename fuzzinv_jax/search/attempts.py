"""Runs Newton's method once for each instance, and completes what its kernel leaves open."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np

from fuzzinv_jax.checks.causes import Cause, has
from fuzzinv_jax.checks.outcome import Outcome, Outcomes
from fuzzinv_jax.checks.overflow import after_overflow
from fuzzinv_jax.checks.rounding import Stationary, Verdict, scrutinise
from fuzzinv_jax.kernel.columns import Signature, by_group, overwritten, subset
from fuzzinv_jax.models.calculus.integration.quadrature import ADAPTIVE
from fuzzinv_jax.search.kernels import Kernels
from fuzzinv_jax.solver.problem import Status
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance, Instances, Leaf


@dataclass(frozen=True)
class Solver:
    """A model's kernels, on one device. `check_stop` raises if the run is to end."""

    kernels: Kernels
    device: jax.Device
    check_stop: Callable[[], None] = lambda: None
    explains_failures: bool = True  # there is no need where another start has found an optimum

    def restated(self, statement: type[Formulation]) -> "Solver":
        return replace(self, kernels=self.kernels.restated(statement))

    def attempt(self, instances: Instances, refinements: np.ndarray) -> Outcomes:
        """Solves each instance from its start, at its own refinement of the quadrature."""
        return by_group(self.attempt_at, instances, refinements)

    def attempt_at(self, refinement: int, instances: Instances, count: int) -> Outcomes:
        """Solves each instance from its start, with one quadrature rule for all."""
        self.check_stop()
        kernels = self.kernels
        outcome = kernels.solver(refinement, kernels.tries_rejection).run(
            instances, count, self.device
        )
        if kernels.tries_rejection and outcome.status.any():
            # A step that breaks a constraint was rejected, which fails where one binds.
            rows = np.flatnonzero(outcome.status == Status.NOT_CONVERGED.value)
            if rows.size:
                again = kernels.solver(refinement, False).run(
                    subset(instances, rows), rows.size, self.device
                )
                outcome = overwritten(outcome, rows, again)
        if not outcome.causes.any():
            return outcome
        return self._check_rounding(
            refinement, instances, self._check_overflow(refinement, instances, outcome)
        )

    def _check_overflow(self, refinement: int, instances: Instances, outcome: Outcomes) -> Outcomes:
        is_valid = outcome.status != Status.INVALID_INPUT.value
        # A fixed rule that may have missed a feature gives NaN, and another rule follows it.
        is_final = ~has(outcome, Cause.MISSED_FEATURE) | (refinement == ADAPTIVE)
        matters = is_valid & is_final if self.explains_failures else is_optimal(outcome)
        rows = np.flatnonzero(has(outcome, Cause.NOT_FINITE) & matters)
        if not rows.size:
            return outcome
        suspects = subset(outcome, rows)
        points = at_points(subset(instances, rows), suspects)
        overflow = self.kernels.overflow_check(refinement).run(points, rows.size, self.device)
        return overwritten(outcome, rows, after_overflow(suspects, overflow), overflow.matters)

    def _check_rounding(self, refinement: int, instances: Instances, outcome: Outcomes) -> Outcomes:
        rows = np.flatnonzero(has(outcome, Cause.CANCELLATION) & is_optimal(outcome))
        if not rows.size:
            return outcome
        suspects, flag = subset(outcome, rows), jax.ShapeDtypeStruct((), bool)
        signature = Signature(self.kernels.stationary_like, Verdict(sound=flag, far=flag))
        points = Stationary(at_points(subset(instances, rows), suspects), suspects.multipliers)
        kernel = self.kernels.kernel(scrutinise, signature, refinement)
        verdict = kernel.run(points, rows.size, self.device)
        return overwritten(outcome, rows, _after_scrutiny(suspects, verdict))


def at_points(instances: Instance[Leaf], outcome: Outcome[Leaf]) -> Instance[Leaf]:
    """Returns the instances, with the decisions of their outcome for guesses."""
    return instances._replace(guesses={name: outcome.decisions[name] for name in instances.guesses})


def is_optimal(outcome: Outcomes) -> np.ndarray:
    # Beside an enum member, NumPy would first widen the whole column to 64 bits.
    return np.asarray(outcome.status == Status.OPTIMAL.value)


def _after_scrutiny(outcome: Outcomes, verdict: Verdict[np.ndarray]) -> Outcomes:
    """Returns outcomes that seemed optimal, after a closer look at their rounding."""
    failed = np.where(verdict.far, Status.UNBOUNDED, Status.NOT_CONVERGED)
    doubts = (Cause.CANCELLATION | Cause.ROUNDING).value
    return outcome._replace(
        status=np.where(verdict.sound, outcome.status, failed).astype(outcome.status.dtype),
        causes=np.where(verdict.sound, outcome.causes & ~doubts, outcome.causes | doubts),
    )
