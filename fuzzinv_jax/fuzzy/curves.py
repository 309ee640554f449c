"""Curved sides: the two ends of a cut, as JAX functions of its level."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fuzzinv_jax.kernel.tags import without_switches

Side = Callable[[jax.Array], ArrayLike]  # one end of the cut, as a function of the level
_Climb = tuple[jax.Array, jax.Array, jax.Array]  # the latest cut, and whether all so far nest

# A side with no finite end at level 0, such as a Gaussian's, is cut off here. The integrals over
# the levels lose about as much.
LOWEST_LEVEL = 1e-12
_CHECKED_LEVELS = 128
_ROUNDING = 1e-12  # of the ends' size; a side may step back by so much
NOT_NESTED = (
    "its cuts are not nested. From alpha = 0 to 1, left must be finite and never fall, right must "
    "be finite and never rise, and left must not pass right"
)


class Curve(NamedTuple):
    """The two sides of a fuzzy number, each of which gives one end of the cut at a level."""

    left: Side
    right: Side

    def cut(self, level: ArrayLike) -> tuple[jax.Array, jax.Array]:
        """Returns the lower and the upper end at a level. An endless side is cut off near 0."""
        level = jnp.asarray(level, float)
        ends = []
        for side in self:
            end = jnp.asarray(side(level), float)
            endless = ~jnp.isfinite(end) & (level < LOWEST_LEVEL)
            ends.append(jnp.where(endless, side(jnp.asarray(LOWEST_LEVEL, float)), end))
        low, high = jnp.broadcast_arrays(*ends)
        return low, high

    def vertices(self) -> list[jax.Array]:
        """Returns the ends of the support and of the core. A core of no width has equal ends."""
        (low, high), (left, right) = self.cut(0), self.cut(1)
        peaked = jnp.abs(right - left) <= _ROUNDING * (jnp.abs(low) + jnp.abs(high))
        right = jnp.where(peaked, left, right)
        return [jnp.minimum(low, left), left, right, jnp.maximum(high, right)]

    def is_nested(self) -> jax.Array:
        """Returns whether each cut lies within the one below it, on a grid of levels."""
        low, high = self.cut(0)
        slack = _ROUNDING * (jnp.abs(low) + jnp.abs(high))

        def climb(below: _Climb, level: jax.Array) -> tuple[_Climb, None]:
            left, right = self.cut(level)
            within = (left >= below[0] - slack) & (right <= below[1] + slack)
            return (left, right, below[2] & within & (left <= right + slack)), None

        levels = jnp.linspace(0, 1, _CHECKED_LEVELS + 1)[1:]
        return jax.lax.scan(climb, (low, high, jnp.isfinite(slack)), levels)[0][2]

    def shares(self, level: jax.Array) -> list[jax.Array]:
        """Returns how far out each end is, from 0 at the core to 1 at the support."""
        shares = []
        level = without_switches(_inside)(level)
        for side, outer, core in zip(self, self.cut(0), self.cut(1), strict=True):
            reach = outer - core
            end = jnp.where(_is_cut_off(side, level), outer, side(level))
            shares.append((end - core) / jnp.where(reach == 0, 1, reach))
        return shares


def _is_cut_off(side: Side, level: jax.Array) -> jax.Array:
    endless = ~jnp.isfinite(side(jnp.zeros_like(level)))
    return endless & without_switches(jnp.less)(level, LOWEST_LEVEL)


def _inside(level: jax.Array) -> jax.Array:
    """Keeps a level off 0 and 1, where a curve may have no slope."""
    return jnp.clip(level, np.finfo(level.dtype).eps ** 2, 1 - np.finfo(level.dtype).eps)
