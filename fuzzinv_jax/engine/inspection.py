"""Figures taken at known decisions: elasticities of an optimum, and the model at a given point."""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.engine.attempts import Attempts
from fuzzinv_jax.engine.formulation import Case, Formulation
from fuzzinv_jax.engine.outcome import Outcome, report
from fuzzinv_jax.engine.region import Region
from fuzzinv_jax.kernel.columns import Signature, overwritten, subset
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.models.goals import membership_names
from fuzzinv_jax.solver.derivatives import differentiate
from fuzzinv_jax.solver.kkt import KKTMatrix, factorise
from fuzzinv_jax.solver.problem import Status, Value, Values
from fuzzinv_jax.solver.sensitivity import sensitivities


def elasticities(
    attempts: Attempts, cases: Case, outcome: Outcome, direction: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], np.ndarray, dict[str, np.ndarray]]:
    """Returns those of the decisions, the objective and the outputs. NaN where not optimal."""
    region, known = attempts.region, attempts.region.outcome_like
    like = Optimum(
        region.case_like, region.case_like.guesses, known.multipliers, region.case_like.parameters
    )
    precision = region.setup.precision
    measured = known.decisions, known.report.objective, known.report.outputs
    signature = Signature(
        like, jax.tree.map(lambda m: jax.ShapeDtypeStruct(m.shape, precision), measured)
    )
    count = len(outcome.status)
    found = jax.tree.map(lambda m: np.full((*m.shape, count), np.nan, precision), measured)
    cases = cases._replace(integers={n: outcome.decisions[n] for n in region.case_like.integers})
    if region.setup.model.goals:
        cases = cases._replace(all_goals_met=1.0 * (outcome.decisions[SATISFACTION] == 1))
    decisions = {name: outcome.decisions[name] for name in like.decisions}
    vertices = {name: list(mask) for name, mask in direction.items()}
    optimum = Optimum(cases, decisions, outcome.multipliers, vertices)
    for level in range(region.levels):
        rows = np.flatnonzero((outcome.status == Status.OPTIMAL) & (outcome.level == level))
        if rows.size:
            function = partial(_elasticities, region.formulation(level))
            kernel = region.kernel("elasticities", function, signature, level)
            found = overwritten(
                found, rows, kernel.run(subset(optimum, rows), rows.size, attempts.device)
            )
    return found


class Inspection(NamedTuple):
    """The model at a point that need not be its optimum."""

    objective: Any  # negated if the model maximises; with goals, from the least membership
    gaps: list[Any]  # of every bound and constraint: at most 0 where it holds
    goal_gaps: list[Any]


def inspect(region: Region, cases: Case, count: int, device: Any) -> Inspection:
    """Evaluates the model at the decisions in `cases.guesses` and `cases.integers`."""
    form, scalar = region.formulation(region.levels - 1), region.case_like.start_factor
    bounds = [region.case_like.guesses[name] for name in form.continuous]
    like = _inspection(form, scalar, bounds * 2, region.outcome_like.multipliers)
    signature = Signature(region.case_like, like)
    kernel = region.kernel("inspect", partial(_inspect, form), signature, form.level)
    return kernel.run(cases, count, device)


def _inspection(
    form: Formulation, objective: Any, bounds: list[Any], constraints: list[Any]
) -> Inspection:
    goals = len(form.setup.model.goals.goals) if form.setup.model.goals else 0
    return Inspection(objective, [*bounds, *constraints[goals:]], constraints[:goals])


def _inspect(form: Formulation, case: Case) -> Inspection:
    values, gaps = report(form, case, case.guesses)
    bounds, _ = form.domain(case)
    below = [bounds.lower[name] - case.guesses[name] for name in form.continuous]
    above = [case.guesses[name] - bounds.upper[name] for name in form.continuous]
    pairs = zip(gaps, form.structure.constraints, strict=True)
    gaps = [jnp.abs(gap) if info.relation == "==" else gap for gap, info in pairs]
    objective = values.objective
    if goals := form.setup.model.goals:
        objective = -reduce(jnp.minimum, [values.outputs[name] for name in membership_names(goals)])
    return _inspection(form, objective, [*below, *above], gaps)


def newton_step(region: Region, cases: Case, count: int, device: Any) -> dict[str, np.ndarray]:
    """Returns the Newton step from `cases.guesses` toward a stationary point of any kind."""
    form = region.formulation(min(1, region.levels - 1))

    def step(case: Case) -> dict[str, Any]:
        x = form.variables(case.guesses)
        found = differentiate(
            lambda y: Values(form.functions(case, form.decisions(y))[0], []), x, []
        )
        factors = factorise(KKTMatrix.unconstrained(found.hessian))
        return form.decisions(factors.solve([-slope for slope in found.gradient]))

    signature = Signature(region.case_like, region.case_like.guesses)
    return region.kernel("step", step, signature, form.level).run(cases, count, device)


def placed(
    region: Region, parameters: dict[str, np.ndarray], columns: dict[str, np.ndarray]
) -> Case:
    """Returns cases that stand at the decisions given as result columns."""
    values = {
        name: np.array([columns[f"{name}_{i + 1}"] for i in range(region.setup.items)])
        if d.per_item
        else columns[name]
        for name, d in region.setup.decisions.items()
    }
    guesses = {name: values[name] for name in region.case_like.guesses}
    return region.cases(
        parameters, guesses=guesses, integers={n: values[n] for n in region.case_like.integers}
    )


class Optimum(NamedTuple):
    """The input of the elasticities' kernel."""

    case: Case
    decisions: dict[str, Any]
    multipliers: list[Any]
    direction: dict[str, list[Any]]  # 1 for each vertex that changes, and 0 for the rest


def _elasticities(form: Formulation, given: Optimum) -> Any:
    change = jax.tree.map(jnp.multiply, given.case.parameters, given.direction)
    values, slopes, _, exists = tangents(
        form, given.case, change, given.decisions, given.multipliers
    )
    return jax.tree.map(lambda v, slope: jnp.where(exists, slope / v, jnp.nan), values, slopes)


def tangents(
    form: Formulation, case: Case, toward: Any, decisions: dict[str, Any], multipliers: list[Value]
) -> tuple[Any, Any, list[Value], Value]:
    """Differentiates an optimum along the change `toward` of the parameters.

    Returns its decisions, objective and outputs; their derivatives; those of the multipliers; and
    whether the derivatives exist.
    """
    change = jax.tree.map(jnp.zeros_like, case)._replace(parameters=toward)
    x = form.variables(decisions)
    general = form.split([multipliers[i] for i in form.general])
    rates, of_general, exists = sensitivities(
        form.problem(by_rejection=False), case, change, x, general
    )
    by_constraint = dict(zip(form.general, form.by_constraint(of_general), strict=True))

    def measured(at: Case, point: list[Value]) -> Any:
        found = report(form, at, form.decisions(point))[0]
        outputs = {
            name: value.astype(at.start_factor.dtype) for name, value in found.outputs.items()
        }
        return form.decisions(point) | at.integers, found.objective, outputs

    values, slopes = jax.jvp(measured, (case, x), (change, rates))
    of_all = [by_constraint.get(i, jnp.zeros_like(y)) for i, y in enumerate(multipliers)]
    return values, slopes, of_all, exists
