"""Sums over a whole-number index, and work that is done for each item."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.kernel.equations import Equations, compute, invariants
from fuzzinv_jax.kernel.named import named, without_switches
from fuzzinv_jax.models.calculus.markers import required

MAX_TERMS = 1000
EACH_ITEM = "for_each_item, with arguments per item: "


def series(term: Callable[[Any], Any], first: Any, last: Any, most: int | None, name: str) -> Any:
    """Returns the sum of `term(i)` for i from `first` to `last`.

    Given the `most` terms that there can be, all are computed at once. If not, a loop runs.
    """
    first, count, whole = _counted(jnp.asarray(first, float), jnp.asarray(last, float))
    code = Equations(lambda i: jnp.asarray(term(i), float), jax.ShapeDtypeStruct((), first.dtype))
    fixed = invariants(code.outputs)

    def at(offset: Any) -> Any:
        return compute(code.outputs, fixed | {code.inputs: first + offset})

    if most is None:
        trips = jnp.where(_at_most(count, MAX_TERMS), count, 0).astype(jnp.int32)
        total = jax.lax.fori_loop(0, trips, lambda k, so_far: so_far + at(k), jnp.zeros_like(first))
    else:
        offsets = jnp.arange(min(max(most, 1), MAX_TERMS), dtype=first.dtype)
        # A spare term repeats the first, since beyond the last there may be no value.
        used = _at_most(offsets + 1, count)
        total = jnp.sum(jnp.where(used, jax.vmap(at)(jnp.where(used, offsets, 0)), 0))
    total = required(total, whole, f"{name}: the sum's limits are not whole numbers")
    short = _at_most(count, MAX_TERMS)
    return required(total, short, f"{name}: the sum has more than {MAX_TERMS:,} terms")


_at_most = without_switches(jnp.less_equal)


@without_switches
def _counted(first: Any, last: Any) -> tuple[Any, Any, Any]:
    """Returns the first index, the number of terms, and whether the limits are whole."""
    low, high, leeway = jnp.round(first), jnp.round(last), np.finfo(first.dtype).eps ** 0.5
    return low, high - low + 1, jnp.abs(low - first) + jnp.abs(high - last) < leeway


def for_each_item(function: Callable[[Any], Any], values: Mapping[str, Any], items: int) -> Any:
    """Returns `vmap` of the function, in a call that shows the engine that items stay apart."""
    likes = {name: jax.ShapeDtypeStruct((), value.dtype) for name, value in values.items()}
    closed, result = jax.make_jaxpr(lambda own: function(own), return_shape=True)(likes)

    def mapped(own: list[Any], shared: list[Any]) -> Any:
        one = jax.vmap(
            lambda each: jax.core.eval_jaxpr(closed.jaxpr, shared, *each), axis_size=items
        )
        return one(own)

    leaves = named(f"{EACH_ITEM}{len(values)}", mapped)(
        jax.tree.leaves(dict(values)), closed.consts
    )
    return jax.tree.unflatten(jax.tree.structure(result), leaves)
