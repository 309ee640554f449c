"""Sums over a whole-number index, and work that is done for each item."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fuzzinv_jax.kernel.replay import Replayable, compute, fixed_values
from fuzzinv_jax.kernel.tags import Result, Tag, tagged, without_switches
from fuzzinv_jax.models.calculus.markers import required

MAX_TERMS = 1000
MAX_NESTED_TERMS = 100_000_000  # a row with so many takes minutes


class Span(NamedTuple):
    """The limits of a sum, and those of the sums within its middle term."""

    first: ArrayLike
    last: ArrayLike
    inner: Sequence["Span"] = ()
    repeats: bool = True  # False where one value serves all the terms of an outer sum
    is_read: bool = True  # False in a branch that may not be taken, where bad limits do no harm


def series(
    term: Callable[[jax.Array], ArrayLike],
    span: Span,
    most: int | None,
    name: str,
    *,
    is_nested: bool,
) -> jax.Array:
    """Returns the sum of `term(i)` for each i of the span.

    Given the `most` terms that there can be, all are computed at once. If not, a loop runs. The
    engine cannot see what a nested sum requires, so that one is NaN where its limits are bad.
    """
    first, count, whole, short = _counted(span)
    code = Replayable(lambda i: jnp.asarray(term(i), float), jax.ShapeDtypeStruct((), first.dtype))
    fixed = fixed_values(code.outputs)
    checks = {
        "the sum's limits are not whole numbers": whole,
        f"the sum has more than {MAX_TERMS:,} terms": short,
    }
    if span.inner:
        many = f"with the sums inside it, the sum has more than {MAX_NESTED_TERMS:,} terms"
        bad = f"a sum inside has limits that are not whole numbers, or over {MAX_TERMS:,} terms"
        checks[many] = _at_most(_nested_terms(span), MAX_NESTED_TERMS)
        checks[bad] = _inner_limits_hold(span)
        count = jnp.where(checks[many] & checks[bad], count, 0)

    def at(offset: jax.Array) -> jax.Array:
        return compute(code.outputs, fixed | {code.inputs: first + offset})

    if most is None:
        trips = jnp.where(short, count, 0).astype(jnp.int32)
        total = jax.lax.fori_loop(0, trips, lambda k, so_far: so_far + at(k), jnp.zeros_like(first))
    else:
        offsets = jnp.arange(min(max(most, 1), MAX_TERMS), dtype=first.dtype)
        # A spare term repeats the first, since beyond the last there may be no value.
        used = _at_most(offsets + 1, count)
        total = jnp.sum(jnp.where(used, jax.vmap(at)(jnp.where(used, offsets, 0)), 0))
    if is_nested:
        return jnp.where(reduce(jnp.logical_and, checks.values()), total, jnp.nan)
    for message, holds in checks.items():
        total = required(total, holds, f"{name}: {message}")
    return total


_at_most = without_switches(jnp.less_equal)


@without_switches
def _counted(span: Span) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """Returns the first index, the count, and whether the limits are whole and close enough."""
    first, last = jnp.asarray(span.first, float), jnp.asarray(span.last, float)
    low, high, leeway = jnp.round(first), jnp.round(last), np.finfo(first.dtype).eps ** 0.5
    count = high - low + 1
    return low, count, jnp.abs(low - first) + jnp.abs(high - last) < leeway, count <= MAX_TERMS


@without_switches
def middle_index(first: ArrayLike, last: ArrayLike) -> jax.Array:
    return jnp.floor(jnp.add(first, last) / 2)


@without_switches
def _nested_terms(span: Span) -> jax.Array:
    """Returns about how many times the innermost term is worked out."""
    inner = [jnp.where(within.repeats, _nested_terms(within), 1) for within in span.inner]
    _, count, _, short = _counted(span)
    return jnp.where(short, count, 0) * reduce(jnp.maximum, inner, jnp.ones_like(count))


def _inner_limits_hold(span: Span) -> jax.Array:
    holds = jnp.asarray(True)
    for inner in (inner for inner in span.inner if inner.is_read):
        _, _, whole, short = _counted(inner)
        holds &= whole & short & _inner_limits_hold(inner)
    return holds | _at_most(_counted(span)[1], 0)  # an empty sum reads nothing


def for_each_item(
    function: Callable[[dict[str, jax.Array]], Result], values: Mapping[str, jax.Array], items: int
) -> Result:
    """Returns `vmap` of the function, in a call that shows the engine that items stay apart."""
    likes = {name: jax.ShapeDtypeStruct((), value.dtype) for name, value in values.items()}
    closed, result = jax.make_jaxpr(lambda item: function(item), return_shape=True)(likes)

    def mapped(per_item: list[jax.Array], shared: list[jax.Array]) -> list[jax.Array]:
        over_items = jax.vmap(
            lambda item: jax.core.eval_jaxpr(closed.jaxpr, shared, *item), axis_size=items
        )
        return over_items(per_item)

    leaves = tagged(Tag.EACH_ITEM, mapped, detail=str(len(values)))(
        jax.tree.leaves(dict(values)), closed.consts
    )
    return jax.tree.unflatten(jax.tree.structure(result), leaves)
