"""The problem that chooses among plans of equal satisfaction, where the goals leave some freedom.

A small multiple of all the goals' shortfalls is added to what is minimised. That is the augmented
Tchebycheff programme, whose optima are Pareto-efficient.
"""

import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance

# Each is solved from the optimum of the one before, as the last alone would be lost in rounding.
# It is no more than the tolerance on the first-order conditions.
WEIGHTS = {"float64": (1e-2, 1e-5, 1e-8), "float32": (1e-2, 1e-3)}


class ForEfficientPlan(Formulation):
    """`Instance.variation` is the weight of the shortfalls."""

    def functions(self, instance: Instance, decisions: dict[str, Array]) -> list[Array]:
        objective, *gaps = super().functions(instance, decisions)
        # Where every goal is met, the objective is the first goal's output, in its own units.
        unit = jnp.where(instance.all_goals_met > 0, self.goal_tolerances(instance)[0], 1)
        return [objective + instance.variation * unit * sum(self.shortfalls(instance, gaps)), *gaps]

    def minimised(self, instance: Instance, merit: Array, objective: Array) -> Array:
        return merit
