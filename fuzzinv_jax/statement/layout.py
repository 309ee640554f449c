"""Turns a model's decisions and constraints into the solver's lists of entries, and back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.statement.setup import Setup
from fuzzinv_jax.statement.structure import ConstraintInfo

MAX_VARIABLES = 12  # the Hessian is written out, so compile time grows with the square of this


@dataclass(frozen=True)
class Layout:
    """If `by_items`, a per-item value stays one entry, a vector. If not, each item's is its own."""

    setup: Setup
    constraints: list[ConstraintInfo]  # those that the solver handles
    by_items: bool

    def split(self, values: Sequence[Array]) -> list[Array]:
        """Turns a value for each decision or constraint into the solver's entries."""
        if self.by_items:
            return list(values)
        return [part for value in values for part in (list(value) if jnp.ndim(value) else [value])]

    def variables(self, decisions: Mapping[str, Array]) -> list[Array]:
        """Returns the solver's variables for the continuous decisions."""
        return self.split([decisions[name] for name in self.setup.continuous])

    def decisions(self, x: list[Array]) -> dict[str, Array]:
        """Undoes `variables`."""
        shapes = self._decision_shapes
        return dict(zip(shapes, self._joined(x, list(shapes.values())), strict=True))

    def by_constraint(self, entries: list[Array]) -> list[Array]:
        """Undoes `split`, for the constraints."""
        return self._joined(entries, [info.shape for info in self.constraints])

    @property
    def constraint_entries(self) -> list[ConstraintInfo]:
        """The constraint that each of the solver's stands for."""
        return [info for info in self.constraints for _ in range(self._copies(info.shape))]

    @property
    def ordered_pairs(self) -> list[tuple[int, int]]:
        """The variables that a constraint compares directly."""
        shapes = self._decision_shapes
        owners = [name for name, shape in shapes.items() for _ in range(self._copies(shape))]
        return [
            (owners.index(info.ordered[0]) + item, owners.index(info.ordered[1]) + item)
            for info in self.constraints
            if info.ordered
            for item in range(self._copies(info.shape))
        ]

    @property
    def _decision_shapes(self) -> dict[str, tuple[int, ...]]:
        setup = self.setup
        return {name: setup.extent(setup.decisions[name]) for name in setup.continuous}

    def _copies(self, shape: tuple[int, ...]) -> int:
        """Returns how many of the solver's entries a value of this shape becomes."""
        return shape[0] if shape and not self.by_items else 1

    def _joined(self, entries: list[Array], shapes: list[tuple[int, ...]]) -> list[Array]:
        if self.by_items:
            return entries
        rest = iter(entries)
        return [jnp.stack([next(rest) for _ in range(s[0])]) if s else next(rest) for s in shapes]


def too_many_decisions(setup: Setup, stays_apart: bool) -> str:
    """Returns the refusal of a model past `MAX_VARIABLES`, with the cause that applies."""
    shapes = [setup.extent(setup.decisions[name]) for name in setup.continuous]
    if stays_apart or not any(shapes):
        added = len(setup.continuous) - sum(not d.integer for d in setup.model.decisions.values())
        for_goals = f", {added} of them for its goals, or its min and max over items" * bool(added)
        return (
            f"this model has {len(shapes)} continuous decisions{for_goals}, and the limit is "
            f"{MAX_VARIABLES}. Make one that an equation fixes an implied value, or put it in an "
            "axis. Decisions that are alike count once, as one with per_item = true."
        )
    if setup.propagation.keeps_sums(setup.vertex_shape):
        cause = (
            "Its items are tied together by more than plain sums, such as by a function of a sum "
            "or by one item's value. Give that sum a decision of its own, with an equality"
        )
    elif setup.propagation.rule == "extension":
        cause = 'propagate = "extension" ties all its items together. Use "vertex"'
    else:
        cause = "This centroid ties all its items together. Use another defuzzifier"
    return (
        f"this model has {sum(map(math.prod, shapes))} decisions that all interact, and the limit "
        f"is {MAX_VARIABLES}. {cause}, and each per-item decision counts once."
    )
