"""Says which of several solves is the best. `rank` orders those of one subproblem by how they
ended, and `scores` orders the subproblems of one row."""

from collections.abc import Sequence

import numpy as np

from fuzzinv_jax.checks.causes import Cause, has
from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import subset
from fuzzinv_jax.models.declaration import Model
from fuzzinv_jax.solver.problem import Status, tolerances

# In step tolerances: a solve that is not optimal must win by more than the solver's error, and two
# that differ by far less than that are equal.
_HANDICAP, _EQUAL = 10, 1e-3
# Which solve stands for its subproblem: the lowest. A feasible point refutes "infeasible".
_RANKS = {
    Status.OPTIMAL: 0,
    Status.INVALID_INPUT: 0,
    Status.IMPRECISE: 2,
    Status.UNBOUNDED: 3,
    Status.NOT_MINIMUM: 4,
    Status.NOT_CONVERGED: 5,
    Status.INFEASIBLE: 6,
    Status.RUNNING: 8,
}
_RANK_TABLE = np.array([_RANKS[status] for status in Status], np.int8)
_MEANINGLESS_RANK = 1  # of an optimum that breaks one of the model's conditions
_STUCK_OUTSIDE_RANK = 7  # of a solve that did not converge and never reached a feasible point
UNFINISHED_RANK = _RANKS[Status.NOT_CONVERGED]
# With any of these, the objective that a solve reports may not be the model's.
_DOUBTS = Cause.ROUNDING | Cause.COARSE_RULE | Cause.MISSED_FEATURE | Cause.UNDEFINED
INFEASIBLE_MERIT = 1e200  # above any objective that is worth a look


def infeasible_merit(violation: np.ndarray) -> np.ndarray:
    """Returns a number by which points outside the constraints come last, the nearest first."""
    return INFEASIBLE_MERIT * (1 + violation)


def rank(outcome: Outcomes) -> np.ndarray:
    """Returns how well each solve ended: the lower, the better."""
    ranks = _RANK_TABLE[outcome.status]
    ranks[(outcome.status == Status.NOT_CONVERGED.value) & ~is_feasible(outcome)] = (
        _STUCK_OUTSIDE_RANK
    )
    if outcome.breach is not None:
        ranks[(outcome.status == Status.OPTIMAL.value) & (outcome.breach >= 0)] = _MEANINGLESS_RANK
    return ranks


def is_feasible(outcome: Outcomes) -> np.ndarray:
    """Returns whether each solve ended where the constraints hold and the objective has a value."""
    # A solve that runs away is stopped before it has met its constraints to the last digit.
    holds = (outcome.fault < 0) | (outcome.status == Status.UNBOUNDED.value)
    has_value = outcome.report.objective < np.inf
    return np.asarray(holds & has_value & (outcome.status != Status.INFEASIBLE.value))


def is_local_optimum(outcome: Outcomes) -> np.ndarray:
    """Returns the optima of subproblems that no point just across a switch beats."""
    return np.asarray((outcome.status == Status.OPTIMAL.value) & ~has(outcome, Cause.LOWER_NEARBY))


def is_beaten_across_a_switch(outcome: Outcomes) -> np.ndarray:
    """Returns the stationary points that cannot win, whatever a finer rule might make of them."""
    is_rough = has(outcome, Cause.COARSE_RULE | Cause.MISSED_FEATURE)
    return np.asarray(has(outcome, Cause.LOWER_NEARBY) & ~is_rough)


def is_meaningful(outcome: Outcomes) -> np.ndarray | bool:
    """Returns whether each solve ended where the model's conditions hold."""
    return outcome.breach is None or np.asarray(outcome.breach < 0)


def trusted_objective(outcome: Outcomes) -> np.ndarray:
    """Returns the objective where it is that of a feasible point, and infinity elsewhere."""
    is_trusted = is_feasible(outcome) & ~has(outcome, _DOUBTS | Cause.LIMIT)
    is_trusted |= outcome.status == Status.OPTIMAL.value
    is_trusted &= outcome.status != Status.INVALID_INPUT.value
    is_trusted &= is_meaningful(outcome)
    return np.where(
        is_trusted & (outcome.report.objective > -np.inf), outcome.report.objective, np.inf
    )


def scores(outcome: Outcomes) -> np.ndarray:
    """Returns a score for each subproblem's best solve, of which the lowest wins its row.

    One that has no optimum competes with the best value that it reached. If that wins, the row
    fails for the same reason.
    """
    if not outcome.status.any():
        return np.asarray(outcome.report.objective)
    score = np.where(outcome.status == Status.OPTIMAL.value, outcome.report.objective, np.inf)
    is_empty = has(outcome, Cause.EMPTY) & (outcome.status == Status.INFEASIBLE.value)
    if (rows := np.flatnonzero((outcome.status != Status.OPTIMAL.value) & ~is_empty)).size:
        score[rows] = _failure_scores(subset(outcome, rows))
    return score


def _failure_scores(outcome: Outcomes) -> np.ndarray:
    objective, greatest = outcome.report.objective, np.finfo(outcome.report.objective.dtype).max
    # With no feasible point, a solve that did not finish leaves more open than one that did.
    hopeless = np.where(outcome.status == Status.INFEASIBLE.value, greatest, greatest / 2)
    with np.errstate(invalid="ignore", over="ignore"):
        score = np.where(is_feasible(outcome), objective + solver_error(objective), hopeless)
    return np.where(outcome.status == Status.INVALID_INPUT.value, -np.inf, score)


def has_value(scores: np.ndarray) -> np.ndarray:
    """Returns which scores are those of a feasible point."""
    return np.asarray(scores < tolerances(scores).huge)


def solver_error(objective: np.ndarray) -> np.ndarray:
    """Returns by how much two solves of the same optimum may differ in their objective."""
    tolerance = tolerances(objective)
    return np.asarray(_HANDICAP * tolerance.step * np.minimum(np.abs(objective), tolerance.huge))


def is_near(objective: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Returns whether two objectives may be those of one optimum."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(np.abs(objective - other) <= solver_error(other))


def is_equal(objective: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Returns whether an objective is as good as the least, but for rounding."""
    with np.errstate(invalid="ignore", over="ignore"):
        return (objective == least) | (
            objective - least <= solver_error(least) * _EQUAL / _HANDICAP
        )


def first_best(model: Model, score: np.ndarray, outputs: dict[str, np.ndarray]) -> np.ndarray:
    """Returns for each column the first line that equals the least `score`.

    With goals, equal plans are told apart by each goal's output in turn, so no other dominates the
    one that is chosen. `outputs` has the lines laid end to end.
    """
    least = score.min(axis=0)
    if not model.goals:
        return np.asarray(is_equal(score, least).argmax(axis=0))
    with np.errstate(invalid="ignore", over="ignore"):
        contends = (score == least) | (score - least <= solver_error(least))
        for goal in model.goals.goals:
            values = outputs[goal.output].reshape(score.shape) * (
                1 if goal.relation == "<=" else -1
            )
            values = np.where(contends & ~np.isnan(values), values, np.inf)
            best = values.min(axis=0)
            contends &= ~(values - best > tolerances(best).radius * np.abs(best))
    return np.asarray(contends.argmax(axis=0))


def are_apart(one: Sequence[np.ndarray], other: Sequence[np.ndarray]) -> np.ndarray:
    """Returns whether two points, each given as its decisions' columns, are not the same one."""
    a, b = np.vstack(one), np.vstack(other)
    radius = tolerances(a).radius
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.maximum(np.abs(a), np.abs(b))
        allowed = radius**0.5 * sizes + radius * sizes.max(axis=0) + tolerances(a).step
        return np.asarray((np.abs(a - b) > allowed).any(axis=0))
