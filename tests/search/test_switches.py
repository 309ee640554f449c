"""Optima on and beside kinks and jumps, with values worked out by hand or by SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from support import EOQ, assert_close, assert_optimal, formulas

import fuzzinv_jax as fz
from fuzzinv_jax.kernel.kernel import Kernel

LOT, BASE = {"Q": {"min": 0}}, EOQ["parameters"]
FROM_BELOW = {"Q": {"min": 0, "start": 100}}
DISCOUNT = formulas(
    "c*D + K*D/Q + i*c*Q/2",
    LOT,
    {"K": 49, "i": 0.2, "b1": 1000, "b2": 2000},
    definitions={"c": "ifelse(Q >= b2, 4.6, ifelse(Q >= b1, 4.8, 5))"},
)


@pytest.fixture
def compiled(monkeypatch):
    """What each kernel that is compiled or loaded is for."""
    kernels, original = [], Kernel._compile
    monkeypatch.setattr(Kernel, "_compile", lambda k, *a: kernels.append(k) or original(k, *a))
    return lambda: [k.signature.result for k in kernels if hasattr(k.signature.result, "status")]


@pytest.mark.parametrize("backend", ["llvm", "xla"])
def test_a_discount_has_one_solve_kernel(backend, compiled):
    result = fz.solve(DISCOUNT, D=[5000, 200], backend=backend)
    assert_optimal(result)
    assert_close(result[["Q", "cost", "c"]], [[2000, 24042.5, 4.6], [140, 1140, 5]], 1e-10)
    assert len(compiled()) == 1


def test_cases_share_one_kernel_even_where_some_are_empty(compiled):
    cases = [
        {"name": "short", "when": ["t <= M", "t <= T"], "definitions": {"extra": 0, "early": "t"}},
        {"name": "long", "when": ["t >= M", "T - t >= 1"], "definitions": {"extra": "t - M"}},
        {"name": "never", "when": ["M <= 0"], "definitions": {"extra": -99}},
    ]
    sweep = formulas("(t - 2)^2 + (T - 5)^2 + extra", {"t": {}, "T": {}}, cases=cases)
    result = fz.solve(sweep, M=[1, 3])
    assert_optimal(result)
    assert list(result["case"]) == ["long", "short"]
    assert_close(result[["t", "cost"]], [[1.5, 0.75], [2, 0]], 1e-9, atol=1e-12)
    assert np.isnan(result["early"][0]) and result["early"][1] == result["t"][1]
    assert len(compiled()) == 1


@pytest.mark.parametrize(
    ("term", "decisions", "lot", "cost"),
    [
        ("5*max(Q - 150, 0)", LOT, 150, 1250),
        ("-ifelse(Q > 200, Q - 200, 0)", FROM_BELOW, 244.9489743, 1179.795897),
        ("D*ifelse(Q >= 200, 4.8, 5)", FROM_BELOW, 200, 6960),
        ("D*ifelse(Q > 300, 4.8, 5)", LOT, 300, 7060),  # the better side, though > leaves it out
        ("D*ifelse(Q > 300, 4.8, 5)", {"Q": {"min": 0, "max": 300}}, 200, 7200),  # out of reach
        ("ifelse(Q >= 250, 9, 0) + ifelse(250 > Q, 99, 0)", LOT, 250, 1239),  # never neither
        ("ifelse(Q == 100, -500, 0)", LOT, 100, 1000),
        ("ifelse(Q > 50, max(sqrt(Q - 50), 20), 20)", LOT, 200, 1220),
    ],
)
def test_kinks_and_jumps(term, decisions, lot, cost):
    result = fz.solve(formulas(f"K*D/Q + h*Q/2 + {term}", decisions, BASE))
    assert_optimal(result)
    assert_close(result[["Q", "cost"]], [[lot, cost]], 1e-9)


def test_each_vertex_switches_at_its_own_point():
    sweep = formulas(
        "K/T + D*h*T/2 + ifelse(T >= M, c*D*(Ic*(T - M)^2 - Ie*M^2)/(2*T), -c*Ie*D*(M - T/2))",
        {"T": {"min": 0}},
        {"K": 50, "D": 1000, "h": 2, "c": 20, "Ic": 0.15, "Ie": 0.09, "M": [0.1, 0.16, 0.3]},
    )
    result = fz.solve(sweep)
    assert_optimal(result)
    assert_close(result[["T", "cost"]], [[0.1584990575, 295.8461356]], 1e-9)


def test_a_curved_switch_that_reads_a_fuzzy_parameter():
    sweep = formulas(
        "100/T + 3*D*T + 5*max(D*expm1(T) - W, 0)", {"T": {"min": 0}}, {"D": [1000, 1200, 1500]}
    )
    result = fz.solve(sweep, W=[50, 150, 500])
    assert_optimal(result)
    assert_close(result["T"][1], np.log1p(150 / 1200), 1e-9)
    cycle, demand = np.linspace(0.05, 0.3, 250_001)[:, None], np.array([1000, 1200, 1200, 1500])
    for row, room in enumerate(result["W"]):
        costs = (
            100 / cycle + 3 * demand * cycle + 5 * np.maximum(demand * np.expm1(cycle) - room, 0)
        )
        assert 0 <= costs.mean(axis=1).min() - result["cost"][row] < 2e-3


def test_python_models_are_split_too_but_special_functions_are_not():
    def cost(v):
        price = jax.lax.cond(v.Q >= 400, lambda: 4.9, lambda: 5.0)
        rent = jnp.sum(jnp.array([2.0, 3.0]) * jnp.clip(v.Q - jnp.stack([v.W, 2 * v.W]), 0))
        return 1200 * price + 120_000 / v.Q + 3 * v.Q + rent + 1e-9 * norm.cdf(v.Q / 100)

    model = fz.Model(
        parameters={"W": fz.Parameter()}, decisions={"Q": fz.Decision(min=0)}, minimize=cost
    )
    result = fz.solve(model, W=[160, 1000])
    assert_optimal(result)
    assert_close(result[["Q", "cost"]], [[160, 7230], [200, 7200]], 1e-9)
    assert result.attrs["notes"] == []


def test_each_item_has_its_own_switch():
    model = fz.Model(
        parameters={"W": fz.Parameter((150, 50, 500), per_item=True)},
        decisions={"Q": fz.Decision(min=0, per_item=True)},
        minimize=lambda v: jnp.sum(120_000 / v.Q + 3 * v.Q + 5 * jnp.maximum(v.Q - v.W, 0)),
    )
    result = fz.solve(model)
    assert_optimal(result)
    assert_close(result[["Q_1", "Q_2", "Q_3"]], [[150, 15_000**0.5, 200]], 1e-9)


def test_a_region_whose_solve_ends_elsewhere_is_searched_from_the_switch():
    """Above 3 the start leads to a poor minimum near 9, but the cost falls on from 3 to 4."""
    sweep = formulas(
        "ifelse(x < 3, -x, (x - 4)^2*(x - 9)^2/36 - 4 + max(x - 6, 0))", {"x": {"start": 10}}
    )
    result = fz.solve(sweep)
    assert_optimal(result)
    assert_close(result[["x", "cost"]], [[4, -4]], 1e-9)


def test_past_64_regions_a_point_on_a_switch_is_checked_on_both_sides():
    steps = " + ".join(f"ifelse(Q*{1 + i} + Q^2 > {i + 1}e9, 1, 0)" for i in range(7))
    sweep = formulas(f"K*D/Q + h*Q/2 + r*max(Q - 200, 0) + {steps}", FROM_BELOW, BASE)
    result = fz.solve(sweep, r=[-1])
    assert "more than 64 regions" in result.attrs["notes"][0]
    assert_optimal(result)
    assert_close(result["Q"], 244.9489743, 1e-9)


def test_elasticities_are_null_at_a_kink_and_nowhere_else():
    sweep = formulas("max(K, 100)*D/Q + h*Q/2 + 5*max(Q - W, 0)", LOT, BASE)
    result = fz.solve(sweep, K=[120, 100, 120], W=[150, 500, 500], elasticities=["K", "h"])
    assert_optimal(result)
    found = result[["elasticity_Q_K", "elasticity_Q_h"]].to_numpy()
    np.testing.assert_allclose(found, [[np.nan, np.nan], [np.nan, -0.5], [0.5, -0.5]], 1e-9)
    on_break = fz.solve(DISCOUNT, D=5000, elasticities=["b2", "K"])
    assert_close(on_break[["elasticity_Q_b2", "elasticity_Q_K"]], [[1, 0]], 1e-9, atol=1e-12)
