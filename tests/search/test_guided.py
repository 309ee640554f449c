"""Many unrelated rows take their starts from a sample, and must still reach their best optima."""

import numpy as np
import pandas as pd
import pytest
from support import assert_close, assert_optimal, formulas
from wide_models import MODELS, random_rows, verdicts

import fuzzinv_jax as fz

ROWS = 9000


@pytest.mark.parametrize("name", ["incremental discount", "freshness and price", "three echelons"])
def test_guided_rows_are_at_their_best_optimum(name):
    assert verdicts(MODELS[name], 60, among=ROWS, seed=2) == {"right": 60}


def test_the_walk_over_regions_and_integers_against_closed_forms():
    """The cost is convex in Q, with a kink at the store's size."""
    cost = "(F + S/n)*D/Q + Q*(4 + n)/2 + 3*max(Q - W, 0)"
    sweep = formulas(cost, {"Q": {"min": 0}, "n": {"integer": True, "min": 1, "max": 12}})
    random = np.random.default_rng(0)
    F, S, D, W = np.array([[25], [200], [1000], [120]]) * 4 ** random.uniform(-1, 1, (4, ROWS))
    result = fz.solve(sweep, F=F, S=S, D=D, W=W)
    assert_optimal(result)
    n = np.arange(1, 13)[:, None]
    ordering = (F + S / n) * D
    Q = np.clip(W, np.sqrt(2 * ordering / (10 + n)), np.sqrt(2 * ordering / (4 + n)))
    costs = ordering / Q + Q * (4 + n) / 2 + 3 * np.maximum(Q - W, 0)
    assert_close(result["cost"], costs.min(axis=0), 1e-10)
    assert not result["local_only"].any()
    searched_in_full = fz.solve(sweep, F=F[:99], S=S[:99], D=D[:99], W=W[:99])
    assert result["iterations"].mean() < 0.7 * searched_in_full["iterations"].mean()


def test_a_row_unlike_the_sample_is_searched_in_full():
    """Only one row has a second well, and that is the deeper."""
    cost = "(x - 1)^2/100 - depth*exp(-(x - 8)^2) + a"
    depth = np.zeros(ROWS)
    depth[4321] = 2
    result = fz.solve(formulas(cost, {"x": {"min": 0, "max": 10}}), depth=depth, a=np.arange(ROWS))
    assert_optimal(result)
    assert_close(result["x"], np.where(depth, 7.965, 1), 1e-3)


def test_rows_do_not_depend_on_the_workers(tmp_path):
    wide = MODELS["incremental discount"]
    random_rows(wide, ROWS, seed=3).to_parquet(tmp_path / "rows.parquet")
    sweep = {"model": wide.model, "axis": [{"table": str(tmp_path / "rows.parquet")}]}
    one, two = (fz.sweep(sweep, tmp_path / str(n), workers=n).read() for n in (1, 2))
    assert_optimal(one)
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def advertising(m, k):
    """The best profit. Sales are S-shaped in the spending A, so spending nothing is an optimum."""
    A = np.linspace(0, 1, 4001)[:, None] * 20 * k
    for _ in range(3):
        profit = m * A**3 / (k**3 + A**3) - A
        best = A[profit.argmax(axis=0), np.arange(len(k))]
        A = np.maximum(best + np.linspace(-1, 1, 401)[:, None] * (A[-1] - A[-2]), 0)
    return profit.max(axis=0)


def test_a_grid_with_an_optimum_inside_and_one_on_a_bound(tmp_path):
    sweep = formulas("m*A^3/(k^3 + A^3) - A", {"A": {"min": 0}}, {"m": 8, "k": 4}, "maximize")
    axes = [{"vary": name, "percent": {"from": -60, "to": 60, "count": 95}} for name in "mk"]
    summary = fz.sweep(sweep | {"axis": axes}, tmp_path)
    result = summary.read()
    assert_optimal(result)
    assert 0.2 < (result["A"] == 0).mean() < 0.8
    some = result[::7]
    assert_close(some["profit"], advertising(*some[["m", "k"]].to_numpy().T), 1e-9, 1e-12)
    assert any("local optimum inside" in note for note in summary.notes)


def test_a_region_that_runs_away_fails_its_rows_among_many_too():
    """Beyond 5 the cost is far higher at first. Where b is above 0, it falls without end."""
    cost = "ifelse(x < 5, (x - a)^2 + 1, 9 - b*x)"
    a, b = np.random.default_rng(0).uniform([1, -0.1], [3, 0.002], (ROWS, 2)).T
    result = fz.solve(formulas(cost, {"x": {"min": 0}}), a=a, b=b)
    assert list(result["status"]) == list(np.where(b > 0, "unbounded", "optimal"))
    assert_close(result["x"][b < 0], a[b < 0], 1e-9)
