"""Trees of columns: arrays whose last axis has an entry for each row, or one for all."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np


class Signature(NamedTuple):
    """The shapes and types of one case, which is all of one floating type, and of its result."""

    case: Any
    result: Any

    @property
    def dtype(self) -> np.dtype:
        return jax.tree.leaves(self.case)[0].dtype


def height(like: Any) -> int:
    """Returns how many numbers a tree holds for one row."""
    return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(like))


def no_rows(like: Any) -> Any:
    return jax.tree.map(lambda leaf: np.empty((*leaf.shape, 0), leaf.dtype), like)


def subset(columns: Any, rows: np.ndarray | slice) -> Any:
    return jax.tree.map(lambda leaf: leaf[..., rows] if leaf.shape[-1] > 1 else leaf, columns)


def overwritten(columns: Any, rows: np.ndarray, new: Any, kept: Any = slice(None)) -> Any:
    """`new` has a row for each of `rows`, and the `kept` ones take the place of the old.

    Arrays that can be written are changed in place.
    """

    def written(old: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        old = np.require(old, requirements="W")
        old[..., rows[kept]] = fresh[..., kept]
        return old

    return jax.tree.map(written, columns, new)


def replaced(columns: Any, new: Any, where: np.ndarray) -> Any:
    """Like `overwritten`, but `new` has all the rows."""

    def written(old: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        old = np.require(old, requirements="W")
        np.copyto(old, fresh, where=where)
        return old

    return jax.tree.map(written, columns, new)
