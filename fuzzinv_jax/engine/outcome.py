"""Solves one case, checks the answer, and evaluates the model there."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from fuzzinv_jax.engine.formulation import Case, Formulation, gap
from fuzzinv_jax.models import goals
from fuzzinv_jax.models.declaration import Symbols
from fuzzinv_jax.solver.bounds import bounds_of, variable_scales
from fuzzinv_jax.solver.derivatives import constraint_scales
from fuzzinv_jax.solver.driver import Solution, minimise
from fuzzinv_jax.solver.problem import Status, Value, every, greatest, tolerances

_CANNOT_HOLD = 2  # the error of a constraint that no decision can mend; any other's is at most 1
_FLOOR = 0.01  # of a related size, so that a value near 0 is not asked for all its digits
_OUTPUT_LENIENCY = 50  # outputs are wanted to seven digits, and the objective to nearly nine


class Report(NamedTuple):
    """The model's values at some decisions."""

    objective: Any  # negated if the model maximises
    vertices: list[Any]  # of that objective, if it is fuzzy
    outputs: dict[str, Any]


class Outcome(NamedTuple):
    """All that a solve kernel returns."""

    status: Any
    fault: Any  # the failed requirement's index, or that of the constraint most at fault, or -1
    level: Any  # of the quadrature rule
    iterations: Any
    residual: Any
    eigenvalue: Any
    convex: Any
    at_bound: Any
    decisions: dict[str, Any]
    multipliers: list[Any]  # for each of the model's constraints
    report: Report


def report(form: Formulation, case: Case, decisions: dict[str, Any]) -> tuple[Report, list[Value]]:
    """Returns the defuzzified values at these decisions, and every constraint's gap."""
    setup, wanted, known = form.setup, form.structure.outputs, decisions | case.integers
    arguments = form.arguments(case, decisions)

    def measured(point: dict[str, Any]) -> Any:
        found = form.crisp(point | known)
        outputs = {n: found.outputs[n] for n, like in wanted.items() if like.dtype.kind == "f"}
        gaps = [gap(*pair) for pair in zip(form.structure.constraints, found.sides, strict=True)]
        return found.objective, outputs, gaps

    vertices = setup.propagation.vertices(measured, arguments)
    objective, outputs, gaps = setup.propagation.crisp(vertices, arguments)
    # A label or a flag has no average, so it is taken at the defuzzified parameters.
    central = setup.propagation.crisp_arguments(arguments) | known
    if len(outputs) < len(wanted):
        labels = form.crisp(central).outputs
        outputs = {name: outputs.get(name, labels[name]) for name in wanted}
    if setup.model.goals:
        outputs |= goals.memberships(setup.model.goals, Symbols(central | outputs))
    objectives = [vertex[0] for vertex in vertices] if setup.objective_shape.count > 1 else []
    if setup.propagation.rule == "extension" and not setup.model.minimize:
        objectives.reverse()
    return Report(objective, objectives, outputs), gaps


def solve_case(form: Formulation, finer: Formulation, by_rejection: bool, case: Case) -> Outcome:
    """Solves and checks one case. `finer` has the next quadrature rule, and gives the values."""
    problem = form.problem(by_rejection)
    solution, space = minimise(problem, case, form.cheap), problem.search_space(case)
    iterate, bounds = solution.iterate, bounds_of(space)
    decisions, units = form.decisions(iterate.x), variable_scales(bounds, iterate.x)
    values, gaps = report(finer, case, decisions)
    domain, can_hold = form.domain(case)
    multipliers, errors = _constraint_figures(form, solution, gaps, units)
    fault = _index_of_greatest(
        [jnp.where(ok, e, _CANNOT_HOLD) for ok, e in zip(can_hold, errors, strict=True)]
    )

    # The solver's last value came from just inside the bounds, and from the coarser rule. If the
    # value reported is another, there is a jump at a bound or an error in the quadrature.
    tolerance = tolerances(iterate.merit)
    minimised = jnp.where(case.all_goals_met > 0, iterate.merit, values.objective)
    scale = jnp.abs(iterate.merit) + _FLOOR * iterate.step.matrix.curvature(units)
    change = (minimised - iterate.merit) / (scale + tolerance.tiny)
    confirmed = (change <= tolerance.quadrature) & (fault < 0)
    if finer is not form:
        confirmed &= (change >= -tolerance.quadrature) & _agree(
            values, report(form, case, decisions)[0]
        )
    beaten = (minimised == -jnp.inf) | (confirmed & (minimised > space.limit))

    # Each line overrules those above it.
    status = jnp.where(solution.is_minimum, Status.OPTIMAL, Status.NOT_MINIMUM)
    status = jnp.where(
        confirmed, status, Status.NOT_CONVERGED if finer is form else Status.IMPRECISE
    )
    status = jnp.where(beaten, Status.UNBOUNDED, status)
    status = jnp.where(solution.status == Status.OPTIMAL, status, solution.status)
    for index, met in reversed(list(enumerate(domain.requirements))):
        status, fault = jnp.where(met, status, Status.INVALID_INPUT), jnp.where(met, fault, index)

    at_bound = [own.touches(x) for own, x in zip(bounds, iterate.x, strict=True)]
    at_bound += [iterate.x[i] == iterate.x[j] for i, j in problem.ordered_pairs]
    for name, value in case.integers.items():
        at_bound += [
            value == form.setup.decisions[name].min,
            value == form.setup.decisions[name].max,
        ]
    # The best value seen decides between a model's regions, even where there is no optimum.
    lowest = jnp.where(beaten, jnp.minimum(minimised, space.limit), values.objective)
    return Outcome(
        status,
        fault,
        form.level,
        jnp.maximum(iterate.count, 0),
        iterate.residual,
        solution.eigenvalue,
        # The satisfaction of goals is itself a decision, so it has no curvature.
        not form.setup.model.goals and solution.is_convex,
        ~every(~touches for touches in at_bound),
        decisions | case.integers,
        multipliers,
        values._replace(objective=lowest),
    )


def _constraint_figures(
    form: Formulation, solution: Solution, gaps: list[Value], units: list[Value]
) -> tuple[list[Value], list[Value]]:
    """Returns each constraint's multiplier, and its scaled error if that is over the tolerance."""
    constraints, step, zero = (
        form.structure.constraints,
        solution.iterate.step,
        jnp.zeros_like(solution.status),
    )
    multipliers, errors = [jnp.zeros(c.shape, zero.dtype) for c in constraints], [zero] * len(gaps)
    if not step.multipliers:
        return multipliers, errors
    scales = constraint_scales(
        form.split([gaps[i] for i in form.general]), step.matrix.jacobian, units
    )
    for i, y, scale in zip(
        form.general, *map(form.by_constraint, (step.multipliers, scales)), strict=True
    ):
        binds = (constraints[i].relation == "==") | ((y > 0) & (solution.status == Status.OPTIMAL))
        error = jnp.where(binds, jnp.abs(gaps[i]), gaps[i]) / scale
        multipliers[i], errors[i] = (
            y,
            greatest([jnp.where(error <= tolerances(zero).residual, 0, error)]),
        )
    return multipliers, errors


def _index_of_greatest(values: list[Value]) -> Value:
    """Returns -1 where all are 0. NaN counts as greatest."""
    index, best = jnp.asarray(-1.0), jnp.asarray(0.0)
    for i, value in enumerate(values):
        index, best = jnp.where(value <= best, index, i), jnp.maximum(best, value)
    return index


def _agree(fine: Report, coarse: Report) -> Value:
    """Returns whether two quadrature rules give the same outputs."""
    outputs = {name: value for name, value in fine.outputs.items() if value.dtype.kind == "f"}
    sizes = {name: jnp.abs(jnp.nan_to_num(v, posinf=0, neginf=0)) for name, v in outputs.items()}
    floor = _FLOOR * greatest(sizes.values())
    allowed = _OUTPUT_LENIENCY * tolerances(fine.objective).quadrature
    return every(
        ~(jnp.abs(value - coarse.outputs[name]) > allowed * (sizes[name] + floor))
        for name, value in outputs.items()
    )
