"""Parameters that are formulas of other parameters, worked out row by row."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fuzzinv_jax.formulas.parameters import LEVEL, Term
from fuzzinv_jax.fuzzy.curves import NOT_NESTED, Curve
from fuzzinv_jax.fuzzy.shape import Shape
from fuzzinv_jax.kernel.devices import find_devices
from fuzzinv_jax.kernel.settings import jax_settings
from fuzzinv_jax.rows.axes import Rows
from fuzzinv_jax.rows.naming import Slot
from fuzzinv_jax.rows.series import Value
from fuzzinv_jax.rows.sources import Taken

# Of each parameter in one instance. A per-item vertex is a vector.
Vertices = Mapping[str, jax.Array | np.ndarray | Sequence[jax.Array]]
ArrayShapes = tuple[tuple[str, tuple[int, ...]], ...]  # of each parameter


@dataclass(frozen=True)
class Derived:
    """One parameter's formulas. The methods that take `Vertices` are JAX functions."""

    parameter: str
    shape: Shape
    items: int  # 0 for a parameter that all items share
    values: tuple[tuple[Value, tuple[int, ...]], ...]  # each with the items that have it
    reads: tuple[tuple[str, str, int, int | None], ...]  # a name: its parameter, line and one item

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys(parameter for _, parameter, _, _ in self.reads))

    @property
    def curved_layers(self) -> set[int]:
        layers = range(self.shape.layers)
        return {i for i in layers for value, _ in self.values if _sides(value, i)}

    def vertices(self, parameters: Vertices) -> tuple[jax.Array, jax.Array]:
        """Returns the parameter's vertices, and whether its curves are nested. If not, NaN."""
        known = {name: jnp.asarray(value) for name, value in self._known(parameters).items()}
        result = jnp.asarray(parameters[self.parameter])
        all_nested = jnp.ones(result.shape[1:], bool)
        for value, items in self.values:
            vertices: list[Any] = []  # Python floats among JAX arrays
            nested = jnp.asarray(True)
            for layer, layer_vertices in enumerate(value.shape.split(value.vertices)):
                if sides := _sides(value, layer):
                    curve = _curve(sides, known)
                    ends, nested = curve.vertices(), nested & curve.is_nested()
                    if value.shape.peaked:
                        nested &= ends.pop(2) == ends[1]
                    vertices += ends
                else:
                    vertices += [
                        vertex(known) if callable(vertex) else vertex for vertex in layer_vertices
                    ]
            lines = [
                jnp.broadcast_to(jnp.where(nested, line, jnp.nan), result.shape[1:])
                for line in value.shape.lift(vertices, self.shape)
            ]
            result = jnp.where(self._mask(items)[None], jnp.stack(lines), result)
            all_nested &= nested | ~self._mask(items)
        return result, all_nested

    def shares(self, parameters: Vertices, layer: int, level: jax.Array) -> Sequence[jax.Array]:
        """Returns `Curve.shares`. Items with no curve are straight."""
        known, shares = self._known(parameters), [1 - level] * 2
        for value, items in self.values:
            if sides := _sides(value, layer):
                pairs = zip(_curve(sides, known).shares(level), shares, strict=True)
                shares = [jnp.where(self._mask(items), new, old) for new, old in pairs]
        return shares

    def fill(self, rows: Rows, around: Rows | None = None) -> None:
        """Sets the parameter in the rows. `around` other rows, the formulas are made linear."""
        names = [self.parameter, *self.inputs]
        inputs = [
            {name: each.parameters[name] for name in names} for each in (rows, around) if each
        ]
        count = max(column.shape[-1] for column in jax.tree.leaves(inputs)) if rows.count else 0
        size = 1 << max(count - 1, 0).bit_length()  # so that few sizes are compiled

        def padded(column: np.ndarray) -> np.ndarray:
            full = np.ones((*column.shape[:-1], size))
            full[..., :count] = column
            return full

        padded_rows = jax.tree.map(padded, inputs)
        shapes = tuple((name, column.shape) for name, column in padded_rows[0].items())
        with jax_settings("float64"):
            results = _compiled(self, shapes, len(inputs))(*padded_rows)
        vertices, nested = (np.array(each)[..., :count] for each in results)
        rows.assign(self.parameter, vertices)
        if not nested.all():
            rows.taken.append(Taken({}, problem=functools.partial(self._problem, nested)))

    def _problem(self, nested: np.ndarray, row: int) -> str | None:
        in_row = nested[..., min(row, nested.shape[-1] - 1)]
        slot = Slot(self.parameter, int(in_row.argmin()) if self.items else None)
        return None if in_row.all() else f"{slot}: {NOT_NESTED}"

    def _known(self, parameters: Vertices) -> dict[str, jax.Array | np.ndarray]:
        return {
            name: parameters[parameter][line] if item is None else parameters[parameter][line][item]
            for name, parameter, line, item in self.reads
        }

    def _mask(self, items: Sequence[int]) -> np.ndarray:
        return np.isin(np.arange(self.items), items) if self.items else np.asarray(True)


def is_peaked(sides: tuple[Term, Term]) -> bool:
    """Returns whether the sides meet at level 1, as they do for arbitrary values of their names."""
    names = sorted({name for side in sides for name in side.names} - {LEVEL})
    values = dict(zip(names, np.random.default_rng(0).uniform(0.5, 1, len(names)), strict=True))
    with jax_settings("float64"):
        ends = _on_the_host(lambda known: _curve(sides, known).vertices(), values)(values)
    return float(ends[1]) == float(ends[2])


def _sides(value: Value, layer: int) -> tuple[Term, Term] | None:
    return value.curves[layer % len(value.curves)] if value.curves else None


def _curve(sides: tuple[Term, Term], known: Mapping[str, ArrayLike]) -> Curve:
    return Curve(*(lambda level, side=side: side({**known, LEVEL: level}) for side in sides))


@functools.lru_cache(maxsize=64)
def _compiled(derived: Derived, shapes: ArrayShapes, count: int) -> jax.stages.Compiled:
    def linear(parameters: Vertices, around: Vertices) -> tuple[jax.Array, jax.Array]:
        change = jax.tree.map(jnp.subtract, parameters, around)
        vertices, slopes, nested = jax.jvp(derived.vertices, (around,), (change,), has_aux=True)
        return vertices + slopes, nested

    like = {name: jax.ShapeDtypeStruct(shape, "float64") for name, shape in shapes}
    function = jax.vmap(linear if count > 1 else derived.vertices, -1, -1)  # type: ignore[type-var]
    return _on_the_host(function, *[like] * count)


def _on_the_host(
    function: Callable[..., object], *likes: Mapping[str, jax.ShapeDtypeStruct | float]
) -> jax.stages.Compiled:
    """Code that is compiled ahead gives numbers even while a caller's function is being traced."""
    with jax.default_device(find_devices("cpu")[0]):
        return jax.jit(function).lower(*likes).compile()
