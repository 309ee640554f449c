"""What each kind of axis does to a batch of rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fuzzinv_jax.fuzzy.shape import Shape
from fuzzinv_jax.rows import arrow
from fuzzinv_jax.rows.naming import Slot
from fuzzinv_jax.rows.positions import Positions
from fuzzinv_jax.rows.series import Listed, Spaced
from fuzzinv_jax.rows.sources import Source, Taken


@dataclass
class Rows:
    """A batch in the making. A parameter that no axis has touched keeps a single column."""

    count: int
    shapes: Mapping[str, Shape]
    parameters: dict[str, np.ndarray]
    extras: dict[str, Any] = field(default_factory=dict)  # percentages, spreads and labels
    taken: list[Taken] = field(default_factory=list)
    _own: set[str] = field(default_factory=set)
    _distinct: dict[str, np.ndarray] = field(default_factory=dict)

    def writable(self, slot: Slot) -> np.ndarray:
        name = slot.parameter
        if name not in self._own:
            shared = self.parameters[name]
            self.parameters[name] = np.broadcast_to(shared, (*shared.shape[:-1], self.count)).copy()
            self._own.add(name)
        self._distinct.pop(name, None)
        return self.parameters[name][slot.lines]

    def scale(self, slot: Slot, factors: np.ndarray, at: Positions) -> None:
        """By a factor for each of the few indices."""
        name = slot.parameter
        if slot == Slot(name) and name not in self._own and name not in self._distinct:
            self._distinct[name] = self.parameters[name] * factors
            self.parameters[name] = at.each_row(self._distinct[name])
        else:
            self.writable(slot)[:] *= at.each_row(factors)

    def distinct(self, name: str) -> np.ndarray:
        """Every value that the parameter takes, without the repeats that are known."""
        return self._distinct.get(name, self.parameters[name])


class Axis(Protocol):
    """Axes apply in the order of `turn`: values are set, then spread, then scaled."""

    @property
    def kind(self) -> str: ...

    @property
    def count(self) -> int: ...

    @property
    def turn(self) -> int: ...

    @property
    def slots(self) -> list[Slot]: ...

    def apply(self, at: Positions, rows: Rows) -> list[str]:
        """Changes the rows, and returns the names of the extra columns that it added."""


@dataclass(frozen=True)
class Setter:
    kind: str
    source: Source
    # Each slot's columns in the source, and their shape: one column, or one for each vertex.
    feeds: Mapping[Slot, tuple[list[str], Shape]]
    labels: Mapping[str, str] = field(
        default_factory=dict
    )  # from the source's name to the result's

    @property
    def count(self) -> int:
        return self.source.count

    @property
    def turn(self) -> int:
        return int(all(slot.vertex is not None for slot in self.feeds))

    @property
    def slots(self) -> list[Slot]:
        return list(self.feeds)

    def apply(self, at: Positions, rows: Rows) -> list[str]:
        taken = self.source.take(at.each_row(at.few))
        rows.taken.append(taken)
        for slot, (columns, shape) in sorted(
            self.feeds.items(), key=lambda f: f[0].vertex is not None
        ):
            lines = [line for column in columns for line in taken.values[column]]
            if slot.vertex is None:
                lines = shape.lift(lines, rows.shapes[slot.parameter])
            for target, line in zip(rows.writable(slot), lines, strict=True):
                target[:] = line
        rows.extras |= {self.labels[name]: column for name, column in taken.labels.items()}
        return list(self.labels.values())


@dataclass(frozen=True)
class Scaler:
    """A `percent` or a `spread` axis. All its names move together."""

    kind: str
    groups: Mapping[str, list[Slot]]
    amounts: Listed | Spaced

    @property
    def count(self) -> int:
        return self.amounts.count

    @property
    def turn(self) -> int:
        return 2 if self.kind == "spread" else 3

    @property
    def slots(self) -> list[Slot]:
        return [slot for group in self.groups.values() for slot in group]

    def apply(self, at: Positions, rows: Rows) -> list[str]:
        amounts = self.amounts.take(at.few)[0]
        amount = at.each_row(amounts)
        for slot in self.slots:
            if self.kind == "percent":
                rows.scale(slot, (100 + amounts) / 100, at)
            else:
                vertices = rows.writable(slot)
                middle = sum(rows.shapes[slot.parameter].cut(list(vertices), 1)) / 2
                vertices[:] = np.where(amount == 1, vertices, middle + amount * (vertices - middle))
        names = [f"{name}_{'pct' if self.kind == 'percent' else 'spread'}" for name in self.groups]
        rows.extras |= dict.fromkeys(names, amount)
        return names


@dataclass(frozen=True)
class OneAtATime(Scaler):
    @property
    def count(self) -> int:
        return len(self.groups) * self.amounts.count

    def apply(self, at: Positions, rows: Rows) -> list[str]:
        which, position = np.divmod(at.few, self.amounts.count)
        percent = self.amounts.take(position)[0]
        for i, group in enumerate(self.groups.values()):
            for slot in group:
                rows.scale(slot, np.where(which == i, (100 + percent) / 100, 1), at)
        names = arrow.categories(at.each_row(which), list(self.groups))
        rows.extras |= {"parameter": names, "percent": at.each_row(percent)}
        return ["parameter", "percent"]
