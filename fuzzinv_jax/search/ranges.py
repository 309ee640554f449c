"""Spreads a scan's points over a decision's range, which may be wide or have no end."""

import jax.numpy as jnp
import numpy as np
from jax import Array

_LEAST_SHARE = 1e-5  # of a finite range that starts at 0: where the steps by decades begin
_DECADES_BELOW, _DECADES_ABOVE = 4, 6  # of a half line, on either side of the usual start
_DECADES_EACH_WAY = 5  # of the whole line, from a tenth of the usual start


def within_range(low: Array, high: Array, usual: Array, fraction: Array) -> Array:
    """Returns the point that lies a fraction of the way from one end of a range to the other."""
    centred = 2 * fraction - 1
    crowded = centred * (0.625 + 0.375 * centred**2)  # most optima lie in the middle decades
    open_ended = jnp.where(
        jnp.isfinite(low) | jnp.isfinite(high),
        _on_half_line(low, high, usual, crowded),
        _on_whole_line(usual, crowded),
    )
    return jnp.where(jnp.isfinite(high - low), _between(low, high, fraction), open_ended)


def _between(low: Array, high: Array, fraction: Array) -> Array:
    """A wide range of positive numbers is crossed by decades at first, and then evenly."""
    even = low + fraction * (high - low)
    least = jnp.maximum(low, _LEAST_SHARE * high)
    by_decades = jnp.log(least) + fraction * jnp.log(high / least)
    blended = jnp.exp((1 - fraction) * by_decades + fraction * jnp.log(even))
    return jnp.where((low >= 0) & (high > 0) & (fraction > 0) & (fraction < 1), blended, even)


def _on_half_line(low: Array, high: Array, usual: Array, place: Array) -> Array:
    """`place` runs from -1, on the bound, to 1."""
    bound, inward = jnp.where(low > -jnp.inf, low, high), jnp.where(low > -jnp.inf, 1, -1)
    size = jnp.where(bound == 0, 1, jnp.abs(bound))
    scale = jnp.where(usual == bound, size, jnp.abs(usual - bound))
    decades = (_DECADES_ABOVE - _DECADES_BELOW + place * (_DECADES_ABOVE + _DECADES_BELOW)) / 2
    return bound + jnp.where(place > -1, inward * scale * jnp.exp(np.log(10) * decades), 0)


def _on_whole_line(usual: Array, place: Array) -> Array:
    """`place` runs from -1 to 1."""
    unit = jnp.where(usual == 0, 1, jnp.abs(usual)) / 10
    return usual + jnp.sign(place) * unit * jnp.expm1(
        np.log(10) * _DECADES_EACH_WAY * jnp.abs(place)
    )
