"""All that fixes the code of a solve, as opposed to the numbers that it is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fuzzinv_jax.fuzzy.propagate import Propagation
from fuzzinv_jax.fuzzy.shape import CRISP, INTERVAL, Shape
from fuzzinv_jax.models.declaration import SATISFACTION, Decision, Model
from fuzzinv_jax.models.goals import SATISFACTION_DECISION


@dataclass(frozen=True)
class Setup:
    model: Model
    shapes: tuple[Shape, ...]  # of each parameter, in the model's order
    items: int
    propagation: Propagation
    attitude: str
    precision: str

    @property
    def shape_of(self) -> Mapping[str, Shape]:
        return dict(zip(self.model.parameters, self.shapes, strict=True))

    @property
    def decisions(self) -> Mapping[str, Decision]:
        goals = {SATISFACTION: SATISFACTION_DECISION} if self.model.goals else {}
        return {**self.model.decisions, **goals}

    @property
    def moving(self) -> list[str]:
        """Intervals that move with the satisfaction of goals, instead of being propagated."""
        goals = self.model.goals
        names = [*goals.costs, *goals.gains] if goals else []
        return [
            name for name, shape in self.shape_of.items() if name in names and shape == INTERVAL
        ]

    @property
    def objective_shape(self) -> Shape:
        shapes = [shape for name, shape in self.shape_of.items() if name not in self.moving]
        return self.propagation.shape([] if self.model.goals else shapes)

    def extent(self, member: Any) -> tuple[int, ...]:
        """Returns the array shape of a parameter or a decision, for one case."""
        return (self.items,) if member.per_item else ()


def crisp_setup(model: Model, items: int, precision: str = "float64") -> Setup:
    propagation = Propagation("vertex", "signed-distance")
    return Setup(model, (CRISP,) * len(model.parameters), items, propagation, "cautious", precision)
