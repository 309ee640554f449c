"""The three single-item models against the reference figures and against SciPy."""

import independent
import numpy as np
import pandas as pd
import pytest
from support import SWEEPS, assert_close, assert_optimal, defaults, reference, rows_of

from fuzzinv_jax import FuzzyNumber, solve

COSTS = {
    "price-demand": (independent.price_demand, ["backlog"], "decay_rate"),
    "advertising": (independent.advertising, ["initial_stock"], "decay_rate"),
    "trade-credit": (independent.trade_credit, ["stockout_time", "cycle_time"], "decay_scale"),
}


def assert_matches(result, expected, columns):
    assert_optimal(result)
    for name in columns:
        assert_close(result[name], expected[name], 1e-8 if name == "cost" else 1e-6)


@pytest.mark.parametrize("model", COSTS)
def test_every_printed_table_from_its_sweep_file(model):
    table = reference(model)
    columns = [name.removeprefix("printed_") for name in table if name.startswith("printed_")]
    for name, expected in table.groupby("table"):
        file = SWEEPS / "papers" / f"{model}-{name}.toml"
        result = rows_of(file)
        if model == "trade-credit":
            result = pd.concat([solve(file), result])
            assert result["case_holds"].iloc[0] == (name == "1")
        assert_matches(result, expected, columns)


def test_exact_trade_credit_at_its_edges():
    table, results = (
        reference("trade-credit-exact"),
        ["stockout_time", "cycle_time", "order_quantity", "cost"],
    )
    result = solve("trade-credit", table.drop(columns=results))
    assert_matches(result, table, results)
    within = np.where(table["credit_period"] <= table["ramp_time"], 1, 2)
    assert list(result["credit_case"]) == list(
        np.where(table["credit_period"] > table["stockout_time"], 3, within)
    )


def test_published_advertising_has_a_closed_form():
    holding = np.linspace(0.4, 3, 9)
    result = solve("advertising", form="published", holding_cost=holding)
    assert_optimal(result)
    expected = 98 * 2**0.3 * (5 - 0.4) / (2 * (holding + 0.2 - 0.02) + 5)
    assert_close(result["initial_stock"], expected, 1e-10)


def assert_agrees_with_scipy(model, row, cost):
    decisions = COSTS[model][1]
    x, best = independent.minimum(cost, row[decisions].to_numpy(float) * 1.02)
    assert_close(row[decisions], x, 1e-6)
    assert_close(row["cost"], best, 1e-8)


@pytest.mark.parametrize("model", COSTS)
def test_random_crisp_cases_and_vanishing_decay(model):
    cost, _, decay = COSTS[model]
    random = np.random.default_rng(1)
    base = defaults(model) | ({"lost_sale_cost": 50} if model == "trade-credit" else {})
    cases = pd.DataFrame(
        {name: value * random.uniform(0.7, 1.3, 7) for name, value in base.items()}
    )
    cases.loc[:2, decay] = [0, 1e-13, 1e-9]
    result = solve(model, cases)
    assert_optimal(result)
    for i, values in enumerate(cases.to_dict("records")):
        assert_agrees_with_scipy(model, result.iloc[i], lambda x, values=values: cost(x, values))


@pytest.mark.parametrize("model", COSTS)
def test_lopsided_fuzzy_cases_and_zero_spread(model):
    cost, decisions, decay = COSTS[model]
    random, base = np.random.default_rng(2), defaults(model)
    spreads = [
        {
            name: base[name] * np.array([random.uniform(0.3, 0.9), 1, random.uniform(1.02, 1.2)])
            for name in ("holding_cost", decay)
        }
        for _ in range(2)
    ]
    columns = {
        name: [FuzzyNumber(*case[name]) for case in spreads] + [base[name]] for name in spreads[0]
    }
    result = solve(model, columns, defuzzify="graded-mean")
    assert_optimal(result)
    for i, case in enumerate(spreads):
        points = [base | {name: vertices[k] for name, vertices in case.items()} for k in range(3)]

        def graded(x, points=points):
            return np.average([cost(x, point) for point in points], weights=[1, 4, 1])

        assert_agrees_with_scipy(model, result.iloc[i], graded)
    assert_close(
        result[[*decisions, "cost"]].iloc[2], solve(model)[[*decisions, "cost"]].iloc[0], 1e-12
    )


def test_published_price_demand_with_vanishing_decay():
    result = solve("price-demand", form="published", decay_rate=[0, 1e-13, 1e-9])
    assert_optimal(result)
    assert_close(result["backlog"], 200 * 8 / 18, 1e-8)


def test_each_row_of_a_batch_gets_its_own_status():
    lost, holding = [18, 5, 15, 18, 40], [10, 10, 10, -1, 7]
    result = solve("trade-credit", lost_sale_cost=lost, holding_cost=holding)
    assert list(result["status"]) == [
        "optimal",
        "unbounded",
        "unbounded",
        "invalid_input",
        "optimal",
    ]
    assert result["cost"][0] == pytest.approx(916.935383, abs=5e-7)
    assert (
        result.loc[1:3, ["stockout_time", "cycle_time", "cost", "order_quantity"]]
        .isna()
        .all()
        .all()
    )
    assert result.attrs["reasons"][2] == (
        3,
        "invalid_input",
        "holding_cost is -1, but must be at least 0",
    )
    for row in (0, 4):
        alone = solve("trade-credit", lost_sale_cost=lost[row], holding_cost=holding[row])
        for name in ("stockout_time", "cycle_time", "cost"):
            assert alone[name][0] == result[name][row]


def test_long_credit_leaves_no_time_out_of_stock():
    values = defaults("trade-credit") | {"credit_period": 3.0, "ordering_cost": 100.0}
    result = solve("trade-credit", values)
    assert_optimal(result)
    assert result["stockout_time"][0] == result["cycle_time"][0]
    assert result["at_bound"][0]
    x, best = independent.minimum(lambda x: independent.trade_credit([x[0], x[0]], values), [0.4])
    assert_close(result[["cycle_time", "cost"]].iloc[0], [x[0], best], 1e-7)


def test_an_optimum_on_a_bound_that_depends_on_parameters():
    result = solve("price-demand", shortage_cost=[0, 0], lot_size=[200, 37.3])
    assert_optimal(result)
    assert_close(result["backlog"], [200, 37.3], 1e-12)
    result = solve("advertising", shortage_cost=0.1)
    assert_optimal(result)
    assert (result["initial_stock"][0], result["at_bound"][0]) == (0, True)
    assert np.isnan(result["min_eigenvalue"][0])


def test_demand_must_be_positive():
    result = solve("advertising", price=[4, 250])
    assert list(result["status"]) == ["optimal", "invalid_input"]
    assert "demand_intercept must exceed" in result.attrs["reasons"][0][2]
