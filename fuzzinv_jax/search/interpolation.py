"""Interpolates from a coarse lattice within a grid to every row of the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_TINY = np.finfo(float).tiny
_LONG_ROW, _MOST_STORED = 64, 2**20
_WIDEST = 2**13
_PRODUCTS_AT_ONCE = 2**17  # BLAS starts no threads of its own for so few


class LatticeWeights(NamedTuple):
    """For each axis, a line for each of its entries and a column for each of its nodes."""

    weights: tuple[np.ndarray, ...]  # of the polynomial through the nearest nodes
    corners: tuple[np.ndarray, ...]  # 1 for the nodes on either side of an entry

    def steepest(self, values: np.ndarray) -> np.ndarray:
        """Returns for each axis the two neighbours that differ most, of those that are not NaN."""
        sizes, pairs = [axis_weights.shape[1] for axis_weights in self.weights], []
        scales = np.fmax.reduce(np.abs(values), axis=1, keepdims=True) + _TINY
        grid = (values / scales).reshape(-1, *sizes)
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
        interpolated, start = (
            self.table[:, None],
            0,
        )  # at each of some entries of the axes that are done
        stride = (
            math.prod(len(axis_weights) for axis_weights in self.weights) * self.table.shape[-1]
        )
        for axis_weights in self.weights:
            stride //= len(axis_weights)
            low, high = first // stride, (first + count - 1) // stride + 1
            nodes = interpolated.reshape(*interpolated.shape[:2], axis_weights.shape[1], -1)
            interpolated, start = (
                _along(axis_weights, nodes, low - start * len(axis_weights), high - low),
                low,
            )
        skipped = first - start * stride
        return interpolated.reshape(len(interpolated), -1)[:, skipped : skipped + count]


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
    interpolated = np.empty((len(values), count, values.shape[-1]))
    width = min(values.shape[-1], _WIDEST)
    size = max(_PRODUCTS_AT_ONCE // (weights.shape[1] * width), 1)
    at = 0
    while at < count:
        outer, entry = divmod(skipped + at, len(weights))
        axis_weights = weights[entry : entry + min(size, count - at)]
        for part in (slice(i, i + width) for i in range(0, values.shape[-1], width)):
            np.matmul(
                axis_weights,
                values[:, outer, :, part],
                out=interpolated[:, at : at + len(axis_weights), part],
            )
        at += len(axis_weights)
    return interpolated
