"""One naming for axes, table headers and result columns: `price`, `price_1`, `price_1_v2`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fuzzinv_jax.errors import InputError, suggestion
from fuzzinv_jax.fuzzy.number import listed
from fuzzinv_jax.fuzzy.shape import Shape
from fuzzinv_jax.models.declaration import Parameter


class Slot(NamedTuple):
    """A parameter of one item, or a shared one; whole, or one vertex. Both count from 0."""

    parameter: str
    item: int | None = None
    vertex: int | None = None

    def __str__(self) -> str:
        item = "" if self.item is None else f"_{self.item + 1}"
        return self.parameter + item + ("" if self.vertex is None else f"_v{self.vertex + 1}")

    @property
    def whole(self) -> "Slot":
        return self._replace(vertex=None)

    @property
    def lines(self) -> tuple[Any, ...]:
        """Picks its vertices out of the parameter's array."""
        vertices = slice(None) if self.vertex is None else slice(self.vertex, self.vertex + 1)
        return (vertices,) if self.item is None else (vertices, self.item)

    def columns(self, shape: Shape) -> list["Slot"]:
        if self.vertex is not None or shape.count == 1:
            return [self]
        return [self._replace(vertex=i) for i in range(shape.count)]


@dataclass(frozen=True)
class Naming:
    parameters: Mapping[str, Parameter]
    items: int

    def wholes(self, name: str) -> list[Slot]:
        items = range(self.items) if self.parameters[name].per_item else [None]
        return [Slot(name, item) for item in items]

    def of_one_item(self) -> "Naming":
        own = {n: replace(p, per_item=False) for n, p in self.parameters.items() if p.per_item}
        return Naming(own, 0)

    def names(self) -> list[str]:
        own = (str(slot) for name in self.parameters for slot in self.wholes(name))
        return list(dict.fromkeys([*self.parameters, *own]))

    def slots(self, text: str, where: str) -> list[Slot]:
        """A per-item parameter named without an item stands for that of every item."""
        if text in self.parameters:
            return self.wholes(text)
        if match := re.fullmatch(r"(.+)_v([1-9])", text):
            wholes = self.slots(match[1], where)
            if wholes[0].vertex is None:
                return [slot._replace(vertex=int(match[2]) - 1) for slot in wholes]
        match = re.fullmatch(r"(.+)_([0-9]{1,9})", text)
        if match and match[1] in self.parameters and self.parameters[match[1]].per_item:
            if not 1 <= int(match[2]) <= self.items:
                raise InputError(
                    f"{where}: '{text}' names no item. They count from 1 to {self.items}."
                )
            return [Slot(match[1], int(match[2]) - 1)]
        raise InputError(f"{where}: unknown parameter '{text}'. {suggestion(text, self.names())}")


def acceptable(parameter: Parameter, vertices: Any) -> Any:
    """For each row, whether its vertices are in order and within the domain."""
    low, high = vertices[0], vertices[-1]
    good = (low >= parameter.min) if parameter.min > parameter.above else (low > parameter.above)
    good &= (high <= parameter.max) if parameter.max < np.inf else (high < np.inf)
    for i in range(1, len(vertices)):
        good &= vertices[i - 1] <= vertices[i]
    return good if good.ndim == 1 else good.all(axis=0)


def complaint(slot: Slot, parameter: Parameter, vertices: Any) -> str | None:
    """What is wrong with one value, if anything."""
    values = [float(vertex) for vertex in vertices]
    if acceptable(parameter, np.array(values)[:, None])[0]:
        return None
    shown = f"{values[0]:.12g}" if len(set(values)) == 1 or len(values) == 1 else listed(values)
    if not np.isfinite(values).all():
        return f"{slot} is {shown}, but must be a finite number"
    if values != sorted(values):
        ordered = listed(sorted(values))
        return f"{slot} is {shown}, but vertices must be in order. Did you mean {ordered}?"
    return f"{slot} is {shown}, but must be {domain(parameter)}"


def domain(parameter: Parameter) -> str:
    limits = {"at least": parameter.min, "above": parameter.above, "at most": parameter.max}
    return " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if np.isfinite(limit))
