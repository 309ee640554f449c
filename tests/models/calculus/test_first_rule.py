"""The first rule and its check, on densities and stocks, with the derivatives of a Newton step."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import assert_close, assert_optimal, formulas

import fuzzinv_jax as fz
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.kernel.kernel import Backend, Kernel
from fuzzinv_jax.models.calculus.integration.quadrature import REFINEMENTS, fineness


def under(rule, function, *columns):
    """Compiles the function alone, which is far quicker than a solve."""

    def with_rule(point):
        with fineness(rule):
            return function(*point)

    like = [jax.ShapeDtypeStruct((), np.float64)] * len(columns)
    with jax.enable_x64():
        signature = Signature(like, jax.eval_shape(with_rule, like))
    kernel = Kernel(with_rule, signature, None, 1, Backend("llvm"))
    cases = [np.array(column, float) for column in columns]
    return np.array(kernel.run(cases, len(cases[0]), jax.devices("cpu")[0]))


def with_derivatives(function, *columns, refinement=0):
    """Returns the value under a refinement's rule, and two derivatives in the first argument."""

    def slope(inner):
        return lambda x, *rest: jax.jvp(lambda x: inner(x, *rest), (x,), (jnp.ones_like(x),))[1]

    once = jax.jit(function)
    orders = once, slope(once), slope(slope(once))
    return under(REFINEMENTS[refinement].rule, lambda *point: [f(*point) for f in orders], *columns)


def normal(x, mean, spread):
    return jnp.exp(-(((x - mean) / spread) ** 2) / 2) / (spread * math.sqrt(2 * math.pi))


@pytest.mark.parametrize(
    ("density", "start", "shapes", "distribution"),
    [
        (lambda x, k: normal(x, -900, k), -math.inf, [1, 4e3], lambda k: stats.norm(-900, k)),
        (lambda x, k: jnp.exp(-x / k) / k, 0, [1e-3, 1e6], lambda k: stats.expon(0, k)),
        (lambda x, k: normal(jnp.log(x), 0, k) / x, 0, [0.02, 1], stats.lognorm),
        (lambda x, k: k * x ** (k - 1) * jnp.exp(-(x**k)), 0, [0.8, 9], stats.weibull_min),
    ],
    ids=["normal", "exponential", "lognormal", "Weibull"],
)  # fmt: skip
def test_the_first_rule_resolves_a_shortage_and_its_slope(density, start, shapes, distribution):
    def shortage(stock, k):
        return fz.integral(lambda x: jnp.maximum(x - stock, 0) * density(x, k), start, math.inf)

    stocks = [distribution(k).ppf(0.8) for k in shapes]
    value, slope, _ = with_derivatives(shortage, stocks, shapes)
    expected = [
        distribution(k).expect(
            lambda x, q=q: x - q, lb=q, ub=distribution(k).isf(1e-16), epsabs=0, epsrel=1e-11
        )
        for k, q in zip(shapes, stocks, strict=True)
    ]
    assert_close(value, expected, 1e-8)
    assert_close(slope, [-0.2, -0.2], 1e-8)


def test_the_check_gives_the_true_value_or_none():
    """One exponent has a second peak far beyond its first, and one kink is far from the peak."""

    def twin_peaks(far):
        return fz.integral(lambda x: jnp.exp(-((x * (x - far) / far) ** 2)), -math.inf, math.inf)

    def far_break(spread):
        return fz.integral(lambda x: jnp.abs(x) * normal(x, 1, spread), -math.inf, math.inf)

    assert np.isnan(under(REFINEMENTS[0].check, twin_peaks, [300.0, -1e6])).all()
    computed = under(REFINEMENTS[0].check, far_break, np.geomspace(1e-4, 0.1, 40))
    assert np.isfinite(computed[-1])
    assert_close(computed[np.isfinite(computed)], 1, 1e-10)


def test_a_factor_that_falls_sooner_than_the_discount_sets_the_scale():
    def worth(rate):
        return fz.integral(lambda t: jnp.exp(-rate * t) / (1 + t) ** 3, 0, math.inf)

    rates = np.array([0, 1e-12, 0.1])
    assert_close(
        under(REFINEMENTS[1].check, worth, rates), np.exp(rates) * special.expn(3, rates), 1e-9
    )


def test_a_density_that_is_greatest_before_the_range_starts():
    def exponential_integral(order):
        return fz.integral(lambda t: jnp.exp(-t / 50) / t**order, 1, math.inf)

    orders = [1, 3, 12]
    computed = under(REFINEMENTS[0].rule, exponential_integral, orders)
    assert_close(computed, special.expn(orders, 1 / 50), 1e-7)


def test_a_mixture_with_a_jump_at_the_decision_on_the_whole_line():
    density = "(normpdf(x - 100) + normpdf((x - m)/2)/2)/2"
    sweep = formulas(
        f"integral(ifelse(x < Q, Q - x, 4*(x - Q))*{density}, x, -inf, inf)", {"Q": {"min": 0}}
    )
    means = np.array([115, 130])
    result = fz.solve(sweep, m=means)
    assert_optimal(result)
    z = stats.norm.ppf(0.6)
    assert_close(result["Q"], means + 2 * z, 1e-9)
    assert_close(result["cost"], (means - 100) / 2 + 5 * stats.norm.pdf(z), 1e-9)


def test_constant_decay_is_exact_at_any_rate():
    rates = [0, 1e-9, -0.2499, 0.2499, 0.2501, 3, -40, 40]
    computed = with_derivatives(
        lambda rate: fz.Stock(lambda t, stock: -1 - rate * stock, on=(0, 1), ends=0).area, rates
    )
    expected = [
        [
            integrate.quad(lambda s, r=r, k=k: (1 - s) * s**k * np.exp(r * s), 0, 1, epsabs=0)[0]
            for r in rates
        ]
        for k in range(3)
    ]
    assert_close(computed, expected, 1e-11)


@pytest.mark.parametrize("known", ["starts", "ends"])
def test_decay_that_begins_before_within_or_after_the_interval(known):
    def area(onset):
        def rate(t, stock):
            return -jnp.where(t < onset, 0, 0.7) * stock

        return fz.Stock(rate, on=(1, 3), **{known: 5}).area

    onsets = np.array([0, 1.4, 4])
    fresh = np.clip(onsets - 1, 0, 2)
    kept = np.exp(-0.7 * (2 - fresh))
    expected = 5 * (fresh + (1 - kept) / 0.7) / (kept if known == "ends" else 1)
    assert_close(with_derivatives(area, onsets)[0], expected, 1e-13)


@pytest.mark.parametrize("refinement", [0, 1])
def test_a_power_of_the_stock_from_zero_or_above(refinement):
    """With the rate -√I, the root of the stock falls by t/2."""

    def area(length, last):
        return fz.Stock(lambda t, y: -(y**0.5), on=(0, length), ends=last).area

    lengths = np.array([1.5, 6])
    base = np.array([0, 0.5])
    root = base + lengths / 2
    expected = [(root**3 - base**3) * 2 / 3, root**2, root]
    computed = with_derivatives(area, lengths, base**2, refinement=refinement)
    assert_close(computed[:2], expected[:2], 1e-8)
    assert_close(computed[2], expected[2], 1e-7)
