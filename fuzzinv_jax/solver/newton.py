"""Safeguarded Newton steps for one case, without a branch.

A pass evaluates one trial point. If the merit fell, the point is accepted and gets a new Newton
direction; if not, the step is halved. So a row's line search costs its neighbours nothing, and
convergence is always judged by derivatives taken at the very point that is reported.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fuzzinv_jax.solver import multipliers as constraint
from fuzzinv_jax.solver.box import Range, ranges
from fuzzinv_jax.solver.derivatives import Derivatives, differentiate
from fuzzinv_jax.solver.linalg import System, descent, hessian_row
from fuzzinv_jax.solver.multipliers import Penalty
from fuzzinv_jax.solver.problem import (
    Problem,
    Setting,
    Value,
    Verdict,
    every,
    greatest,
    tolerances,
    total,
)

_MAX_TRIALS = 250
_WALL_TRIALS = 20  # what a trial beyond a wall counts as, so that rows stuck at one leave early
_FAR = 1e10  # times the start: a decision that gets there has run away
_SETTLED_STEP = 0.3


class Point(NamedTuple):
    """The last accepted point, and what the certificate needs to know of it."""

    x: list[Value]
    direction: list[Value]
    size: Value  # of the direction, in whole steps
    merit: Value
    system: System
    margins: list[Value]  # by how much the Hessian's diagonal may differ near the point
    residual: Value
    multipliers: list[Value]
    penalty: Penalty
    first_scale: list[Value]  # the objective's scale at the start, if there are constraints
    steps: Value


class State(NamedTuple):
    point: Point
    share: Value  # of the direction, to try next
    trials: Value
    verdict: Value


def start(problem: Problem, case: Any) -> State:
    setting = problem.setting(case)
    zero = jnp.zeros_like(setting.limit)
    # Leaving the start by a little keeps it off stationary points that symmetry would put it on.
    x = [
        box.clip(value + box.typical * 1e-4 * (1 + 0.618 * i))
        for i, (value, box) in enumerate(zip(setting.start, ranges(setting), strict=True))
    ]
    zeros = [jnp.zeros_like(value) for value in x]
    per_constraint = [jnp.zeros(shape, zero.dtype) for shape in problem.constraint_shapes]
    ones = [value + 1 for value in per_constraint]
    system = System(
        [[a + b for b in zeros[: i + 1]] for i, a in enumerate(zeros)],
        [[c + a for a in zeros] for c in per_constraint],
        ones,
        [value != 0 for value in zeros],
        [value != 0 for value in per_constraint],
    )
    penalty = Penalty(per_constraint, ones)
    first_scale = [zero] if per_constraint else []
    point = Point(
        x, zeros, zero + 1, zero + jnp.inf, system, zeros, zero, per_constraint, penalty,
        first_scale, zero - 1,
    )  # fmt: skip
    verdict = jnp.where(setting.solvable, zero + Verdict.RUNNING, Verdict.INFEASIBLE)
    return State(point, zero + 1, zero, verdict)


def running(state: State) -> Value:
    return state.verdict == Verdict.RUNNING


def step(problem: Problem, case: Any, state: State) -> State:
    setting, last = problem.setting(case), state.point
    boxes, tolerance = ranges(setting), tolerances(state.share.dtype)
    x = _trial(problem, boxes, state)
    inside = [box.inside(value) for box, value in zip(boxes, x, strict=True)]
    found = differentiate(lambda at: problem.values(case, at), inside, last.multipliers)
    objective, constraints, allowed = found.values
    merit = objective + last.penalty.value(problem, constraints)
    point, share, verdict = _visit(problem, setting, state, x, found)

    # Over a short enough step, rounding decides whether the merit fell.
    bend = total(
        jnp.abs(row[-1]) * box.span(value) ** 2
        for row, box, value in zip(last.system.hessian, boxes, last.x, strict=True)
    )
    rounding = 1e3 * tolerance.epsilon * (jnp.abs(last.merit) + bend + sum(last.first_scale))
    short = state.share * last.size < 10 * tolerance.stalled_step
    improved = merit <= last.merit + jnp.where(short, rounding, 0)
    usable = allowed & jnp.isfinite(merit + point.size + point.residual)
    accept = running(state) & improved & usable
    trials = state.trials + jnp.where(allowed, 1, _WALL_TRIALS)
    stuck = (last.steps < 0) | (state.share * last.size < tolerance.step)
    verdict = jnp.where(accept, verdict, jnp.where(stuck, Verdict.NOT_CONVERGED, state.verdict))
    spent = (verdict == Verdict.RUNNING) & (trials >= _MAX_TRIALS)
    verdict = jnp.where(spent, Verdict.NOT_CONVERGED, verdict)
    return State(
        jax.tree.map(lambda new, old: jnp.where(accept, new, old), point, last),
        jnp.where(accept, share, state.share / 2),
        trials,
        jnp.where(running(state), verdict, state.verdict),
    )


def _trial(problem: Problem, boxes: list[Range], state: State) -> list[Value]:
    moves = zip(boxes, state.point.x, state.point.direction, strict=True)
    x = [box.landing(value, state.share * direction) for box, value, direction in moves]
    close = 10 * tolerances(state.share.dtype).step
    for i, j in problem.ties:
        x[i] = boxes[i].clip(jnp.where(jnp.abs(x[i] - x[j]) <= close * jnp.abs(x[j]), x[j], x[i]))
    return x


def _visit(
    problem: Problem, setting: Setting, state: State, x: list[Value], found: Derivatives
) -> tuple[Point, Value, Value]:
    """The point as it would be if accepted, the share of its direction to try, and its verdict."""
    boxes, last, tolerance = ranges(setting), state.point, tolerances(state.share.dtype)
    objective, constraints, _ = found.values
    variables, limits = range(len(x)), range(len(constraints))
    spans = [box.span(value) for box, value in zip(boxes, x, strict=True)]
    curvatures = [jnp.abs(row[-1]) for row in found.hessian]
    own_scale = jnp.full_like(objective, tolerance.tiny) + total(
        (jnp.abs(found.gradient[i]) + curvatures[i] * spans[i]) * spans[i] for i in variables
    )
    scales = constraint.constraint_scales(constraints, found.jacobian, spans)
    pressure = constraint.pressure(last.multipliers, scales)
    cost_scale = own_scale + pressure
    violation = greatest(constraint.violations(problem, constraints, scales))
    settled = (last.steps < 0) | (last.size < _SETTLED_STEP * state.share**4)
    fresh = constraint.recentred(last.multipliers, scales, cost_scale, last.size, violation)
    penalty = jax.tree.map(lambda new, old: jnp.where(settled, new, old), fresh, last.penalty)

    forces = penalty.forces(problem, constraints)
    # A constraint that exerts no force is left slack, so curvature is checked across it too.
    active = [
        (forces[k] * scales[k] > tolerance.step * cost_scale) | problem.equalities[k]
        for k in limits
    ]
    slopes = lagrangian_slopes(found, forces)
    holds = [
        boxes[i].hold(
            x[i],
            slopes[i],
            curvatures[i],
            jnp.minimum(last.size, 0.01) * spans[i],
            tolerance.step * jnp.minimum(curvatures[i] * spans[i], jnp.abs(objective) / spans[i]),
        )
        for i in variables
    ]
    held = [is_held for is_held, _ in holds]
    system = System(found.hessian, found.jacobian, penalty.weights, held, active)
    centres = [jnp.where(active[k], penalty.centres[k], 0) for k in limits]
    pulls = lagrangian_slopes(found, centres)
    right = [jnp.where(held[i], 0, -pulls[i]) for i in variables]
    right += [jnp.where(active[k], -constraints[k], 0) for k in limits]
    solution = descent(system, right, _pivot_floors(found, slopes, spans, tolerance.tiny))
    direction = [jnp.where(held[i], holds[i][1], solution[i]) for i in variables]
    raw_multipliers = [centres[k] + solution[len(x) + k] for k in limits]
    multipliers = constraint.signed(problem, raw_multipliers)

    size = greatest(jnp.abs(direction[i]) / spans[i] for i in variables) + jnp.zeros_like(objective)
    slopes = lagrangian_slopes(found, multipliers)
    unbalanced = greatest(jnp.where(held[i], 0, jnp.abs(slopes[i])) * spans[i] for i in variables)
    unmet = greatest(
        jnp.where(active[k], jnp.abs(constraints[k]), constraints[k]) / scales[k] for k in limits
    )
    residual = greatest([unbalanced / cost_scale, unmet])
    changes = [raw_multipliers[k] - last.multipliers[k] for k in limits]
    precise = every(
        jnp.abs(direction[i])
        <= tolerance.step * jnp.maximum(jnp.abs(x[i]), 1e-6 * boxes[i].typical)
        for i in variables
    )
    moved = state.share * last.size + tolerance.tiny
    # Beside a pole the step is short too. There it still promises a large gain, or else the
    # margins show it, once they have been measured over a short step.
    gain = total(jnp.abs(slopes[i] * direction[i]) for i in variables)
    converged = (
        (precise | ((size <= tolerance.stalled_step) & (size >= last.size)))
        & (
            (gain <= 50 * tolerance.epsilon * jnp.abs(objective))
            | (moved <= 0.1 * tolerance.radius)
        )
        & every(~held[i] | (boxes[i].touches(x[i]) & (direction[i] == 0)) for i in variables)
        & (residual <= tolerance.residual)
        & (unmet <= tolerance.violation)
        & (constraint.pressure(changes, scales) <= tolerance.stalled_step * cost_scale)
    )

    feasible = violation <= tolerance.residual
    first_scale = [jnp.where(last.steps < 0, own_scale, known) for known in last.first_scale]
    verdict = jnp.where(converged, Verdict.OPTIMAL, state.verdict)
    gone = jnp.where(violation <= 1e-3, Verdict.UNBOUNDED, Verdict.NOT_CONVERGED)
    verdict = jnp.where(_ran_away(setting, boxes, x, objective), gone, verdict)
    for known in first_scale:
        crushed = pressure * tolerance.residual**1.25 > known + jnp.abs(objective)
        verdict = jnp.where(crushed & ~feasible & (size < 1e-3), Verdict.INFEASIBLE, verdict)

    if constraints:
        moved = moved + constraint.pressure(changes, scales) / cost_scale
    reach = jnp.where(last.steps < 0, tolerance.huge, jnp.maximum(tolerance.radius / moved, 4))
    before = last.system.hessian
    margins = [jnp.abs(found.hessian[i][i] - before[i][i]) * reach for i in variables]
    # A step too short to count tells nothing new of the curvature.
    idle = last.size <= tolerance.step
    margins = [
        jnp.maximum(new, jnp.where(idle, old, 0))
        for new, old in zip(margins, last.margins, strict=True)
    ]
    merit = objective + penalty.value(problem, constraints)
    point = Point(
        x, direction, size, merit, system, margins, residual, multipliers, penalty, first_scale,
        last.steps + 1,
    )  # fmt: skip
    return point, _first_share(point, found, scales), verdict


def lagrangian_slopes(found: Derivatives, multipliers: list[Value]) -> list[Value]:
    slopes = []
    for i, slope in enumerate(found.gradient):
        terms = [y * row[i] for y, row in zip(multipliers, found.jacobian, strict=True)]
        slopes.append(slope + (sum(terms) if jnp.ndim(slope) else total(terms)))
    return slopes


def _pivot_floors(found: Derivatives, slopes: list[Value], spans: list[Value], tiny: float) -> Any:
    """Where curvature is no guide, these pivots give about one whole step."""
    floors = []
    for i, slope in enumerate(slopes):
        row = hessian_row(found.hessian, i)
        terms = [jnp.abs(entry) * span for entry, span in zip(row, spans, strict=True)]
        coupling = sum(terms) if jnp.ndim(slope) else total(terms)
        floors.append((jnp.abs(slope) + 0.1 * coupling) / spans[i] + tiny)
    return floors


def _first_share(point: Point, found: Derivatives, scales: list[Value]) -> Value:
    """At most one whole step, so as not to leap a ridge; and only just into a slack constraint."""
    overshoots = [jnp.ones_like(point.size), point.size]
    for k, value in enumerate(found.values.constraints):
        terms = [
            slope * move for slope, move in zip(found.jacobian[k], point.direction, strict=True)
        ]
        rise = sum(terms) if jnp.ndim(value) else total(terms)
        room = jnp.abs(value + point.penalty.centres[k] / point.penalty.weights[k])
        reach = 1.01 * room + 1e-3 * point.size * scales[k] / jnp.maximum(point.size, 1)
        overshoots.append(jnp.where(point.system.active[k] | (rise <= reach), 0, rise / reach))
    return 1 / greatest(overshoots)


def _ran_away(setting: Setting, boxes: list[Range], x: list[Value], objective: Value) -> Value:
    excess = objective - setting.limit
    at_limit = (excess >= 0) & (excess <= 1e-3 * jnp.abs(setting.limit))
    far = jnp.where(at_limit, 100, _FAR)
    near = every(
        (jnp.abs(value) <= far * box.typical)
        | jnp.isfinite(jnp.where(value > 0, box.upper, box.lower))
        for box, value in zip(boxes, x, strict=True)
    )
    return ~near | (objective < -tolerances(objective.dtype).huge)
