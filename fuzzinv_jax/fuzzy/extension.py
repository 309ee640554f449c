"""Zadeh's extension principle: a function's least and greatest value over boxes of arguments.

The best corner is the answer where the function is monotone. Scans along each side and Newton
steps then try to improve on it, which they do exactly where it is not.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.principle import Cut, Function, Tree

MAX_FUZZY = 10  # every corner of the box is tried
_INTERIOR_POINTS = 32
_SCAN_POINTS = 9
_MAX_ROUNDS = 30

Ends = tuple[jax.Array, jax.Array]  # of a box, with an entry for each fuzzy value
# Takes a box's two ends and a point of the unit box, and returns the function's values as a vector.
_ValuesAt = Callable[[jax.Array, jax.Array, jax.Array], jax.Array]


class _Search(NamedTuple):
    unit: jax.Array  # the best point so far, in the unit box
    inverse: jax.Array  # of the Hessian, on the free coordinates
    moving: jax.Array
    rounds: jax.Array


def extremes(
    function: Function[Tree], boxes: Sequence[Mapping[str, Cut]]
) -> list[tuple[Tree, Tree]]:
    """Returns for each box the least and the greatest of every value in the function's result.

    Both are twice differentiable in all that the function closes over. A search that does not
    settle gives NaN.
    """
    lows, highs = (
        jnp.stack([ravel_pytree({name: cut[end] for name, cut in box.items()})[0] for box in boxes])
        for end in (0, 1)
    )
    if lows.shape[1] > MAX_FUZZY:
        raise InputError(
            f'propagate = "extension" takes at most {MAX_FUZZY} fuzzy values, '
            f'not {lows.shape[1]}. Make some crisp, or use "vertex".'
        )
    _, as_arguments = ravel_pytree({name: cut[0] for name, cut in boxes[0].items()})
    example, as_result = ravel_pytree(function(as_arguments(lows[0])))
    if not example.size:
        return [(as_result(example), as_result(example))] * len(boxes)

    def values_at(low: jax.Array, high: jax.Array, unit: jax.Array) -> jax.Array:
        return ravel_pytree(function(as_arguments(low * (1 - unit) + high * unit)))[0]

    # The search is not differentiated, so it reads a copy of the function with no derivatives.
    closed = jax.make_jaxpr(values_at)(lows[0], highs[0], lows[0])
    constants, fixed_lows, fixed_highs = lax.stop_gradient((closed.consts, lows, highs))

    @jax.jit
    def fixed_values_at(low: jax.Array, high: jax.Array, unit: jax.Array) -> jax.Array:
        return jax.core.eval_jaxpr(closed.jaxpr, constants, low, high, unit)[0]

    # One search for each box, sign and value. Under nested `vmap`s, tracing would take far longer.
    seeds = jnp.asarray(_seeds(lows.shape[1]), lows.dtype)
    at_seeds = jax.vmap(jax.vmap(fixed_values_at, (None, None, 0)), (0, 0, None))(
        fixed_lows, fixed_highs, seeds
    )
    firsts = seeds[jnp.argmin(jnp.concatenate([at_seeds, -at_seeds], axis=2), axis=1).ravel()]
    weights = np.vstack([np.eye(example.size), -np.eye(example.size)])
    repeated = partial(jnp.repeat, repeats=len(weights), axis=0)
    extreme_values = jax.vmap(partial(_extreme, values_at, fixed_values_at))(
        (repeated(lows), repeated(highs)),
        (repeated(fixed_lows), repeated(fixed_highs)),
        jnp.asarray(np.tile(weights, (len(boxes), 1)), lows.dtype),
        firsts,
    )
    return [
        (as_result(low), as_result(high)) for low, high in extreme_values.reshape(len(boxes), 2, -1)
    ]


def _extreme(
    values_at: _ValuesAt,
    fixed_values_at: _ValuesAt,
    ends: Ends,
    fixed_ends: Ends,
    weights: jax.Array,
    first: jax.Array,
) -> jax.Array:
    """Returns the least or the greatest of one value over a box, searching from `first`.

    `weights` picks the value, with 1 for its least and -1 for its greatest. The arguments that are
    `fixed` are copies with no derivatives.
    """

    def picked(values: jax.Array) -> jax.Array:
        return jnp.sum(jnp.where(weights != 0, weights * values, 0))

    def signed(unit: jax.Array) -> jax.Array:
        return picked(values_at(*ends, unit))

    unit, inverse, settled = _search(lambda u: picked(fixed_values_at(*fixed_ends, u)), first)
    # One differentiable Newton step goes nowhere, but carries how the minimiser moves,
    # which the minimum's second derivative needs.
    slope = jax.jacfwd(signed)(unit)
    step = jnp.sum(inverse * (slope - lax.stop_gradient(slope))[None], axis=1)
    return jnp.sum(weights) * jnp.where(settled, signed(unit - step), jnp.nan)


def _seeds(size: int) -> np.ndarray:
    """Returns the corners of the unit box, and points that are spread through it."""
    corners = list(itertools.product((0.0, 1.0), repeat=size))
    # An additive recurrence in square roots of primes spreads points evenly.
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29][:size])
    return np.vstack([corners, (0.5 + np.arange(_INTERIOR_POINTS)[:, None] * steps) % 1])


def _search(
    function: Callable[[jax.Array], jax.Array], first: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Minimises over the unit box, from a first point.

    Returns the best point, the inverse Hessian on its free coordinates, and whether it settled.
    """
    size, dtype, epsilon = len(first), first.dtype, np.finfo(first.dtype).eps
    along = np.repeat(np.eye(size, dtype=bool), _SCAN_POINTS, axis=0)
    stops = jnp.asarray(np.tile(np.linspace(0, 1, _SCAN_POINTS), size)[:, None], dtype)
    shares = jnp.asarray(0.25 ** np.arange(6), dtype)

    def improve(state: _Search) -> _Search:
        unit, _, _, rounds = state
        slope, hessian = jax.jacfwd(function)(unit), jax.jacfwd(jax.jacfwd(function))(unit)
        free = ((unit > 0) | (slope < 0)) & ((unit < 1) | (slope > 0)) & (jnp.diag(hessian) != 0)
        inverse = _positive_inverse(hessian, free)
        newton = -jnp.sum(inverse * slope[None], axis=1)
        downhill = -slope / (jnp.max(jnp.abs(slope)) + np.finfo(dtype).tiny)
        moves = jnp.concatenate(
            [jnp.outer(shares, newton), jnp.outer(shares, downhill), 0 * unit[None]]
        )
        trials = jnp.concatenate(
            [jnp.clip(unit[None] + moves, 0, 1), jnp.where(along, stops, unit[None])]
        )
        values = jax.vmap(function)(trials)
        here = values[len(moves) - 1]
        noise = 8 * epsilon * jnp.abs(here)
        better = jnp.min(values) < here - noise
        # Values stop telling points apart long before Newton's steps stop mattering.
        polish = (values[0] <= here + noise) & (jnp.max(jnp.abs(trials[0] - unit)) > epsilon**0.6)
        polish &= jnp.max(jnp.abs(newton)) < 1e-3
        unit = jnp.where(better, trials[jnp.argmin(values)], jnp.where(polish, trials[0], unit))
        moving = better | (polish & (rounds < _MAX_ROUNDS - 1))
        return _Search(unit=unit, inverse=inverse, moving=moving, rounds=rounds + 1)

    # Each part of the state is made from `first`, so that `vmap` need not find out which vary.
    zero = 0 * first[0]
    state = _Search(
        unit=first, inverse=zero + jnp.zeros((size, size), dtype), moving=zero == 0, rounds=zero
    )
    unit, inverse, moving, _ = lax.while_loop(
        lambda state: state.moving & (state.rounds < _MAX_ROUNDS), improve, state
    )
    return unit, inverse, ~moving


@jax.jit
def _positive_inverse(hessian: jax.Array, free: jax.Array) -> jax.Array:
    """Returns the inverse of a positive definite block of the Hessian, with zeros elsewhere.

    It sweeps each `free` coordinate whose pivot is positive (Goodnight, "A Tutorial on the SWEEP
    Operator", 1979). Pivots must stay on the diagonal: there their signs show the curvature, which
    keeps Newton's step downhill.
    """
    matrix, swept = hessian, jnp.zeros_like(free)
    for k in range(len(free)):
        is_k = np.arange(len(free)) == k
        usable = free[k] & (matrix[k, k] > 1e-9 * jnp.abs(hessian[k, k]))
        pivot = jnp.where(usable, matrix[k, k], 1)
        column = jnp.where(is_k, -1, matrix[k])
        updated = jnp.where(is_k | is_k[:, None], 0, matrix) - jnp.outer(column, column) / pivot
        matrix, swept = jnp.where(usable, updated, matrix), swept | (is_k & usable)
    return jnp.where(swept[None] & swept[:, None], -matrix, 0)
