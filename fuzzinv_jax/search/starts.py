"""Starts that need no look at the objective: scaled, spread over the ranges, or beside a point."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.checks.causes import Cause, has
from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.models.calculus.switches import threshold
from fuzzinv_jax.search.attempts import Solver
from fuzzinv_jax.search.patterns import halton
from fuzzinv_jax.solver.problem import Status
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance, Instances

# Multiples of the model's own start: near ones first, and then ones for other units.
FACTORS = (0.2, 5.0, 5e-3, 200.0, 1e-5)
_NEAR_FACTORS = 2  # only these are spent on a solve that ended unbounded
_NUDGE = 1e-3  # relative; it takes a guess clear across a switch
_SPREAD_FACTOR = 1e4  # how far above and below the usual start the others go, on a half line
_SPREAD_REACH, _SPREAD_POWER = 200, 5  # on the whole line: so many times it, with most starts near


def may_help(outcome: Outcomes) -> np.ndarray:
    """Returns whether another start could lead anywhere else."""
    return np.asarray(~has(outcome, Cause.EMPTY) & (outcome.status != Status.INVALID_INPUT.value))


def is_worth_scaling(outcome: Outcomes, retries: int) -> np.ndarray:
    """Returns whether to try another multiple of the start, after so many `retries`."""
    is_unbounded = outcome.status == Status.UNBOUNDED.value
    # A run along a bound, such as the price at which demand ends, says little of the interior.
    says_little = outcome.at_bound | (retries < _NEAR_FACTORS)
    return np.asarray((outcome.status >= Status.NOT_MINIMUM.value) | (is_unbounded & says_little))


def either_side(instances: Instances, points: dict[str, np.ndarray]) -> Iterator[Instances]:
    """Yields the instances with starts just above these points, and then just below."""
    for factor in (1 + _NUDGE, 1 - _NUDGE):
        nudged = {
            n: points[n] * factor + (factor - 1) * (points[n] == 0) for n in instances.guesses
        }
        yield instances._replace(guesses=nudged)


def spread(solver: Solver, instances: Instances, count: int, starts: int) -> Iterator[Instances]:
    """Yields the instances so many times, with starts along a Halton sequence."""
    kernels, like = solver.kernels, solver.kernels.instance_like.guesses
    kernel = kernels.kernel(_guesses_at, Signature((kernels.instance_like, like), like), 0)
    sizes = [decision.size for decision in like.values()]
    for place in halton(starts, sum(sizes)).T if count else ():
        parts = zip(like, np.split(place, np.cumsum(sizes)[:-1]), strict=True)
        fractions = {name: part.reshape(*like[name].shape, 1) for name, part in parts}
        yield instances._replace(guesses=kernel.run((instances, fractions), count, solver.device))


def on_seams(solver: Solver, instances: Instances, count: int) -> Iterator[Instances]:
    """Yields the instances with a start on each seam, from where a solve can go to either side."""
    kernels, seams = solver.kernels, solver.kernels.formulation(0).crisp.seams
    signature = Signature(kernels.instance_like, [kernels.instance_like.start_factor] * len(seams))
    places = kernels.kernel(_seam_places, signature, 0).run(instances, count, solver.device)
    for (name, _), place in zip(seams, places, strict=True):
        yield instances._replace(guesses=instances.guesses | {name: place})


def _seam_places(form: Formulation, instance: Instance) -> list[Array]:
    central = form.propagation.crisp_arguments(form.setup.arguments(instance, {}))
    known = form.crisp.known(central | instance.choices)
    return [threshold(switch, known).place for _, switch in form.crisp.seams]


def _guesses_at(form: Formulation, given: tuple[Instance, dict[str, Array]]) -> dict[str, Array]:
    instance, fractions = given
    space = form.problem().search_space(instance)
    places = map(_place, space.lower, space.upper, space.typical, form.layout.variables(fractions))
    return form.layout.decisions(list(places))


def _place(low: Array, high: Array, usual: Array, fraction: Array) -> Array:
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
