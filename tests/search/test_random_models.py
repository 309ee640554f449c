"""Seeded models of each kind, with parameters over several decades, against closed forms.

FUZZINV_RANDOM_ROWS sets the rows of each kind, for a longer run.
"""

import os

import numpy as np
import pandas as pd
import pytest
from support import formulas

from fuzzinv_jax import solve

ROWS = int(os.environ.get("FUZZINV_RANDOM_ROWS", "3000"))
LOT = {"Q": {"min": 0}}


class Draws:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.K, self.D, self.h = self.sizes(0.1, 1e4), self.sizes(1, 1e6), self.sizes(1e-2, 1e3)
        self.lot = np.sqrt(2 * self.K * self.D / self.h)

    def sizes(self, low, high, *shape):
        return np.exp(self.random.uniform(np.log(low), np.log(high), (*shape, ROWS)))

    def named(self, **more):
        """An array of several lines becomes the parameters name1, name2 and so on."""
        values = {"K": self.K, "D": self.D, "h": self.h}
        for name, value in more.items():
            lines = (
                {f"{name}{i}": line for i, line in enumerate(value, 1)} if value.ndim > 1 else {}
            )
            values |= lines or {name: value}
        return values


def best_piece(breaks, over, times, plus):
    """The least of over/Q + times*Q + plus, which have a line for each stretch between breaks."""
    edges = np.vstack([np.zeros(ROWS), breaks, np.full(ROWS, np.inf)])
    with np.errstate(all="ignore"):
        free = np.where(times > 0, np.sqrt(np.maximum(over, 0) / times), np.inf)
        lots = np.clip(free, edges[:-1], edges[1:])
        costs = over / lots + times * lots + plus
    return costs.min(axis=0)


def all_units(lot, decisions):
    """Four prices, which may rise as well as fall."""
    draws = Draws(1)
    breaks = np.sort(draws.lot * draws.sizes(0.03, 30, 3), axis=0)
    prices = draws.h * 5 * draws.sizes(0.8, 1.25, 4) ** draws.sizes(1e-3, 1)
    sweep = formulas(
        "c*D + K*D/lot + c*lot/10",
        decisions,
        definitions={
            "lot": lot,
            "c": "ifelse(lot < b1, c1, ifelse(b3 <= lot, c4, ifelse(lot >= b2, c3, c2)))",
        },
    )
    truth = best_piece(breaks, draws.K * draws.D, prices / 10, prices * draws.D)
    return sweep, draws.named(b=breaks, c=prices), truth


def tiers():
    return all_units("Q", LOT)


def tiers_by_cycle():
    return all_units("D*T", {"T": {"min": 0}})


def tiers_of_a_curved_lot():
    return all_units("x + x^2", {"x": {"min": 0}})


def kinks():
    """A fuzzy capacity, a rent or a rebate above it, and a penalty either side of a target."""
    draws = Draws(2)
    capacity, target = (
        np.sort(draws.lot * draws.sizes(0.1, 10, 3), axis=0),
        draws.lot * draws.sizes(0.1, 10),
    )
    rent = draws.h * np.where(
        draws.random.random(ROWS) < 0.5, draws.sizes(0.01, 100), -draws.sizes(0.01, 0.49)
    )
    penalty = draws.h * draws.sizes(1e-3, 3)
    sweep = formulas("K*D/Q + h*Q/2 + r*max(Q - W, 0) + p*abs(G - Q)", LOT, {"W": [1, 2, 3]})
    places = np.vstack([capacity, target])
    slopes = np.vstack([rent / 4, rent / 2, rent / 4, 2 * penalty])
    order = places.argsort(axis=0)
    places, slopes = (np.take_along_axis(each, order, 0) for each in (places, slopes))
    times = np.cumsum([draws.h / 2 - penalty, *slopes], axis=0)
    plus = np.cumsum([penalty * target, *(-slopes * places)], axis=0)
    values = draws.named(W_v=capacity, G=target, r=rent, p=penalty)
    return sweep, values, best_piece(places, draws.K * draws.D, times, plus)


def pricing():
    """With u the root of demand, the best profit is M u² - u⁴/b - s u, whose slope is a cubic."""
    draws = Draws(3)
    slope, cost = draws.sizes(1e-2, 1e3), draws.sizes(0.1, 1e3)
    margin = cost * draws.sizes(0.05, 20)
    holding = cost * draws.sizes(0.01, 1)
    share = draws.sizes(1e-3, 3)  # of the setup term at which the stationary point is lost
    peak = np.sqrt(margin * slope / 6)
    setup = (share * 4 / 3 * margin * peak) ** 2 / (2 * holding)
    with np.errstate(invalid="ignore"):
        u = 2 * peak * np.cos(np.arccos(-share) / 3)
    profit = margin * u**2 - u**4 / slope - np.sqrt(2 * setup * holding) * u
    sweep = formulas(
        "K/T + h*(a - b*p)*T/2 - (p - c)*(a - b*p)",
        {"p": {"min": "c", "max": "a/b"}, "T": {"min": 0}},
    )
    values = {"a": slope * (cost + margin), "b": slope, "c": cost, "h": holding, "K": setup}
    return sweep, values, -profit


def deliveries():
    """The limit on n is a decimal multiple of w."""
    draws = Draws(4)
    fee, most = draws.K * draws.sizes(1e-3, 1), draws.random.integers(1, 10, ROWS)
    tenths = draws.random.integers(1, 999, ROWS)
    sweep = formulas(
        "(K + n*F)*D/Q + h*Q/(2*n) + h*Q/20",
        {"Q": {"min": 0}, "n": {"integer": True, "min": 1, "max": 9}},
        subject_to=["w*n <= room"],
    )
    n = np.arange(1, 10)[:, None]
    costs = 2 * np.sqrt((draws.K + n * fee) * draws.D * draws.h * (1 / (2 * n) + 1 / 20))
    values = draws.named(F=fee, w=tenths / 10, room=tenths * most / 10)
    return sweep, values, np.where(n <= most, costs, np.inf).min(axis=0)


def whole_numbers():
    draws = Draws(5)
    first, second = draws.h * draws.sizes(0.1, 100, 2)
    room = draws.random.integers(3, 16, ROWS)
    whole = {"integer": True, "min": 1, "max": 8}
    sweep = formulas(
        "a/(n - 1) + b/m + h*(n + m)", {"n": whole, "m": whole}, subject_to=["n + m <= room"]
    )
    n, m = (grid.reshape(-1, 1) for grid in np.meshgrid(range(2, 9), range(1, 9)))
    costs = np.where(n + m <= room, first / (n - 1) + second / m + draws.h * (n + m), np.inf)
    return sweep, {"a": first, "b": second, "h": draws.h, "room": room}, costs.min(axis=0)


@pytest.mark.parametrize(
    "kind",
    [tiers, tiers_by_cycle, tiers_of_a_curved_lot, kinks, pricing, deliveries, whole_numbers],
)
def test_no_optimum_is_wrong_and_nearly_all_are_found(kind):
    sweep, values, truth = kind()
    result = solve(sweep, pd.DataFrame(values))
    optimal = (result["status"] == "optimal").to_numpy()
    right = np.isclose(result["cost"], truth, rtol=1e-8, atol=0)
    # A price that makes a loss is only a local optimum, since selling nothing loses less.
    exists = truth < 0 if kind is pricing else np.isfinite(truth)
    print(kind.__name__, "wrong:", (optimal & ~right).sum(), "found:", optimal[exists].mean())
    assert not (optimal & ~right).any(), result[optimal & ~right]
    assert optimal[exists].mean() >= 0.999, result[exists & ~optimal]
