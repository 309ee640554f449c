"""The search direction: a Newton step on the KKT conditions, with an estimated active set.

    [ H      Jᵀ  ] [ p  ]     [ ∇f + Jᵀy ]
    [ J    -1/ρ  ] [ Δy ] = - [ c        ]

Eliminating Δy shows that p is also Newton's step for the merit function (N&W, chapter 17).
"""

import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.solver.kkt import KKTMatrix, factorise, hessian_row
from fuzzinv_jax.solver.multipliers import Penalty, positive_parts
from fuzzinv_jax.solver.problem import InstanceT, Problem, dot_for, tolerances
from fuzzinv_jax.solver.state import Step, Trial, where

_NEAR_BOUND = 0.01  # in unit steps; a bound further off is never taken to be active
# Of the Hessian's row in a pivot's floor: enough to keep the factors bounded.
_COUPLING_WEIGHT = 0.1


def newton_step(
    problem: Problem[InstanceT], trial: Trial, penalty: Penalty, last_norm: Array
) -> tuple[Step, list[Array]]:
    """Returns the step, and its multipliers before the negative ones are raised to 0."""
    derivatives, scales, n = trial.derivatives, trial.scales, len(trial.x)
    objective, constraints, _ = derivatives.values
    estimates = penalty.estimates(problem, constraints)
    # A constraint with a negligible multiplier is inactive, so curvature is checked across it too.
    least = tolerances(objective).step * scales.lagrangian
    signs = zip(estimates, scales.constraints, problem.equalities, strict=True)
    active = [(y * scale > least) | equal for y, scale, equal in signs]
    merit_gradient = derivatives.lagrangian_gradient(estimates)
    fixed, to_bounds = _active_bounds(trial, merit_gradient, last_norm)
    matrix = KKTMatrix(
        hessian=derivatives.hessian,
        jacobian=derivatives.jacobian,
        penalties=penalty.weights,
        active_bounds=fixed,
        active_constraints=active,
    )

    multipliers = [jnp.where(a, y, 0) for a, y in zip(active, penalty.multipliers, strict=True)]
    gradient = derivatives.lagrangian_gradient(multipliers)
    right = [jnp.where(f, 0, -slope) for f, slope in zip(fixed, gradient, strict=True)]
    right += [jnp.where(a, -c, 0) for a, c in zip(active, constraints, strict=True)]
    solution = _descent_solution(matrix, right, _pivot_floors(trial, merit_gradient))
    direction = list(map(jnp.where, fixed, to_bounds, solution[:n]))
    raw_multipliers = [y + change for y, change in zip(multipliers, solution[n:], strict=True)]
    norm = scales.step_norm(direction) + jnp.zeros_like(objective)
    step = Step(
        direction=direction,
        norm=norm,
        multipliers=positive_parts(problem, raw_multipliers),
        matrix=matrix,
    )
    return step, raw_multipliers


def _active_bounds(
    trial: Trial, gradient: list[Array], last_norm: Array
) -> tuple[list[Array], list[Array]]:
    """Returns whether each variable has an active bound, and the step to it."""
    objective, activities = trial.derivatives.values.objective, []
    for i, unit in enumerate(trial.scales.variables):
        curvature = jnp.abs(trial.derivatives.hessian[i][i])
        near = jnp.minimum(last_norm, _NEAR_BOUND) * unit
        noise = tolerances(objective).step * jnp.minimum(
            curvature * unit, jnp.abs(objective) / unit
        )
        activities.append(trial.bounds[i].activity(trial.x[i], gradient[i], curvature, near, noise))
    return [active for active, _ in activities], [step for _, step in activities]


def _pivot_floors(trial: Trial, gradient: list[Array]) -> list[Array]:
    """Returns pivots that give about a unit step, for where curvature is no guide."""
    floors, units = [], trial.scales.variables
    for i, slope in enumerate(gradient):
        coupling = dot_for(slope, map(jnp.abs, hessian_row(trial.derivatives.hessian, i)), units)
        floors.append(
            (jnp.abs(slope) + _COUPLING_WEIGHT * coupling) / units[i] + tolerances(slope).tiny
        )
    return floors


def _descent_solution(matrix: KKTMatrix, right: list[Array], floors: list[Array]) -> list[Array]:
    """Returns Newton's solution if the matrix is definite, and else one that goes downhill."""
    modified = factorise(matrix, floors).solve(right)
    if not any(jnp.ndim(fixed) for fixed in matrix.active_bounds):
        return modified
    # An item's own block may be indefinite at a true minimum, kept in by a shared constraint.
    exact = factorise(matrix)
    return where(exact.definite, exact.solve(right), modified)
