"""The base case's fuzzy numbers, once their formulas are worked out."""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np

from fuzzinv_jax.kernel.settings import jax_settings
from fuzzinv_jax.plan.plan import Plan
from fuzzinv_jax.rows.naming import Slot
from fuzzinv_jax.rows.series import Value


def worked_out(plan: Plan) -> dict[Slot, Value]:
    """Returns each value that has formulas, as numbers. Curved sides become straight."""
    values = {}
    for slot, base_value in plan.base.values.items():
        if base_value.terms:
            shape = plan.setup.shape_of[slot.parameter]
            vertices = plan.base_parameters[slot.parameter][slot.lines(shape)][:, 0]
            values[slot] = Value(tuple(vertices.tolist()), shape)
    return values


def base_cuts(plan: Plan, name: str, levels: Sequence[float]) -> np.ndarray:
    """Returns a parameter's cuts, with axes for layers, levels, the two ends and any items."""
    shape, parameters = (
        plan.setup.shape_of[name],
        {n: v[..., 0] for n, v in plan.base_parameters.items()},
    )
    layers = shape.split(list(parameters[name]))
    cuts = np.array([[shape.layer.cut(vertices, level) for level in levels] for vertices in layers])
    between = [i for i, level in enumerate(levels) if 0 < level < 1]
    for curved in (each for each in plan.setup.curves if each.parameter == name and between):
        for layer in curved.curved_layers:
            with jax_settings("float64"):
                at = np.array(levels, float)[between]
                shares = np.stack(
                    jax.jit(jax.vmap(partial(curved.shares, parameters, layer)))(at), 1
                )
            outer, core = (np.array(shape.layer.cut(layers[layer], end)) for end in (0, 1))
            cuts[layer, between] = core + shares * (outer - core)
    return cuts
