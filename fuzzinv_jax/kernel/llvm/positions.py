"""Where each entry of a rearranged array comes from, worked out with NumPy on its positions."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fuzzinv_jax.kernel.graph import Node

# Each takes the node, its parameters and its arguments' positions, and returns its results'.
Rule = Callable[..., list[np.ndarray]]


def _broadcast(node: Node, params: Mapping[str, Any], array: np.ndarray) -> list[np.ndarray]:
    sizes = dict(zip(params["broadcast_dimensions"], array.shape, strict=True))
    kept = array.reshape([sizes.get(axis, 1) for axis in range(len(node.shape))])
    return [np.broadcast_to(kept, node.shape)]


def _slice(node: Node, params: Mapping[str, Any], array: np.ndarray) -> list[np.ndarray]:
    strides = params["strides"] or [1] * array.ndim
    return [array[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]]


def _pad(
    node: Node, params: Mapping[str, Any], array: np.ndarray, filler: np.ndarray
) -> list[np.ndarray]:
    kept, targets = [], []
    for (low, _, gap), old, new in zip(
        params["padding_config"], array.shape, node.shape, strict=True
    ):
        target = low + np.arange(old) * (gap + 1)
        kept.append(np.flatnonzero((target >= 0) & (target < new)))  # padding may be negative
        targets.append(target[kept[-1]])
    padded = np.full(node.shape, filler)
    padded[np.ix_(*targets)] = array[np.ix_(*kept)]
    return [padded]


REARRANGING: Mapping[str, Rule] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "pad": _pad,
    "squeeze": lambda node, params, array: [array],
    "reshape": lambda node, params, array: [
        array.transpose(params["dimensions"] or range(array.ndim))
    ],
    "transpose": lambda node, params, array: [array.transpose(params["permutation"])],
    "rev": lambda node, params, array: [np.flip(array, params["dimensions"])],
    "tile": lambda node, params, array: [np.tile(array, params["reps"])],
    "concatenate": lambda node, params, *arrays: [np.concatenate(arrays, params["dimension"])],
    "stack": lambda node, params, *arrays: [np.stack(arrays, params["axis"])],
    "unstack": lambda node, params, array: list(np.moveaxis(array, params["axis"], 0)),
    "split": lambda node, params, array: np.split(
        array, np.cumsum(params["sizes"])[:-1], params["axis"]
    ),
}


def rearranged(node: Node) -> list[np.ndarray]:
    """Returns, for each result, its entries' positions among all the arguments laid end to end."""
    arrays, first = [], 0
    for arg in node.args:
        arrays.append(np.arange(first, first + arg.size, dtype=np.int32).reshape(arg.shape))
        first += arg.size
    return [np.asarray(array) for array in REARRANGING[node.op](node, node.params, *arrays)]


def indexed_positions(node: Node) -> tuple[np.ndarray, list[tuple[np.ndarray, int, int]]]:
    """Describes the operand's entries that a gather reads or a scatter writes.

    Returns their positions were every start index 0. Then, for each component of a start: its
    positions among the indices, the operand's stride along its axis, and its greatest value.
    The terms are those of StableHLO's `gather` and `scatter`.
    """
    operand, params = node.args[0].shape, node.params
    strides = [math.prod(operand[axis + 1 :]) for axis in range(len(operand))]
    batched: Sequence[int] = ()
    index_batched: Sequence[int] = ()
    if node.op.startswith("dynamic"):
        shape = node.shape if node.op == "dynamic_slice" else node.args[1].shape
        window = started = range(len(operand))
        starts, collapsed = np.arange(len(operand)), ()
    else:
        shape = node.shape if node.op == "gather" else node.args[2].shape
        window, collapsed, started, batched, index_batched = params["dimension_numbers"]
        starts = np.arange(node.args[1].size).reshape(node.args[1].shape)
    grid = np.indices(shape)
    batch = [grid[axis] for axis in range(len(shape)) if axis not in window]
    spanned = [axis for axis in range(len(operand)) if axis not in (*collapsed, *batched)]
    along = dict(zip(spanned, window, strict=True))
    offsets = np.zeros(shape, int) + sum(
        grid[place] * strides[axis] for axis, place in along.items()
    )
    for axis, place in zip(batched, index_batched, strict=True):
        offsets = offsets + batch[place] * strides[axis]
    return offsets, [
        (
            np.broadcast_to(starts[(*batch, k)], shape),
            strides[axis],
            operand[axis] - (shape[along[axis]] if axis in along else 1),
        )
        for k, axis in enumerate(started)
    ]
