"""From a crisp function and fuzzy arguments to a fuzzy value, and on to a crisp one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from fuzzinv_jax.fuzzy.defuzzify import Method, defuzzify
from fuzzinv_jax.fuzzy.extension import extremes
from fuzzinv_jax.fuzzy.shape import CRISP, Shape, common_shape

Arguments = Mapping[str, tuple[Sequence[Any], Shape]]  # each name's vertices, and their shape
Function = Callable[[dict[str, Any]], Any]  # returns a tree of floating-point values


@dataclass(frozen=True)
class Propagation:
    rule: str  # vertex, parameters or extension
    method: Method

    def shape(self, shapes: Sequence[Shape]) -> Shape:
        """Of a function's value."""
        return CRISP if self.rule == "parameters" else common_shape(shapes)

    def is_linear(self, shape: Shape) -> bool:
        """Whether a function's crisp value is a weighted sum of its values at the vertices."""
        curved = self.rule == "extension" or (self.method == "centroid" and shape.count > 3)
        return shape == CRISP or not curved

    def crisp_arguments(self, arguments: Arguments) -> dict[str, Any]:
        common = common_shape(shape for _, shape in arguments.values())
        crisp = {}
        for name, (vertices, shape) in arguments.items():
            # Custom weights are given for the common levels.
            target = shape if isinstance(self.method, str) or shape == CRISP else common
            crisp[name] = defuzzify(shape.lift(vertices, target), target, self.method, jnp)
        return crisp

    def points(self, arguments: Arguments) -> list[dict[str, Any]]:
        """The crisp arguments at each vertex."""
        if self.rule == "parameters":
            return [self.crisp_arguments(arguments)]
        common = common_shape(shape for _, shape in arguments.values())
        lifted = {name: shape.lift(values, common) for name, (values, shape) in arguments.items()}
        return [{name: lifted[name][i] for name in lifted} for i in range(common.count)]

    def vertices(self, function: Function, arguments: Arguments) -> list[Any]:
        """The function's value, as one tree for each vertex."""
        shape = self.shape([shape for _, shape in arguments.values()])
        if self.rule != "extension" or shape == CRISP:
            return [function(point) for point in self.points(arguments)]
        fixed = {name: values[0] for name, (values, own) in arguments.items() if own == CRISP}
        fuzzy = {name: argument for name, argument in arguments.items() if name not in fixed}
        cuts = [{n: own.cut(v, level) for n, (v, own) in fuzzy.items()} for level in shape.levels]
        return shape.from_cuts(extremes(lambda point: function(fixed | point), cuts))

    def crisp(self, vertices: list[Any], arguments: Arguments) -> Any:
        shape = self.shape([shape for _, shape in arguments.values()])
        return jax.tree.map(lambda *leaf: defuzzify(leaf, shape, self.method, jnp), *vertices)

    def value(self, function: Function, arguments: Arguments) -> Any:
        return self.crisp(self.vertices(function, arguments), arguments)
