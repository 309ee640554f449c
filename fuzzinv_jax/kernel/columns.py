"""Trees of columns: arrays whose last axis has an entry for each row, or one for all."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")
Result = TypeVar("Result")


class Signature(NamedTuple):
    """The shapes and types of one row, which is all of one floating type, and of its result."""

    argument: object
    result: object

    @property
    def dtype(self) -> np.dtype:
        return jax.tree.leaves(self.argument)[0].dtype


def height(like: object) -> int:
    """Returns how many numbers a tree holds for one row."""
    return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(like))


def no_rows(like: object) -> Any:
    """Returns empty columns for a tree of one row's shapes and types."""
    return jax.tree.map(lambda leaf: np.empty((*leaf.shape, 0), leaf.dtype), like)


def subset(columns: Tree, rows: np.ndarray | slice, shared: bool = True) -> Tree:
    """Returns these rows. If columns may be `shared`, one with a single entry is left as it is."""

    def taken(leaf: np.ndarray) -> np.ndarray:
        if shared and leaf.shape[-1] <= 1:
            return leaf
        return leaf[..., rows] if isinstance(rows, slice) else leaf.take(rows, -1)

    return jax.tree.map(taken, columns)


def overwritten(
    columns: Tree, rows: np.ndarray, new: Tree, kept: np.ndarray | slice = slice(None)
) -> Tree:
    """Returns the columns with `rows` replaced by those of `new`, which has one for each.

    Only the rows of `new` that `kept` marks are used. Arrays that can be written are changed in
    place.
    """
    sources = kept if isinstance(kept, slice) else np.flatnonzero(kept)
    targets = rows[sources]

    def written(old: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        old = old if old.flags.writeable else old.copy()
        if old.ndim == 1:  # which NumPy indexes faster without the ellipsis
            old[targets] = fresh[sources]
        else:
            old[..., targets] = fresh[..., sources]
        return old

    return jax.tree.map(written, columns, new)


def joined(pieces: Sequence[Tree], axis: int = -1) -> Tree:
    """Returns trees of columns laid end to end."""
    if len(pieces) == 1:
        return pieces[0]
    return jax.tree.map(lambda *columns: np.concatenate(columns, axis), *pieces)


def by_group(
    function: Callable[[int, Tree, int], Result], columns: Tree, groups: np.ndarray
) -> Result:
    """Calls `function(group, its columns, their count)` for each group. Rows keep their order."""
    if (groups == groups[0]).all():
        return function(int(groups[0]), columns, len(groups))
    members = {group: np.flatnonzero(groups == group) for group in np.unique(groups).tolist()}
    results = [function(group, subset(columns, rows), rows.size) for group, rows in members.items()]
    return subset(joined(results), np.argsort(np.concatenate(list(members.values()))))


def places_in_groups(groups: np.ndarray) -> np.ndarray:
    """Returns each entry's place, from 0, among its equals in a sorted column."""
    places = np.arange(len(groups))
    return places - np.maximum.accumulate(places * (np.diff(groups, prepend=-1) != 0))
