"""The problem with its integral over alpha split at each level where an extreme changes corner.

The integrand has a kink there, which a fixed rule turns into many small kinks of the objective. The
split costs several times as many nodes, so it is kept for the solves that fail without it.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from fuzzinv_jax.fuzzy.principle import Cut
from fuzzinv_jax.fuzzy.propagate import Arguments, Function, Propagation
from fuzzinv_jax.fuzzy.shape import CRISP
from fuzzinv_jax.kernel.tags import without_switches
from fuzzinv_jax.statement.formulation import Formulation

_MARGIN = 500  # rounding errors, lest a value that the objective ignores seem to change corners


@dataclass(frozen=True)
class _ShowingCorners(Propagation):
    def cut_and_switches(
        self, function: Function[object], layer: Arguments, box: Mapping[str, Cut]
    ) -> Sequence[object]:
        cut = super().cut_and_switches(function, layer, box)
        fuzzy = [name for name, argument in layer.items() if argument.shape != CRISP]
        if not fuzzy:
            return cut
        (low, by_name), (high, _) = (ravel_pytree([box[n][end] for n in fuzzy]) for end in (0, 1))
        crisp = {name: ends[0] for name, ends in box.items()}
        is_high = np.array(list(itertools.product((False, True), repeat=len(low))))

        def objective(point: jax.Array) -> jax.Array:
            values = function(crisp | dict(zip(fuzzy, by_name(point), strict=True)))
            return jnp.sum(jax.tree.leaves(values)[0])

        @without_switches
        def leads(low: jax.Array, high: jax.Array) -> list[jax.Array]:
            """Returns by how much each value's upper end beats its lower, for either extreme."""
            values = jax.vmap(objective)(jnp.where(is_high, high[None], low[None]))
            margin = _MARGIN * np.finfo(values.dtype).eps * jnp.max(jnp.abs(values))
            return [
                extreme(values[np.flatnonzero(side)])
                - extreme(values[np.flatnonzero(~side)])
                + margin
                for side in is_high.T
                for extreme in (jnp.min, jnp.max)
            ]

        return [*cut, [jnp.abs(lead) for lead in leads(low, high)]]


class SplitAtCornerChanges(Formulation):
    propagation_type = _ShowingCorners
