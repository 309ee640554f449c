"""A derivative that is part of a model, such as a follower's first-order condition."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.replay import compute
from fuzzinv_jax.kernel.tags import Tag, label_of, tagged
from fuzzinv_jax.models.calculus.markers import derivative_order
from fuzzinv_jax.models.calculus.roots import with_slope
from fuzzinv_jax.models.calculus.switches import Piecewise

_as_derivative: Callable[[jax.Array], jax.Array] = tagged(Tag.DERIVATIVE, lambda x: x)


def derivative(function: Callable[[jax.Array], ArrayLike], at: ArrayLike) -> jax.Array:
    """Returns a scalar function's slope. Each of its kinks becomes a plain switch of the slope."""
    point = jnp.asarray(at, float)
    with derivative_order(derivative_order.value + 1):
        code = Piecewise(
            lambda x: jnp.asarray(function(x), float), jax.ShapeDtypeStruct((), point.dtype)
        )
    return _as_derivative(with_slope(lambda x: compute(code.outputs, code.given(x)), point)[1])


def reads_a_derivative(variables: Sequence[Node]) -> bool:
    """Returns whether any of these values of a `Piecewise` function is made from a `derivative`."""
    return any(label_of(node.params).tag == Tag.DERIVATIVE for node in needed(variables))
