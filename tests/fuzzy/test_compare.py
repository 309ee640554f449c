"""The `compare` axis, and what reports show of the newer fuzzy numbers."""

import numpy as np
import pytest
from support import EOQ, assert_close, assert_optimal, cli, rows_of

import fuzzinv_jax
from fuzzinv_jax import InputError
from fuzzinv_jax.plan.loading import load_plan

FUZZY = EOQ | {"parameters": {"K": 100, "D": 1200, "h": [4, 6, 11]}}
FORMS = """
import fuzzinv_jax as fz
def form(cost, **more):
    parameters = {"K": fz.Parameter(100, above=0)}
    decisions = {"Q": fz.Decision(min=0)}
    return fz.Model(parameters=parameters, decisions=decisions, minimize=cost, **more)
forms = {
    "plain": form(lambda v: v.K / v.Q + v.Q),
    "dear": form(lambda v: v.K / v.Q + 4 * v.Q, outputs=lambda v: {"twice": 2 * v.Q}),
}
"""


def test_methods_stand_side_by_side(tmp_path):
    methods = ["yager", "possibilistic-mean", [0, 0, 1]]
    axes = [{"compare": "defuzzify", "values": methods}, {"vary": "K", "values": [100, 400]}]
    summary = fuzzinv_jax.sweep(FUZZY | {"axis": axes}, tmp_path / "r")
    result = summary.read()
    assert summary.counts == {"optimal": 6}
    assert list(result["defuzzify"][::2]) == [*methods[:2], "[0, 0, 1]"]
    assert_close(
        result["Q"], np.sqrt(240e3 * np.outer(1 / np.array([6.75, 6.5, 11]), [1, 4])).ravel(), 1e-9
    )
    header, first, second, *_ = cli("table", tmp_path / "r").out.splitlines()
    assert "Q (yager)" in header and "cost (possibilistic-mean)" in header
    assert first.split()[:3] == ["100", "1272.79", "188.562"] and second.split()[0] == "400"


def test_one_kernel_serves_every_optimism():
    axis = {"compare": "optimism", "values": {"from": 0, "to": 1, "count": 5}}
    sweep = FUZZY | {"axis": [axis], "fuzzy": {"defuzzify": "total-integral"}}
    result = rows_of(sweep)
    assert_optimal(result)
    assert_close(result["Q"], np.sqrt(240e3 / (5 + 3.5 * result["optimism"])), 1e-9)
    assert len({variant.engine for variant in load_plan(sweep).variants}) == 1


def test_a_result_that_one_form_lacks_is_null(tmp_path):
    (tmp_path / "forms.py").write_text(FORMS)
    axes = [{"vary": "K", "values": [100, -1]}, {"compare": "form", "values": ["plain", "dear"]}]
    summary = fuzzinv_jax.sweep(
        {"model": f"{tmp_path}/forms.py:forms", "axis": axes}, tmp_path / "r"
    )
    result = summary.read()
    assert summary.counts == {"optimal": 2, "invalid_input": 2}
    assert list(result.columns[:7]) == ["row", "K", "form", "Q", "cost", "twice", "status"]
    assert_close(result["Q"][:2], [10, 5], 1e-9)
    assert np.isnan(result["twice"][0]) and result["twice"][1] == pytest.approx(10)


@pytest.mark.parametrize(
    ("axis", "message"),
    [
        ({"compare": "optimism", "values": [0, 1]}, 'only under defuzzify = "total-integral"'),
        ({"compare": "propagate", "values": ["vertx"]}, "Did you mean 'vertex'"),
        ({"compare": "defuzzify", "values": ["yager", "yager"]}, "each value once"),
        ({"compare": "form", "values": ["exact"]}, "this model has only one"),
        ({"compare": "alpha"}, "compare with values"),
    ],
)
def test_mistakes_are_named(axis, message):
    with pytest.raises(InputError, match=message):
        load_plan(FUZZY | {"axis": [axis]})


def test_the_report_draws_curves_layers_and_formulas(tmp_path):
    layers = [{"left": "4 + 2*sqrt(alpha)", "right": "9 - 3*alpha^2"}, [3, 6, 13]]
    parameters = {"K": 100, "d": 1200, "D": ["d - 200", "d + 100"], "h": {"layers": layers}}
    sweep = EOQ | {"parameters": parameters, "axis": [{"each": ["d", "h"], "percent": [10]}]}
    assert fuzzinv_jax.sweep(sweep, tmp_path / "r").counts == {"optimal": 2}
    figures = fuzzinv_jax.figures(tmp_path / "r")
    demand, holding = figures["input_membership"].axes
    assert list(demand.lines[0].get_xdata()) == [1000, 1000, 1300, 1300]
    values, levels = holding.lines[0].get_xydata()[:65].T
    assert_close(values, 4 + 2 * np.sqrt(levels), 1e-12)
    assert_close(holding.lines[1].get_xdata()[[0, -1]], [3, 13], 1e-12)
    assert len(figures["optimum_membership"].axes[0].lines) == 2
    assert cli("report", tmp_path / "r", "--out", tmp_path / "r.html").status == 0
    assert "along all levels" in (tmp_path / "r.html").read_text("utf-8")
    assert cli("table", tmp_path / "r", "--out", tmp_path / "r.csv").status == 0
    assert ",3.0,6.0,13.0," in (tmp_path / "r.csv").read_text("utf-8").splitlines()[1]
