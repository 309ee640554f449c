"""Finds a start by L-BFGS, for a row that Newton's method has not solved from any other."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.search.attempts import Solver
from fuzzinv_jax.solver.bounds import bounds_of
from fuzzinv_jax.solver.multipliers import positive_parts
from fuzzinv_jax.solver.problem import total
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance, Instances

_LBFGS_STEPS = 150  # it need only come within reach of Newton's method
_PENALTY = 1e3  # on squared violations, so that L-BFGS ends within about 0.1% of a constraint
_UNDEFINED = 1e6  # stands in for an objective with no value, relative to that at the start
_STEP_LENGTHS = 4.0 ** np.arange(2, -14, -1)  # all tried at once, as rows cannot branch


class _Carry(NamedTuple):
    u: Array  # the scaled variables
    merit: Array
    memory: object  # optax's
    steps: Array | int
    fell: Array | bool


def lbfgs_points(solver: Solver, instances: Instances, count: int) -> dict[str, np.ndarray]:
    """Returns where L-BFGS ends. That is only a start, so nothing here needs to be trusted."""
    solver.check_stop()
    like = solver.kernels.instance_like
    kernel = solver.kernels.kernel(_descend, Signature(like, like.guesses), 0)
    return kernel.run(instances, count, solver.device)


def _descend(form: Formulation, instance: Instance) -> dict[str, Array]:
    """Returns where L-BFGS ends on a quadratic penalty, in scaled variables."""
    problem = form.problem()
    space = problem.search_space(instance)
    bounds = bounds_of(space)
    origin, as_variables = ravel_pytree(space.start)
    unit = ravel_pytree([bound.typical for bound in bounds])[0]
    first = problem.values(instance, space.start)

    def scale(value: Array) -> Array:
        return jnp.where(jnp.isfinite(value) & (value != 0), jnp.abs(value), 1)

    def within_bounds(u: Array) -> list[Array]:
        return [
            bound.project(x)
            for bound, x in zip(bounds, as_variables(origin + unit * u), strict=True)
        ]

    def merit(u: Array) -> Array:
        x = within_bounds(u)
        values = problem.values(instance, x)
        excess = zip(positive_parts(problem, values.constraints), first.constraints, strict=True)
        outside = jnp.sum((u - (ravel_pytree(x)[0] - origin) / unit) ** 2)
        penalty = outside + _PENALTY * total((c / scale(c0)) ** 2 for c, c0 in excess)
        # Where the objective has no value, the constraints may still lead to where it has.
        defined = jnp.isfinite(values.objective)
        value = jnp.where(defined, values.objective / scale(first.objective), _UNDEFINED) + penalty
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    # Forward mode ignores a NaN in a branch not taken; reverse mode is for many items.
    slope = jax.grad(merit) if form.layout.by_items else jax.jacfwd(merit)
    u = _lbfgs(merit, slope, jnp.zeros_like(origin))
    return form.layout.decisions(within_bounds(u))


def _lbfgs(merit: Callable[[Array], Array], slope: Callable[[Array], Array], start: Array) -> Array:
    """Minimises by L-BFGS (Nocedal and Wright, section 7.2), until a step gains nothing."""
    import optax  # which is slow to import, and seldom needed

    optimiser = optax.scale_by_lbfgs()
    lengths = jnp.asarray(_STEP_LENGTHS, start.dtype)

    def advance(carry: _Carry) -> _Carry:
        u, value, state, steps, _ = carry
        gradient = jnp.nan_to_num(slope(u))
        direction, state = optimiser.update(gradient, state, u)
        direction = jnp.where(jnp.vdot(direction, gradient) < 0, -direction, direction)
        trials = u[None] - jnp.outer(lengths, direction)
        values = jax.vmap(merit)(trials)
        best = jnp.argmin(values)
        fell = values[best] < value
        return _Carry(
            u=jnp.where(fell, trials[best], u),
            merit=values[best],
            memory=state,
            steps=steps + 1,
            fell=fell,
        )

    carry = _Carry(u=start, merit=merit(start), memory=optimiser.init(start), steps=0, fell=True)
    return jax.lax.while_loop(lambda c: c.fell & (c.steps < _LBFGS_STEPS), advance, carry).u
