"""A value beyond the range of floating point gives an honest failure, or does not matter."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import poisson
from support import assert_close, assert_optimal, formulas

import fuzzinv_jax as fz

STOCK = {"S": {"integer": True, "min": 0, "max": 300}}
CHANCE = "mu^j*exp(-mu)/gamma(j + 1)"
FILL = {"fill": f"sum({CHANCE}, j, 0, S)"}


def assert_overflows(result, rows, term):
    assert set(result["status"][rows]) == {"not_converged"}
    for _, _, reason in result.attrs["reasons"]:
        assert term in reason and "floating point" in reason


@pytest.mark.parametrize("backend", ["llvm", "xla"])
def test_an_overflow_meets_no_constraint(backend):
    sweep = formulas("S", STOCK, definitions=FILL, subject_to=["fill >= 0.85"])
    result = fz.solve(sweep, mu=[20, 150, 200], backend=backend)
    assert_optimal(result[:1])
    assert result["S"][0] == poisson.ppf(0.85, 20)
    assert_overflows(result, [1, 2], "mu^j (model.definitions.fill, column 7)")


def test_an_overflow_settles_no_switch():
    """From 142 on, floating point finds an infinite fill rate, and from 171 on, none."""
    sweep = formulas("S + ifelse(fill >= 0.85, 0, 1000)", STOCK, definitions=FILL)
    result = fz.solve(sweep, mu=[150, 200])
    assert_optimal(result[:1])
    assert result["S"][0] == result["cost"][0] == poisson.ppf(0.85, 150)
    assert_overflows(result, [1], "mu^j")


def test_an_overflow_hides_in_no_function():
    result = fz.solve(formulas("S + 900*exp(-3*fill)", STOCK, definitions=FILL), mu=[150])
    assert_overflows(result, [0], "mu^j")


def test_the_best_of_the_other_integers_is_not_called_optimal():
    cost = f"(h + p)*sum((S - j)*{CHANCE}, j, 0, S) + p*(mu - S)"
    result = fz.solve(formulas(cost, STOCK, {"h": 0.18, "p": 0.7}), mu=[20, 150, 200])
    assert_optimal(result[:1])
    assert result["S"][0] == poisson.ppf(0.7 / 0.88, 20)
    assert_overflows(result, [1, 2], "mu^j")


@pytest.mark.parametrize("last", ["200", "N"])
def test_a_model_with_no_constraint_is_not_infeasible(last):
    """A sum up to a parameter is a loop, whose terms cannot be seen."""
    cost = f"sum({CHANCE}*abs(S - j), j, 0, {last})"
    result = fz.solve(formulas(cost, STOCK, {"N": 200} if last == "N" else {}), mu=[20, 50])
    assert_optimal(result[:1])
    assert result["S"][0] == poisson.median(20)
    assert_overflows(result, [1], "sum(" if last == "N" else "mu^j")


def test_an_objective_with_no_value_is_not_infeasible():
    result = fz.solve(formulas("sqrt(S - least)", STOCK), least=[7, 400])
    assert list(result["status"]) == ["optimal", "not_converged"]
    assert result["S"][0] == 7
    assert "no finite value" in result.attrs["reasons"][0][2]


def test_a_continuous_decision_does_not_rest_on_an_overflow():
    sweep = formulas("x", {"x": {"min": 0, "max": 9}}, subject_to=["mu^n*exp(-m)*(1 + x) >= 2"])
    result = fz.solve(sweep, mu=10, n=[100, 309], m=[100 * np.log(10), 309 * np.log(10)])
    assert_optimal(result[:1])
    assert_close(result["x"][0], 1, 1e-9)
    assert_overflows(result, [1], "mu^n")


@pytest.mark.parametrize(
    ("cost", "limits", "stock"),
    [
        ("900/S + exp(5*S)/1e9", [], 4),  # vast is simply worse
        ("(S - 200)^2 + 1/(1 + exp(5*S))", [], 200),
        ("(S - 200)^2 + min(exp(5*S), 7)", [], 200),
        ("(S - 200)^2", ["exp(5*S) >= 7"], 200),
        ("-S", ["exp(800*S) <= 7"], 0),
    ],
)
def test_an_overflow_that_decides_nothing_is_no_failure(cost, limits, stock):
    result = fz.solve(formulas(cost, STOCK, subject_to=limits))
    assert_optimal(result)
    assert result["S"][0] == stock


def test_a_python_model_is_told_which_kind_of_operation_overflows():
    model = fz.Model(
        parameters={"a": fz.Parameter()},
        decisions={"S": fz.Decision(integer=True, min=0, max=900)},
        maximize=lambda v: jnp.log(jnp.exp(v.S)) - (v.S - v.a) ** 2,
    )
    assert_overflows(fz.solve(model, a=[800]), [0], "an exponential")
