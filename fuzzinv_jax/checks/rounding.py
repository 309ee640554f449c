"""Tests that an optimum is the model's, and not an accident of rounding.

Where a coefficient cancels to a rounding error, as demand does at the price where it ends, the
rounded cost has an optimum that the true one lacks. A cheap test of the values finds the rows in
doubt, and only those have their gradient's error bounded.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.kernel.replay import Replayable
from fuzzinv_jax.kernel.rounding import magnitudes
from fuzzinv_jax.solver.bounds import bounds_of, variable_scales
from fuzzinv_jax.solver.derivatives import Scales, differentiate
from fuzzinv_jax.solver.problem import dot_for, every, tolerances
from fuzzinv_jax.solver.state import Iterate
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance, Leaf

FLOOR = 0.01  # of a related size, so that a value near 0 is not asked for all its digits
_CAUTION = 0.1  # the cheap test is so much stricter, as a gradient can lose more than a value


def noise(form: Formulation, instance: Instance, x: list[Array], multipliers: list[Array]) -> Array:
    """Returns a bound on the rounding error in the Lagrangian."""
    objective, *gaps = form.magnitudes(instance, form.layout.decisions(x))
    terms = (
        dot_for(objective, map(jnp.abs, multipliers), form.layout.split(gaps)) if multipliers else 0
    )
    return (objective + terms) * (tolerances(objective).epsilon / 2)


def in_doubt(iterate: Iterate, units: list[Array], error: Array) -> tuple[Array, Array]:
    """Returns whether an `error` in the Lagrangian could matter at all, and to the objective."""
    matrix, allowed = iterate.step.matrix, tolerances(error).rounding
    holds = _stiffness(matrix.hessian, matrix.jacobian, iterate.step.multipliers, units)
    pairs = zip(matrix.active_bounds, holds, strict=True)
    firm = every(fixed | ~(error > _CAUTION * allowed * hold) for fixed, hold in pairs)
    size = allowed * (jnp.abs(iterate.merit) + FLOOR * matrix.curvature(units))
    return ~firm | ~(error < jnp.inf) | (error > _CAUTION * size), error > size


def _stiffness(
    hessian: list[list[Array]],
    jacobian: list[list[Array]],
    multipliers: list[Array],
    units: list[Array],
) -> list[Array]:
    """Returns how much curvature and the constraints resist a unit step in each variable."""
    forces = [
        dot_for(unit, map(jnp.abs, multipliers), (jnp.abs(row[i]) for row in jacobian))
        for i, unit in enumerate(units)
    ]
    terms = zip(hessian, forces, units, strict=True)
    return [(jnp.abs(row[-1]) * unit + force) * unit for row, force, unit in terms]


class Stationary(NamedTuple, Generic[Leaf]):
    """A solve's result, as the input of a closer look."""

    instance: Instance[Leaf]  # its guesses are the point
    multipliers: list[Leaf]  # for each constraint


class Verdict(NamedTuple, Generic[Leaf]):
    sound: Leaf
    far: Leaf  # a decision that rounding settles is far beyond its start


def scrutinise(form: Formulation, stationary: Stationary) -> Verdict:
    """Bounds the errors in the objective and in each free variable, and tests them."""
    instance, problem = stationary.instance, form.problem()
    x, y = (
        form.layout.variables(instance.guesses),
        form.layout.split([stationary.multipliers[i] for i in form.general]),
    )
    bounds = bounds_of(problem.search_space(instance.unguessed))
    units = variable_scales(bounds, x)
    inside = [bound.interior(at, problem.clearance) for bound, at in zip(bounds, x, strict=True)]

    def first_order(point: tuple[Instance, list[Array], list[Array]]) -> tuple[Array, list[Array]]:
        derivatives = differentiate(lambda z: problem.values(point[0], z), *point[1:])
        return derivatives.values.objective, derivatives.lagrangian_gradient(point[2])

    point = instance, inside, y
    code = Replayable(first_order, jax.eval_shape(lambda: point))
    of_value, of_gradient = magnitudes(code.outputs, code.given(point))
    derivatives = differentiate(lambda z: problem.values(instance, z), inside, y)
    tolerance = tolerances(derivatives.values.objective)
    allowed = tolerance.rounding / (tolerance.epsilon / 2)
    stiffness = _stiffness(derivatives.hessian, derivatives.jacobian, y, units)
    loose = [
        ~bound.touches(at) & (error * unit > allowed * hold)
        for bound, at, error, unit, hold in zip(
            bounds, x, of_gradient, units, stiffness, strict=True
        )
    ]
    size = (
        jnp.abs(derivatives.values.objective) + FLOOR * Scales.at(derivatives, units, y).objective
    )
    near = (
        ~is_loose | (jnp.abs(at) < bound.typical / tolerance.radius**0.5)
        for is_loose, at, bound in zip(loose, x, bounds, strict=True)
    )
    # With nothing to decide, a value of 0 has no size to be judged against.
    exact = ~(of_value > allowed * size) | (derivatives.values.objective == 0) & (not x)
    exact &= of_value < jnp.inf
    return Verdict(every(~is_loose for is_loose in loose) & exact, ~every(near))
