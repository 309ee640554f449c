"""A backtracking line search on the merit function (N&W, section 3.1), one trial an iteration.

The trial point is x + α p. If the merit fell, it is accepted and gets a new direction; if not, α is
halved. So one row's backtracking costs its neighbours nothing.
"""

import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.solver.bounds import Bounds, variable_scales
from fuzzinv_jax.solver.problem import InstanceT, Problem, Status, dot_for, greatest, tolerances
from fuzzinv_jax.solver.state import Iterate, State, Trial, where

_MAX_TRIALS = 250  # over ten times what a hard constrained instance takes
_REJECTION_COST = 20  # trials that an inadmissible point counts as, so that a stuck row ends early
_NEGLIGIBLE = 10  # times a tolerance on steps: within it, differences are mostly rounding
_MERIT_NOISE = 1e3  # rounding errors, as the terms of a cost may cancel
# A step passes an inactive constraint by 1% and a little more, so that it is then seen as active.
_OVERSHOOT, _LEAST_OVERSHOOT = 1.01, 1e-3


def trial_point(problem: Problem[InstanceT], bounds: list[Bounds], state: State) -> list[Array]:
    """Returns x + α p, projected. Ordered variables that all but meet are made equal."""
    steps = [state.step_length * p for p in state.iterate.step.direction]
    x = list(map(Bounds.advance, bounds, state.iterate.x, steps))
    close = _NEGLIGIBLE * tolerances(state.step_length).step
    # Both ways, so that a chain of three or more ends up equal too.
    for i, j in (*problem.ordered_pairs, *problem.ordered_pairs[-2::-1]):
        meet = jnp.abs(x[i] - x[j]) <= close * jnp.abs(x[j])
        x[i] = bounds[i].project(jnp.where(meet, x[j], x[i]))
    return x


def first_step_length(trial: Trial, iterate: Iterate) -> Array:
    """Returns α <= 1: at most a unit step, lest it leap a ridge, and just into a constraint."""
    step, penalty = iterate.step, iterate.penalty
    # A variable that its bound holds back must not hold back the others.
    direction = list(map(Bounds.unblocked, trial.bounds, trial.x, step.direction))
    norm = trial.scales.step_norm(direction)
    ratios = [jnp.ones_like(step.norm), norm]
    for k, value in enumerate(trial.derivatives.values.constraints):
        if jnp.ndim(value) and trial.bounds[0].pooling is not None:
            continue
        rise = dot_for(value, trial.derivatives.jacobian[k], direction)
        slack = jnp.abs(value + penalty.multipliers[k] / penalty.weights[k])
        least = _LEAST_OVERSHOOT * trial.scales.constraints[k] * jnp.minimum(norm, 1)
        allowed = _OVERSHOOT * slack + least
        free = step.matrix.active_constraints[k] | (rise <= allowed)
        ratios.append(jnp.where(free, 0, rise / allowed))
    return 1 / greatest(ratios)


def accept_or_backtrack(
    problem: Problem[InstanceT], state: State, trial: Trial, iterate: Iterate, status: Array
) -> State:
    """Returns the next state. `iterate` and `status` are the trial's, should it be accepted."""
    last, tolerance = state.iterate, tolerances(state.step_length)
    objective, constraints, admissible = trial.derivatives.values
    merit = objective + last.penalty.value(problem, constraints)
    moved = state.step_length * last.step.norm
    # Over a short enough step, rounding decides whether the merit fell.
    curvature = last.step.matrix.curvature(variable_scales(trial.bounds, last.x))
    noise = (
        _MERIT_NOISE * tolerance.epsilon * (jnp.abs(last.merit) + curvature + last.initial_scale)
    )
    fell = merit <= last.merit + jnp.where(moved < _NEGLIGIBLE * tolerance.stalled_step, noise, 0)
    accepted = fell & admissible & jnp.isfinite(merit + iterate.step.norm + iterate.residual)

    trials = state.trials + jnp.where(admissible, 1, _REJECTION_COST)
    stuck = (last.steps_taken < 0) | (moved < tolerance.step)
    status = jnp.where(accepted, status, jnp.where(stuck, Status.NOT_CONVERGED, state.status))
    status = jnp.where(
        (status == Status.RUNNING) & (trials >= _MAX_TRIALS), Status.NOT_CONVERGED, status
    )
    step_length = jnp.where(accepted, first_step_length(trial, iterate), state.step_length / 2)
    return State(
        iterate=where(accepted, iterate, last),
        step_length=step_length,
        trials=trials,
        status=status,
    )
