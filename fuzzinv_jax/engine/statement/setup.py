"""What a solve is given: the `Setup` that fixes its code, and each row's `Case` of numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from fuzzinv_jax.fuzzy.propagate import Arguments, Propagation
from fuzzinv_jax.fuzzy.shape import CRISP, INTERVAL, Shape
from fuzzinv_jax.models.declaration import SATISFACTION, Decision, Model
from fuzzinv_jax.models.goals import SATISFACTION_DECISION, moved_intervals

# The keys of a region: the number of one of the model's cases, and of one of its switches' cells.
CASE, CELL = "case", "cell"


class Case(NamedTuple):
    """One row's input. The start is a guess if given, else the model's times `start_factor`."""

    parameters: dict[str, list[Any]]  # each one's vertices
    integers: dict[str, Any]
    region: dict[str, Any]  # empty for a model that is all of one piece
    all_goals_met: Any  # 1 pins the satisfaction at 1, and optimises the first goal instead
    start_factor: Any
    guesses: dict[str, Any]  # a start as it is, or NaN

    @property
    def choices(self) -> dict[str, Any]:
        """What the model reads of the things that are enumerated."""
        return self.integers | {key: self.region[key] for key in self.region.keys() & {CASE}}

    @property
    def unguessed(self) -> "Case":
        """The same case, from the model's own start."""
        guesses = {name: np.nan * x for name, x in self.guesses.items()}
        return self._replace(start_factor=0 * self.start_factor + 1, guesses=guesses)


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
    def continuous(self) -> list[str]:
        return [name for name, decision in self.decisions.items() if not decision.integer]

    @property
    def moving(self) -> list[str]:
        """Intervals that move with the satisfaction of goals, instead of being propagated."""
        goals = self.model.goals
        names = [*goals.costs, *goals.gains] if goals else []
        return [
            name for name, shape in self.shape_of.items() if name in names and shape == INTERVAL
        ]

    @property
    def vertex_shape(self) -> Shape:
        """Has a vertex for each point at which the model is evaluated."""
        return self.propagation.shape([s for n, s in self.shape_of.items() if n not in self.moving])

    @property
    def objective_shape(self) -> Shape:
        return CRISP if self.model.goals else self.vertex_shape

    def arguments(self, case: Case, decisions: Mapping[str, Any]) -> Arguments:
        """Returns the fuzzy parameters, with intervals that move with the satisfaction moved."""
        arguments = {name: (case.parameters[name], shape) for name, shape in self.shape_of.items()}
        if self.model.goals:
            intervals = {name: case.parameters[name] for name in self.moving}
            level = decisions.get(SATISFACTION, SATISFACTION_DECISION.start)
            moved = moved_intervals(self.model.goals, intervals, level, self.attitude)
            arguments |= {name: ([value], CRISP) for name, value in moved.items()}
        return arguments

    def extent(self, member: Any) -> tuple[int, ...]:
        """Returns the array shape of a parameter or a decision, for one case."""
        return (self.items,) if member.per_item else ()


def crisp_setup(model: Model, items: int, precision: str = "float64") -> Setup:
    propagation = Propagation("vertex", "signed-distance")
    return Setup(model, (CRISP,) * len(model.parameters), items, propagation, "cautious", precision)


def case_like(setup: Setup, cells: int) -> Case:
    """Returns the shape and type of each value in a case."""

    def like(shape: tuple[int, ...] = ()) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, setup.precision)

    parameters = {
        name: [like(setup.extent(parameter))] * setup.shape_of[name].count
        for name, parameter in setup.model.parameters.items()
    }
    integers = {name: like() for name, d in setup.decisions.items() if d.integer}
    region = {key: like() for key, many in ((CASE, setup.model.cases), (CELL, cells > 1)) if many}
    starts = {name: like(setup.extent(setup.decisions[name])) for name in setup.continuous}
    return Case(parameters, integers, region, like(), like(), starts)
