"""Nodes for a function that may be infinite at the ends of a panel, but has an integral there.

They come from the tanh-sinh substitution (Takahasi and Mori, 1974), which puts them within 1e-80 of
each end. What lies closer still is taken to follow a power of the distance.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from fuzzinv_jax.kernel.tags import without_switches

_LEAST_ORDER = 0.01  # of an integral's growth with the distance; a lower one counts as divergent
_FLOAT32_SHARE = 1 / 8  # of the decades, so that a node's inverse cube is still finite


class Grading(NamedTuple):
    """Places on a panel from 0 to 1, for values of s from -1 to 1."""

    from_start: np.ndarray
    from_end: np.ndarray  # which 1 - from_start would round to 0
    stretch: np.ndarray  # the place's derivative by s

    @staticmethod
    def at(s: np.ndarray, decades: float) -> "Grading":
        """Returns the places for these s, whose ends lie so many decades from the panel's."""
        if jnp.result_type(float) == np.float32:
            decades = min(decades, max(decades * _FLOAT32_SHARE, 9))
        reach = np.arcsinh(decades * np.log(10) / np.pi)
        exponent = np.pi * np.sinh(reach * s)
        from_start, from_end = 1 / (1 + np.exp(-exponent)), 1 / (1 + np.exp(exponent))
        stretch = np.pi * reach * np.cosh(reach * s) * from_start * from_end
        return Grading(from_start, from_end, stretch)

    def anchored(self, starts: jax.Array, ends: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Returns each place's nearer end and its offset from that, with a line for each panel."""
        is_early = (self.from_start < self.from_end)[None]
        shares = jnp.asarray(np.where(is_early, self.from_start, -self.from_end), starts.dtype)
        return jnp.where(is_early, starts[:, None], ends[:, None]), (ends - starts)[
            :, None
        ] * shares


@functools.cache
def gauss_points(count: int) -> np.ndarray:
    return legendre.leggauss(count)[0]


def beyond_nodes(values: jax.Array, decades: float) -> tuple[jax.Array, jax.Array]:
    """Returns the integrals over what the nodes leave of a unit panel, at its start and its end.

    `values` has a line for each panel.
    """
    outermost = np.append(-1, gauss_points(values.shape[1])[:2])
    cut, first, second = map(float, Grading.at(outermost, decades).from_start)

    @without_switches
    def remainder(nearest: jax.Array, next_nearest: jax.Array) -> jax.Array:
        ratio = next_nearest / jnp.where(nearest == 0, 1, nearest)
        is_power = (nearest != 0) & (ratio > (second / first) ** (_LEAST_ORDER - 1))
        order = 1 + jnp.log(jnp.where(is_power, ratio, 1)) / float(np.log(second / first))
        return jnp.where(is_power, nearest * first * (cut / first) ** order / order, 0)

    return remainder(values[:, 0], values[:, 1]), remainder(values[:, -1], values[:, -2])
