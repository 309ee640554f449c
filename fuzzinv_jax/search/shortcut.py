"""What a large sweep has learnt from its pilot rows, and the first solves that make use of it."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from fuzzinv_jax.checks.causes import NO_DERIVATIVE, Cause, has
from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import overwritten, subset
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.search import remedies, starts
from fuzzinv_jax.search.attempts import Solver, is_optimal
from fuzzinv_jax.search.choices import Subproblems, every_choice
from fuzzinv_jax.search.guided.guide import Guide
from fuzzinv_jax.search.kernels import Kernels
from fuzzinv_jax.solver.problem import Status
from fuzzinv_jax.statement.setup import Instances


class Prediction(NamedTuple):
    """Where each row's optimum should be, for one choice."""

    decisions: dict[str, np.ndarray]
    multipliers: dict[int, np.ndarray]  # those that are not 0 everywhere
    eigenvalue: np.ndarray | None  # where it has no closed form
    is_usable: np.ndarray | None = None  # in which rows, if not in all
    is_hopeless: np.ndarray | None = None  # which rows have only unbounded neighbours, if any may


class Shortcut(NamedTuple):
    """Both tuples are empty, or have an entry for each choice."""

    has_one_minimum: tuple[bool, ...] = ()  # so that there is nothing more to find, once it is
    predictions: tuple[Prediction | None, ...] = ()
    falls_without_end: bool = False  # every pilot row had a better point than its optimum
    guide: Guide | None = None  # for rows that are no grid; it takes the place of both tuples

    def for_rows(self, rows: np.ndarray | slice) -> "Shortcut":
        return self._replace(predictions=subset(self.predictions, rows))


NO_SHORTCUT = Shortcut()


def trusting(kernels: Kernels) -> Shortcut:
    """Returns the shortcut that searches no further once a subproblem has an optimum."""
    return Shortcut(has_one_minimum=(True,) * len(every_choice(kernels)))


def first_solves(
    solver: Solver, problems: Subproblems, shortcut: Shortcut, is_global: bool
) -> tuple[Outcomes, np.ndarray]:
    """Solves each subproblem from its predicted start, or else from the model's own.

    Returns the outcomes, and the indices of the subproblems that still need a search.
    """
    is_predicted = any(shortcut.predictions)
    if is_predicted:
        outcome, left = _from_predictions(solver, problems, shortcut)
    else:
        outcome = solver.attempt_at(0, problems.instances, problems.count)
        outcome, left = (
            remedies.remedied(solver, problems.instances, outcome),
            np.arange(problems.count),
        )
    if not left.size:
        return outcome, left
    is_open = starts.may_help(outcome)[left]
    # A prediction may have failed because the best optimum jumps, which a global search must see.
    if shortcut.has_one_minimum and not (is_predicted and is_global):
        has_minimum = (is_optimal(outcome) | has(outcome, Cause.LIMIT))[left]
        is_open &= ~(has_minimum & np.array(shortcut.has_one_minimum)[left // problems.rows])
    return outcome, left[is_open]


def _from_predictions(
    solver: Solver, problems: Subproblems, shortcut: Shortcut
) -> tuple[Outcomes, np.ndarray]:
    """Returns the outcomes, and the subproblems that did not end as was predicted."""
    instances, count = problems.instances, problems.count
    predicted, is_hopeless = _with_predictions(problems, shortcut)
    outcome = solver.attempt_at(0, predicted, count)
    is_done = is_at_minimum(solver.kernels, outcome)
    if not predicted.is_close.all():
        is_done &= predicted.is_close > 0
    if is_done.all():
        return outcome, np.zeros(0, int)
    left = np.flatnonzero(~is_done & starts.may_help(outcome))
    if (strayed := left[np.broadcast_to(predicted.is_close, count)[left] > 0]).size:
        again = solver.attempt_at(0, subset(instances, strayed), strayed.size)
        outcome = overwritten(outcome, strayed, again)
    # The search saved none of such a row's neighbours, so if it runs away too, it is left.
    runs_away = outcome.status[left] == Status.UNBOUNDED.value
    left = left[~(np.broadcast_to(is_hopeless, count)[left] & runs_away)]
    if left.size:
        again = remedies.remedied(solver, subset(instances, left), subset(outcome, left))
        outcome = overwritten(outcome, left, again)
    return outcome, left


def is_at_minimum(kernels: Kernels, outcome: Outcomes) -> np.ndarray:
    """Returns the solves that need no remedy, whether or not the model's limit beats them."""
    is_plain = is_optimal(outcome)
    if outcome.causes.any():
        is_plain |= has(outcome, Cause.LIMIT) & ~has(outcome, Cause.CANCELLATION)
        is_plain &= ~has(outcome, NO_DERIVATIVE | Cause.STRAYED | Cause.FLAT)
    if kernels.setup.model.goals:  # full satisfaction needs a second solve
        is_plain &= outcome.decisions[SATISFACTION] < 1
    return is_plain


def _with_predictions(problems: Subproblems, shortcut: Shortcut) -> tuple[Instances, np.ndarray]:
    """Returns the instances with their predicted starts, and which of them are hopeless."""
    unset = problems.instances._replace(parameters={}, integers={}, region={})
    each = [_predicted_start(unset, prediction) for prediction in shortcut.predictions]
    if len(each) > 1:
        predicted, is_hopeless = jax.tree.map(partial(_end_to_end, problems.rows), *each)
    else:
        ((predicted, is_hopeless),) = each
    given = problems.instances
    return (
        predicted._replace(
            parameters=given.parameters, integers=given.integers, region=given.region
        ),
        is_hopeless,
    )


def _end_to_end(rows: int, *columns: np.ndarray) -> np.ndarray:
    """Joins a column from each choice. Each has an entry for every row, or one for all."""
    if all(column is columns[0] for column in columns) and columns[0].shape[-1] == 1:
        return columns[0]
    shape = np.broadcast_shapes((rows,), *(column.shape for column in columns))
    return np.concatenate([np.broadcast_to(column, shape) for column in columns], axis=-1)


def _predicted_start(
    unset: Instances, prediction: Prediction | None
) -> tuple[Instances, np.ndarray]:
    never = np.zeros(1, bool)
    if prediction is None:
        return unset, never
    predicted = unset._replace(
        guesses=prediction.decisions,
        multipliers={**unset.multipliers, **prediction.multipliers},
        eigenvalue=unset.eigenvalue if prediction.eigenvalue is None else prediction.eigenvalue,
        is_close=np.ones(1),
    )
    if (is_usable := prediction.is_usable) is not None:
        predicted = jax.tree.map(
            lambda column, default: (
                column if column is default else np.where(is_usable, column, default)
            ),
            predicted,
            unset,
        )
    return predicted, never if prediction.is_hopeless is None else prediction.is_hopeless
