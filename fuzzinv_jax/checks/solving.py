"""Solves one instance, checks the answer, and evaluates the model there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.checks import causes, rounding
from fuzzinv_jax.checks.causes import Cause
from fuzzinv_jax.checks.neighbourhood import lower_nearby
from fuzzinv_jax.checks.outcome import Outcome, Report, report
from fuzzinv_jax.checks.rounding import FLOOR
from fuzzinv_jax.solver.bounds import Bounds, bounds_of, variable_scales
from fuzzinv_jax.solver.certificate import is_nearly_flat
from fuzzinv_jax.solver.derivatives import Scales, constraint_scales
from fuzzinv_jax.solver.driver import Solution, minimise
from fuzzinv_jax.solver.problem import Problem, SearchSpace, Status, every, greatest, tolerances
from fuzzinv_jax.solver.sensitivity import unique_multipliers
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.integers import greatest_integer
from fuzzinv_jax.statement.setup import Instance

_CANNOT_HOLD = 2  # the error of a constraint that no decision can mend; any other's is at most 1
_CLOSE = 0.02  # relative; an optimum further from its prediction may be another one
_OUTPUT_LENIENCY = 50  # outputs are wanted to seven digits, and the objective to nearly nine

_Values = tuple[Report, list[Array]]  # as `report` gives them


class _End(NamedTuple):
    """Where a solve has ended."""

    instance: Instance
    problem: Problem
    space: SearchSpace
    bounds: list[Bounds]
    solution: Solution
    decisions: dict[str, Array]
    values: Report  # by the rule that checks
    gaps: list[Array]

    @property
    def is_stationary(self) -> Array:
        return self.solution.status == Status.OPTIMAL

    @property
    def is_pinned(self) -> Array:
        """Whether the bounds leave only this point."""
        return every(bound.lower == bound.upper for bound in self.bounds)


class _ValueCheck(NamedTuple):
    """What the comparison of the reported value with the solver's last has shown."""

    minimised: Array
    is_confirmed: Array
    is_undefined: Array
    causes: dict[Cause, Array]
    best_seen: Array  # which decides between a model's regions, even where there is no optimum


def solve_instance(
    form: Formulation, finer: Formulation, refinement: int, by_rejection: bool, instance: Instance
) -> Outcome:
    """Solves and checks one instance. `finer` has the rule that checks, and gives the values."""
    end = _solved(form, finer, by_rejection, instance)
    solution, decisions = end.solution, end.decisions
    domain, can_hold = form.domain(instance)
    multipliers, unique, errors = _constraint_figures(form, solution, end.gaps, end.bounds)
    fault = _index_of_greatest(
        [jnp.where(ok, error, _CANNOT_HOLD) for ok, error in zip(can_hold, errors, strict=True)]
    )
    check = _check_value(form, finer, end, is_feasible=fault < 0)
    conditions = check.causes | _doubts(form, finer, end)
    status = _status(
        end, check, unconfirmed=Status.NOT_CONVERGED if finer is form else Status.IMPRECISE
    )
    conditions[Cause.EMPTY] |= end.is_pinned & (check.is_undefined | (status == Status.INFEASIBLE))
    falls = (check.minimised == -jnp.inf) & (end.is_stationary | end.is_pinned) & end.space.solvable
    status = jnp.where(falls, Status.UNBOUNDED, status)
    for index, met in reversed(list(enumerate(domain.requirements))):
        status, fault = jnp.where(met, status, Status.INVALID_INPUT), jnp.where(met, fault, index)
    runaway, is_endless = _runaway(form, end)
    breach, outputs = _meaningful_outputs(form, end)
    return Outcome(
        status=jnp.where(is_endless & end.is_stationary, Status.UNBOUNDED, status),
        fault=fault,
        causes=causes.flags(conditions),
        runaway=runaway,
        term=jnp.asarray(-1),
        breach=breach,
        refinement=jnp.asarray(refinement),
        region=instance.region,
        iterations=jnp.maximum(solution.iterate.steps_taken, 0),
        residual=solution.iterate.residual,
        eigenvalue=jnp.asarray(solution.eigenvalue),
        # The satisfaction of goals is itself a decision, so it has no curvature.
        convex=jnp.asarray(not form.setup.model.goals and solution.is_convex),
        at_bound=_is_at_bound(form, end),
        face=form.face(instance, decisions),
        on_switch=form.is_on_switch(instance, decisions, multipliers) if form.cells.keys else None,
        decisions=decisions | instance.integers,
        multipliers=multipliers,
        unique=unique,
        report=end.values._replace(objective=check.best_seen, outputs=outputs),
    )


def _solved(form: Formulation, finer: Formulation, by_rejection: bool, instance: Instance) -> _End:
    problem = form.problem(by_rejection)
    solution, space = minimise(problem, instance, form.cheap), problem.search_space(instance)
    decisions = form.layout.decisions(solution.iterate.x)
    values, gaps = report(finer, instance, decisions)
    return _End(
        instance=instance,
        problem=problem,
        space=space,
        bounds=bounds_of(space),
        solution=solution,
        decisions=decisions,
        values=values,
        gaps=gaps,
    )


def _check_value(
    form: Formulation, finer: Formulation, end: _End, is_feasible: Array
) -> _ValueCheck:
    """The solver's last value came from just inside the bounds, and from the coarser rule.

    If the value reported is another, there is a jump at a bound or an error in the quadrature.
    """
    instance, space, iterate, objective = (
        end.instance,
        end.space,
        end.solution.iterate,
        end.values.objective,
    )
    tolerance, units = tolerances(iterate.merit), variable_scales(end.bounds, iterate.x)
    minimised = form.minimised(instance, iterate.merit, objective)
    scale = jnp.abs(iterate.merit) + FLOOR * iterate.step.matrix.curvature(units)
    change = (minimised - iterate.merit) / (scale + tolerance.tiny)
    is_confirmed = (change <= tolerance.quadrature) & is_feasible
    conditions, is_undefined = {Cause.EMPTY: ~space.solvable}, ~(objective < jnp.inf)
    if finer is not form:
        coarse, coarse_gaps = report(form, instance, end.decisions)
        conditions |= _quadrature_causes((end.values, end.gaps), (coarse, coarse_gaps))
        is_confirmed &= (change >= -tolerance.quadrature) & ~conditions[Cause.MISSED_FEATURE]
        is_confirmed &= _agree(end.values.outputs, coarse.outputs)
        if any(info.bounded for info in form.constraints):
            exact, used = finer.domain(instance)[0], form.domain(instance)[0]
            is_confirmed &= _agree(exact.lower, used.lower) & _agree(exact.upper, used.upper)
        is_undefined &= ~conditions[Cause.MISSED_FEATURE]
    conditions[Cause.UNDEFINED] = is_undefined & space.solvable
    conditions[Cause.LIMIT] = end.is_stationary & is_confirmed & (minimised > space.limit)

    best = jnp.where(end.is_stationary & is_undefined & ~end.is_pinned, iterate.merit, objective)
    if finer is not form:
        best = jnp.where(conditions[Cause.MISSED_FEATURE] & jnp.isnan(best), coarse.objective, best)
    best = jnp.where(conditions[Cause.LIMIT], space.limit, best)
    return _ValueCheck(
        minimised=minimised,
        is_confirmed=is_confirmed,
        is_undefined=is_undefined,
        causes=conditions,
        best_seen=jnp.where(space.solvable, best, jnp.inf),
    )


def _doubts(form: Formulation, finer: Formulation, end: _End) -> dict[Cause, Array]:
    """Returns whether each thing holds that calls for a closer look, or for another solve."""
    instance, iterate, decisions = end.instance, end.solution.iterate, end.decisions
    units = variable_scales(end.bounds, iterate.x)
    stays = (jnp.abs(decisions[n] - x) <= _CLOSE * jnp.abs(x) for n, x in instance.guesses.items())
    doubts = {Cause.STRAYED: (instance.is_close > 0) & ~every(stays)}
    noise = rounding.noise(form, instance, iterate.x, iterate.step.multipliers)
    doubts[Cause.CANCELLATION], doubts[Cause.ROUNDING] = rounding.in_doubt(iterate, units, noise)
    is_finite = finer.is_finite(instance, decisions)
    is_finite &= every(map(jnp.isfinite, [end.values.objective, *end.gaps]))
    has_room = every(~(bound.lower > bound.upper) for bound in end.bounds)
    doubts[Cause.NOT_FINITE] = ~is_finite & has_room
    if form.setup.model.goals:
        doubts[Cause.FLAT] = is_nearly_flat(iterate, units)
    if form.cells.has_switches or form.added_constraints:
        is_beaten = lower_nearby(form, instance, iterate, units, noise)
        doubts[Cause.LOWER_NEARBY] = end.is_stationary & is_beaten
    return doubts


def _status(end: _End, check: _ValueCheck, unconfirmed: Status) -> Array:
    """Each line overrules those above it."""
    status = jnp.where(end.solution.is_minimum, Status.OPTIMAL, Status.NOT_MINIMUM)
    status = jnp.where(check.is_confirmed, status, unconfirmed)
    status = jnp.where(check.causes[Cause.LIMIT] | check.is_undefined, Status.UNBOUNDED, status)
    status = jnp.where(end.is_stationary, status, end.solution.status)
    return jnp.where(end.is_pinned & check.causes[Cause.UNDEFINED], Status.NOT_CONVERGED, status)


def _is_at_bound(form: Formulation, end: _End) -> Array:
    """Returns whether a decision is at an end of its range, or equals one that it must not pass."""
    x, integers = end.solution.iterate.x, end.instance.integers
    touches = list(map(Bounds.touches, end.bounds, x))
    touches += [x[i] == x[j] for i, j in end.problem.ordered_pairs]
    for name, limits in form.integer_ranges(end.instance).items():
        touches += [integers[name] == limits.low, integers[name] == limits.high]
    return ~every(~touching for touching in touches)


def _runaway(form: Formulation, end: _End) -> tuple[Array, Array]:
    """Returns the code of a decision that has run away, and whether an integer has no end.

    An auxiliary variable runs away only with a decision, and an integer only to its range's end.
    """
    typical = form.layout.decisions([bound.typical for bound in end.bounds])
    reached = end.decisions | {name: typical[name] for name in form.setup.auxiliaries}
    is_any_endless = jnp.asarray(False)
    for name, value in end.instance.integers.items():
        is_endless = jnp.abs(value) >= greatest_integer(value.dtype)
        reached[name], typical[name] = jnp.where(is_endless, value, 1), jnp.ones_like(value)
        is_any_endless |= jnp.any(is_endless)
    names = [*form.setup.continuous, *form.setup.integers]
    code = causes.runaway([reached[name] for name in names], [typical[name] for name in names])
    return code, is_any_endless


def _meaningful_outputs(form: Formulation, end: _End) -> tuple[Array | None, dict[str, Array]]:
    """Returns the outcome's `breach`, and the outputs, with NaN for any that breaks a condition."""
    outputs = end.values.outputs
    if not form.crisp.conditions:
        return None, outputs
    breach, codes = form.breaches(end.instance, end.decisions)
    real = [name for name, like in form.structure.outputs.items() if like.dtype.kind == "f"]
    return breach, outputs | {n: jnp.where(codes[n] < 0, outputs[n], jnp.nan) for n in real}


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
    general, units = form.layout.split([gaps[i] for i in form.general]), variable_scales(bounds, x)
    scales = constraint_scales(general, step.matrix.jacobian, units)
    for i, y, scale in zip(
        form.general, *map(form.layout.by_constraint, (step.multipliers, scales)), strict=True
    ):
        binds = (constraints[i].relation == "==") | ((y > 0) & (solution.status == Status.OPTIMAL))
        error = jnp.where(binds, jnp.abs(gaps[i]), gaps[i]) / scale
        multipliers[i], errors[i] = y, greatest([jnp.where(error <= tolerance, 0, error)])
    if not priced(form):
        return multipliers, {}, errors
    binding = [gap >= -tolerance * scale for gap, scale in zip(general, scales, strict=True)]
    near = [
        jnp.minimum(at - bound.lower, bound.upper - at) for bound, at in zip(bounds, x, strict=True)
    ]
    held = [room <= tolerance * unit for room, unit in zip(near, units, strict=True)]
    matrix = step.matrix._replace(active_bounds=held)
    unique = form.layout.by_constraint(
        unique_multipliers(matrix, binding, Scales(units, scales, zero))
    )
    return multipliers, {i: unique[form.general.index(i)] for i in priced(form)}, errors


def _index_of_greatest(values: list[Array]) -> Array:
    """Returns -1 where all are 0. NaN counts as greatest."""
    index, best = jnp.asarray(-1.0), jnp.asarray(0.0)
    for i, value in enumerate(values):
        index, best = jnp.where(value <= best, index, i), jnp.maximum(best, value)
    return index


def _quadrature_causes(fine: _Values, coarse: _Values) -> dict[Cause, Array]:
    """Compares the reports and gaps from two rules. One that checks gives NaN if it is in doubt."""
    pairs = zip(jax.tree.leaves(fine), jax.tree.leaves(coarse), strict=True)
    missed = ~every(jnp.isfinite(a) | ~jnp.isfinite(b) for a, b in pairs if a.dtype.kind == "f")
    objectives = ({"": each[0].objective} for each in (fine, coarse))
    return {Cause.MISSED_FEATURE: missed, Cause.COARSE_RULE: ~_agree(*objectives)}


def _agree(fine: dict[str, Array], coarse: dict[str, Array]) -> Array:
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
