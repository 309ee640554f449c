"""A coarse lattice within a grid of rows, and interpolation from it to every row."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fuzzinv_jax.fuzzy.shape import CRISP
from fuzzinv_jax.rows.axes import Axis, Scaler, Setter
from fuzzinv_jax.rows.series import Listed
from fuzzinv_jax.rows.sources import Lists

_LEAST_NODES, _MOST_NODES = 4, 24  # along an axis that has more entries
_STENCIL = 8  # nodes that an entry reads, so that a kink spoils only its own neighbourhood
_TINY = np.finfo(float).tiny
_LONG_ROW, _MOST_STORED = 64, 2**20
_WIDEST = 2**13
_PRODUCTS_AT_ONCE = 2**17  # BLAS starts no threads of its own for so few


@dataclass(frozen=True)
class Lattice:
    """`axes` make its own rows. Each of `weights` has a line for each entry of a whole axis."""

    axes: tuple[Axis, ...]
    weights: tuple[np.ndarray, ...]
    corners: tuple[np.ndarray, ...]  # likewise, with 1 for the nodes on either side of an entry

    @staticmethod
    def within(axes: Sequence[Axis], most: int) -> "Lattice | None":
        """Returns one with at most so many points, or None if the axes allow none."""
        scales = list(map(_scale, axes))
        sizes = [
            axis.count if s is None else min(axis.count, _LEAST_NODES)
            for axis, s in zip(axes, scales, strict=True)
        ]
        if math.prod(sizes) > most or max(sizes) > 2**10:
            return None
        while growing := [
            i
            for i, size in enumerate(sizes)
            if size < min(axes[i].count, _MOST_NODES)
            and math.prod(sizes) // size * (size + 1) <= most
        ]:
            sizes[min(growing, key=sizes.__getitem__)] += 1
        parts = [
            (axis, np.eye(size), np.eye(size))
            if scale is None or size == axis.count
            else _thinned(axis, scale, size)
            for axis, scale, size in zip(axes, scales, sizes, strict=True)
        ]
        return Lattice(*zip(*parts, strict=True))

    def steepest(self, values: np.ndarray) -> np.ndarray:
        """Returns for each axis the two neighbours that differ most, of those that are not NaN."""
        sizes = [own.shape[1] for own in self.weights]
        grid, pairs = (
            (values / np.nanmax(np.abs(values) + _TINY, axis=1)[:, None]).reshape(-1, *sizes),
            [],
        )
        for axis in (axis for axis, size in enumerate(sizes) if size > 1):
            changes = np.fmax(np.abs(np.diff(grid, axis=axis + 1)), 0)
            if changes.max() > 0:
                place = np.unravel_index(changes.argmax(), changes.shape)[1:]
                first = int(np.ravel_multi_index(place, sizes))
                pairs += [first, first + math.prod(sizes[axis + 1 :])]
        return np.array(pairs, int)


@dataclass(frozen=True)
class Interpolant:
    weights: tuple[np.ndarray, ...]  # of the slower axes
    table: np.ndarray  # by line, by point of those axes' lattice, and by entry of the other axes

    def __call__(self, first: int, count: int) -> np.ndarray:
        """Returns the lines at some rows of the grid."""
        found, start = self.table[:, None], 0  # at each of some entries of the axes that are done
        stride = math.prod(len(own) for own in self.weights) * self.table.shape[-1]
        for own in self.weights:
            stride //= len(own)
            low, high = first // stride, (first + count - 1) // stride + 1
            nodes = found.reshape(*found.shape[:2], own.shape[1], -1)
            found, start = _along(own, nodes, low - start * len(own), high - low), low
        skipped = first - start * stride
        return found.reshape(len(found), -1)[:, skipped : skipped + count]


def interpolant(weights: Sequence[np.ndarray], values: np.ndarray) -> Interpolant:
    """Takes a lattice's weights, and lines of values at its rows."""
    slower, table = list(weights), values[..., None]
    # The fastest axes are done once, so that each batch's products have long rows.
    while slower[1:] and table.shape[-1] < _LONG_ROW:
        entries, nodes = slower[-1].shape
        if table.size // nodes * entries > _MOST_STORED:
            break
        parts = table.reshape(len(table), -1, nodes, table.shape[-1])
        table = np.einsum("en,lpni->lpei", slower.pop(), parts).reshape(*parts.shape[:2], -1)
    return Interpolant(tuple(slower), np.ascontiguousarray(table))


def _along(weights: np.ndarray, values: np.ndarray, skipped: int, count: int) -> np.ndarray:
    """Replaces the nodes, on the third axis, by entries, and merges those into the second."""
    found = np.empty((len(values), count, values.shape[-1]))
    width = min(values.shape[-1], _WIDEST)
    size = max(_PRODUCTS_AT_ONCE // (weights.shape[1] * width), 1)
    at = 0
    while at < count:
        outer, entry = divmod(skipped + at, len(weights))
        own = weights[entry : entry + min(size, count - at)]
        for part in (slice(i, i + width) for i in range(0, values.shape[-1], width)):
            np.matmul(own, values[:, outer, :, part], out=found[:, at : at + len(own), part])
        at += len(own)
    return found


def _amounts(axis: Axis) -> Listed | None:
    if isinstance(axis, Setter) and isinstance(axis.source, Lists) and axis.kind == "values":
        (amounts,) = axis.source.columns.values()
    elif isinstance(axis, Scaler) and axis.kind != "each":
        amounts = axis.amounts
    else:
        return None
    return amounts if isinstance(amounts, Listed) and amounts.shape == CRISP else None


def _scale(axis: Axis) -> np.ndarray | None:
    """Returns each entry's place, if it has one. Optima are near to powers, so logarithms suit."""
    amounts = _amounts(axis)
    if amounts is None or not np.isfinite(amounts.table).all():
        return None
    places = amounts.table[0] + 100 * (axis.kind == "percent")
    return np.log(places) if places.min() > 0 else places


def _thinned(axis: Axis, scale: np.ndarray, size: int) -> tuple[Axis, np.ndarray, np.ndarray]:
    """Keeps the entries nearest to Chebyshev's points, with the weights of Lagrange's formula."""
    places, entries = np.unique(scale, return_index=True)
    size = min(size, len(places))
    wanted = places[0] + np.ptp(places) * (1 - np.cos(np.linspace(0, np.pi, size))) / 2
    nearest = np.searchsorted((places[1:] + places[:-1]) / 2, wanted)
    # No entry is taken twice.
    steps = np.arange(size)
    chosen = np.minimum(np.maximum.accumulate(nearest - steps), len(places) - size) + steps
    nodes, width = places[chosen], min(size, _STENCIL)
    stencils = (
        np.clip(np.searchsorted(nodes, scale) - width // 2, 0, size - width)[:, None]
        + steps[:width]
    )
    weights, own = np.zeros((len(scale), size)), nodes[stencils]
    for k in range(width):
        others = np.delete(own, k, axis=1)
        basis = np.prod((scale[:, None] - others) / (own[:, k, None] - others), axis=1)
        weights[np.arange(len(scale)), stencils[:, k]] = basis
    beside = (np.searchsorted(nodes, scale, "right") - 1, np.searchsorted(nodes, scale))
    corners = sum(np.eye(size)[index] for index in beside)
    amounts = _amounts(axis)
    assert amounts is not None
    kept = Listed(amounts.take(entries[chosen]))
    if isinstance(axis, Setter):
        return (
            replace(axis, source=Lists(dict.fromkeys(axis.source.shapes, kept))),
            weights,
            np.asarray(corners),
        )
    assert isinstance(axis, Scaler)
    return replace(axis, amounts=kept), weights, np.asarray(corners)
