"""A model's optimum as a function that JAX can transform."""

import functools
from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fuzzinv_jax.analysis.differentiable import Vertices, optimum_at
from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.number import FuzzyNumber
from fuzzinv_jax.models.declaration import Model
from fuzzinv_jax.plan.loading import SweepSource, as_sweep, load_plan, solve_options
from fuzzinv_jax.plan.plan import Plan
from fuzzinv_jax.rows.naming import acceptable
from fuzzinv_jax.rows.series import Listed
from fuzzinv_jax.rows.sources import Lists
from fuzzinv_jax.statement.evaluation import explained_derivatives


def optimum(
    model: SweepSource | Model,
    *,
    form: str | None = None,
    items: object = None,
    propagate: str | None = None,
    defuzzify: str | Sequence[float] | None = None,
    attitude: str | None = None,
    alpha: str | None = None,
    optimism: float | None = None,
    starts: int | None = None,
    search: str | None = None,
) -> Callable[..., dict[str, jax.Array]]:
    """Returns a pure JAX function from one instance's parameters, as keywords, to its optimum.

    That is a dict of the decisions, the objective, the outputs and `optimal`. Values are NaN where
    `optimal` is false. It works under `jit`, `vmap` and `grad`. The options are those of `solve`.
    """
    _check_precision()
    methods = {"propagate": propagate, "defuzzify": defuzzify, "attitude": attitude}
    options = solve_options(form, items, starts, search, alpha=alpha, optimism=optimism, **methods)

    @functools.lru_cache(maxsize=8)
    def jitted(
        names: tuple[str, ...], fuzzy: tuple[tuple[str, FuzzyNumber], ...]
    ) -> jax.stages.Wrapped:
        # As on an axis, these get their values later.
        later = Lists(dict.fromkeys(names, Listed(np.ones((1, 1))))) if names else None
        plan = load_plan(as_sweep(model), parameters=dict(fuzzy), rows=later, axis=[], **options)
        return jax.jit(functools.partial(_results, plan, names))

    def solved(**values: ArrayLike | Sequence[float] | FuzzyNumber) -> dict[str, jax.Array]:
        _check_precision()
        fuzzy = {name: value for name, value in values.items() if isinstance(value, FuzzyNumber)}
        crisp = {name: jnp.asarray(v, float) for name, v in values.items() if name not in fuzzy}
        return dict(jitted(tuple(crisp), tuple(fuzzy.items()))(*crisp.values()))

    return solved


def _check_precision() -> None:
    if jnp.result_type(float) != np.float64:
        raise InputError(
            "optimum needs 64-bit numbers, which JAX has off by default. "
            'First call jax.config.update("jax_enable_x64", True).'
        )


def _results(plan: Plan, names: Sequence[str], *values: jax.Array) -> Mapping[str, jax.Array]:
    parameters = functools.partial(_parameters, plan, names)
    is_valid = jnp.asarray(True)
    for name, vertices in parameters(*values).items():
        parameter, shape = plan.setup.model.parameters[name], plan.setup.shape_of[name]
        is_valid &= acceptable(parameter, jnp.stack(vertices)[..., None], shape)[0]
    with explained_derivatives(plan.setup.model):
        results, optimal = optimum_at(plan.engine, plan.strategy, parameters, is_valid, *values)
    # A product, unlike a `where`, makes the derivatives NaN too.
    factor = jnp.where(optimal, 1.0, jnp.nan)
    return {name: value * factor for name, value in results.items()} | {"optimal": optimal}


def _parameters(plan: Plan, names: Sequence[str], *values: jax.Array) -> Vertices:
    """Returns the base case with the values put in: whole parameters first, and then vertices."""
    arrays = {name: jnp.asarray(base[..., 0]) for name, base in plan.given_parameters.items()}
    slots = [plan.base.naming.slots(name, "optimum") for name in names]
    by_depth = sorted(zip(names, slots, values, strict=True), key=lambda entry: entry[1][0].depth)
    for name, named_slots, value in by_depth:
        if value.shape not in ((), (len(named_slots),) if named_slots[0].item is not None else ()):
            per_item = (
                f", or one for each of the {len(named_slots)} items" if len(named_slots) > 1 else ""
            )
            raise InputError(
                f"{name} has the shape {value.shape}. Give one number{per_item}; "
                "for many cases, use jax.vmap."
            )
    for derived in (None, *plan.derived):
        if derived:
            arrays[derived.parameter] = derived.vertices(arrays)[0]
        for _, (first, *others), value in by_depth:
            if not derived or derived.parameter == first.parameter:
                lines = first.lines(plan.setup.shape_of[first.parameter])[: 1 if others else None]
                arrays[first.parameter] = arrays[first.parameter].at[lines].set(value)
    return {name: list(array) for name, array in arrays.items()}
