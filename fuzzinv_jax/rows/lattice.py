"""A coarse lattice within a grid of rows, with the weights that interpolate from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fuzzinv_jax.fuzzy.shape import CRISP
from fuzzinv_jax.rows.axes import Axis, Scaler, Setter
from fuzzinv_jax.rows.series import Listed
from fuzzinv_jax.rows.sources import Lists
from fuzzinv_jax.search.interpolation import LatticeWeights

_LEAST_NODES, _MOST_NODES = 4, 24  # along an axis that has more entries
_STENCIL = 8  # nodes that an entry reads, so that a kink spoils only its own neighbourhood


@dataclass(frozen=True)
class Lattice:
    axes: tuple[Axis, ...]  # which make its own rows
    weights: LatticeWeights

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
        thinned, weights, corners = zip(*parts, strict=True)
        return Lattice(thinned, LatticeWeights(weights, corners))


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
    weights, stencil_nodes = np.zeros((len(scale), size)), nodes[stencils]
    for k in range(width):
        others = np.delete(stencil_nodes, k, axis=1)
        basis = np.prod((scale[:, None] - others) / (stencil_nodes[:, k, None] - others), axis=1)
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
