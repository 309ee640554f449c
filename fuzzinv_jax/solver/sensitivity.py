"""How an optimum moves with the case, by the implicit function theorem on the KKT conditions."""

from typing import Any

import jax
import jax.numpy as jnp

from fuzzinv_jax.solver import multipliers as constraint
from fuzzinv_jax.solver.box import ranges
from fuzzinv_jax.solver.derivatives import differentiate
from fuzzinv_jax.solver.linalg import System, factorise
from fuzzinv_jax.solver.problem import Problem, Value, every, tolerances, total


def movement(
    problem: Problem, case: Any, change: Any, x: list[Value], multipliers: list[Value]
) -> tuple[list[Value], list[Value], Value]:
    """The derivatives of `x` and the multipliers along `change`, and whether they exist.

    They do not where a bound or constraint is met but exerts no force: the optimum then follows
    it one way and leaves it the other.
    """
    setting, moved = jax.jvp(lambda c: problem.setting(c)[:2], (case,), (change,))
    boxes, tolerance = ranges(problem.setting(case)), tolerances(jax.tree.leaves(case)[0].dtype)
    variables, limits = range(len(x)), range(len(multipliers))
    offsets = [boxes[i].inside(x[i]) - x[i] for i in variables]

    def derivatives(at: Any, point: list[Value], weights: list[Value]) -> Any:
        inside = [point[i] + offsets[i] for i in variables]
        return differentiate(lambda y: problem.values(at, y), inside, weights)

    def conditions(at: Any, point: list[Value], weights: list[Value]) -> list[Value]:
        found = derivatives(at, point, weights)
        return [*found.slopes(weights), *found.values.constraints]

    found = derivatives(case, x, multipliers)
    slopes = found.slopes(multipliers)
    spans = [boxes[i].span(x[i]) for i in variables]
    scales = constraint.constraint_scales(found.values.constraints, found.jacobian, spans)
    cost_scale = found.scale(spans) + constraint.pressure(multipliers, scales)
    held = [boxes[i].touches(x[i]) for i in variables]
    active = [(multipliers[k] != 0) | problem.equalities[k] for k in limits]
    edge = 10 * tolerance.step
    firm = [
        (boxes[i].lower == boxes[i].upper)
        | jnp.where(
            held[i],
            jnp.abs(slopes[i]) * spans[i] > edge * cost_scale,
            jnp.minimum(x[i] - boxes[i].lower, boxes[i].upper - x[i]) > edge * spans[i],
        )
        for i in variables
    ]
    firm += [
        (multipliers[k] * scales[k] > edge * cost_scale)
        | (found.values.constraints[k] < -edge * scales[k])
        | problem.equalities[k]
        for k in limits
    ]

    weights = [tolerance.stiffness * cost_scale / (scale * scale) for scale in scales]
    factors = factorise(System(found.hessian, found.jacobian, weights, held, active))
    on_lower = [
        jnp.where(setting[0][i] == setting[1][i], slopes[i] > 0, x[i] == setting[0][i])
        for i in variables
    ]
    rates = [
        jnp.where(held[i], jnp.where(on_lower[i], moved[0][i], moved[1][i]), 0) for i in variables
    ]
    rates += [jnp.zeros_like(y) for y in multipliers]
    binding = [*(~is_held for is_held in held), *active]

    def errors(rates: list[Value]) -> list[Value]:
        tangents = change, rates[: len(x)], rates[len(x) :]
        raw = jax.jvp(conditions, (case, x, multipliers), tangents)[1]
        return [jnp.where(binds, -error, 0) for binds, error in zip(binding, raw, strict=True)]

    right = errors(rates)
    # The factors soften each constraint a little; refinement takes that back out.
    for _ in range(3 if multipliers else 1):
        correction = factors.solve(right)
        rates = [rate + more for rate, more in zip(rates, correction, strict=True)]
        left_over = [-correction[len(x) + k] / weights[k] for k in limits]
        right = [*(jnp.zeros_like(value) for value in x), *left_over]
    # Constraints that repeat one another can pull apart, and then no movement satisfies them all.
    pace = 1 + total(jnp.abs(rates[i]) / spans[i] for i in variables)
    firm += [jnp.abs(left_over[k]) <= tolerance.residual * pace * scales[k] for k in limits]
    return rates[: len(x)], rates[len(x) :], every(firm) & factors.definite
