"""The solve of one instance: an undamped phase, safeguarded Newton steps, and the certificate."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from fuzzinv_jax.solver import certificate, direction, line_search, multipliers, termination
from fuzzinv_jax.solver.bounds import Bounds, bounds_of, variable_scales
from fuzzinv_jax.solver.derivatives import Scales, differentiate
from fuzzinv_jax.solver.kkt import KKTMatrix, factorise
from fuzzinv_jax.solver.problem import InstanceT, Problem, Values, every, tolerances
from fuzzinv_jax.solver.state import Iterate, State, Trial, first_state, where

_MAX_UNDAMPED_STEPS = 8  # from a fair start, Newton's method needs about five


class _LoopState(Protocol):
    @property
    def running(self) -> Array: ...


LoopState = TypeVar("LoopState", bound=_LoopState)


class Solution(NamedTuple):
    """Where a solve ended, and what is known of that point."""

    iterate: Iterate
    status: Array  # `OPTIMAL` stands for the first-order conditions alone
    is_minimum: Array  # the second-order condition
    is_convex: Array  # the objective's own Hessian is positive definite in every direction
    eigenvalue: Array | float  # the least, of the Lagrangian's Hessian on the free directions


def minimise(problem: Problem[InstanceT], instance: InstanceT, cheap: bool) -> Solution:
    """Solves one instance. The undamped phase is worth compiling only for a `cheap` objective."""
    state = first_state(problem, instance)
    n = len(state.iterate.x)
    simple = not problem.equalities and not any(map(jnp.ndim, state.iterate.x))
    if cheap and simple and n:
        state = _undamped_phase(problem, instance, state)
    state = while_running(partial(_newton_iteration, problem, instance), state)
    last, status = state.iterate, state.status

    units = variable_scales(bounds_of(problem.search_space(instance)), last.x)
    hessian = last.step.matrix.hessian
    if problem.equalities:
        hessian = differentiate(
            lambda x: Values(problem.values(instance, x).objective, []), last.x, []
        ).hessian
    is_convex = factorise(KKTMatrix.unconstrained(hessian)).definite & bool(n)
    if simple and n <= 2:
        eigenvalue = certificate.closed_form_eigenvalue(last.step.matrix)
    else:
        # This stiffness balances the penalty's own error against rounding.
        matrix = certificate.stiffened(last, units, tolerances(status).epsilon ** -0.5)
        first = certificate.Bisection.around(
            problem.search_space(instance).eigenvalue, matrix, status
        )
        eigenvalue = while_running(lambda bracket: bracket.narrowed(matrix), first).eigenvalue(
            matrix
        )
    return Solution(
        iterate=last,
        status=status,
        is_minimum=certificate.is_minimum(last, units),
        is_convex=is_convex,
        eigenvalue=eigenvalue,
    )


def evaluated(
    problem: Problem[InstanceT], instance: InstanceT, x: list[Array], y: list[Array]
) -> Trial:
    """Returns the point x with its derivatives. The Hessian is the Lagrangian's at y."""
    bounds = bounds_of(problem.search_space(instance))
    interior = [bound.interior(at, problem.clearance) for bound, at in zip(bounds, x, strict=True)]
    derivatives = differentiate(partial(problem.values, instance), interior, y)
    scales = Scales.at(derivatives, variable_scales(bounds, x), y)
    violation = multipliers.violation(problem, derivatives.values.constraints, scales)
    return Trial(x=x, bounds=bounds, derivatives=derivatives, scales=scales, violation=violation)


def _newton_iteration(problem: Problem[InstanceT], instance: InstanceT, state: State) -> State:
    """Evaluates one trial point, and then moves there or backtracks."""
    space, last = problem.search_space(instance), state.iterate
    bounds, is_first = bounds_of(space), last.steps_taken < 0
    x = line_search.trial_point(problem, bounds, state)
    trial = evaluated(problem, instance, x, last.step.multipliers)
    derivatives, scales = trial.derivatives, trial.scales
    objective, constraints, _ = derivatives.values

    penalty = where(
        is_first | multipliers.has_settled(last.step.norm, state.step_length),
        multipliers.updated_penalty(
            last.step.multipliers, scales, last.step.norm, trial.violation, space.stiffness
        ),
        last.penalty,
    )
    step, raw_multipliers = direction.newton_step(problem, trial, penalty, last.step.norm)
    multiplier_change = scales.multiplier_norm(
        list(map(jnp.subtract, raw_multipliers, last.step.multipliers))
    )
    moved = state.step_length * last.step.norm + tolerances(objective).tiny
    iterate = Iterate(
        x=x,
        step=step,
        penalty=penalty,
        merit=objective + penalty.value(problem, constraints),
        residual=termination.kkt_residual(trial, step),
        curvature_margins=certificate.curvature_margins(
            last,
            derivatives.hessian,
            moved + multiplier_change / scales.lagrangian if constraints else moved,
        ),
        initial_scale=jnp.where(is_first & bool(constraints), scales.objective, last.initial_scale),
        steps_taken=last.steps_taken + 1,
    )
    status = termination.status_at(trial, iterate, state, multiplier_change, space.limit)
    return line_search.accept_or_backtrack(problem, state, trial, iterate, status)


class _Undamped(NamedTuple):
    """What the undamped phase carries from one step to the next."""

    x: list[Array]
    direction: list[Array]
    objective: Array
    diagonal: list[Array]  # of the Hessian
    steps_taken: Array
    running: Array


def _undamped_phase(problem: Problem[InstanceT], instance: InstanceT, state: State) -> State:
    """Takes full steps x - H⁻¹∇f (N&W, section 3.3), for as long as no safeguard has work to do.

    `_newton_iteration` would take the same ones, at over twice the cost. It goes on from wherever
    these stop, and it alone decides how a row ends.
    """
    bounds, first = bounds_of(problem.search_space(instance)), state.iterate
    tolerance, matrix = tolerances(first.merit).step, first.step.matrix

    start = _Undamped(
        x=first.x,
        direction=first.step.direction,
        objective=first.merit,
        diagonal=[row[-1] for row in matrix.hessian],
        steps_taken=first.steps_taken,
        running=state.running,
    )
    end = while_running(partial(_full_step, problem, instance, bounds, tolerance), start)
    norm = Scales(variable_scales(bounds, end.x), [], 0.0).step_norm(end.direction)
    step = first.step._replace(
        direction=end.direction,
        norm=jnp.where(end.steps_taken < 0, first.step.norm, norm),
        matrix=matrix.shifted([-entry for entry in end.diagonal]),  # from all zeros
    )
    return state._replace(
        iterate=first._replace(x=end.x, step=step, merit=end.objective, steps_taken=end.steps_taken)
    )


def _full_step(
    problem: Problem[InstanceT],
    instance: InstanceT,
    bounds: list[Bounds],
    tolerance: float,
    last: _Undamped,
) -> _Undamped:
    """Returns the state after one full step, or the last one, stopped, if that is not safe."""
    x = list(map(jnp.add, last.x, last.direction))
    derivatives = differentiate(partial(problem.values, instance), x, [])
    objective, _, admissible = derivatives.values
    factors = factorise(KKTMatrix.unconstrained(derivatives.hessian))
    step = factors.solve([-slope for slope in derivatives.gradient])
    moves = list(zip(bounds, x, step, strict=True))

    def shorter_than(norm: float) -> Array:
        return every(jnp.abs(p) < norm * bound.scale(at) for bound, at, p in moves)

    unobstructed = every(
        (bound.project(at + p) == at + p) & (at * (at + p) > 0) for bound, at, p in moves
    )
    # A point that may be the answer is left for the tests, which also need the one before.
    ordinary = shorter_than(1) & ~shorter_than(tolerance) & (objective - last.objective <= 0)
    accepted = admissible & factors.definite & unobstructed & ordinary
    # Steps shrink quadratically, so after one this short the next point should pass the tests.
    goes_on = ~shorter_than(math.sqrt(tolerance / 2)) & (last.steps_taken + 1 < _MAX_UNDAMPED_STEPS)
    new = _Undamped(
        x=x,
        direction=step,
        objective=objective,
        diagonal=[row[-1] for row in derivatives.hessian],
        steps_taken=last.steps_taken + 1,
        running=goes_on,
    )
    return where(accepted, new, last)._replace(running=accepted & goes_on)


def while_running(step: Callable[[LoopState], LoopState], state: LoopState) -> LoopState:
    """Applies `step` for as long as the state is `running`, and returns the last state.

    This is `lax.while_loop`, with the state's types fixed first so that `step` is traced only once.
    """

    def typed(value: ArrayLike, like: ArrayLike) -> Array:
        return jax.lax.convert_element_type(value, jnp.result_type(like))

    def typed_step(old: LoopState) -> LoopState:
        return jax.tree.map(typed, step(old), old)

    return jax.lax.while_loop(
        lambda current: current.running, typed_step, jax.tree.map(typed, state, state)
    )
