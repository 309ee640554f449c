"""Gradients and Hessians by autodiff, and the scales that make the solver blind to units."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.solver.problem import Values, dot_for, greatest, tolerances, total

Result = TypeVar("Result", Array, list[Array])
Matrix = list[list[Array]]


class Derivatives(NamedTuple):
    """The derivatives of f, c and the Lagrangian L = f + yᵀc, with an entry for each variable."""

    values: Values
    gradient: list[Array]
    jacobian: list[list[Array]]  # [constraint][variable]
    hessian: list[list[Array]]  # of L; [i][j] for j <= i, and within one item

    def lagrangian_gradient(self, multipliers: list[Array]) -> list[Array]:
        """Returns ∇f + Jᵀy for these multipliers y."""
        return [
            slope + dot_for(slope, multipliers, (row[i] for row in self.jacobian))
            for i, slope in enumerate(self.gradient)
        ]


class Scales(NamedTuple):
    """The size of a unit step in each variable, and how much each function changes over one."""

    variables: list[Array]
    constraints: list[Array]
    objective: Array | float
    multipliers: Array | float = 0.0  # the constraints' part of the Lagrangian's change

    @staticmethod
    def at(derivatives: Derivatives, variables: list[Array], multipliers: list[Array]) -> "Scales":
        """Returns the scales at a point, from its derivatives and its variables' unit steps."""
        objective, constraints, _ = derivatives.values
        terms = zip(derivatives.gradient, derivatives.hessian, variables, strict=True)
        change = total((jnp.abs(g) + jnp.abs(row[-1]) * unit) * unit for g, row, unit in terms)
        change += jnp.full_like(objective, tolerances(objective).tiny)
        scales = Scales(
            variables, constraint_scales(constraints, derivatives.jacobian, variables), change
        )
        return scales._replace(multipliers=scales.multiplier_norm(multipliers))

    @property
    def lagrangian(self) -> Array | float:
        """How much the Lagrangian changes over a unit step."""
        return self.objective + self.multipliers

    def step_norm(self, step: list[Array]) -> Array:
        """Returns the scaled maximum norm, which is 1 for a unit step."""
        return greatest(jnp.abs(p) / unit for p, unit in zip(step, self.variables, strict=True))

    def multiplier_norm(self, multipliers: list[Array]) -> Array:
        """Returns the scaled sum norm, in the objective's units."""
        return dot_for(0.0, map(jnp.abs, multipliers), self.constraints)

    def penalties(self, stiffness: Array | float) -> list[Array]:
        """Returns each ρ for which ρc² changes `stiffness` times as much as L over a unit step."""
        return [stiffness * self.lagrangian / (scale * scale) for scale in self.constraints]


def constraint_scales(
    constraints: list[Array], jacobian: list[list[Array]], variables: list[Array]
) -> list[Array]:
    """Returns each constraint's change over a unit step, or its own size if greater. Never 0."""
    pairs = zip(constraints, jacobian, strict=True)
    sizes = [jnp.maximum(dot_for(c, map(jnp.abs, row), variables), jnp.abs(c)) for c, row in pairs]
    return [jnp.where(size > 0, size, 1) for size in sizes]


def differentiate(
    function: Callable[[list[Array]], Values], x: list[Array], multipliers: list[Array]
) -> Derivatives:
    """Evaluates the problem's `function` at x, with its first and second derivatives."""

    def outputs(point: list[Array]) -> list[Array]:
        values = function(point)
        return [values.objective, *values.constraints]

    def lagrangian(point: list[Array]) -> Array:
        objective, *constraints = outputs(point)
        return objective + dot_for(objective, multipliers, constraints)

    values = function(x)
    scheme = _by_items if any(jnp.ndim(variable) for variable in x) else _by_scalars
    (gradient, *jacobian), hessian = scheme(outputs, lagrangian, x, values)
    return Derivatives(values=values, gradient=gradient, jacobian=jacobian, hessian=hessian)


def _along(
    function: Callable[[list[Array]], Result], index: int
) -> Callable[[list[Array]], Result]:
    """Returns the derivative in one variable. What does not depend on that is left alone."""

    def derivative(x: list[Array]) -> Result:
        def varied(value: Array) -> Result:
            return function([*x[:index], value, *x[index + 1 :]])

        return jax.jvp(varied, (x[index],), (jnp.ones_like(x[index]),))[1]

    return derivative


def _by_scalars(
    outputs: Callable[[list[Array]], list[Array]],
    lagrangian: Callable[[list[Array]], Array],
    x: list[Array],
    values: Values,
) -> tuple[Matrix, Matrix]:
    """Returns each output's gradient and the Lagrangian's Hessian, for scalar variables.

    It uses forward over forward mode, so that a NaN in the branch of a `where` not taken does no
    harm.
    """
    columns = [_along(outputs, i)(x) for i in range(len(x))]
    rows = [[column[k] for column in columns] for k in range(1 + len(values.constraints))]
    hessian = [[_along(_along(lagrangian, j), i)(x) for j in range(i + 1)] for i in range(len(x))]
    return rows, hessian


def _by_items(
    outputs: Callable[[list[Array]], list[Array]],
    lagrangian: Callable[[list[Array]], Array],
    x: list[Array],
    values: Values,
) -> tuple[Matrix, Matrix]:
    """Returns each output's gradient and the Lagrangian's Hessian, for per-item variables.

    It uses forward over reverse mode. Items do not interact, so one pass moves a variable of them
    all.
    """
    rows = []
    for k, value in enumerate([values.objective, *values.constraints]):

        def output(point: list[Array], k: int = k) -> Array:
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
