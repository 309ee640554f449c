"""The integral over a half line or the whole line: panels for its bulk, and mapped tails."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from fuzzinv_jax.kernel.tags import without_switches
from fuzzinv_jax.models.calculus.integration.densities import (
    FURTHEST,
    NEAREST,
    Densities,
    Density,
    about_peak,
)
from fuzzinv_jax.models.calculus.integration.integrand import Integrand
from fuzzinv_jax.models.calculus.integration.panels import ordered
from fuzzinv_jax.models.calculus.integration.quadrature import (
    REFINEMENTS,
    Panels,
    divided,
    fineness,
    nodes,
    unit_rule,
)
from fuzzinv_jax.models.calculus.markers import Real, frozen

_DISTANCES = 2.0 ** np.arange(NEAREST, FURTHEST + 1)  # at which an infinite range is sampled
_NEGLIGIBLE = 1e-12  # of the greatest contribution from any doubling of the distance
_MOST_DOUBLINGS = 6  # beyond that one; a tail that still matters there falls like a power
_CLEARANCE = 4  # the tail begins so many times as far out as the last feature
_LEAST_SPAN, _MOST_SPAN = 0.05, 40  # of a panel in log t; one that reaches 0 counts as the least
_is_above = without_switches(jnp.greater)


def to_infinity(integrand: Integrand, start: Real | None, breaks: Sequence[ArrayLike]) -> jax.Array:
    """Returns the integral from `start` on, or over the whole line if that is None.

    Under a fixed rule, panels meet at marks about the peak of each density. If the densities hold
    all the mass, the marks also show where the tails begin. Otherwise samples do.
    """
    rule, is_whole = fineness.value, start is None
    densities = integrand.densities
    if rule.bisections or rule.decades or integrand.curves or (is_whole and densities.are_skewed):
        densities = Densities([], hold_the_mass=False, are_skewed=False)
    ways = jnp.asarray([-1, 1] if is_whole else [1], float)
    origin = jnp.asarray(0 if start is None else start, float)
    places = [*(split.place for split in integrand.breaks), *breaks]
    peaks = [
        frozen(partial(_marks, integrand, d, start, densities.are_skewed))
        for d in densities.members
    ]
    if densities.hold_the_mass:
        # The outermost marks give way to the ends, except toward 0, which log t never reaches.
        marks = [about_one[0 if densities.are_skewed else 1 : -1] for about_one in peaks]
        bulk = partial(_bulk_by_marks, jnp.stack(peaks), places + [origin] * (not is_whole))
    else:
        marks = peaks + [origin[None]] * is_whole
        bulk = partial(_bulk_by_samples, integrand, origin, places)
    edges, widths = frozen(lambda: jax.vmap(bulk)(ways))

    panels = divided(
        edges[0] if start is None else start,
        edges[-1],
        [integrand],
        breaks,
        open_ends=(is_whole, True),
        marks=ordered(marks, 0, 1) if len(marks) > 1 else next(iter(marks), None),
    )
    if densities.are_skewed:
        total = _total_by_ratios(integrand, panels)
    else:
        plain = nodes(panels, crowded=integrand.may_be_singular and not peaks)
        total = plain.total(plain.at(integrand))
    # Beyond the last mark there is next to nothing, so the first rule leaves that to its check.
    if not (densities.hold_the_mass and rule == REFINEMENTS[0].rule):
        total += jnp.sum(jax.vmap(partial(_tail, integrand))(edges, widths, ways))
    if densities.hold_the_mass and rule.checks:
        hidden = frozen(lambda: jax.vmap(partial(_last_feature, integrand))(edges, ways) > 0)
        total *= jnp.where(jnp.any(hidden), jnp.nan, 1)
    return total


def _sides(integrand: Integrand, times: jax.Array) -> list[jax.Array]:
    """Returns for each of the integrand's breaks whether the times lie past it."""
    return [_is_above(times, each.place) for each in integrand.breaks]


def _marks(integrand: Integrand, density: Density, start: Real | None, skewed: bool) -> jax.Array:
    """Returns the times about one density's peak at which panels should meet."""

    def logarithm(time: jax.Array) -> jax.Array:
        exponent = integrand.exponent(density, time, _sides(integrand, time))
        # The mass for each unit of log t has one more factor t.
        return exponent + (density.order + 1) * jnp.log(time) if skewed else exponent

    return about_peak(logarithm, start, by_ratios=skewed)


def _bulk_by_marks(
    peaks: jax.Array, places: Sequence[ArrayLike], way: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns where a tail begins, beyond every mark and every place, and its scale."""
    last, outermost = (jnp.where(way < 0, -peaks[:, i], peaks[:, -1 - i]) for i in (1, 0))
    # A fall can be too sudden for the marks to differ, and the panel must still have a width.
    width = jnp.maximum(jnp.max(outermost - last), _DISTANCES[0])
    finite = [jnp.where(jnp.isfinite(place), way * place, -jnp.inf) for place in places]
    return way * (jnp.max(jnp.stack([jnp.max(last), *finite])) + width), width


def _bulk_by_samples(
    integrand: Integrand, origin: jax.Array, places: Sequence[ArrayLike], way: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns where a tail begins, beyond every feature, and how far that is from the origin."""
    distances = jnp.asarray(_DISTANCES, float)
    times = origin + way * distances
    values = jax.vmap(integrand)(times, _sides(integrand, times))
    masses = jnp.nan_to_num(jnp.abs(values)) * distances
    last = jnp.max(jnp.where(masses > _NEGLIGIBLE * jnp.max(masses), distances, 0))
    width = jnp.minimum(2 * last, 2**_MOST_DOUBLINGS * distances[jnp.argmax(masses)])
    features = [_last_feature(integrand, origin, way)]
    features += [jnp.where(jnp.isfinite(place), way * (place - origin), 0) for place in places]
    width = jnp.max(jnp.stack([width, distances[0], *(_CLEARANCE * each for each in features)]))
    return origin + way * width, width


def _last_feature(integrand: Integrand, origin: jax.Array, way: jax.Array) -> jax.Array:
    """Returns how far out an exponent last peaks, or it or a curve changes sign. 0 means never."""
    distances = jnp.asarray(_DISTANCES, float)
    times = origin + way * distances
    past = _sides(integrand, times)
    exponents = jax.vmap(integrand.exponents)(times, past)
    signed = [*exponents.T, *(jax.vmap(curve)(times, past) for curve in integrand.curves)]
    events = [series[:-1] * series[1:] < 0 for series in signed]
    for series in exponents.T:
        rises = series[1:] > series[:-1]
        events.append(jnp.append(rises[:-1] & (series[2:] < series[1:-1]), False))
    return jnp.max(jnp.asarray([0, *(jnp.max(jnp.where(e, distances[1:], 0)) for e in events)]))


def _total_by_ratios(integrand: Integrand, panels: Panels) -> jax.Array:
    """Returns the integral by Gauss's rule in log t.

    The nodes keep their shares of a panel as its ends move, or the derivatives would have errors
    that grow like 1/t.
    """
    places, unit_weights, _ = unit_rule(fineness.value.nodes, 1)
    starts, ends = panels.starts[:, None], panels.ends[:, None]

    def spacing() -> tuple[jax.Array, jax.Array]:
        span = jnp.where((starts > 0) & (ends > 0), jnp.log(ends / starts), 0)
        span = jnp.clip(span, _LEAST_SPAN, _MOST_SPAN)
        growth, whole = jnp.exp(span * jnp.asarray(places[None], float)), jnp.expm1(span)
        return (growth - 1) / whole, growth * (span / whole) * jnp.asarray(
            unit_weights[None], float
        )

    shares, weights = frozen(spacing)
    times = (starts + (ends - starts) * shares).ravel()
    values = jax.vmap(integrand)(times, panels.sides(integrand, len(places)))
    means = jnp.sum(weights * values.reshape(weights.shape), axis=1)
    return panels.checked(jnp.sum((panels.ends - panels.starts) * means), integrand, times)


def _tail(integrand: Integrand, edge: jax.Array, width: jax.Array, way: jax.Array) -> jax.Array:
    """Returns the integral beyond an edge, at distances width (1/u - 1) for u from 1 to 0."""
    rule = fineness.value
    places, weights, _ = unit_rule(rule.nodes, max(rule.power, 2))
    stretch = jnp.asarray(1 / places[::-1], float)
    times, past = edge + way * width * (stretch - 1), _sides(integrand, edge)
    values_at = jax.vmap(lambda t: integrand(t, past))
    # Beyond a value that has underflowed, the terms that make it may overflow.
    alive = frozen(lambda: jnp.cumsum(values_at(times) == 0) == 0)
    values = jnp.where(alive, values_at(jnp.where(alive, times, edge)), 0)
    return width * jnp.sum(jnp.asarray((weights / places**2)[::-1], float) * values)
