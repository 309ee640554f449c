"""Functions from plain arithmetic, where XLA's own stop a loop vectorising or slow it down."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# ln 2 in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33")


def _polynomial(coefficients: Sequence[Any], x: jax.Array) -> Any:
    """Estrin's scheme, whose chain of dependent operations is far shorter than Horner's."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [lax.add(lax.mul(x, b), a) for a, b in pairs] + terms[len(terms) // 2 * 2 :]
        x = lax.mul(x, x)
    return terms[0]


def _exp(x: jax.Array) -> jax.Array:
    x = _minimum(_maximum(x, lax.full_like(x, -750), True), lax.full_like(x, 712), True)
    # Adding 1.5 * 2^52 rounds to a whole number, and leaves that number in the low bits.
    shift = 1.5 * 2.0**52
    shifted = lax.add(lax.mul(x, 1 / math.log(2)), shift)
    whole = lax.sub(shifted, shift)
    rest = lax.sub(lax.sub(x, lax.mul(whole, _LN2_HIGH)), lax.mul(whole, _LN2_LOW))
    tail = _polynomial([1 / math.factorial(k) for k in range(2, 14)], rest)
    result = lax.add(lax.add(lax.mul(lax.mul(rest, rest), tail), rest), 1.0)
    # The power of 2 is applied in halves, each of which is a normal number.
    biased = lax.add(lax.bitcast_convert_type(shifted, jnp.int64), np.int64(2 * 1023))
    half = lax.shift_right_logical(biased, np.int64(1))
    for exponent in (half, lax.sub(biased, half)):
        scale = lax.bitcast_convert_type(lax.shift_left(exponent, np.int64(52)), jnp.float64)
        result = lax.mul(result, scale)
    return result


def _maximum(a: jax.Array, b: jax.Array, b_is_constant: bool = False) -> jax.Array:
    """NaN wins. XLA's also orders the two zeros, which takes several more instructions."""
    return _choose(lax.lt(a, b), a, b, b_is_constant)


def _minimum(a: jax.Array, b: jax.Array, b_is_constant: bool = False) -> jax.Array:
    return _choose(lax.gt(a, b), a, b, b_is_constant)


def _choose(b_wins: jax.Array, a: jax.Array, b: jax.Array, b_is_constant: bool) -> jax.Array:
    chosen = lax.select(b_wins, b, a)
    return chosen if b_is_constant else lax.select(lax.ne(b, b), b, chosen)


def _log(x: jax.Array) -> jax.Array:
    bits = lax.bitcast_convert_type(x, jnp.int64)
    root_half = np.float64(math.sqrt(0.5)).view(np.int64)
    exponent = lax.shift_right_arithmetic(lax.sub(bits, root_half), np.int64(52))
    mantissa_bits = lax.sub(bits, lax.shift_left(exponent, np.int64(52)))
    mantissa = lax.bitcast_convert_type(mantissa_bits, jnp.float64)  # within a factor √2 of 1
    s = lax.div(lax.sub(mantissa, 1.0), lax.add(mantissa, 1.0))
    square = lax.mul(s, s)
    series = _polynomial([2 / k for k in range(3, 23, 2)], square)  # log m = 2 atanh(s)
    small = lax.add(lax.mul(lax.mul(s, square), series), lax.add(s, s))
    result = lax.add(lax.mul(lax.convert_element_type(exponent, jnp.float64), math.log(2)), small)
    result = lax.select(lax.lt(x, math.inf), result, x)
    edge = lax.select(lax.eq(x, 0.0), lax.full_like(x, -math.inf), lax.full_like(x, math.nan))
    return lax.select(lax.gt(x, 0.0), result, edge)


def _log1p(x: jax.Array) -> jax.Array:
    whole = lax.add(x, 1.0)
    rounded_away = lax.div(lax.sub(x, lax.sub(whole, 1.0)), whole)
    correction = lax.select(lax.is_finite(rounded_away), rounded_away, lax.full_like(x, 0))
    return lax.add(_log(whole), correction)


FLOAT64_FUNCTIONS: Mapping[str, Callable[..., Any]] = {"exp": _exp, "log": _log, "log1p": _log1p}
EXTREMES: Mapping[str, Callable[..., Any]] = {"max": _maximum, "min": _minimum}
