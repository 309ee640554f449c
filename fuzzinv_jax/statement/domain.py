"""What an instance's parameters and integers decide alone: its bounds, and its start."""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.fuzzy.propagate import Arguments, Propagation
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.solver.problem import every
from fuzzinv_jax.statement.cases import is_among
from fuzzinv_jax.statement.crisp import Crisp, Point
from fuzzinv_jax.statement.evaluation import Domain, Sides, domain_of
from fuzzinv_jax.statement.setup import CASE, Instance, Setup
from fuzzinv_jax.statement.structure import Structure

_NO_LIMIT = 1e30  # stands in for an infinite limit, which cannot be averaged over vertices
_START_GAP = 0.3  # a start that breaks `a <= b` is put so much below b, well clear of it
DECIMAL_ROUNDING = (
    4  # rounding errors, by which a bound or a limit that is met in decimals may be passed
)
_FAR_GUESS = 1e6  # a guess so many times the start is a better guide to the answer's size

Holds = Array | bool  # True where no test is needed


def bounded(
    setup: Setup, structure: Structure, crisp: Crisp, propagation: Propagation, instance: Instance
) -> tuple[Domain, list[Holds]]:
    """Returns the bounds that hold at every vertex, and whether each constraint can hold.

    A constraint that is simply a bound on one decision is made part of the bounds.
    """
    arguments = setup.arguments(instance, {})
    domain = _declared_domain(setup, propagation, arguments)
    lower, upper = domain.lower, domain.upper
    rounding = DECIMAL_ROUNDING * float(np.finfo(setup.precision).eps)
    # Such constraints read no continuous decision but that one, so any values will do.
    decisions = {name: jnp.ones_like(bound) for name, bound in lower.items()} | instance.choices

    def at_decisions(function: Callable[[Point], Sides], point: Point) -> Sides:
        return function(point | decisions)

    can_hold: list[Holds] = [True] * len(structure.constraints)
    for i, info in enumerate(structure.constraints):
        if info.decided and not info.bounded:
            continue
        part = partial(lambda i, evaluation: evaluation.sides[i], i)
        sides = propagation.value(partial(at_decisions, crisp.function(part)), arguments)
        has_it = is_among(instance.region[CASE], info.cases) if info.cases else np.True_
        if info.bounded:
            name, side = info.bounded
            if info.relation != ("<=", ">=")[side]:
                lower[name] = jnp.maximum(lower[name], jnp.where(has_it, sides[1 - side], -jnp.inf))
            if info.relation != (">=", "<=")[side]:
                upper[name] = jnp.minimum(upper[name], jnp.where(has_it, sides[1 - side], jnp.inf))
        else:
            gap = jnp.abs(info.gap(sides)) if info.relation == "==" else info.gap(sides)
            size_at, points = crisp.magnitudes(part), propagation.points(arguments)
            size = reduce(jnp.maximum, [jnp.add(*size_at(point | decisions)) for point in points])
            leeway = jnp.where(size < jnp.inf, rounding * size, 0)
            can_hold[i] = jnp.logical_not(has_it) | every([(gap <= 0) | (gap < leeway)])
    for name, low in lower.items():
        barely_crossed = (upper[name] < low) & (low - upper[name] < rounding * jnp.abs(low))
        lower[name] = jnp.where(barely_crossed, upper[name], low)
    if setup.model.goals:
        lower[SATISFACTION] = jnp.maximum(lower[SATISFACTION], instance.all_goals_met)
    return domain, can_hold


def _declared_domain(setup: Setup, propagation: Propagation, arguments: Arguments) -> Domain:
    """Returns what the model declares, where that holds at every vertex."""
    domain_at = jax.jit(partial(domain_of, setup))
    domains = [domain_at(point) for point in propagation.points(arguments)]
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
    return Domain(lower=lower, upper=upper, start=start, limit=limit, requirements=requirements)


def starting_point(
    structure: Structure, instance: Instance, domain: Domain
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Returns where each decision starts, and about the size that it will have."""
    lower, upper = domain.lower, domain.upper
    declared = {}
    for name, low in lower.items():
        is_unset = jnp.isnan(domain.start[name])
        declared[name] = jnp.where(is_unset, _plain_start(low, upper[name]), domain.start[name])
    for info in structure.constraints:
        if info.ordered and info.relation != "==":
            small, large = info.ordered[:: 1 if info.relation == "<=" else -1]
            below = declared[large] - _START_GAP * jnp.abs(declared[large])
            broken = ~(declared[small] < declared[large])
            broken &= is_among(instance.region[CASE], info.cases) if info.cases else True
            declared[small] = jnp.where(broken, below, declared[small])
    start, typical = {}, {}
    for name, guess in instance.guesses.items():
        usual = jnp.clip(declared[name] * instance.start_factor, lower[name], upper[name])
        guess = jnp.where(jnp.isinf(guess), jnp.clip(guess, lower[name], upper[name]), guess)
        start[name] = jnp.where(jnp.isfinite(guess), guess, usual)
        is_far = jnp.abs(start[name]) > _FAR_GUESS * (jnp.abs(usual) + (usual == 0))
        typical[name] = jnp.where(is_far, start[name], usual)
    return start, typical


def is_solvable(domain: Domain, can_hold: list[Holds]) -> Array:
    """Returns false if the instance is infeasible on its face, or breaks a requirement."""
    has_room = (low <= domain.upper[name] for name, low in domain.lower.items())
    return every([*domain.requirements, *map(jnp.asarray, can_hold), *has_room])


def _plain_start(low: Array, high: Array) -> Array:
    """Returns 1 if the bounds allow it, and otherwise a point a little inside the nearer one."""
    half = (high - low) / 2
    from_low = low + jnp.minimum(jnp.abs(low), half)
    from_high = high - jnp.minimum(jnp.maximum(jnp.abs(high), 1), half)
    return jnp.where(low >= 1, from_low, jnp.where(high <= 1, from_high, 1))
