"""Solves one instance, checks the answer, and evaluates the model there."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.checks import causes, rounding
from fuzzinv_jax.checks.causes import Cause
from fuzzinv_jax.checks.neighbourhood import lower_nearby
from fuzzinv_jax.checks.rounding import FLOOR
from fuzzinv_jax.models import goals
from fuzzinv_jax.models.declaration import Symbols
from fuzzinv_jax.solver.bounds import Bounds, bounds_of, variable_scales
from fuzzinv_jax.solver.certificate import is_nearly_flat
from fuzzinv_jax.solver.derivatives import Scales, constraint_scales
from fuzzinv_jax.solver.driver import Solution, minimise
from fuzzinv_jax.solver.problem import Status, every, greatest, tolerances
from fuzzinv_jax.solver.sensitivity import unique_multipliers
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.integers import greatest_integer
from fuzzinv_jax.statement.setup import Instance

_CANNOT_HOLD = 2  # the error of a constraint that no decision can mend; any other's is at most 1
_CLOSE = 0.02  # relative; an optimum further from its prediction may be another one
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
    causes: Any  # a sum of `Cause`s
    runaway: Any  # see `causes.runaway`
    term: Any  # the index among `Crisp.terms` of one that overflows, or -1
    breach: Any  # the index of a condition that the point breaks, or -1; None if there are none
    refinement: Any  # of the quadrature rule
    region: dict[str, Any]
    iterations: Any
    residual: Any
    eigenvalue: Any
    convex: Any
    at_bound: Any
    face: Any  # see `statement.faces`
    on_switch: Any  # the point is on its cell's edge; None if there are no cells
    decisions: dict[str, Any]
    multipliers: list[Any]  # for each constraint
    unique: dict[int, Any]  # whether the multiplier is, for each that is a shadow price
    report: Report


def report(
    form: Formulation, instance: Instance, decisions: dict[str, Any]
) -> tuple[Report, list[Array]]:
    """Returns the defuzzified values at these decisions, and every constraint's gap."""
    setup, wanted, known = form.setup, form.structure.outputs, decisions | instance.choices
    arguments, constraints = form.arguments(instance, decisions), form.structure.constraints

    def measured(point: dict[str, Any]) -> Any:
        found = form.evaluation(point | known)
        outputs = {n: found.outputs[n] for n, like in wanted.items() if like.dtype.kind == "f"}
        return form.to_propagate(found.objective, found.sides, constraints), outputs

    propagation = form.propagation
    if propagation.by_integral:
        objectives = propagation.vertices(lambda point: measured(point)[0][0], arguments)
        values, outputs = propagation.value(measured, arguments)
    else:
        vertices = propagation.vertices(measured, arguments)
        objectives = [vertex[0][0] for vertex in vertices]
        values, outputs = propagation.crisp(vertices, arguments)
    objective, gaps = form.from_propagated(values, constraints)
    # A label or a flag has no average, so it is taken at the defuzzified parameters.
    central = {name: own.vertices[0] for name, own in arguments.items() if own.shape.count == 1}
    if len(outputs) < len(wanted) or setup.model.goals:
        central |= propagation.crisp_arguments(setup.arguments(instance, decisions)) | known
    if len(outputs) < len(wanted):
        labels = form.evaluation(central).outputs
        outputs = {name: outputs.get(name, labels[name]) for name in wanted}
    if setup.model.goals:
        outputs |= goals.memberships(setup.model.goals, Symbols(central | outputs))
    objectives = list(map(form.signed, objectives)) if setup.objective_shape.count > 1 else []
    return Report(objective, objectives, outputs), form.with_regions(
        instance, decisions, dict(enumerate(gaps))
    )


def solve_instance(
    form: Formulation, finer: Formulation, refinement: int, by_rejection: bool, instance: Instance
) -> Outcome:
    """Solves and checks one instance. `finer` has the rule that checks, and gives the values."""
    problem = form.problem(by_rejection)
    solution, space = minimise(problem, instance, form.cheap), problem.search_space(instance)
    iterate, bounds = solution.iterate, bounds_of(space)
    decisions, units = form.decisions(iterate.x), variable_scales(bounds, iterate.x)
    values, gaps = report(finer, instance, decisions)
    domain, can_hold = form.domain(instance)
    multipliers, unique, errors = _constraint_figures(form, solution, gaps, bounds)
    fault = _index_of_greatest(
        [jnp.where(ok, e, _CANNOT_HOLD) for ok, e in zip(can_hold, errors, strict=True)]
    )
    stationary = solution.status == Status.OPTIMAL

    # The solver's last value came from just inside the bounds, and from the coarser rule. If the
    # value reported is another, there is a jump at a bound or an error in the quadrature.
    tolerance = tolerances(iterate.merit)
    minimised = form.minimised(instance, iterate.merit, values.objective)
    scale = jnp.abs(iterate.merit) + FLOOR * iterate.step.matrix.curvature(units)
    change = (minimised - iterate.merit) / (scale + tolerance.tiny)
    confirmed = (change <= tolerance.quadrature) & (fault < 0)
    found, undefined = {Cause.EMPTY: ~space.solvable}, ~(values.objective < jnp.inf)
    if finer is not form:
        coarse, coarse_gaps = report(form, instance, decisions)
        found |= _quadrature_causes([values, gaps], [coarse, coarse_gaps])
        confirmed &= (change >= -tolerance.quadrature) & ~found[Cause.MISSED_FEATURE]
        confirmed &= _agree(values.outputs, coarse.outputs)
        if any(info.bounded for info in form.constraints):
            exact = finer.domain(instance)[0]
            confirmed &= _agree(exact.lower, domain.lower) & _agree(exact.upper, domain.upper)
        undefined &= ~found[Cause.MISSED_FEATURE]
    found[Cause.UNDEFINED] = undefined & space.solvable
    found[Cause.LIMIT] = stationary & confirmed & (minimised > space.limit)
    stays = (jnp.abs(decisions[n] - x) <= _CLOSE * jnp.abs(x) for n, x in instance.guesses.items())
    found[Cause.STRAYED] = (instance.is_close > 0) & ~every(stays)
    noise = rounding.noise(form, instance, iterate.x, iterate.step.multipliers)
    found[Cause.CANCELLATION], found[Cause.ROUNDING] = rounding.in_doubt(iterate, units, noise)
    is_finite = finer.is_finite(instance, decisions) & every(
        map(jnp.isfinite, [values.objective, *gaps])
    )
    has_room = every(~(own.lower > own.upper) for own in bounds)
    found[Cause.NOT_FINITE] = ~is_finite & has_room
    if form.setup.model.goals:
        found[Cause.FLAT] = is_nearly_flat(iterate, units)
    if form.cells.has_switches or form.added_constraints:
        found[Cause.LOWER_NEARBY] = stationary & lower_nearby(form, instance, iterate, units, noise)

    # Each line overrules those above it.
    status = jnp.where(solution.is_minimum, Status.OPTIMAL, Status.NOT_MINIMUM)
    status = jnp.where(
        confirmed, status, Status.NOT_CONVERGED if finer is form else Status.IMPRECISE
    )
    status = jnp.where(found[Cause.LIMIT] | undefined, Status.UNBOUNDED, status)
    status = jnp.where(stationary, status, solution.status)
    pinned = every(own.lower == own.upper for own in bounds)
    status = jnp.where(pinned & found[Cause.UNDEFINED], Status.NOT_CONVERGED, status)
    found[Cause.EMPTY] |= pinned & (undefined | (status == Status.INFEASIBLE))
    falls = (minimised == -jnp.inf) & (stationary | pinned) & space.solvable
    status = jnp.where(falls, Status.UNBOUNDED, status)
    for index, met in reversed(list(enumerate(domain.requirements))):
        status, fault = jnp.where(met, status, Status.INVALID_INPUT), jnp.where(met, fault, index)

    at_bound = [own.touches(x) for own, x in zip(bounds, iterate.x, strict=True)]
    at_bound += [iterate.x[i] == iterate.x[j] for i, j in problem.ordered_pairs]
    # An auxiliary variable runs away only with a decision, and an integer only to its range's end.
    typical = form.decisions([own.typical for own in bounds])
    reached = decisions | {name: typical[name] for name in form.setup.auxiliaries}
    for name, own in form.integer_ranges(instance).items():
        value = instance.integers[name]
        at_bound += [value == own.low, value == own.high]
        is_endless = jnp.abs(value) >= greatest_integer(value.dtype)
        reached[name], typical[name] = jnp.where(is_endless, value, 1), jnp.ones_like(value)
        status = jnp.where(jnp.any(is_endless) & stationary, Status.UNBOUNDED, status)
    # The best value seen decides between a model's regions, even where there is no optimum.
    lowest = jnp.where(stationary & undefined & ~pinned, iterate.merit, values.objective)
    if finer is not form:
        lowest = jnp.where(
            found[Cause.MISSED_FEATURE] & jnp.isnan(lowest), coarse.objective, lowest
        )
    lowest = jnp.where(found[Cause.LIMIT], space.limit, lowest)
    breach = None
    if form.crisp.conditions:
        breach, codes = form.breaches(instance, decisions)
        real = [name for name, like in form.structure.outputs.items() if like.dtype.kind == "f"]
        outputs = {name: jnp.where(codes[name] < 0, values.outputs[name], jnp.nan) for name in real}
        values = values._replace(outputs=values.outputs | outputs)
    names = [*form.setup.continuous, *form.setup.integers]
    return Outcome(
        status,
        fault,
        causes.flags(found),
        causes.runaway([reached[name] for name in names], [typical[name] for name in names]),
        -1,
        breach,
        refinement,
        instance.region,
        jnp.maximum(iterate.count, 0),
        iterate.residual,
        solution.eigenvalue,
        # The satisfaction of goals is itself a decision, so it has no curvature.
        not form.setup.model.goals and solution.is_convex,
        ~every(~touches for touches in at_bound),
        form.face(instance, decisions),
        form.is_on_switch(instance, decisions, multipliers) if form.cells.keys else None,
        decisions | instance.integers,
        multipliers,
        unique,
        values._replace(objective=jnp.where(space.solvable, lowest, jnp.inf)),
    )


def priced(form: Formulation) -> list[int]:
    """Returns the constraints whose multipliers the solver finds, and users see."""
    return [index for index in form.general if form.constraints[index].name]


def _constraint_figures(
    form: Formulation, solution: Solution, gaps: list[Array], bounds: list[Bounds]
) -> tuple[list[Array], dict[int, Array], list[Array]]:
    """Returns the multipliers, which are unique, and each scaled error that is over tolerance."""
    x, step, zero = solution.iterate.x, solution.iterate.step, jnp.zeros_like(solution.status)
    constraints, tolerance = form.constraints, tolerances(zero).residual
    multipliers, errors = [jnp.zeros(c.shape, zero.dtype) for c in constraints], [zero] * len(gaps)
    if not step.multipliers:
        return multipliers, {}, errors
    general, units = form.split([gaps[i] for i in form.general]), variable_scales(bounds, x)
    scales = constraint_scales(general, step.matrix.jacobian, units)
    for i, y, scale in zip(
        form.general, *map(form.by_constraint, (step.multipliers, scales)), strict=True
    ):
        binds = (constraints[i].relation == "==") | ((y > 0) & (solution.status == Status.OPTIMAL))
        error = jnp.where(binds, jnp.abs(gaps[i]), gaps[i]) / scale
        multipliers[i], errors[i] = y, greatest([jnp.where(error <= tolerance, 0, error)])
    if not priced(form):
        return multipliers, {}, errors
    binding = [gap >= -tolerance * scale for gap, scale in zip(general, scales, strict=True)]
    near = [jnp.minimum(at - own.lower, own.upper - at) for own, at in zip(bounds, x, strict=True)]
    held = [room <= tolerance * unit for room, unit in zip(near, units, strict=True)]
    matrix = step.matrix._replace(active_bounds=held)
    unique = form.by_constraint(unique_multipliers(matrix, binding, Scales(units, scales, zero)))
    return multipliers, {i: unique[form.general.index(i)] for i in priced(form)}, errors


def _index_of_greatest(values: list[Array]) -> Array:
    """Returns -1 where all are 0. NaN counts as greatest."""
    index, best = jnp.asarray(-1.0), jnp.asarray(0.0)
    for i, value in enumerate(values):
        index, best = jnp.where(value <= best, index, i), jnp.maximum(best, value)
    return index


def _quadrature_causes(fine: list[Any], coarse: list[Any]) -> dict[Cause, Array]:
    """Compares the reports and gaps from two rules. One that checks gives NaN if it is in doubt."""
    pairs = zip(jax.tree.leaves(fine), jax.tree.leaves(coarse), strict=True)
    missed = ~every(jnp.isfinite(a) | ~jnp.isfinite(b) for a, b in pairs if a.dtype.kind == "f")
    objectives = ({"": each[0].objective} for each in (fine, coarse))
    return {Cause.MISSED_FEATURE: missed, Cause.COARSE_RULE: ~_agree(*objectives)}


def _agree(fine: dict[str, Any], coarse: dict[str, Any]) -> Array:
    """Returns whether two quadrature rules give the same values."""
    values = {name: value for name, value in fine.items() if value.dtype.kind == "f"}
    sizes = {name: jnp.where(jnp.isfinite(v), jnp.abs(v), 0) for name, v in values.items()}
    floor = FLOOR * greatest(sizes.values())
    return every(
        ~(
            jnp.abs(value - coarse[name])
            > _OUTPUT_LENIENCY * tolerances(value).quadrature * (sizes[name] + floor)
        )
        for name, value in values.items()
    )
