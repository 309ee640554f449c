"""A code for the bounds that a point lies on, which tells one kind of optimum from another.

It has a digit for each decision, and is odd if some bound is the model's own and not a cell's.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.solver.problem import every, total
from fuzzinv_jax.statement.evaluation import Domain

_BASE, _DIGITS = 3, 8  # so that the code fits in 16 bits; further decisions share digits


def face(decisions: Mapping[str, jax.Array], declared: Domain, in_cell: Domain) -> jax.Array:
    digits = (
        jnp.where(jnp.any(x == in_cell.lower[name]), 1, 2.0 * jnp.any(x == in_cell.upper[name]))
        for name, x in decisions.items()
    )
    code = total(digit * _BASE ** (place % _DIGITS) for place, digit in enumerate(digits))
    is_free = every(
        (x != declared.lower[name]) & (x != declared.upper[name]) for name, x in decisions.items()
    )
    return jnp.asarray(2 * code + jnp.where(is_free, 0, 1))


def is_on_own_bound(faces: np.ndarray) -> np.ndarray:
    return np.asarray(faces & 1 != 0)


def bounds_only(faces: np.ndarray) -> np.ndarray:
    """Returns the codes, without saying whose the bounds are."""
    return np.asarray(faces & ~1)


def sides_of(face: int, likes: Mapping[str, jax.ShapeDtypeStruct]) -> np.ndarray:
    """Returns a column with -1 for each number on its lower bound, 1 on its upper, and else 0.

    It has 0 too where the code cannot tell: for items, and for decisions that share a digit.
    """
    sides = []
    for place, like in enumerate(likes.values()):
        is_known = len(likes) <= _DIGITS and not like.shape
        sides += [(0, -1, 1)[face // 2 // _BASE**place % _BASE] * is_known] * like.size
    return np.array(sides, np.int8)[:, None]
