"""Shows cheaply that a solve could not beat a known value, as a bound does in branch and bound.

Near a minimum, Newton's step predicts how much further the merit function can fall (N&W, section
3.3). That function's minimum is no higher than the constrained one, whatever the multipliers are.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.solver import direction, multipliers
from fuzzinv_jax.solver.bounds import Bounds, bounds_of
from fuzzinv_jax.solver.driver import evaluated, while_running
from fuzzinv_jax.solver.kkt import factorise
from fuzzinv_jax.solver.problem import InstanceT, Problem, dot_for, every
from fuzzinv_jax.solver.state import first_state

_MOST_STEPS = 6
_TRUSTED_STEP = 0.5  # in unit steps; over a longer one, the quadratic model says little
_CLOSE_STEP = 0.02  # after one this short, another would hardly change the estimate
_NEARLY_FEASIBLE = 1e-3  # further outside, the multipliers may yet raise the merit by much
# Times the predicted fall. Even on a/x + b x, from any start below the minimum, the fall is less.
_MARGIN = 4


class Estimate(NamedTuple):
    """What a few steps tell of the local minimum that a start leads to."""

    value: Array  # the likeliest; infinite if the instance is infeasible on its face
    floor: Array  # which it is taken not to be below; minus infinity where nothing can be said
    is_inside: Array  # it seems to lie on no bound
    x: list[Array]  # where the steps have led


class _Goal(NamedTuple):
    """What stays the same through the steps of one estimate."""

    to_beat: Array
    bounds: list[Bounds]
    stiffness: Array | float
    unit_norm: Array  # 1, which stands for the last step's norm in choosing the active bounds


class _Progress(NamedTuple):
    """What one step of an estimate hands to the next."""

    multipliers: list[Array]
    estimate: Estimate
    step_norm: Array
    steps: Array
    running: Array


def estimate_minimum(problem: Problem[InstanceT], instance: InstanceT, to_beat: Array) -> Estimate:
    """Takes a few Newton steps from the start, and stops once the floor passes `to_beat`."""
    space, first = problem.search_space(instance), first_state(problem, instance)
    bounds, one = bounds_of(space), jnp.ones_like(to_beat)

    start = _Progress(
        multipliers=first.iterate.step.multipliers,
        estimate=Estimate(
            value=one * jnp.inf, floor=one * jnp.inf, is_inside=one < 0, x=first.iterate.x
        ),
        step_norm=one,
        steps=0 * one,
        running=first.running,
    )
    goal = _Goal(to_beat=to_beat, bounds=bounds, stiffness=space.stiffness, unit_norm=one)
    return while_running(partial(_stepped, problem, instance, goal), start).estimate


def _stepped(
    problem: Problem[InstanceT], instance: InstanceT, goal: _Goal, last: _Progress
) -> _Progress:
    """Takes one Newton step of a trusted length, and returns the estimate that it gives."""
    trial = evaluated(problem, instance, last.estimate.x, last.multipliers)
    objective, constraints, _ = trial.derivatives.values
    penalty = multipliers.updated_penalty(
        last.multipliers, trial.scales, last.step_norm, trial.violation, goal.stiffness
    )
    step, raw_multipliers = direction.newton_step(problem, trial, penalty, goal.unit_norm)
    merit = objective + penalty.value(problem, constraints)
    slopes = trial.derivatives.lagrangian_gradient(penalty.estimates(problem, constraints))
    fall = dot_for(merit, map(jnp.abs, slopes), map(jnp.abs, step.direction)) / 2
    is_trusted = factorise(step.matrix).definite & (step.norm <= _TRUSTED_STEP)
    # Where the step releases a constraint, the objective goes on falling beyond it.
    is_trusted &= every(map(jnp.equal, raw_multipliers, step.multipliers))
    is_trusted &= jnp.isfinite(merit - fall)
    moves = (p * _TRUSTED_STEP / jnp.maximum(step.norm, _TRUSTED_STEP) for p in step.direction)
    estimate = Estimate(
        value=jnp.where(is_trusted, merit - fall, merit),
        floor=jnp.where(is_trusted, merit - _MARGIN * fall, -jnp.inf),
        is_inside=is_trusted & every(~fixed for fixed in step.matrix.active_bounds),
        x=list(map(Bounds.advance, goal.bounds, trial.x, moves)),
    )
    # Near or below the value to beat, only the solve itself can tell.
    is_close = (merit < goal.to_beat) | (step.norm < _CLOSE_STEP)
    is_decided = is_trusted & is_close & (trial.violation < _NEARLY_FEASIBLE)
    is_decided |= (estimate.floor > goal.to_beat) | jnp.isnan(merit + step.norm)
    return _Progress(
        multipliers=step.multipliers,
        estimate=estimate,
        step_norm=step.norm,
        steps=last.steps + 1,
        running=~is_decided & (last.steps + 1 < _MOST_STEPS),
    )
