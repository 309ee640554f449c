import numpy as np
from support import SWEEPS, assert_close, assert_optimal, formulas

from fuzzinv_jax import solve


def test_price_breaks_pick_the_best_piece_even_on_a_break():
    demand = np.geomspace(10, 1e6, 200)
    result = solve(SWEEPS / "own" / "price-breaks.toml", D=demand)
    assert_optimal(result)
    prices = np.array([[5], [4.85], [4.75]])
    orders = np.clip(
        np.sqrt(2 * 49 * demand / (0.2 * prices)), [[0], [500], [2500]], [[500], [2500], [np.inf]]
    )
    costs = prices * demand + 49 * demand / orders + 0.1 * prices * orders
    best = costs.argmin(axis=0)
    assert_close(result["cost"], costs.min(axis=0), 1e-12)
    assert_close(result["Q"], orders[best, np.arange(200)], 1e-9)
    assert list(result["case"]) == [("list", "bulk", "truckload")[i] for i in best]
    assert set(result["Q"][result["at_bound"]]) == {500, 2500}


def test_a_case_that_parameters_rule_out_and_one_that_has_no_floor():
    cases = [
        {"name": "near", "when": ["x <= 2"], "definitions": {"f": "(x - 1)^2"}},
        {"name": "far", "when": ["x >= 2", "open >= 1"], "definitions": {"f": "floor + 1/x"}},
    ]
    result = solve(formulas("f", {"x": {}}, cases=cases), open=[0, 1, 1], floor=[-5, 3, -5])
    assert list(result["status"]) == ["optimal", "optimal", "unbounded"]
    assert_close(result["x"][:2], 1, 1e-9)


def test_integers_by_enumeration():
    decisions = {"Q": {"min": 0}, "n": {"integer": True, "min": 0, "max": 30}}
    sweep = formulas(
        "(A + S/n)*1000/Q + (5 + 2*n)*Q/2", decisions, {"A": 25}, subject_to=["n <= most"]
    )
    setups, n = np.linspace(10, 9000, 40), np.arange(1, 21)[:, None]
    result = solve(sweep, S=setups, most=20)
    assert_optimal(result)
    costs = np.sqrt(2000 * (25 + setups / n) * (5 + 2 * n))
    assert list(result["n"]) == list(costs.argmin(axis=0) + 1)
    assert_close(result["cost"], costs.min(axis=0), 1e-12)


def test_a_model_with_only_integers():
    result = solve(
        formulas("K/n + n", {"n": {"integer": True, "min": 1, "max": 2000}}), K=[10, 1e6, 1e9]
    )
    assert_optimal(result)
    assert list(result["n"]) == [3, 1000, 2000]
    assert list(result["at_bound"]) == [False, False, True]


def test_more_starts_find_the_best_of_several_minima():
    sweep = formulas("(x - 7)^2/20 - cos(3*(x - 7))", {"x": {"min": 0, "max": 10, "start": 1}})
    one, many = solve(sweep), solve(sweep, starts=12)
    assert_optimal(one)
    assert_optimal(many)
    assert one["x"][0] < 3
    assert_close(many[["x", "cost"]].iloc[0], [7, -1], 1e-9)
