"""Other starts than the model's own: spread over the decisions' ranges, or found by L-BFGS."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from fuzzinv_jax.engine.formulation import Case, Formulation
from fuzzinv_jax.engine.region import Region
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.solver.bounds import bounds_of
from fuzzinv_jax.solver.multipliers import positive_parts
from fuzzinv_jax.solver.problem import Value, total

_SPREAD_FACTOR = 1e4  # how far above and below the usual start the others go, on a half line
_SPREAD_REACH, _SPREAD_POWER = 200, 5  # on the whole line: so many times it, with most starts near
_LBFGS_STEPS = 150  # it need only come within reach of Newton's method
_PENALTY = 1e3  # on squared violations, so that L-BFGS ends within about 0.1% of a constraint
_STEP_LENGTHS = 4.0 ** np.arange(2, -14, -1)  # all tried at once, as rows cannot branch


def from_other_starts(
    region: Region, cases: Case, count: int, others: int, device: Any
) -> Iterator[Case]:
    """Yields the same rows, each time with guesses at another place."""
    like = region.case_like.guesses
    signature = Signature((region.case_like, like), like)
    kernel = region.kernel("starts", partial(guesses_at, region.formulation(0)), signature, 0)
    for fractions in spread_fractions(region, others):
        columns = {name: fraction[..., None] for name, fraction in fractions.items()}
        yield cases._replace(guesses=kernel.run((cases, columns), count, device))


def spread_fractions(region: Region, count: int) -> Iterator[dict[str, np.ndarray]]:
    """Yields places within each decision's range, from 0 to 1, along a Halton sequence."""
    from scipy.stats import qmc

    like = region.case_like.guesses
    sizes = [max(decision.shape, default=1) for decision in like.values()]
    for point in qmc.Halton(sum(sizes), scramble=False).random(count + 1)[1:]:
        parts = zip(like, np.split(point, np.cumsum(sizes)[:-1]), strict=True)
        yield {name: part.reshape(like[name].shape) for name, part in parts}


def guesses_at(form: Formulation, given: tuple[Case, dict[str, Value]]) -> dict[str, Value]:
    case, fractions = given
    space = form.problem(by_rejection=False).search_space(case)
    places = map(_place, space.lower, space.upper, space.typical, form.variables(fractions))
    return form.decisions(list(places))


def _place(low: Value, high: Value, usual: Value, fraction: Value) -> Value:
    """Returns a start: evenly across a finite range, and otherwise around the usual one."""
    reach = (
        _SPREAD_REACH
        * (2 * fraction - 1) ** _SPREAD_POWER
        * jnp.where(usual == 0, 1, jnp.abs(usual))
    )
    factor = jnp.exp(jnp.log(_SPREAD_FACTOR) * (2 * fraction - 1))
    edge = jnp.where(jnp.isfinite(low), low, high)
    one_sided = (
        edge + jnp.where(usual == edge, jnp.where(edge == low, 1, -1), usual - edge) * factor
    )
    open_ended = jnp.where(jnp.isfinite(edge), one_sided, usual + reach)
    return jnp.where(jnp.isfinite(high - low), low + fraction * (high - low), open_ended)


def lbfgs_points(
    region: Region, level: int, cases: Case, count: int, device: Any
) -> dict[str, np.ndarray]:
    """Returns where L-BFGS ends. That is only a start, so nothing here needs to be trusted."""
    signature = Signature(region.case_like, region.case_like.guesses)
    kernel = region.kernel("lbfgs", partial(_descend, region.formulation(level)), signature, level)
    return kernel.run(cases, count, device)


def _descend(form: Formulation, case: Case) -> dict[str, Any]:
    """Runs L-BFGS (Nocedal and Wright, section 7.2) on a quadratic penalty, in scaled variables."""
    import optax  # which is slow to import, and seldom needed

    problem = form.problem(by_rejection=False)
    space = problem.search_space(case)
    bounds = bounds_of(space)
    origin, as_variables = ravel_pytree(space.start)
    unit = ravel_pytree([own.typical for own in bounds])[0]
    first = problem.values(case, space.start)

    def scale(value: Any) -> Any:
        return jnp.where(jnp.isfinite(value) & (value != 0), jnp.abs(value), 1)

    def within_bounds(u: Any) -> list[Any]:
        return [
            own.project(x) for own, x in zip(bounds, as_variables(origin + unit * u), strict=True)
        ]

    def merit(u: Any) -> Any:
        x = within_bounds(u)
        values = problem.values(case, x)
        excess = zip(positive_parts(problem, values.constraints), first.constraints, strict=True)
        outside = jnp.sum((u - (ravel_pytree(x)[0] - origin) / unit) ** 2)
        penalty = outside + _PENALTY * total((c / scale(c0)) ** 2 for c, c0 in excess)
        value = values.objective / scale(first.objective) + penalty
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    # Forward mode ignores a NaN in a branch not taken; reverse mode is for many items.
    slope = jax.grad(merit) if form.by_items else jax.jacfwd(merit)
    optimiser = optax.scale_by_lbfgs()
    lengths = jnp.asarray(_STEP_LENGTHS, origin.dtype)

    def advance(carry: Any) -> Any:
        u, value, state, steps, _ = carry
        gradient = jnp.nan_to_num(slope(u))
        direction, state = optimiser.update(gradient, state, u)
        direction = jnp.where(jnp.vdot(direction, gradient) < 0, -direction, direction)
        trials = u[None] - jnp.outer(lengths, direction)
        values = jax.vmap(merit)(trials)
        best = jnp.argmin(values)
        fell = values[best] < value
        return jnp.where(fell, trials[best], u), values[best], state, steps + 1, fell

    u = jnp.zeros_like(origin)
    carry = u, merit(u), optimiser.init(u), 0, True
    u = jax.lax.while_loop(lambda c: c[4] & (c[3] < _LBFGS_STEPS), advance, carry)[0]
    return form.decisions(within_bounds(u))
