"""Figures taken at known decisions: elasticities of an optimum, and the model at a given point."""

from functools import reduce
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.checks.outcome import Outcome, Outcomes, report
from fuzzinv_jax.checks.rounding import Stationary
from fuzzinv_jax.kernel.columns import Signature, overwritten, subset
from fuzzinv_jax.models.calculus.integration.quadrature import ADAPTIVE, FINEST_FIXED
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.models.goals import membership_names
from fuzzinv_jax.search.attempts import Solver, at_points
from fuzzinv_jax.search.kernels import Kernels
from fuzzinv_jax.solver.derivatives import differentiate
from fuzzinv_jax.solver.kkt import KKTMatrix, factorise
from fuzzinv_jax.solver.problem import Status, Values, every, tolerances
from fuzzinv_jax.solver.sensitivity import sensitivities
from fuzzinv_jax.statement.cases import Numbers
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance, Instances, Leaf

Figures = tuple[dict[str, Array], Array, dict[str, Array]]  # decisions, objective and outputs


def solved_instances(
    instances: Instance[Numbers], outcome: Outcome[Numbers], kernels: Kernels
) -> Instance[Numbers]:
    """Returns the instances at their outcome: its decisions, its integers and its region."""
    like, real = kernels.instance_like, kernels.setup.precision
    instances = at_points(instances, outcome)._replace(
        integers={name: outcome.decisions[name] for name in like.integers},
        region={key: number.astype(real) for key, number in outcome.region.items()},
    )
    if kernels.setup.model.goals:
        instances = instances._replace(
            all_goals_met=(outcome.decisions[SATISFACTION] == 1).astype(real)
        )
    return instances


def elasticities(
    solver: Solver, instances: Instances, outcome: Outcomes, direction: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], np.ndarray, dict[str, np.ndarray]]:
    """Returns those of the decisions, the objective and the outputs. NaN where not optimal."""
    kernels, known = solver.kernels, solver.kernels.outcome_like
    precision, count = kernels.setup.precision, len(outcome.status)
    measured = known.decisions, known.report.objective, known.report.outputs
    signature = Signature(
        (kernels.stationary_like, kernels.instance_like.parameters),
        jax.tree.map(lambda m: jax.ShapeDtypeStruct(m.shape, precision), measured),
    )
    results = jax.tree.map(lambda m: np.full((*m.shape, count), np.nan, precision), measured)
    optima = Stationary(solved_instances(instances, outcome, kernels), outcome.multipliers)
    given = optima, {name: list(change) for name, change in direction.items()}
    optimal = outcome.status == Status.OPTIMAL
    for refinement in np.unique(outcome.refinement[optimal]).tolist():
        rows = np.flatnonzero(optimal & (outcome.refinement == refinement))
        kernel = kernels.kernel(_elasticities, signature, refinement)
        results = overwritten(
            results, rows, kernel.run(subset(given, rows), rows.size, solver.device)
        )
    return results


class Inspection(NamedTuple, Generic[Leaf]):
    """The model at a point that need not be its optimum."""

    objective: Leaf  # negated if the model maximises; with goals, from the least membership
    gaps: list[Leaf]  # of every bound and constraint: at most 0 where it holds
    goal_gaps: list[Leaf]


def inspect(
    kernels: Kernels, instances: Instances, count: int, device: jax.Device
) -> Inspection[np.ndarray]:
    """Evaluates the model at the decisions in `instances.guesses` and `instances.integers`."""
    instance, integrates = kernels.instance_like, kernels.integrates
    bounds = [instance.guesses[name] for name in kernels.setup.continuous]
    like = _inspection(
        kernels.formulation(0), instance.start_factor, bounds * 2, kernels.outcome_like.multipliers
    )

    def at_refinement(refinement: int, some: Instances, rows: int) -> Inspection[np.ndarray]:
        kernel = kernels.kernel(_inspect, Signature(instance, like), refinement, checking=True)
        return kernel.run(some, rows, device)

    results = at_refinement(FINEST_FIXED - 1 if integrates else 0, instances, count)
    if integrates and (rows := np.flatnonzero(np.isnan(results.objective))).size:
        results = overwritten(
            results, rows, at_refinement(ADAPTIVE, subset(instances, rows), rows.size)
        )
    return results


def _inspection(
    form: Formulation, objective: Leaf, bounds: list[Leaf], constraints: list[Leaf]
) -> Inspection[Leaf]:
    goals = len(form.setup.model.goals.goals) if form.setup.model.goals else 0
    return Inspection(objective, [*bounds, *constraints[goals:]], constraints[:goals])


def _inspect(form: Formulation, instance: Instance) -> Inspection:
    instance = instance._replace(guesses=form.completed(instance, instance.guesses))
    values, gaps = report(form, instance, instance.guesses)
    bounds, _ = form.domain(instance)
    below = [bounds.lower[name] - instance.guesses[name] for name in form.setup.continuous]
    above = [instance.guesses[name] - bounds.upper[name] for name in form.setup.continuous]
    pairs = zip(gaps, form.constraints, strict=True)
    gaps = [jnp.abs(gap) if info.relation == "==" else gap for gap, info in pairs]
    objective = values.objective
    if goals := form.setup.model.goals:
        objective = -reduce(jnp.minimum, [values.outputs[name] for name in membership_names(goals)])
    return _inspection(form, objective, [*below, *above], gaps)


def newton_step(
    kernels: Kernels, instances: Instances, count: int, device: jax.Device
) -> dict[str, np.ndarray]:
    """Returns the Newton step from `instances.guesses` toward a stationary point of any kind."""
    signature = Signature(kernels.instance_like, kernels.instance_like.guesses)
    kernel = kernels.kernel(_newton_step, signature, int(kernels.integrates))
    return kernel.run(instances, count, device)


def _newton_step(form: Formulation, instance: Instance) -> dict[str, Array]:
    x = form.layout.variables(form.completed(instance, instance.guesses))
    derivatives = differentiate(
        lambda y: Values(form.functions(instance, form.layout.decisions(y))[0], []), x, []
    )
    factors = factorise(KKTMatrix.unconstrained(derivatives.hessian))
    return form.layout.decisions(factors.solve([-slope for slope in derivatives.gradient]))


def at_decisions(
    kernels: Kernels,
    region: dict[str, int],
    parameters: dict[str, np.ndarray],
    columns: dict[str, np.ndarray],
) -> Instances:
    """Returns instances in a region, which stand at the decisions given as result columns."""
    setup, like = kernels.setup, kernels.instance_like
    values = {
        name: np.array([columns[f"{name}_{i + 1}"] for i in range(setup.items)])
        if d.per_item
        else columns[name]
        if name not in setup.auxiliaries
        else np.zeros(1)
        for name, d in setup.decisions.items()
    }
    return kernels.instances(parameters)._replace(
        guesses={name: values[name] for name in like.guesses},
        integers={name: values[name] for name in like.integers},
        region={key: np.full(1, float(number)) for key, number in region.items()},
    )


def _elasticities(form: Formulation, given: tuple[Stationary, dict[str, list[Array]]]) -> Figures:
    """The second of `given` has each vertex's change."""
    values, slopes, _, exists = tangents(form, *given)
    return jax.tree.map(lambda v, slope: jnp.where(exists, slope / v, jnp.nan), values, slopes)


def tangents(
    form: Formulation, optimum: Stationary, toward: dict[str, list[Array]]
) -> tuple[Figures, Figures, list[Array], Array]:
    """Differentiates an optimum along the change `toward` of the parameters.

    Returns its decisions, objective and outputs; their derivatives; those of the multipliers; and
    whether the derivatives exist.
    """
    instance, multipliers, x = (
        optimum.instance.unguessed,
        optimum.multipliers,
        form.layout.variables(optimum.instance.guesses),
    )
    change = jax.tree.map(jnp.zeros_like, instance)._replace(parameters=toward)
    general = form.layout.split([multipliers[i] for i in form.general])
    rates, of_general, exists = sensitivities(form.problem(), instance, change, x, general)
    by_constraint = dict(zip(form.general, form.layout.by_constraint(of_general), strict=True))

    def measured(at: Instance, point: list[Array]) -> Figures:
        values = report(form, at, form.layout.decisions(point))[0]
        outputs = {
            name: value.astype(at.start_factor.dtype) for name, value in values.outputs.items()
        }
        return form.layout.decisions(point) | at.integers, values.objective, outputs

    values, slopes = jax.jvp(measured, (instance, x), (change, rates))
    of_all = [by_constraint.get(i, jnp.zeros_like(y)) for i, y in enumerate(multipliers)]
    return values, slopes, of_all, exists & _clear_of_kinks(form, instance, change)


def _clear_of_kinks(form: Formulation, instance: Instance, change: Instance) -> Array:
    """Returns whether no switch on the parameters changes sides as they begin to change."""

    def gaps(at: Instance) -> list[Array]:
        points = form.points(form.setup.arguments(at, {}))
        return [gap for point in points for gap in form.crisp.parameter_gaps(point | at.choices)]

    pairs = zip(*jax.jvp(gaps, (instance,), (change,)), strict=True)
    return every(~(jnp.abs(gap) < tolerances(gap).step * jnp.abs(rate)) for gap, rate in pairs)
