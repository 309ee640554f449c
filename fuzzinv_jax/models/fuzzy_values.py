"""Fuzzy values whose vertices read decisions, such as cloudy numbers and fuzzy lots.

One with the vertices v₁ … vₙ is the crisp function v₁ + Σ sₖ (vₖ₊₁ - vₖ) of n - 1 fuzzy steps.
The step sₖ is 0 at its first k vertices and 1 at the rest, so at any level the function's ends are
the ends of the value's cut. The steps are parameters, which every method can propagate.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.number import FuzzyNumber, vertex_count_problem
from fuzzinv_jax.kernel.tags import without_switches
from fuzzinv_jax.models.calculus.markers import required
from fuzzinv_jax.models.declaration import Internal, Model, Symbols, default_item_count

_LEEWAY = 0.65  # a power of ε


def steps(name: str, count: int, per_item: bool = False) -> dict[str, Internal]:
    """Returns the parameters of a value with `count` vertices."""
    if problem := vertex_count_problem(count):
        raise InputError(f"{name}: {problem}")
    defaults: list[Any] = [FuzzyNumber(*[0] * k, *[1] * (count - k)) for k in range(1, count)]
    return {f"{name} step {k}": Internal(d, per_item=per_item) for k, d in enumerate(defaults, 1)}


def fuzzy_value(
    name: str, vertices: Sequence[ArrayLike], shares: Sequence[jax.Array | float]
) -> jax.Array:
    """Returns the value where its steps have these `shares`."""
    arrays = jnp.broadcast_arrays(*(jnp.asarray(vertex, float) for vertex in vertices))
    rises = [after - before for before, after in pairwise(arrays)]
    value = sum((share * rise for share, rise in zip(shares, rises, strict=True)), arrays[0])
    return required(value, _in_order(arrays), f"the vertices of {name} are out of order")


@without_switches
def _in_order(vertices: Sequence[jax.Array]) -> jax.Array:
    """Returns whether the vertices rise, but for the tolerance that a constraint has."""
    leeway = jnp.finfo(vertices[0].dtype).eps ** _LEEWAY
    in_order = (~(a - b > leeway * jnp.abs(a)) for a, b in pairwise(vertices))
    return functools.reduce(jnp.logical_and, in_order)


def with_fuzzy_values(model: Model) -> Model:
    """Returns the model with its `fuzzy` values as the first of its outputs."""
    if not model.fuzzy:
        return model
    per_item = default_item_count(model) > 0
    steps_of = {
        name: steps(name, len(formulas), per_item) for name, formulas in model.fuzzy.items()
    }

    def outputs(v: Symbols) -> dict[str, ArrayLike]:
        values: dict[str, ArrayLike] = {}
        for name, formulas in model.fuzzy.items():
            vertices = [f(Symbols(vars(v) | values)) if callable(f) else f for f in formulas]
            is_shared = per_item and not any(map(jnp.ndim, vertices))
            shares = [v[step][0] if is_shared else v[step] for step in steps_of[name]]
            values[name] = fuzzy_value(name, vertices, shares)
        return values | dict(model.outputs(Symbols(vars(v) | values)) if model.outputs else {})

    added = {step: parameter for group in steps_of.values() for step, parameter in group.items()}
    return replace(model, parameters={**model.parameters, **added}, outputs=outputs, fuzzy={})
