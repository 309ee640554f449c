"""Stocks and implied values, against SciPy, closed forms and the built-in models."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import SWEEPS, assert_close, assert_optimal, defaults, formulas

import fuzzinv_jax as fz

COOKBOOK = {
    "production-with-decay": {"T": 0.5392450115, "t1": 0.2184973789, "cost": 740.7679403},
    "two-stores": {"T": 0.626830589, "tw": 0.3977557941, "cost": 797.4363708},
    "saturating-demand": {"T": 0.7139872528, "cost": 941.3568429},
    "inflation": {"T": 0.5895921527, "cost": 2273.406614},
    "finite-horizon": {"n": 5, "cost": 4932.771724},
    "shared-store": {"Q_1": 60.01139677, "cost": 1558.149207, "shadow_price_store": -0.8368579494},
    "reorder-point": {"Q": 210.1407752, "k": 1.811607113, "service": 0.9649765375},
    "spare-parts": {"S_1": 4, "S_2": 32, "S_3": 12, "cost": 0.3223972292},
    "leader-and-follower": {"w": 30, "p": 40, "profit": 4000},
    "joint-replenishment": {"k_1": 2, "k_2": 6, "k_3": 1, "cost": 3710.414638},
}
PRODUCTION = SWEEPS / "own" / "production-with-decay.toml"


@pytest.mark.parametrize("name", COOKBOOK)
def test_the_cookbook(name):
    file = SWEEPS / "own" / f"{name}.toml"
    result = fz.solve(file)
    assert_optimal(result)
    assert_close(result[list(COOKBOOK[name])], [list(COOKBOOK[name].values())], 1e-7)
    assert file.read_text("utf-8") in (SWEEPS.parent / "docs" / "cookbook.md").read_text("utf-8")


def test_each_vertex_has_its_own_root_and_a_row_without_one_says_so():
    result = fz.solve(PRODUCTION, D=fz.FuzzyNumber(400, 600, 1100), P=[1500, 1000])
    assert list(result["status"]) == ["optimal", "not_converged"]
    assert_close(
        result.loc[0, ["T", "t1", "cost"]], [0.5667604528, 0.2578448705, 705.2185813], 1e-8
    )
    assert "model.implied.t1" in result.attrs["reasons"][0][2]


def test_trade_credit_as_stocks():
    sweep = formulas(
        "(ordering_cost + holding_cost*area(I) + unit_cost*(I(0) - integral(f, t, 0, t1))"
        " + shortage_cost*area(B) + lost_sale_cost*(integral(f, t, t1, T) - B(T))"
        " + unit_cost*interest_charged"
        "*ifelse(credit_period < t1, integral(I, t, credit_period, t1), 0)"
        " - unit_cost*interest_earned"
        "*integral(f*(credit_period - t), t, 0, min(credit_period, t1)))/T",
        {"t1": {"min": 0, "start": 0.5}, "T": {"min": 0, "start": 1}},
        defaults("trade-credit"),
        subject_to=["t1 <= T"],
        definitions={"f": "demand_slope*min(t, ramp_time)", "order": "I(0) + B(T)"},
        stocks={
            "I": {
                "rate": "-f - decay_scale*decay_shape*t^(decay_shape - 1)*I",
                "on": [0, "t1"],
                "ends": 0,
            },
            "B": {"rate": "f*exp(-backlog_decay*(T - t))", "on": ["t1", "T"], "starts": 0},
        },
    )
    values = {"credit_period": [30 / 365, 0.3, 1.5]}
    restated, built_in = fz.solve(sweep, values), fz.solve("trade-credit", values)
    assert_optimal(restated)
    assert_close(restated.loc[0, ["t1", "T", "cost"]], [0.613277, 1.371499, 916.935383], 1e-6)
    expected = built_in[["stockout_time", "cycle_time", "order_quantity", "cost"]]
    assert_close(restated[["t1", "T", "order", "cost"]], expected, 1e-7)


def test_price_demand_as_stocks():
    sweep = formulas(
        "50*200 + 1000 + 8*area(I) + 12*(200 - M - D*t1) - 10*area(B)",
        {"M": {"min": 0, "max": 200}},
        definitions={"D": "100*50^0.01"},
        stocks={
            "I": {"rate": "-D - 0.2*I", "on": [0, "t1"], "starts": "200 - M"},
            "B": {"rate": "-D", "on": ["t1", "t1 + M/D"], "starts": "I(t1)"},
        },
        implied={"t1": {"where": "I(t1) == 0", "min": 0, "max": "200/D"}},
    )
    result = fz.solve(sweep)
    assert_optimal(result)
    assert_close(result[["M", "cost"]], [[92.58483, 11920.22622]], 1e-7)


RATES = {
    "a + b*sin(3*t) - (g + k*t^1.5)*I": lambda t, y, a, b, g, k: (
        a + b * np.sin(3 * t) - (g + k * t**1.5) * y
    ),
    "a*ifelse(t < k, 1, 0.5) - b*I/(1 + I) - g*t*I^2": lambda t, y, a, b, g, k: (
        a * (1 if t < k else 0.5) - b * y / (1 + y) - g * t * y**2
    ),
    "a + k*t - b*I^g": lambda t, y, a, b, g, k: a + k * t - b * max(y, 0) ** g,
}


@pytest.mark.parametrize("rate", RATES)
def test_random_rates_match_scipy_and_elasticities_match_differences(rate):
    """The stock rises from 0, and `reached` is when it is at half of its value at T."""
    sweep = formulas(
        "(T - 1 - area(I)/99)^2",
        {"T": {"min": 0.1, "max": 3}},
        definitions={"last": "I(T)", "held": "area(I)"},
        stocks={"I": {"rate": rate, "on": [0, "T"], "starts": 0}},
        implied={"reached": {"where": "I(reached) == last/2", "min": 0, "max": "T"}},
    )
    draws = np.random.default_rng(0).uniform([3, 0.1, 0.2, 0.2], [6, 1, 0.9, 0.8], (6, 4))
    values = dict(zip("abgk", draws.T, strict=True))
    result = fz.solve(sweep, values, elasticities=["g"])
    assert_optimal(result)
    for row, own in zip(result.itertuples(), draws, strict=True):
        path = solve_ivp(
            lambda t, y, own=own: [RATES[rate](t, y[0], *own), y[0]],
            (0, row.T), [0, 0], "DOP853", rtol=1e-13, atol=1e-14, dense_output=True,
        )  # fmt: skip
        last, held = path.y[:, -1]
        reached = brentq(
            lambda t, path=path: path.sol(t)[0] - path.y[0, -1] / 2, 0, row.T, xtol=1e-14
        )
        assert_close([row.last, row.held, row.reached], [last, held, reached], 1e-8)
    up, down = (fz.solve(sweep, values | {"g": values["g"] * (1 + e)}) for e in (1e-4, -1e-4))
    for name in ("T", "held", "reached"):
        expected = (up[name] - down[name]) / (2e-4 * result[name])
        assert_close(result[f"elasticity_{name}_g"], expected, 1e-4, atol=1e-7)


def test_demand_that_is_a_power_of_the_stock_has_the_positive_solution():
    sweep = formulas(
        "(100 + 4*I(0) + area(I))/T",
        {"T": {"min": 0.01, "max": 9}},
        definitions={"lot": "I(0)"},
        stocks={"I": {"rate": "-40*I^b - 0.1*I", "on": [0, "T"], "ends": 0}},
    )
    result = fz.solve(sweep, b=[0.3, 0.05, 0.5, 0.9])
    assert_optimal(result)
    assert_close(result.loc[0, ["T", "cost"]], [0.5195398404, 573.8309494], 1e-8)
    k = 1 - result["b"]
    assert_close(result["lot"], (400 * np.expm1(0.1 * k * result["T"])) ** (1 / k), 1e-8)


def test_equations_that_read_each_other():
    implied = {
        "d": {"where": "d == 900 - 12*p", "min": 0, "max": 900},
        "p": {"where": "p == 20 + 0.002*d + 300/Q", "min": 0, "max": "min(d, 75)"},
    }
    sweep = formulas("100*d/Q + 0.1*p*Q", {"Q": {"min": 20, "max": 900}}, implied=implied)
    result = fz.solve(sweep)
    assert_optimal(result)
    assert_close(result[["Q", "d", "cost"]], [[168.2628184, 623.6375966, 758.1456793]], 1e-8)


def test_a_switch_on_a_decision_within_a_rate_and_an_equation():
    """Past a cycle of 0.7 production is slower, which is cheaper: an EPQ on the break."""
    sweep = formulas(
        "(200 + 3*(area(I) + I(t1)*(T - t1)/2))/T",
        {"T": {"min": 0.01, "max": 5}},
        stocks={"I": {"rate": "ifelse(T > 0.7, 900, 1500) - 600", "on": [0, "t1"], "starts": 0}},
        implied={"t1": {"where": "I(t1) == 600*(T - t1)", "min": 0, "max": "T"}},
    )
    result = fz.solve(sweep)
    assert_optimal(result)
    assert_close(result[["T", "cost"]], [[(2 / 3) ** 0.5, 2 * 60_000**0.5]], 1e-9)


def test_in_python():
    def cost(v):
        def stocks(t1):
            rising = fz.Stock(lambda t, stock: 900 - v.decay * stock, on=(0, t1), starts=0)
            return rising, fz.Stock(lambda t, stock: -600 - v.decay * stock, on=(t1, v.T), ends=0)

        t1 = fz.Implied(lambda t1: stocks(t1)[0](t1) - stocks(t1)[1](t1), min=0, max=v.T).value
        return (200 + 3 * sum(s.area for s in stocks(t1)) + 10 * (1500 * t1 - 600 * v.T)) / v.T

    model = fz.Model(
        parameters={"decay": fz.Parameter(0.08)},
        decisions={"T": fz.Decision(min=0.01, max=5)},
        minimize=cost,
    )
    result = fz.solve(model)
    assert_optimal(result)
    assert_close(result[["T", "cost"]], [[0.5392450115, 740.7679403]], 1e-8)


STOCK = {"rate": -1, "on": [0, "x"], "ends": 0}


def test_a_read_outside_the_interval_is_never_reported():
    sweep = formulas(
        "(x - 2)^2 + ifelse(M < 5, I(M), 0)",
        {"x": {"min": 0}},
        stocks={"I": STOCK},
        definitions={"late": "I(9)"},
    )
    result = fz.solve(sweep, M=[1, 4, 6])
    assert list(result["status"]) == ["optimal", "invalid_input", "optimal"]
    assert result["late"].isna().all()
    assert "model.stocks.I: the stock is read at a time outside" in result.attrs["reasons"][0][2]


@pytest.mark.parametrize(
    ("objective", "more", "message"),
    [
        ("area(I)", {"stocks": {"I": STOCK | {"starts": 1}}}, "stocks.I: give exactly one"),
        ("area(I)", {"stocks": {"I": {"rate": 1, "on": [0, "x"]}}}, "stocks.I: give exactly one"),
        (
            "area(I)",
            {"stocks": {"I": STOCK | {"rate": "J(t)"}, "J": STOCK | {"rate": "I(t)"}}},
            "circle: I -> J -> I",
        ),
        ("area(I)", {"stocks": {"I": STOCK | {"ends": "I(0)"}}}, "stocks.I.ends.*circle"),
        ("x + I", {"stocks": {"I": STOCK}}, r"write I\(time\)"),
        ("(x - 1)^2 + I(x + 1)", {"stocks": {"I": STOCK}}, "stocks.I: .* outside its interval"),
        ("area(x)", {}, r"entry of \[model.stocks\]"),
        ("x + y", {"implied": {"y": {"where": "x == 1", "min": 0, "max": 1}}}, "does not read y"),
        ("x + y", {"implied": {"y": {"where": "y <= x", "min": 0, "max": 1}}}, "with =="),
        (
            "x + a",
            {"implied": {n: {"where": "a+b+c+d+e == x", "min": 0, "max": 1} for n in "abcde"}},
            "at most 4",
        ),
    ],
)
def test_mistakes_name_the_entry(objective, more, message):
    with pytest.raises(fz.InputError, match=message):
        fz.solve(formulas(objective, {"x": {}}, **more))


def test_a_switch_on_the_stock_in_its_own_rate():
    """The cap on the display is never reached, so the stock is that of constant decay."""
    stocks = {"I": {"rate": "-100 - 0.5*min(I, 900)", "on": [0, "T"], "ends": 0}}
    result = fz.solve(formulas("I(0) - 300*min(T, 9)", {"T": {"min": 0, "max": 3}}, stocks=stocks))
    assert_optimal(result)
    assert_close(result[["T", "cost"]], [[2 * np.log(3), 400 - 600 * np.log(3)]], 1e-9)
