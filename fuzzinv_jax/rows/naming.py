"""One naming for axes, table headers and result columns: `h`, `h_1`, `h_1_v2`, `h_l2_v1`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fuzzinv_jax.errors import InputError, suggestion
from fuzzinv_jax.fuzzy.number import listed
from fuzzinv_jax.fuzzy.shape import CRISP, Shape
from fuzzinv_jax.models.declaration import Internal, Parameter


class Slot(NamedTuple):
    """A parameter of one item, or a shared one; whole, or one layer or vertex. All count from 0."""

    parameter: str
    item: int | None = None
    vertex: int | None = None
    layer: int | None = None

    def __str__(self) -> str:
        numbers = {"_": self.item, "_l": self.layer, "_v": self.vertex}
        return self.parameter + "".join(f"{k}{n + 1}" for k, n in numbers.items() if n is not None)

    @property
    def whole(self) -> "Slot":
        return Slot(self.parameter, self.item)

    @property
    def depth(self) -> int:
        """0 for a whole value, 1 for a layer and 2 for a vertex. The deeper is set later."""
        return 2 if self.vertex is not None else int(self.layer is not None)

    def shape(self, whole: Shape) -> Shape:
        return (whole, whole.layer, CRISP)[self.depth]

    def lines(self, whole: Shape) -> tuple[slice] | tuple[slice, int]:
        """Picks its vertices out of the parameter's array."""
        first = (self.layer or 0) * whole.layer.count + (self.vertex or 0)
        vertices = slice(first, first + self.shape(whole).count)
        return (vertices,) if self.item is None else (vertices, self.item)

    def columns(self, whole: Shape) -> list["Slot"]:
        shape = self.shape(whole)
        layers = range(shape.layers) if shape.layers > 1 else [self.layer]
        vertices = range(shape.layer.count) if shape.layer.count > 1 else [self.vertex]
        return [self._replace(layer=i, vertex=j) for i in layers for j in vertices]


@dataclass(frozen=True)
class Naming:
    parameters: Mapping[str, Parameter]
    items: int

    def wholes(self, name: str) -> list[Slot]:
        items = range(self.items) if self.parameters[name].per_item else [None]
        return [Slot(name, item) for item in items]

    def of_one_item(self) -> "Naming":
        unnumbered = {
            n: replace(p, per_item=False) for n, p in self.parameters.items() if p.per_item
        }
        return Naming(unnumbered, 0)

    def names(self) -> list[str]:
        shown = [name for name, own in self.parameters.items() if not isinstance(own, Internal)]
        return list(dict.fromkeys([*shown, *(str(s) for name in shown for s in self.wholes(name))]))

    def slots(self, text: str, where: str) -> list[Slot]:
        """Returns the slots that a name stands for: one for each item, if it names none."""
        if text in self.parameters:
            return self.wholes(text)
        if match := re.fullmatch(r"(.+)_([lv])([1-9])", text):
            outer, number = self.slots(match[1], where), int(match[3]) - 1
            if match[2] == "v" and outer[0].vertex is None:
                return [slot._replace(vertex=number) for slot in outer]
            if not outer[0].depth:
                return [slot._replace(layer=number) for slot in outer]
        match = re.fullmatch(r"(.+)_([0-9]{1,9})", text)
        if match and match[1] in self.parameters and self.parameters[match[1]].per_item:
            if not 1 <= int(match[2]) <= self.items:
                raise InputError(
                    f"{where}: '{text}' names no item. They count from 1 to {self.items}."
                )
            return [Slot(match[1], int(match[2]) - 1)]
        raise InputError(f"{where}: unknown parameter '{text}'. {suggestion(text, self.names())}")


def acceptable(parameter: Parameter, vertices: Any, shape: Shape) -> Any:
    """For each row, whether each layer's vertices are in order and within the domain."""
    good: Any = None
    for layer in shape.split(vertices):
        low, high = layer[0], layer[-1]
        is_good_layer = (
            (low >= parameter.min) if parameter.min > parameter.above else (low > parameter.above)
        )
        is_good_layer &= (high <= parameter.max) if parameter.max < np.inf else (high < np.inf)
        for i in range(1, len(layer)):
            is_good_layer &= layer[i - 1] <= layer[i]
        good = is_good_layer if good is None else good & is_good_layer
    return good.all(axis=0) if getattr(good, "ndim", 0) > 1 else good


def complaint(
    slot: Slot, parameter: Parameter, vertices: Sequence[float] | np.ndarray, shape: Shape
) -> str | None:
    """Returns what is wrong with one value, or None if it is acceptable."""
    if shape.layers > 1:
        layers = enumerate(shape.split(list(vertices)))
        complaints = (
            complaint(slot._replace(layer=i), parameter, v, shape.layer) for i, v in layers
        )
        return next(filter(None, complaints), None)
    values = [float(vertex) for vertex in vertices]
    if acceptable(parameter, values, shape):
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
