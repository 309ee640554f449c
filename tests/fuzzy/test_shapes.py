"""Curved sides, layers, and vertices that are formulas of parameters or of decisions."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from fuzzy_reference import INTEGRALS, OPTIMISM, at_ends, defuzzified, least, straight
from support import EOQ, assert_close, assert_optimal, formulas, rows_of

import fuzzinv_jax
from fuzzinv_jax import Decision, FuzzyNumber, InputError, Model, Parameter, bands, solve

CURVED = {"left": "4 + 2*sqrt(alpha)", "right": "7 + 3*sqrt(1 - alpha)"}
LAYERS = [[4, 6, 9], [3, 6, 7, 13]]
SPREAD = {"d": 1200, "below": 200, "above": 300, "D": ["d - below", "d", "d + above"]}
CLOUD = {"Df": ["D*(1 - rho/(1 + T))", "D", "D*(1 + sigma/(1 + T))"]}
CLOUDY = formulas(
    "K/T + h*Df*T/2",
    {"T": {"min": 0}},
    {"K": 100, "D": 1200, "h": [4, 6, 9], "rho": 0.2, "sigma": 0.5},
    fuzzy=CLOUD,
)


def curved(level):
    return 4 + 2 * np.sqrt(level), 7 + 3 * np.sqrt(1 - level)


def eoq(parameters, *axes, **more):
    return EOQ | {"parameters": EOQ["parameters"] | parameters, "axis": list(axes)} | more


def order(holding, ordering=120e3):
    return np.sqrt(2 * np.asarray(ordering) / holding)


@pytest.mark.parametrize("method", INTEGRALS)
def test_curves_match_scipy_and_straight_ones_the_vertices(method):
    sides = {"left": "a + (6 - a)*alpha^n", "right": "7 + (b - 7)*(1 - alpha)^n"}
    a, b = np.random.default_rng(1).uniform([2, 8], [5, 12])
    rows = [{"a": a, "b": b, "n": n} for n in (0.5, 2, 1)]
    fuzzy = {"defuzzify": method, "optimism": OPTIMISM}
    result = rows_of(eoq({"h": sides}, {"rows": rows}, fuzzy=fuzzy))
    assert_optimal(result)
    holding = [
        defuzzified(lambda x, n=n: (a + (6 - a) * x**n, 7 + (b - 7) * (1 - x) ** n), method)
        for n in (0.5, 2)
    ]
    holding.append(FuzzyNumber(a, 6, 7, b).defuzzify(method, OPTIMISM))
    assert_close(result["Q"], order(np.array(holding)), 1e-8)


@pytest.mark.parametrize("rule", ["parameters", "extension", "function-principle"])
def test_curves_under_each_propagation_with_axes(rule):
    axes = {"vary": "h", "spread": [1, 0]}, {"vary": "h", "percent": [0, 50]}
    result = rows_of(eoq({"h": CURVED}, *axes, fuzzy={"propagate": rule}))
    assert_optimal(result)
    assert_close(result["Q"], order(np.outer([defuzzified(curved), 6.5], [1, 1.5]).ravel()), 1e-8)
    assert list(result.loc[0, ["h_v1", "h_v2", "h_v3", "h_v4"]]) == [4, 6, 7, 10]


def test_a_gaussian_a_bent_side_and_a_python_function():
    gaussian = {"left": "6 - 0.5*sqrt(-log(alpha))", "right": "6 + 2*sqrt(-log(alpha))"}
    bent = {"left": "min(2 + 10*alpha, 4 + 2*alpha)", "right": 6}
    python = FuzzyNumber(
        left=lambda a: 4 + 2 * jnp.sqrt(a), right=lambda a: 7 + 3 * jnp.sqrt(1 - a)
    )
    means = 6 + 0.75 * np.sqrt(np.pi) / 2, (4.75 + 6) / 2, defuzzified(curved)
    for number, mean in zip((gaussian, bent, python), means, strict=True):
        result = solve(EOQ, h=number)
        assert_optimal(result)
        assert_close(result["Q"], order(mean), 1e-7)


def test_weights_read_the_vertices_of_a_curve_and_those_of_a_pentagon_lie_on_it():
    peaked = {"left": "4 + 2*sqrt(alpha)", "right": "9 - 3*alpha^2"}
    result = solve(EOQ, h=peaked, K=FuzzyNumber(*[100] * 5), defuzzify=[0, 1, 0, 0, 0])
    assert_optimal(result)
    assert_close(result["Q"], order(4 + np.sqrt(2)), 1e-9)


def test_curves_must_be_nested():
    with pytest.raises(InputError, match=r"h: its cuts are not nested"):
        solve(EOQ, h={"left": "4 + 2*alpha - sin(pi*alpha)", "right": 7})
    sides = {"left": "4 + 2*alpha - dip*sin(pi*alpha)", "right": 7}
    result = rows_of(eoq({"h": sides}, {"vary": "dip", "values": [0.5, 1]}))
    assert list(result["status"]) == ["optimal", "invalid_input"]
    assert "not nested" in result.attrs["reasons"][0][2]
    assert_close(result["Q"][0], order(6 - 0.5 / np.pi), 1e-8)


@pytest.mark.parametrize(
    ("rule", "method", "alpha"),
    [
        ("vertex", "signed-distance", "vertices"),
        ("vertex", "centroid", "integral"),
        ("parameters", "graded-mean", "vertices"),
        ("extension", "signed-distance", "vertices"),
        ("function-principle", "total-integral", "vertices"),
    ],
)
def test_layers_are_averaged_and_equal_ones_are_the_plain_number(rule, method, alpha):
    numbers = [FuzzyNumber(layers=own, weights=[3, 1]) for own in (LAYERS, LAYERS[:1] * 2)]
    fuzzy = {"propagate": rule, "defuzzify": method, "alpha": alpha, "optimism": OPTIMISM}
    result = solve(EOQ, h=[*numbers, FuzzyNumber(*LAYERS[0])], **fuzzy)
    assert_optimal(result)
    each = [defuzzified(straight(*layer), method) for layer in LAYERS]
    assert_close(result["Q"], order(np.array([np.dot(each, [0.75, 0.25]), each[0], each[0]])), 1e-9)
    if rule != "parameters":
        assert_close(result["cost_l2_v4"][0], 120e3 / result["Q"][0] + 6.5 * result["Q"][0], 1e-12)


def test_layers_and_their_vertices_have_names():
    table = pd.DataFrame({"h_l1": ["4;6;9", "2;6;9"], "h_l2_v1": [3, 7]})
    sweep = eoq({"h": {"layers": [[1, 2, 3], [3, 6, 10]]}, "h_l2_v3": 13}, {"table": table})
    result = rows_of(sweep, output={"elasticities": ["h_l2"]})
    assert list(result["status"]) == ["optimal", "invalid_input"]
    assert "h_l2 is [7, 6, 13]" in result.attrs["reasons"][0][2]
    assert_close(result.loc[0, ["Q", "elasticity_Q_h_l2"]], [order(6.625), -3.5 / 13.25], 1e-9)


def test_bands_follow_curves_and_layers():
    table = bands(eoq({"h": {"layers": [CURVED, [3, 6, 13]]}}), levels=[0.25])
    table = table[table["quantity"] == "Q"]
    assert list(table["layer"]) == [1, 2] and set(table["status"]) == {"optimal"}
    assert_close(table[["high", "low"]], order(np.array([curved(0.25), (3.75, 11.25)])), 1e-9)


def test_formulas_move_with_their_parameters_and_then_with_their_own_axes():
    axes = {"each": ["d", "D", "K"], "percent": [50]}, {"vary": "above", "values": [300, -1]}
    sweep = eoq(SPREAD | {"K": "hours*rate", "rate": "d/48", "hours": 4}, *axes)
    result = rows_of(sweep, output={"elasticities": ["d", "D", "below", "hours"]})
    assert list(result["status"]) == ["optimal", "invalid_input"] * 3
    assert "D is [1600, 1800, 1799], but vertices must be in order" in result.attrs["reasons"][0][2]
    result, demand = result[::2], np.array([1825, 1.5 * 1225, 1225])
    assert_close(result["Q"], order(6, demand * [150, 100, 150]), 1e-10)
    assert_close(result["elasticity_Q_d"], 0.5 + 0.5 * np.array([1800, 1800, 1200]) / demand, 1e-9)
    assert_close(result["elasticity_Q_below"], -25 * np.array([1, 1.5, 1]) / demand, 1e-9)
    assert_close(result[["elasticity_Q_D", "elasticity_Q_hours"]], 0.5, 1e-9)


def test_formulas_in_a_built_in_and_in_optimum():
    given = {"holding_cost": "rate*unit_cost", "rate": 0.16}
    assert_close(solve("price-demand", given)["backlog"], 92.58483, 1e-6)
    with jax.enable_x64(True):
        best = fuzzinv_jax.optimum(eoq(SPREAD))
        slope = jax.jit(jax.grad(lambda above: best(above=above)["Q"]))(300.0)
    assert_close(slope, order(6, 122.5e3) / 1225 / 8, 1e-9)


def test_items_have_formulas_curves_and_cloudy_values_of_their_own():
    sweep = formulas(
        "sum(K*D/Qf + h*Q/2)",
        {"Q": {"min": 60, "per_item": True}},
        {"K": 100, "D": ["d - 200", "d", "d + 300"]},
        fuzzy={"Qf": ["Q - 20", "Q + 30"]},
    )
    sweep["items"] = [{"d": 1200, "h": CURVED}, {"d": 500, "h": [2, 3, 7]}]
    result = rows_of(sweep)
    assert_optimal(result)
    for item, (d, holding) in enumerate([(1200, curved), (500, straight(2, 3, 7))], 1):
        cuts = straight(d - 200, d, d + 300), holding, straight(-20, 30)

        def cost(q, cuts=cuts):
            return defuzzified(at_ends(lambda x, h, e: 100 * x / (q + e) + h * q / 2, *cuts))

        assert_close(result[f"Q_{item}"], least(cost, 60, 500)[0], 1e-6)


def cloudy_cost(t, rule):
    demand, holding = straight(1200 - 240 / (1 + t), 1200, 1200 + 600 / (1 + t)), straight(4, 6, 9)
    if rule == "parameters":
        return 100 / t + defuzzified(demand) * defuzzified(holding) * t / 2
    return defuzzified(at_ends(lambda d, h: 100 / t + h * d * t / 2, demand, holding))


@pytest.mark.parametrize("rule", ["vertex", "parameters", "extension", "function-principle"])
def test_a_cloudy_number_under_each_propagation(rule):
    result = solve(CLOUDY, sigma=[0.5, -0.1], propagate=rule, alpha="integral")
    assert list(result["status"]) == ["optimal", "invalid_input"]
    assert result.attrs["reasons"][0][2] == "the vertices of Df are out of order"
    assert_close(result.loc[0, ["T", "cost"]], least(lambda t: cloudy_cost(t, rule), 0.01, 1), 1e-6)


def test_a_fuzzy_decision_in_python_with_a_switch_and_bands():
    model = Model(
        parameters={"above": Parameter(30)},
        decisions={"Q": Decision(min=60)},
        fuzzy={"lot": [lambda v: v.Q - 20, lambda v: v.Q, lambda v: v.Q + v.above]},
        minimize=lambda v: 120e3 / v.lot + 3 * v.lot + 9 * jnp.maximum(v.lot - 190, 0),
    )
    result = solve(model)
    assert_optimal(result)

    def cost(q):
        lots = q + np.array([-20, 0, 30])
        return (120e3 / lots + 3 * lots + 9 * np.maximum(lots - 190, 0)) @ [0.25, 0.5, 0.25]

    assert_close(result.loc[0, ["Q", "cost"]], least(cost, 100, 300), 1e-6)
    assert_close(result["lot"], result["Q"] + 2.5, 1e-12)
    band = bands(model, levels=[0.5]).set_index("quantity").loc["Q"]
    assert_close(band[["low", "high"]], [175, 200], 1e-7)


@pytest.mark.parametrize(
    ("parameters", "more", "message"),
    [
        ({"h": "2*K", "K": "h/2"}, {}, "go round in a circle"),
        ({"h": "2*rate"}, {}, r"\[parameters\] h, column 3: unknown name 'rate'"),
        ({"h": "K/9", "K": [1, 2, 3]}, {}, "K is fuzzy.*such as K_v1"),
        ({"h": ["Q", 7]}, {}, r"Q is a decision.*\[model.fuzzy\]"),
        ({"h": {"left": "alpha"}}, {}, "Give left and right, or layers"),
        ({"h": {"layers": [[1, 2]]}}, {}, "2 to 4 layers"),
        ({"h": {"layers": LAYERS, "weights": [1]}}, {}, "give 2 weights"),
        (
            {"h": {"layers": LAYERS}, "K": {"layers": LAYERS, "weights": [2, 1]}},
            {},
            "K and h.*agree",
        ),
        ({"h": {"layers": LAYERS}, "h_v1": 2}, {}, "h has layers, so name one, as in h_l1_v1"),
        ({"h": {"layers": LAYERS}, "h_l3": 2}, {}, "h has 2 layers"),
        ({"h": CURVED, "h_v1": 2}, {}, "curved sides, so give it whole"),
        ({}, {"axis": [{"vary": "h", "values": [CURVED]}]}, "cannot change from row to row"),
        ({}, {"fuzzy": {"optimism": 2}}, "fuzzy.optimism"),
    ],
)
def test_mistakes_are_named(parameters, more, message):
    with pytest.raises(InputError, match=message):
        rows_of(eoq(parameters) | more)
