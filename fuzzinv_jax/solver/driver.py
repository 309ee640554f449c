"""The solve of one instance: an undamped phase, safeguarded Newton steps, and the certificate."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.solver import certificate, direction, line_search, multipliers, termination
from fuzzinv_jax.solver.bounds import bounds_of, variable_scales
from fuzzinv_jax.solver.derivatives import Scales, differentiate
from fuzzinv_jax.solver.kkt import KKTMatrix, factorise
from fuzzinv_jax.solver.problem import Problem, Values, every, tolerances
from fuzzinv_jax.solver.state import Iterate, State, Trial, first_state, where

_MAX_UNDAMPED_STEPS = 8  # from a fair start, Newton's method needs about five


class Solution(NamedTuple):
    iterate: Iterate
    status: Array  # `OPTIMAL` stands for the first-order conditions alone
    is_minimum: Array  # the second-order condition
    is_convex: Array  # the objective's own Hessian is positive definite in every direction
    eigenvalue: Array  # the least, of the Lagrangian's Hessian on the free directions


def minimise(problem: Problem, instance: Any, cheap: bool) -> Solution:
    """Solves one instance. The undamped phase is worth compiling only for a `cheap` objective."""
    state = first_state(problem, instance)
    n = len(state.iterate.x)
    simple = not problem.equalities and not any(map(jnp.ndim, state.iterate.x))
    if cheap and simple and n:
        state = _undamped_phase(problem, instance, state)
    last, *_, status = while_running(partial(_newton_iteration, problem, instance), state)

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
        eigenvalue = while_running(lambda b: b.narrowed(matrix), first).eigenvalue(matrix)
    return Solution(last, status, certificate.is_minimum(last, units), is_convex, eigenvalue)


def evaluated(problem: Problem, instance: object, x: list[Array], y: list[Array]) -> Trial:
    """Returns the point x with its derivatives. The Hessian is the Lagrangian's at y."""
    bounds = bounds_of(problem.search_space(instance))
    interior = [own.interior(at, problem.clearance) for own, at in zip(bounds, x, strict=True)]
    found = differentiate(partial(problem.values, instance), interior, y)
    scales = Scales.at(found, variable_scales(bounds, x), y)
    violation = multipliers.violation(problem, found.values.constraints, scales)
    return Trial(x, bounds, found, scales, violation)


def _newton_iteration(problem: Problem, instance: Any, state: State) -> State:
    """Evaluates one trial point, and then moves there or backtracks."""
    space, last = problem.search_space(instance), state.iterate
    bounds, is_first = bounds_of(space), last.count < 0
    x = line_search.trial_point(problem, bounds, state)
    trial = evaluated(problem, instance, x, last.step.multipliers)
    found, scales = trial.found, trial.scales
    objective, constraints, _ = found.values

    penalty = where(
        is_first | multipliers.has_settled(last.step.norm, state.step_length),
        multipliers.updated_penalty(
            last.step.multipliers, scales, last.step.norm, trial.violation, space.stiffness
        ),
        last.penalty,
    )
    step, raw = direction.newton_step(problem, trial, penalty, last.step.norm)
    change = scales.multiplier_norm(list(map(jnp.subtract, raw, last.step.multipliers)))
    moved = state.step_length * last.step.norm + tolerances(objective).tiny
    iterate = Iterate(
        x,
        step,
        penalty,
        objective + penalty.value(problem, constraints),
        termination.kkt_residual(trial, step),
        certificate.curvature_margins(
            last, found.hessian, moved + change / scales.lagrangian if constraints else moved
        ),
        jnp.where(is_first & bool(constraints), scales.objective, last.initial_scale),
        last.count + 1,
    )
    status = termination.status_at(trial, iterate, state, change, space.limit)
    return line_search.accept_or_backtrack(problem, state, trial, iterate, status)


class _Undamped(NamedTuple):
    x: list[Array]
    direction: list[Array]
    objective: Array
    diagonal: list[Array]  # of the Hessian
    count: Array
    running: Array


def _undamped_phase(problem: Problem, instance: Any, state: State) -> State:
    """Takes full steps x - H⁻¹∇f (N&W, section 3.3), for as long as no safeguard has work to do.

    `_newton_iteration` would take the same ones, at over twice the cost. It goes on from wherever
    these stop, and it alone decides how a row ends.
    """
    bounds, first = bounds_of(problem.search_space(instance)), state.iterate
    tolerance, matrix = tolerances(first.merit).step, first.step.matrix

    def full_step(last: _Undamped) -> _Undamped:
        x = list(map(jnp.add, last.x, last.direction))
        found = differentiate(partial(problem.values, instance), x, [])
        objective, _, admissible = found.values
        factors = factorise(KKTMatrix.unconstrained(found.hessian))
        step = factors.solve([-slope for slope in found.gradient])
        moves = list(zip(bounds, x, step, strict=True))

        def shorter_than(norm: float) -> Array:
            return every(jnp.abs(p) < norm * own.scale(at) for own, at, p in moves)

        unobstructed = every(
            (own.project(at + p) == at + p) & (at * (at + p) > 0) for own, at, p in moves
        )
        # A point that may be the answer is left for the tests, which also need the one before.
        ordinary = shorter_than(1) & ~shorter_than(tolerance) & (objective - last.objective <= 0)
        accepted = admissible & factors.definite & unobstructed & ordinary
        # Steps shrink quadratically, so after one this short the next point should pass the tests.
        goes_on = ~shorter_than(math.sqrt(tolerance / 2)) & (last.count + 1 < _MAX_UNDAMPED_STEPS)
        new = _Undamped(
            x, step, objective, [row[-1] for row in found.hessian], last.count + 1, goes_on
        )
        return where(accepted, new, last)._replace(running=accepted & goes_on)

    diagonal = [row[-1] for row in matrix.hessian]
    end = while_running(
        full_step,
        _Undamped(first.x, first.step.direction, first.merit, diagonal, first.count, state.running),
    )
    norm = Scales(variable_scales(bounds, end.x), [], 0.0).step_norm(end.direction)
    step = first.step._replace(
        direction=end.direction,
        norm=jnp.where(end.count < 0, first.step.norm, norm),
        matrix=matrix.shifted([-entry for entry in end.diagonal]),  # from all zeros
    )
    return state._replace(
        iterate=first._replace(x=end.x, step=step, merit=end.objective, count=end.count)
    )


def while_running(step: Callable[[Any], Any], state: Any) -> Any:
    """`lax.while_loop`, with the state's types fixed first so that `step` is traced only once."""

    def typed(value: Any, like: Any) -> Any:
        return jax.lax.convert_element_type(value, jnp.result_type(like))

    def typed_step(old: Any) -> Any:
        return jax.tree.map(typed, step(old), old)

    return jax.lax.while_loop(lambda s: s.running, typed_step, jax.tree.map(typed, state, state))
