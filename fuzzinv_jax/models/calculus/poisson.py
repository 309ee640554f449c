"""The Poisson distribution, at a fixed cost for any mean, and with no power or factorial.

Each value is worked out as a constant, and gets its derivatives by the mean from closed forms.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.polynomial import legendre

from fuzzinv_jax.fuzzy.principle import one_operation
from fuzzinv_jax.kernel.tags import without_switches
from fuzzinv_jax.models.calculus.markers import derivative_order, frozen
from fuzzinv_jax.models.calculus.special import stirling_error

_NODES, _DECAY = 28, 38.0  # Gauss nodes, over the range in which an integrand falls by e^38
_LEAST_MEAN = {"float64": 1e-70, "float32": 1e-9}  # stands in for 0; its fourth power is normal
_WHOLE = 8  # rounding errors, by which a count may fall short of a whole number


class _Point(NamedTuple):
    whole: jax.Array  # the greatest whole number up to k, or 0 if k is negative
    fraction: jax.Array  # by which k exceeds that
    mean: jax.Array  # above 0


def probability(k: ArrayLike, mean: ArrayLike) -> jax.Array:
    """Returns P(X = k), which is 0 unless k is a whole number."""
    point, mass = _point_and_mass(k, mean)

    def coefficients() -> list[jax.Array]:
        return [jnp.where(point.fraction == 0, d, 0) for d in _mass_derivatives(point, mass)]

    return _expanded(frozen(coefficients), mean)


def distribution(k: ArrayLike, mean: ArrayLike) -> jax.Array:
    """Returns P(X <= k). Its derivative by the mean is -P(X = k)."""
    point, mass = _point_and_mass(k, mean)

    def coefficients() -> list[jax.Array]:
        tail = mass * _tail_moments(point)[0]
        value = jnp.where(point.mean < point.whole + 1, 1 - tail, tail)
        slopes = [-each for each in _mass_derivatives(point, mass)[:-1]]
        return [jnp.where(point.fraction < 0, 0, each) for each in (value, *slopes)]

    return _expanded(frozen(coefficients), mean)


def loss(k: ArrayLike, mean: ArrayLike) -> jax.Array:
    """Returns the expected excess of X over k, which is linear between whole numbers."""
    point, mass = _point_and_mass(k, mean)

    def coefficients() -> list[jax.Array]:
        count, fraction, positive_mean = point
        tail, moment = (mass * each for each in _tail_moments(point))
        is_upper = positive_mean < count + 1
        beyond = jnp.where(is_upper, tail, 1 - tail)  # P(X > count)
        # The loss at count + 1 has P(X > count) for its derivative, and so is that tail's integral.
        at_next = moment + jnp.where(is_upper, 0, positive_mean - count - 1)
        masses, share = _mass_derivatives(point, mass), 1 - fraction
        of_next, of_beyond = [at_next, beyond, *masses], [beyond, *masses]
        within = [a + share * b for a, b in zip(of_next, of_beyond[:-1], strict=False)]
        below_zero = [mean - fraction, 1, *[0] * (len(within) - 2)]
        return [jnp.where(fraction < 0, *pair) for pair in zip(below_zero, within, strict=True)]

    return _expanded(frozen(coefficients), mean)


def _point_and_mass(k: ArrayLike, mean: ArrayLike) -> tuple[_Point, jax.Array]:
    """Returns the arguments as a `_Point`, and the probability of its whole number.

    The exponential is left in view, so that an integral's check sees how narrow its peak is.
    """

    def point_and_logarithm() -> tuple[_Point, jax.Array]:
        amount, dtype = jnp.asarray(k, float), jnp.result_type(float)
        leeway = _WHOLE * np.finfo(dtype).eps * jnp.abs(amount)
        count = jnp.maximum(jnp.floor(amount + leeway), 0)
        fraction = jnp.where(jnp.abs(amount - count) <= leeway, 0, amount - count)
        positive = jnp.where(jnp.less(mean, 0), jnp.nan, jnp.maximum(mean, _LEAST_MEAN[dtype.name]))
        return _Point(count, fraction, positive), _log_mass(count, positive)

    point, logarithm = frozen(point_and_logarithm)
    return point, jnp.exp(logarithm)


def _log_mass(count: jax.Array, mean: jax.Array) -> jax.Array:
    """Returns log P(X = count), in a form that does not cancel for large counts.

    The form is from Loader, "Fast and accurate computation of binomial probabilities" (2000).
    """
    n = jnp.maximum(count, 1)
    excess = (mean - n) / n
    log_ratio = jnp.where(excess > -0.5, jnp.log1p(excess), jnp.log(mean / n))
    logarithm = n * log_ratio - (mean - n) - jnp.log(2 * math.pi * n) / 2 - stirling_error(n)
    return jnp.where(count == 0, -mean, logarithm)


def _mass_derivatives(point: _Point, mass: jax.Array) -> list[jax.Array]:
    """Returns p = P(X = count) and its derivatives, by Leibniz's rule on μ p' = (count - μ) p."""
    derivatives, before = [mass], 0.0 * mass
    for m in range(derivative_order.value):
        latest = derivatives[-1]
        derivatives.append(((point.whole - m - point.mean) * latest - m * before) / point.mean)
        before = latest
    return derivatives


def _tail_moments(point: _Point) -> tuple[jax.Array, jax.Array]:
    """Returns the integrals of p(μ ± s)/p(μ), and of s times that, away from the peak of p.

    With p(t) = P(X = count) at the mean t, the first is the lesser tail of X over p(μ).
    """
    count, _, mean = point
    way = jnp.where(mean < count + 1, -1, 1).astype(mean.dtype)

    def decay(s: jax.Array) -> jax.Array:
        return way * s - count * jnp.log1p(way * s / mean)

    slope, curvature = way * (1 - count / mean), count / mean**2
    reach = 2 * _DECAY / (slope + jnp.sqrt(slope**2 + 2 * curvature * _DECAY))
    # Upward the decay is slower than that parabola. It is convex, so Newton's steps end beyond.
    far = jnp.where(way > 0, reach, 0)
    for _ in range(2):
        far -= (decay(far) - _DECAY) / (1 - count / (mean + far))
    reach = jnp.where(way > 0, far, jnp.where(count == 0, mean, jnp.minimum(reach, mean)))
    places, weights = legendre.leggauss(_NODES)
    steps = reach * jnp.asarray((places + 1) / 2, mean.dtype)
    terms = jnp.asarray(weights / 2, mean.dtype) * jnp.exp(-decay(steps))
    return reach * jnp.sum(terms), reach * jnp.sum(steps * terms)


def _expanded(derivatives: Sequence[jax.Array], mean: ArrayLike) -> jax.Array:
    """Returns Taylor's polynomial about the mean itself, which has the first as its value."""

    @without_switches
    def polynomial(derivatives: Sequence[jax.Array], mean: jax.Array) -> jax.Array:
        offset, value = mean - jax.lax.stop_gradient(mean), derivatives[-1]
        is_trace = (mean == 0) & (derivatives[0] < 2 * _LEAST_MEAN[mean.dtype.name])
        coefficients = [jnp.where(is_trace, 0, derivatives[0]), *derivatives[1:]]
        for order in range(len(derivatives) - 1, 0, -1):
            value = coefficients[order - 1] + value * offset / order
        return value

    return one_operation(polynomial(derivatives, jnp.asarray(mean, float)))
