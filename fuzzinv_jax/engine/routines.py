"""What the kernels compute for one case: a solve, with its certificate and outputs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fuzzinv_jax.engine.formulation import Case, Formulation, gap
from fuzzinv_jax.models import goals
from fuzzinv_jax.models.declaration import Symbols
from fuzzinv_jax.solver import certificate
from fuzzinv_jax.solver.box import ranges
from fuzzinv_jax.solver.driver import minimise
from fuzzinv_jax.solver.multipliers import constraint_scales
from fuzzinv_jax.solver.problem import Value, Verdict, every, greatest, tolerances
from fuzzinv_jax.solver.sensitivity import movement


class Report(NamedTuple):
    """The model's values at some decisions."""

    objective: Any  # negated if the model maximises
    vertices: list[Any]  # of that objective, if it is fuzzy
    outputs: dict[str, Any]


class Outcome(NamedTuple):
    verdict: Any
    fault: Any  # the failed requirement's index, or the rule's that is most at fault, or -1
    level: Any  # of the quadrature rule
    steps: Any
    residual: Any
    eigenvalue: Any
    convex: Any
    at_bound: Any
    decisions: dict[str, Any]
    multipliers: list[Any]  # for each of the model's rules
    report: Report


class Optimum(NamedTuple):
    case: Case
    decisions: dict[str, Any]
    multipliers: list[Any]
    direction: dict[str, list[Any]]  # 1 for each vertex that changes, and 0 for the rest


def report(form: Formulation, case: Case, decisions: dict[str, Any]) -> tuple[Report, list[Value]]:
    """The report, and the gap of every rule."""
    setup, wanted, known = form.setup, form.reading.outputs, decisions | case.integers
    arguments = form.arguments(case, decisions)

    def measured(point: dict[str, Any]) -> Any:
        found = form.crisp(point | known)
        outputs = {n: found.outputs[n] for n, like in wanted.items() if like.dtype.kind == "f"}
        gaps = [gap(*pair) for pair in zip(form.reading.rules, found.sides, strict=True)]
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
    spread = [vertex[0] for vertex in vertices] if setup.objective_shape.count > 1 else []
    if setup.propagation.rule == "extension" and not setup.model.minimize:
        spread.reverse()
    return Report(objective, spread, outputs), gaps


def solve_case(form: Formulation, finer: Formulation, walls: bool, case: Case) -> Outcome:
    """`finer` has the next quadrature rule. It checks the optimum and gives the values reported."""
    problem = form.problem(walls)
    state, eigenvalue = minimise(problem, case, form.variable_shapes, form.cheap)
    point, rules, tolerance = state.point, form.reading.rules, tolerances(state.share.dtype)
    setting, decisions = problem.setting(case), form.decisions(point.x)
    boxes = ranges(setting)
    spans = [box.span(x) for box, x in zip(boxes, point.x, strict=True)]
    values, gaps = report(finer, case, decisions)
    multipliers = [jnp.zeros(rule.shape, state.share.dtype) for rule in rules]
    blame = [jnp.zeros_like(state.share) for _ in rules]
    if not walls:
        own_shapes = [rules[i].shape for i in form.general]
        found = form.split([gaps[i] for i in form.general])
        scales = form.joined(constraint_scales(found, point.system.jacobian, spans), own_shapes)
        forces = form.joined(point.multipliers, own_shapes)
        for i, scale, force in zip(form.general, scales, forces, strict=True):
            binds = (rules[i].relation == "==") | ((force > 0) & (state.verdict == 0))
            excess = jnp.where(binds, jnp.abs(gaps[i]), gaps[i]) / scale
            blame[i] = greatest([jnp.where(excess <= tolerance.residual, 0, excess)])
            multipliers[i] = force
    bounds, holds = form.limits(case)
    blame = [jnp.where(held, share, 2) for held, share in zip(holds, blame, strict=True)]
    fault = _index_of_greatest(blame)

    minimised = jnp.where(case.all_goals_met > 0, point.merit, values.objective)
    scale = jnp.abs(point.merit) + 1e-2 * point.system.bend(spans)
    excess = (minimised - point.merit) / (scale + tolerance.tiny)
    # The last derivatives were taken a hair inside the bounds. A jump there voids them.
    sound = (excess <= tolerance.quadrature) & (fault < 0)
    flaw = Verdict.NOT_CONVERGED
    if finer is not form:
        sound &= (excess >= -tolerance.quadrature) & _agree(
            values, report(form, case, decisions)[0]
        )
        flaw = Verdict.IMPRECISE
    checked = jnp.where(
        certificate.is_minimum(problem, case, state), Verdict.OPTIMAL, Verdict.NOT_MINIMUM
    )
    checked = jnp.where(sound, checked, flaw)
    beaten = (minimised == -jnp.inf) | (sound & (minimised > setting.limit))
    verdict = jnp.where(
        state.verdict == 0, jnp.where(beaten, Verdict.UNBOUNDED, checked), state.verdict
    )
    for index, held in reversed(list(enumerate(bounds.requirements))):
        verdict = jnp.where(held, verdict, Verdict.INVALID_INPUT)
        fault = jnp.where(held, fault, index)
    # The best value seen decides between the pieces of a model, even where there is no optimum.
    lowest = jnp.where(beaten, jnp.minimum(minimised, setting.limit), values.objective)

    resting = [box.touches(x) for box, x in zip(boxes, point.x, strict=True)]
    resting += [point.x[i] == point.x[j] for i, j in problem.ties]
    for name, value in case.integers.items():
        decision = form.setup.decisions[name]
        resting += [value == decision.min, value == decision.max]
    return Outcome(
        verdict,
        fault,
        form.level,
        jnp.maximum(point.steps, 0),
        point.residual,
        eigenvalue,
        # The satisfaction of goals is itself a decision, so it has no curvature.
        not form.setup.model.goals and certificate.is_convex(problem, case, state),
        ~every(~rests for rests in resting),
        decisions | case.integers,
        multipliers,
        values._replace(objective=lowest),
    )


def elasticities(form: Formulation, given: Optimum) -> Any:
    """Relative changes of the decisions and the report, along a relative change of parameters."""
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
    change, x = (
        jax.tree.map(jnp.zeros_like, case)._replace(parameters=toward),
        form.variables(decisions),
    )
    general = form.split([multipliers[i] for i in form.general])
    rates, of_general, exists = movement(form.problem(walls=False), case, change, x, general)
    shapes = [form.reading.rules[i].shape for i in form.general]
    by_rule = dict(zip(form.general, form.joined(of_general, shapes), strict=True))

    def measured(at: Case, point: list[Value]) -> Any:
        found = report(form, at, form.decisions(point))[0]
        outputs = {name: value.astype(at.stretch.dtype) for name, value in found.outputs.items()}
        return form.decisions(point) | at.integers, found.objective, outputs

    values, slopes = jax.jvp(measured, (case, x), (change, rates))
    return (
        values,
        slopes,
        [by_rule.get(i, jnp.zeros_like(y)) for i, y in enumerate(multipliers)],
        exists,
    )


def _index_of_greatest(values: list[Value]) -> Value:
    """-1 where all are 0. NaN counts as greatest."""
    index, best = jnp.asarray(-1.0), jnp.asarray(0.0)
    for i, value in enumerate(values):
        index, best = jnp.where(value <= best, index, i), jnp.maximum(best, value)
    return index


def _agree(fine: Report, coarse: Report) -> Value:
    names = [name for name, value in fine.outputs.items() if value.dtype.kind == "f"]
    sizes = {
        name: jnp.abs(jnp.nan_to_num(fine.outputs[name], posinf=0, neginf=0)) for name in names
    }
    floor, allowed = (
        0.01 * greatest(sizes.values()),
        50 * tolerances(fine.objective.dtype).quadrature,
    )
    return every(
        ~(jnp.abs(fine.outputs[name] - coarse.outputs[name]) > allowed * (sizes[name] + floor))
        for name in names
    )
