"""What an instance's parameters and integers decide alone: its bounds, and its start."""

from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.fuzzy.propagate import Propagation
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.solver.problem import every
from fuzzinv_jax.statement.cases import is_among
from fuzzinv_jax.statement.crisp import Crisp, Point
from fuzzinv_jax.statement.evaluation import Domain, domain_of
from fuzzinv_jax.statement.setup import CASE, Instance, Setup
from fuzzinv_jax.statement.structure import Structure

_NO_LIMIT = 1e30  # stands in for an infinite limit, which cannot be averaged over vertices
_START_GAP = 0.3  # a start that breaks `a <= b` is put so much below b, well clear of it
_DECIMAL_ROUNDING = 4  # rounding errors, by which a limit that is met in decimals may be passed
_FAR_GUESS = 1e6  # a guess so many times the start is a better guide to the answer's size


def bounded(
    setup: Setup, structure: Structure, crisp: Crisp, propagation: Propagation, instance: Instance
) -> tuple[Domain, list[Array]]:
    """Returns the bounds that hold at every vertex, and whether each constraint can hold."""
    arguments = setup.arguments(instance, {})
    domain_at, points = jax.jit(partial(domain_of, setup)), propagation.points(arguments)
    domains = [domain_at(point) for point in points]
    lower = {n: reduce(jnp.maximum, [d.lower[n] for d in domains]) for n in setup.continuous}
    upper = {n: reduce(jnp.minimum, [d.upper[n] for d in domains]) for n in setup.continuous}
    requirements = [every(met) for met in zip(*(d.requirements for d in domains), strict=True)]
    start = domain_at(propagation.crisp_arguments(arguments)).start
    limit = domains[0].limit
    if setup.model.limit:
        sign = setup.sign if propagation.orders_ends else 1
        finite = sign * propagation.value(
            lambda point: sign * jnp.minimum(domain_at(point).limit, _NO_LIMIT), arguments
        )
        limit = jnp.where(every(d.limit < _NO_LIMIT for d in domains), finite, jnp.inf)

    rounding = _DECIMAL_ROUNDING * float(np.finfo(setup.precision).eps)
    known = {name: jnp.ones_like(bound) for name, bound in lower.items()} | instance.choices

    def at_known(function: Any, point: Point) -> Any:
        return function(point | known)

    can_hold: list[Array] = [True] * len(structure.constraints)
    for i, info in enumerate(structure.constraints):
        if info.decided and not info.bounded:
            continue
        part = partial(lambda i, evaluation: evaluation.sides[i], i)
        sides = propagation.value(partial(at_known, crisp.function(part)), arguments)
        has_it = is_among(instance.region[CASE], info.cases) if info.cases else np.True_
        if info.bounded:
            name, side = info.bounded
            if info.relation != ("<=", ">=")[side]:
                lower[name] = jnp.maximum(lower[name], jnp.where(has_it, sides[1 - side], -jnp.inf))
            if info.relation != (">=", "<=")[side]:
                upper[name] = jnp.minimum(upper[name], jnp.where(has_it, sides[1 - side], jnp.inf))
        else:
            gap = jnp.abs(info.gap(sides)) if info.relation == "==" else info.gap(sides)
            size_at = crisp.magnitudes(part)
            size = reduce(jnp.maximum, [sum(size_at(point | known)) for point in points])
            leeway = jnp.where(size < jnp.inf, rounding * size, 0)
            can_hold[i] = ~has_it | every([(gap <= 0) | (gap < leeway)])
    for name, low in lower.items():
        barely_crossed = (upper[name] < low) & (low - upper[name] < rounding * jnp.abs(low))
        lower[name] = jnp.where(barely_crossed, upper[name], low)
    if setup.model.goals:
        lower[SATISFACTION] = jnp.maximum(lower[SATISFACTION], instance.all_goals_met)
    return Domain(lower, upper, start, limit, requirements), can_hold


def search_space(
    structure: Structure, instance: Instance, domain: Domain, can_hold: list[Array]
) -> tuple[Any, ...]:
    """Returns the fields of a `SearchSpace`, with each decision's values under its name."""
    lower, upper, given, limit, requirements = domain
    start = {
        name: jnp.where(jnp.isnan(given[name]), _plain_start(lower[name], upper[name]), given[name])
        for name in lower
    }
    for info in structure.constraints:
        if info.ordered and info.relation != "==":
            small, large = info.ordered[:: 1 if info.relation == "<=" else -1]
            below = start[large] - _START_GAP * jnp.abs(start[large])
            broken = ~(start[small] < start[large])
            broken &= is_among(instance.region[CASE], info.cases) if info.cases else True
            start[small] = jnp.where(broken, below, start[small])
    origin, typical = {}, {}
    for name, guess in instance.guesses.items():
        own = jnp.clip(start[name] * instance.start_factor, lower[name], upper[name])
        guess = jnp.where(jnp.isinf(guess), jnp.clip(guess, lower[name], upper[name]), guess)
        origin[name] = jnp.where(jnp.isfinite(guess), guess, own)
        typical[name] = jnp.where(
            jnp.abs(origin[name]) > _FAR_GUESS * (jnp.abs(own) + (own == 0)), origin[name], own
        )
    solvable = every([*requirements, *can_hold, *(lower[name] <= upper[name] for name in lower)])
    return lower, upper, origin, typical, limit, solvable


def _plain_start(low: Array, high: Array) -> Array:
    """Returns 1 if the bounds allow it, and otherwise a point a little inside the nearer one."""
    half = (high - low) / 2
    from_low = low + jnp.minimum(jnp.abs(low), half)
    from_high = high - jnp.minimum(jnp.maximum(jnp.abs(high), 1), half)
    return jnp.where(low >= 1, from_low, jnp.where(high <= 1, from_high, 1))
