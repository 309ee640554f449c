"""Follows up a solve that has ended in doubt. `REMEDIES` lists each doubt, and what settles it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fuzzinv_jax.checks.causes import Cause, has, is_outward
from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.checks.rounding import Stationary
from fuzzinv_jax.kernel.columns import by_group, overwritten, subset
from fuzzinv_jax.models.calculus.integration.quadrature import ADAPTIVE, FINEST_FIXED, GRADED
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.search import boxes
from fuzzinv_jax.search.attempts import Solver, at_points, is_optimal
from fuzzinv_jax.search.comparison import is_beaten_across_a_switch, is_feasible, rank
from fuzzinv_jax.search.kernels import Kernels
from fuzzinv_jax.solver.problem import Status, tolerances
from fuzzinv_jax.statement import corner_change, efficient_plan
from fuzzinv_jax.statement.corner_levels import SplitAtCornerChanges
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instances

_CONTINUATIONS = 2  # of a decision that ran away; each follows it ten powers of ten further


class Remedy(NamedTuple):
    """Both functions take the solver, the instances as they started, and how they ended."""

    is_needed: Callable[[Solver, Instances, Outcomes], np.ndarray | bool]
    apply: Callable[[Solver, Instances, Outcomes], Outcomes]  # returns the outcome that is to stand
    most_uses: int = 1


def solve(solver: Solver, instances: Instances, refinements: np.ndarray) -> Outcomes:
    """Returns where each instance's start leads, once every remedy that applies has been tried."""
    return remedied(solver, instances, solver.attempt(instances, refinements))


def remedied(
    solver: Solver, instances: Instances, outcome: Outcomes, to_beat: np.ndarray | float = np.inf
) -> Outcomes:
    """Gives each solve the first remedy that it needs, until it needs no more.

    A solve that does not reach the objective `to_beat` is not worth one, unless that is infinite.
    """
    if not solver.kernels.setup.model.goals and not outcome.status.any():
        return outcome
    uses = np.zeros((len(REMEDIES), len(outcome.status)), np.int8)
    while True:
        is_worth_it = (outcome.report.objective <= to_beat) | (to_beat == np.inf)
        is_worth_it &= ~has(outcome, Cause.EMPTY)
        for remedy, used in zip(REMEDIES, uses, strict=True):
            is_needed = remedy.is_needed(solver, instances, outcome)
            rows = np.flatnonzero(is_needed & is_worth_it & (used < remedy.most_uses))
            if rows.size:
                used[rows] += 1
                result = remedy.apply(solver, subset(instances, rows), subset(outcome, rows))
                outcome = overwritten(outcome, rows, result)
                break
        else:
            return outcome


def _among(outcome: Outcomes, *statuses: Status) -> np.ndarray:
    return np.logical_or.reduce([outcome.status == status.value for status in statuses])


def _has_value(outcome: Outcomes) -> np.ndarray:
    return np.asarray(np.isfinite(outcome.report.objective) & ~has(outcome, Cause.OVERFLOW))


def _has_corners(kernels: Kernels) -> bool:
    """Returns whether the objective, as it was first stated, is an extreme over a box."""
    is_as_stated = kernels.statement is Formulation and bool(kernels.instance_like.guesses)
    return is_as_stated and bool(corner_change.possible_kinks(kernels.setup))


def _where(test: np.ndarray, chosen: Outcomes, otherwise: Outcomes) -> Outcomes:
    return overwritten(otherwise, np.arange(len(test)), chosen, test)


def _may_change_corner_between_levels(
    solver: Solver, instances: Instances, outcome: Outcomes
) -> np.ndarray | bool:
    kernels = solver.kernels
    if not (_has_corners(kernels) and kernels.setup.propagation.by_integral):
        return False
    return _among(outcome, Status.NOT_CONVERGED) & _has_value(outcome)


def _split_at_corner_changes(solver: Solver, instances: Instances, outcome: Outcomes) -> Outcomes:
    restated, onward = solver.restated(SplitAtCornerChanges), at_points(instances, outcome)
    split = restated.attempt_at(0, onward, len(outcome.status))
    # What still does not converge is on a kink that all levels share, and no finer rule can help.
    is_stuck = _among(split, Status.NOT_CONVERGED) & ~has(split, Cause.MISSED_FEATURE)
    split = remedied(restated, onward, split, to_beat=np.where(is_stuck, np.nan, np.inf))
    return split._replace(causes=split.causes | Cause.RESTATED.value)


def _may_have_missed_a_feature(
    solver: Solver, instances: Instances, outcome: Outcomes
) -> np.ndarray:
    is_stuck = _among(outcome, Status.NOT_CONVERGED, Status.NOT_MINIMUM)
    missed = has(outcome, Cause.MISSED_FEATURE) & (outcome.status > Status.INVALID_INPUT.value)
    return (
        (missed | (is_stuck & has(outcome, Cause.COARSE_RULE)))
        & (outcome.refinement != ADAPTIVE)
        & ~has(outcome, Cause.RESTATED)
    )


def _with_adaptive_rule(solver: Solver, instances: Instances, outcome: Outcomes) -> Outcomes:
    return solver.attempt_at(ADAPTIVE, instances, len(outcome.status))


def _is_imprecise(solver: Solver, instances: Instances, outcome: Outcomes) -> np.ndarray:
    is_open = ~has(outcome, Cause.RESTATED) & ~is_beaten_across_a_switch(outcome)
    return _among(outcome, Status.IMPRECISE) & is_open


def _with_next_rule(solver: Solver, instances: Instances, outcome: Outcomes) -> Outcomes:
    """The graded rule suits a singular end. A fixed one may pass where the adaptive one fails."""
    finest = GRADED if solver.kernels.structure.may_be_singular else FINEST_FIXED
    following = {0: 1, 1: finest, finest: ADAPTIVE, ADAPTIVE: 1}
    setup = solver.kernels.setup
    if setup.propagation.rule == "extension" and not solver.kernels.structure.integrates:
        following[0] = (
            ADAPTIVE  # the error is from a kink between levels, which no fixed rule mends
        )
    return solver.attempt(
        at_points(instances, outcome), np.vectorize(following.get)(outcome.refinement)
    )


def _meets_all_goals(outcome: Outcomes) -> np.ndarray:
    has_ended = _among(outcome, Status.OPTIMAL, Status.NOT_MINIMUM)
    return has_ended & (outcome.decisions[SATISFACTION] == 1)


def _may_meet_all_goals(
    solver: Solver, instances: Instances, outcome: Outcomes
) -> np.ndarray | bool:
    """A solve that failed may yet meet them, but an infeasible one only if prices move."""
    setup = solver.kernels.setup
    if not setup.model.goals or instances.all_goals_met.any():
        return False
    is_hopeless = _among(outcome, Status.INFEASIBLE) & (not setup.moving)
    has_failed = outcome.status > Status.INVALID_INPUT.value
    return _meets_all_goals(outcome) | (has_failed & ~is_hopeless)


def _best_on_first_goal(solver: Solver, instances: Instances, outcome: Outcomes) -> Outcomes:
    """Many plans may meet every goal in full, and a second solve chooses among them."""
    second = solve(solver, instances._replace(all_goals_met=np.ones(1)), outcome.refinement)
    # The plan that was found meets them, so it is a start that cannot be called infeasible.
    rows = np.flatnonzero(_meets_all_goals(outcome) & ~is_optimal(second))
    if rows.size:
        met = subset(at_points(instances, outcome), rows)._replace(all_goals_met=np.ones(1))
        second = overwritten(second, rows, solve(solver, met, outcome.refinement[rows]))
    return _where(_meets_all_goals(outcome) | is_optimal(second), second, outcome)


def _leaves_a_decision_free(
    solver: Solver, instances: Instances, outcome: Outcomes
) -> np.ndarray | bool:
    if not solver.kernels.setup.model.goals or solver.kernels.statement is not Formulation:
        return False
    is_free = _among(outcome, Status.NOT_MINIMUM) | (is_optimal(outcome) & has(outcome, Cause.FLAT))
    # Once every goal is met, this is left to the solve that optimises the first.
    return is_free & ((outcome.decisions[SATISFACTION] < 1) | bool(instances.all_goals_met.any()))


def _efficient_plan(solver: Solver, instances: Instances, outcome: Outcomes) -> Outcomes:
    restated, last = solver.restated(efficient_plan.ForEfficientPlan), outcome
    for weight in efficient_plan.WEIGHTS[solver.kernels.setup.precision]:
        weighted = at_points(instances, last)._replace(variation=np.full(1, weight))
        last = restated.attempt(weighted, last.refinement)
    last = last._replace(causes=last.causes | Cause.RESTATED.value)
    allowed = tolerances(last.residual).radius
    is_as_good = last.report.objective <= outcome.report.objective + allowed
    return _where(is_optimal(last) & is_as_good, last, outcome)


def _is_undecided(solver: Solver, instances: Instances, outcome: Outcomes) -> np.ndarray:
    """Returns the stationary points whose curvature is not positive, or is lost in rounding."""
    is_lost = _among(outcome, Status.NOT_CONVERGED) & has(outcome, Cause.ROUNDING)
    is_lost &= outcome.residual <= tolerances(outcome.residual).residual
    is_candidate = _has_value(outcome) & is_feasible(outcome) & bool(instances.guesses)
    return (_among(outcome, Status.NOT_MINIMUM) | is_lost) & is_candidate


def _examined(solver: Solver, instances: Instances, outcome: Outcomes) -> Outcomes:
    """Finds out whether a point with a singular Hessian is a minimum, and goes on if it is not."""
    # A minimum that was reached in one step has no record of curvature, and a restart gives it one.
    again = solver.attempt(at_points(instances, outcome), outcome.refinement)
    outcome = _where(rank(again) < rank(outcome), again, outcome)
    rows = np.flatnonzero(_is_undecided(solver, instances, outcome) & ~has(outcome, Cause.EXAMINED))
    if not rows.size:
        return outcome
    solver.check_stop()
    points = subset(Stationary(at_points(instances, outcome), outcome.multipliers), rows)

    def decide(refinement: int, some: Stationary[np.ndarray], count: int) -> boxes.Decided:
        return boxes.decide(solver.kernels, refinement, some, count, solver.device)

    decided = by_group(decide, points, outcome.refinement[rows])
    outcome.causes[rows] |= Cause.EXAMINED.value
    outcome.status[rows[decided.is_minimum]] = Status.OPTIMAL
    outcome.causes[rows[decided.is_minimum]] |= Cause.SINGULAR.value
    if (leaving := np.flatnonzero(decided.has_exit)).size:
        onward = subset(points.instance._replace(guesses=decided.exits), leaving)
        again = solver.attempt(onward, outcome.refinement[rows[leaving]])
        outcome = overwritten(outcome, rows[leaving], again)
    return outcome


def _is_unexamined(solver: Solver, instances: Instances, outcome: Outcomes) -> np.ndarray:
    return _is_undecided(solver, instances, outcome) & ~has(outcome, Cause.EXAMINED)


def _is_running_away(solver: Solver, instances: Instances, outcome: Outcomes) -> np.ndarray:
    is_explained = has(outcome, Cause.LIMIT | Cause.ROUNDING)
    return _among(outcome, Status.UNBOUNDED) & is_outward(outcome.runaway) & ~is_explained


def _followed_further(solver: Solver, instances: Instances, outcome: Outcomes) -> Outcomes:
    """A decision that ran away may have been on its way to a huge optimum."""
    rows, last = np.arange(len(outcome.status)), outcome
    for _ in range(_CONTINUATIONS):
        last = solver.attempt(at_points(subset(instances, rows), last), last.refinement)
        outcome = overwritten(outcome, rows, last, is_optimal(last))
        going = np.flatnonzero(_is_running_away(solver, instances, last))
        if not going.size:
            break
        rows, last = rows[going], subset(last, going)
    return outcome


def _may_be_on_a_corner_change(
    solver: Solver, instances: Instances, outcome: Outcomes
) -> np.ndarray | bool:
    return _has_corners(solver.kernels) and _among(outcome, Status.NOT_CONVERGED) & _has_value(
        outcome
    )


def _along_corner_change(solver: Solver, instances: Instances, outcome: Outcomes) -> Outcomes:
    """Tries each kink that the solve may be stuck on, until one leads to an optimum."""
    restated = solver.restated(corner_change.OnCornerChange)
    kink = len(solver.kernels.constraints)  # the index of the constraint that is added
    for number in corner_change.possible_kinks(solver.kernels.setup):
        rows = np.flatnonzero(~is_optimal(outcome))
        if not rows.size:
            break
        stuck = subset(at_points(instances, outcome), rows)
        placed_on_kink = stuck._replace(
            variation=np.full(1, float(number)),
            multipliers={**stuck.multipliers, kink: np.zeros(1)},
        )
        on_kink = solve(restated, placed_on_kink, outcome.refinement[rows])
        del on_kink.multipliers[kink]
        holds = ~has(on_kink, Cause.LOWER_NEARBY)
        on_kink.causes[:] |= Cause.RESTATED.value
        outcome = overwritten(outcome, rows, on_kink, is_optimal(on_kink) & holds)
        # From the kink's own best point, a solve can leave it if the optimum lies to one side.
        if (beside := np.flatnonzero(is_optimal(on_kink) & ~holds)).size:
            again = solver.attempt(
                subset(at_points(stuck, on_kink), beside), on_kink.refinement[beside]
            )
            outcome = overwritten(outcome, rows[beside], again, is_optimal(again))
    return outcome


REMEDIES = (
    Remedy(_may_change_corner_between_levels, _split_at_corner_changes),
    Remedy(_may_have_missed_a_feature, _with_adaptive_rule),
    Remedy(_is_imprecise, _with_next_rule, most_uses=3),
    Remedy(_may_meet_all_goals, _best_on_first_goal),
    Remedy(_leaves_a_decision_free, _efficient_plan),
    Remedy(_is_unexamined, _examined, most_uses=3),
    Remedy(_is_running_away, _followed_further),
    Remedy(_may_be_on_a_corner_change, _along_corner_change),
)
