"""A whole solve of one case as a JAX function, with derivatives from the optimality conditions.

It makes the choices of `attempts` and `selection` with JAX's own loops, since a caller's `jit`
cannot wait for Python to look at a result. It uses the finest quadrature at once, and no L-BFGS.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from fuzzinv_jax.engine import attempts, starts
from fuzzinv_jax.engine.engine import Engine
from fuzzinv_jax.engine.formulation import Case
from fuzzinv_jax.engine.inspection import tangents
from fuzzinv_jax.engine.outcome import Outcome, solve_case
from fuzzinv_jax.engine.region import Region
from fuzzinv_jax.engine.selection import scores
from fuzzinv_jax.models.declaration import SATISFACTION, integer_ranges
from fuzzinv_jax.solver.problem import Status

Vertices = dict[str, list[Any]]  # of each parameter


def optimum_at(
    engine: Engine, start_count: int, parameters: Callable[..., Vertices], *values: Any
) -> tuple[dict[str, Any], Any]:
    """Returns the results for `parameters(*values)`, and whether they are optimal."""

    @jax.custom_jvp
    def solved(*given: Any) -> tuple[list[Any], Any, Any]:
        found = [
            _best(region, _case(region, parameters(*given)), start_count)
            for region in engine.regions
        ]
        chosen = jnp.argmin(jnp.stack([scores(each, True, jnp) for each in found]))
        optimal = jnp.stack([each.status for each in found])[chosen] == Status.OPTIMAL
        kept = [(o.decisions, o.report.objective, o.report.outputs, o.multipliers) for o in found]
        return jax.tree.map(lambda leaf: leaf.astype(float), (kept, chosen, optimal))

    @partial(solved.defjvp, symbolic_zeros=True)
    def moved(given: Any, changes: Any) -> Any:
        found, chosen, optimal = primal = solved(*given)
        moving = [i for i, change in enumerate(changes) if not isinstance(change, SymbolicZero)]
        change, unravel = ravel_pytree([changes[i] for i in moving])

        def column(unit: Any) -> list[Any]:
            along = dict(zip(moving, unravel(unit), strict=True))
            direction = tuple(along.get(i, jnp.zeros_like(value)) for i, value in enumerate(given))
            at, toward = jax.jvp(parameters, tuple(given), direction)
            return [
                _slopes(region, at, toward, own, chosen == index, optimal > 0)
                for index, (region, own) in enumerate(zip(engine.regions, found, strict=True))
            ]

        # Forward mode, even under `grad`: it ignores a NaN in the branch of a `where` not taken.
        jacobian = jax.vmap(column, out_axes=-1)(jnp.eye(change.size))
        slopes = jax.tree.map(lambda matrix: jnp.dot(matrix, change), jacobian)
        return primal, (slopes, jnp.zeros_like(chosen), jnp.zeros_like(optimal))

    found, chosen, optimal = solved(*values)
    results: dict[str, Any] = {}
    for index, (decisions, objective, outputs, _) in enumerate(found):
        signed = objective if engine.setup.model.minimize else -objective
        for name, value in ({engine.objective: signed} | decisions | outputs).items():
            results[name] = jnp.where(chosen == index, value, results.get(name, jnp.nan))
    return results, optimal > 0


def _case(region: Region, parameters: Vertices) -> Case:
    like = region.case_like
    unset = {name: jnp.full(guess.shape, jnp.nan, float) for name, guess in like.guesses.items()}
    return Case(parameters, {}, jnp.zeros(()), jnp.ones(()), unset)


def _slopes(
    region: Region, at: Vertices, toward: Vertices, own: Any, won: Any, optimal: Any
) -> Any:
    """NaN where the optimum has no derivative, and 0 for a region that lost."""
    decisions, _, _, multipliers = own
    case = _case(region, at)._replace(integers={n: decisions[n] for n in region.case_like.integers})
    if region.setup.model.goals:
        case = case._replace(all_goals_met=jnp.where(decisions[SATISFACTION] == 1, 1.0, 0.0))
    form = region.formulation(region.levels - 1)
    _, slopes, rates, exists = tangents(form, case, toward, decisions, multipliers)
    otherwise = jnp.where(won, jnp.nan, 0.0)
    return jax.tree.map(lambda s: jnp.where(won & optimal & exists, s, otherwise), (*slopes, rates))


def _best(region: Region, case: Case, start_count: int) -> Outcome:
    """Returns the best over every choice of the integers, and every start."""
    ranges = integer_ranges(region.setup.model)
    combinations = np.array(list(itertools.product(*ranges.values())), float)

    def with_integers(values: Any) -> Outcome:
        own = case._replace(integers=dict(zip(ranges, values, strict=True)))
        if start_count == 1 or not own.guesses:
            return _with_goals(region, own)
        guess = partial(starts.guesses_at, region.formulation(0))
        spread = starts.spread_fractions(region, start_count - 1)
        guesses = [own.guesses, *(guess((own, fractions)) for fractions in spread)]
        stacked = jax.tree.map(lambda *each: jnp.stack(each), *guesses)
        found = jax.lax.map(lambda some: _with_goals(region, own._replace(guesses=some)), stacked)
        return _lowest(found, must_finish=False)

    return _lowest(jax.lax.map(with_integers, combinations), True) if ranges else with_integers(())


def _lowest(outcomes: Outcome, must_finish: bool) -> Outcome:
    chosen = jnp.argmin(scores(outcomes, must_finish, jnp))
    return jax.tree.map(lambda leaf: leaf[chosen], outcomes)


def _with_goals(region: Region, case: Case) -> Outcome:
    if not region.setup.model.goals:
        return _retried(region, case)
    both = jax.lax.map(
        lambda met: _retried(region, case._replace(all_goals_met=met)), jnp.arange(2.0)
    )
    first, second = (jax.tree.map(lambda leaf, i=i: leaf[i], both) for i in range(2))
    better = attempts.may_meet_all_goals(region, first) & (second.status == Status.OPTIMAL)
    return _where(attempts.meets_all_goals(first) | better, second, first)


def _retried(region: Region, case: Case) -> Outcome:
    level, factors = region.levels - 1, jnp.array([1.0, *attempts.START_FACTORS])
    solve = partial(solve_case, region.formulation(level), region.formulation(level + 1), False)

    def goes_on(state: Any) -> Any:
        attempt, _, nearby, best = state
        wanted = nearby | (best.status == Status.RUNNING)
        wanted |= (attempt < len(factors)) & attempts.worth_another_start(best.status, attempt - 1)
        if region.setup.model.goals:
            wanted &= (case.all_goals_met > 0) | ~attempts.meets_all_goals(best)
        return wanted

    def try_once(state: Any) -> Any:
        attempt, guesses, nearby, best = state
        found = solve(case._replace(start_factor=factors[attempt], guesses=guesses))
        found = jax.tree.map(lambda new, old: jnp.full_like(old, new), found, best)
        again = (found.status == Status.NOT_MINIMUM) & ~nearby
        guesses = _where(again, {name: found.decisions[name] for name in guesses}, case.guesses)
        better = attempts.rank(found, jnp) < attempts.rank(best, jnp)
        return jnp.where(again, attempt, attempt + 1), guesses, again, _where(better, found, best)

    none = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), region.outcome_like)
    none = none._replace(status=jnp.full_like(none.status, Status.RUNNING))
    return jax.lax.while_loop(goes_on, try_once, (np.int32(0), case.guesses, np.False_, none))[-1]


def _where(test: Any, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(partial(jnp.where, test), chosen, otherwise)
