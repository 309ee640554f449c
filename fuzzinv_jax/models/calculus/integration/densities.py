"""Recognises the densities and discount factors in an integrand, and finds where their mass lies.

An integrand is read as a sum of terms, each of the form g(t) t^b exp(e(t)). The logarithm of
t^b exp(e(t)) neither overflows nor underflows, so it shows the way to the peak from anywhere.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.replay import Known
from fuzzinv_jax.models.calculus.markers import Real
from fuzzinv_jax.models.calculus.roots import with_slope

NEAREST, FURTHEST = -24, 47  # the powers of 2 between which distances are searched
# Of the logarithm, from its peak. In a normal density, at 2.6, 5.7 and 8.5 standard deviations.
FALLS = (3.5, 16, 36)
_PEAK_BISECTIONS, _FALL_BISECTIONS = 22, 10  # which leave 1e-5 of a distance, and 5%
_MOST_TERMS = 4
_ROOTS = {"sqrt": 0.5, "rsqrt": -0.5, "cbrt": 1 / 3}
_SUMS = frozenset({"add", "sub", "neg", "select_n", "copy"})


class _Term(NamedTuple):
    exponents: frozenset[Node] = frozenset()
    powers: frozenset[tuple[Node, int]] = frozenset()  # each with -1 if it divides, else 1
    is_polynomial: bool = True  # whether g is, between its switches

    def times(self, other: "_Term") -> "_Term":
        repeats = self.exponents & other.exponents or self.powers & other.powers
        return _Term(
            self.exponents | other.exponents,
            self.powers | other.powers,
            self.is_polynomial and other.is_polynomial and not repeats,
        )


_POLYNOMIAL, _UNKNOWN = _Term(), _Term(is_polynomial=False)


class Density(NamedTuple):
    """The function t^`order` exp(e(t)), where e is the sum of the `exponents`."""

    exponents: list[Node]
    order: Real


class Densities(NamedTuple):
    members: list[Density]
    hold_the_mass: bool  # every term is a polynomial times one of them
    are_skewed: bool  # they take a power or a logarithm of t, so that log t is their natural scale


def densities(value: Node, fixed: Known) -> Densities:
    """Returns those of a function of time. `fixed` has the values that do not depend on that."""
    orders: dict[Node, Real] = {}  # of each value that is a constant times a power of the time
    terms: dict[Node, list[_Term]] = {}
    for variable in needed(value):
        if (order := _order(variable, orders, fixed)) is not None:
            orders[variable] = order
        distinct = list(dict.fromkeys(_terms(variable, terms, orders)))
        terms[variable] = (
            distinct if len(distinct) <= _MOST_TERMS else [*distinct[:_MOST_TERMS], _UNKNOWN]
        )
    decaying = [term for term in terms[value] if term.exponents]
    members = [
        Density(
            sorted(term.exponents, key=lambda exponent: exponent.order),
            sum(sign * orders[v] for v, sign in sorted(term.powers, key=lambda p: p[0].order)),
        )
        for term in decaying
    ]
    within = (v for v in needed([d.exponents for d in members]) if v.sources)
    return Densities(
        members,
        hold_the_mass=bool(members) and all(t.exponents and t.is_polynomial for t in terms[value]),
        are_skewed=any(term.powers for term in decaying)
        or any(e.op in ("log", "pow", *_ROOTS) and e.args[0] in orders for e in within),
    )


def _order(variable: Node, orders: dict[Node, Real], fixed: Known) -> Real | None:
    """Returns b if the variable is c t^b."""
    if variable.shape or not variable.is_real:
        return None
    if not variable.sources or variable.replay is None:
        return 1.0 if variable.sources else 0.0
    op, args = variable.op, variable.args
    if any(arg.sources and arg not in orders for arg in args):
        return None
    first, last = (orders.get(arg, 0.0) for arg in (args[0], args[-1]))
    if op in ("mul", "div"):
        return first + last if op == "mul" else first - last
    if op == "pow" and not args[1].sources:
        return first * fixed[args[1]]
    powers = _ROOTS | {"neg": 1, "square": 2, "integer_pow": variable.params.get("y")}
    power = powers.get(op)
    return None if power is None else first * power


def _terms(variable: Node, terms: dict[Node, list[_Term]], orders: dict[Node, Real]) -> list[_Term]:
    if not variable.sources or variable.replay is None:
        is_zero = isinstance(variable.value, float | np.ndarray) and not np.any(variable.value)
        return [] if is_zero else [_POLYNOMIAL]
    op, args = variable.op, variable.args
    if variable.shape:
        return [_UNKNOWN]
    if op == "exp":
        return [_Term(exponents=frozenset(args))]
    if op in _SUMS:
        return [term for arg in args if arg.is_real for term in terms[arg]]
    if op == "mul":
        return [a.times(b) for a, b in itertools.product(*(terms[arg] for arg in args))]
    if op == "div" and args[1].sources:
        divisor = _Term(powers=frozenset({(args[1], -1)})) if args[1] in orders else _UNKNOWN
        return [term.times(divisor) for term in terms[args[0]]]
    is_whole_power = op == "square" or (op == "integer_pow" and variable.params["y"] >= 0)
    if op == "div" or (is_whole_power and terms[args[0]] == [_POLYNOMIAL]):
        return terms[args[0]]
    return [_Term(powers=frozenset({(variable, 1)})) if variable in orders else _UNKNOWN]


def about_peak(
    logarithm: Callable[[jax.Array], jax.Array], start: Real | None, by_ratios: bool
) -> jax.Array:
    """Returns, in rising order, where a function peaks and where it has fallen by each of `FALLS`.

    The peak is sought above `start`, or anywhere if that is None. `by_ratios` suits a function of
    log t. This seldom reads a decision, and is then done once for a row.
    """

    def slope(time: jax.Array) -> jax.Array:
        return with_slope(logarithm, time)[1]

    zero = jnp.zeros((), float)
    origin = zero if start is None or by_ratios else start
    way = jnp.where(slope(zero) < 0, -1, 1) if start is None else 1
    distance = _furthest(lambda d: way * slope(origin + way * d) > 0, zero, _PEAK_BISECTIONS)
    peak = origin + way * distance
    peak = peak if start is None else jnp.maximum(peak, start)

    ways = jnp.asarray(np.repeat([-1, 1], len(FALLS)), float)
    heights = logarithm(peak) - jnp.asarray([*FALLS[::-1], *FALLS], float)

    def beside(step: jax.Array) -> jax.Array:
        if by_ratios:
            return peak * jnp.where(ways < 0, 1 / (1 + step), 1 + step)
        return peak + ways * step

    steps = _furthest(lambda s: jax.vmap(logarithm)(beside(s)) > heights, ways, _FALL_BISECTIONS)
    below, above = jnp.split(beside(steps), 2)
    return jnp.concatenate([below, peak[None], above])


def _furthest(holds: Callable[[jax.Array], jax.Array], like: jax.Array, count: int) -> jax.Array:
    """Returns the greatest distance at which a test holds, by bisecting its logarithm."""

    def halved(distance: jax.Array, factor: jax.Array) -> tuple[jax.Array, None]:
        return jnp.where(holds(distance * factor), distance * factor, distance), None

    factors = jnp.asarray(2.0 ** ((FURTHEST - NEAREST) / 2 ** np.arange(1, count + 1)), float)
    return jax.lax.scan(halved, jnp.full_like(like, 2.0**NEAREST), factors)[0]
