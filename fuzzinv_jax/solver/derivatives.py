"""Gradients and Hessians by autodiff, and the scales that make the solver blind to units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fuzzinv_jax.solver.problem import Value, Values, dot_for, greatest, tolerances, total


class Derivatives(NamedTuple):
    """Of f, c and the Lagrangian L = f + yᵀc, as lists with an entry for each variable."""

    values: Values
    gradient: list[Value]
    jacobian: list[list[Value]]  # [constraint][variable]
    hessian: list[list[Value]]  # of L; [i][j] for j <= i, and within one item

    def lagrangian_gradient(self, multipliers: list[Value]) -> list[Value]:
        return [
            slope + dot_for(slope, multipliers, (row[i] for row in self.jacobian))
            for i, slope in enumerate(self.gradient)
        ]


class Scales(NamedTuple):
    """The size of a unit step in each variable, and how much each function changes over one."""

    variables: list[Value]
    constraints: list[Value]
    objective: Value
    multipliers: Value = 0.0  # the constraints' part of the Lagrangian's change

    @staticmethod
    def at(found: Derivatives, variables: list[Value], multipliers: list[Value]) -> "Scales":
        objective, constraints, _ = found.values
        terms = zip(found.gradient, found.hessian, variables, strict=True)
        change = total((jnp.abs(g) + jnp.abs(row[-1]) * unit) * unit for g, row, unit in terms)
        change += jnp.full_like(objective, tolerances(objective).tiny)
        scales = Scales(
            variables, constraint_scales(constraints, found.jacobian, variables), change
        )
        return scales._replace(multipliers=scales.multiplier_norm(multipliers))

    @property
    def lagrangian(self) -> Value:
        return self.objective + self.multipliers

    def step_norm(self, step: list[Value]) -> Value:
        """Returns the scaled maximum norm, which is 1 for a unit step."""
        return greatest(jnp.abs(p) / unit for p, unit in zip(step, self.variables, strict=True))

    def multiplier_norm(self, multipliers: list[Value]) -> Value:
        """Returns the scaled sum norm, in the objective's units."""
        return dot_for(0.0, map(jnp.abs, multipliers), self.constraints)

    def penalties(self, stiffness: Value) -> list[Value]:
        """Returns each ρ for which ρc² changes `stiffness` times as much as L over a unit step."""
        return [stiffness * self.lagrangian / (scale * scale) for scale in self.constraints]


def constraint_scales(
    constraints: list[Value], jacobian: list[list[Value]], variables: list[Value]
) -> list[Value]:
    """Returns each constraint's change over a unit step, or its own size if greater. Never 0."""
    pairs = zip(constraints, jacobian, strict=True)
    sizes = [jnp.maximum(dot_for(c, map(jnp.abs, row), variables), jnp.abs(c)) for c, row in pairs]
    return [jnp.where(size > 0, size, 1) for size in sizes]


def differentiate(
    function: Callable[[list[Value]], Values], x: list[Value], multipliers: list[Value]
) -> Derivatives:
    """Evaluates the problem's `function` at x, with its first and second derivatives."""

    def outputs(point: list[Value]) -> list[Value]:
        values = function(point)
        return [values.objective, *values.constraints]

    def lagrangian(point: list[Value]) -> Value:
        objective, *constraints = outputs(point)
        return objective + dot_for(objective, multipliers, constraints)

    values = function(x)
    scheme = _by_items if any(jnp.ndim(variable) for variable in x) else _by_scalars
    (gradient, *jacobian), hessian = scheme(outputs, lagrangian, x, values)
    return Derivatives(values, gradient, jacobian, hessian)


def _along(function: Callable[[list[Value]], Any], index: int) -> Callable[[list[Value]], Any]:
    """Returns the derivative in one variable. What does not depend on that is left alone."""

    def derivative(x: list[Value]) -> Any:
        def varied(value: Value) -> Any:
            return function([*x[:index], value, *x[index + 1 :]])

        return jax.jvp(varied, (x[index],), (jnp.ones_like(x[index]),))[1]

    return derivative


def _by_scalars(outputs: Any, lagrangian: Any, x: list[Value], values: Values) -> Any:
    """Forward over forward, so that a NaN in the branch of a `where` not taken does no harm."""
    columns = [_along(outputs, i)(x) for i in range(len(x))]
    rows = [[column[k] for column in columns] for k in range(1 + len(values.constraints))]
    hessian = [[_along(_along(lagrangian, j), i)(x) for j in range(i + 1)] for i in range(len(x))]
    return rows, hessian


def _by_items(outputs: Any, lagrangian: Any, x: list[Value], values: Values) -> Any:
    """Forward over reverse. Items do not interact, so one pass moves a variable of them all."""
    rows = []
    for k, value in enumerate([values.objective, *values.constraints]):

        def output(point: list[Value], k: int = k) -> Value:
            return outputs(point)[k]

        per_item = jnp.ndim(value)
        rows.append(
            [_along(output, i)(x) for i in range(len(x))] if per_item else jax.grad(output)(x)
        )
    moved = [_along(jax.grad(lagrangian), i)(x) for i in range(len(x))]
    hessian = [
        [moved[j][i] if jnp.ndim(x[i]) else moved[i][j] for j in range(i + 1)]
        for i in range(len(x))
    ]
    return rows, hessian
