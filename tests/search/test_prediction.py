"""Predicted starts save steps, and change no answer."""

import numpy as np
import pandas as pd
import pytest
from support import EOQ, SWEEPS, assert_close, assert_optimal, command, formulas, rows_of

import fuzzinv_jax
from fuzzinv_jax.plan.loading import load_plan
from fuzzinv_jax.rows.lattice import Lattice
from fuzzinv_jax.search.interpolation import interpolant


def span(name, low, high, count, key="values"):
    return {"vary": name, key: {"from": low, "to": high, "count": count}}


def both_ways(sweep, folder):
    """From predicted starts, and from the model's own."""
    return fuzzinv_jax.sweep(sweep, folder / "r").read(), rows_of(sweep)


@pytest.mark.parametrize("seed", range(6))
def test_any_run_of_rows_interpolates_a_cubic_exactly(seed):
    random = np.random.default_rng(seed)
    counts = random.permutation([[3, 40, 300], [2, 9, 5000], [30, 31, 32]][seed % 3])
    axes = [
        {"vary": name, "values": random.uniform(-1, 2, count).tolist()}
        for name, count in zip("abc", counts, strict=True)
    ]
    plan = load_plan(formulas("(x - a - b - c)^2", {"x": {}}) | {"axis": axes})
    lattice = Lattice.within(plan.axes, 600)

    def cubic(*values):
        a, b, c = np.meshgrid(*values, indexing="ij")
        return (a**3 - a * b**2 * c + c**3).reshape(1, -1)

    nodes = [next(iter(axis.source.columns.values())).table[0] for axis in lattice.axes]
    assert np.prod(list(map(len, nodes))) <= 600
    found, exact = (
        interpolant(lattice.weights.weights, cubic(*nodes)),
        cubic(*(a["values"] for a in axes)),
    )
    for first, last in np.sort(random.integers(0, plan.rows, (5, 2))):
        assert_close(found(first, last + 1 - first), exact[:, first : last + 1], 1e-7, 1e-7)


GRIDS = {
    "constrained items": {
        "model": "multi-item-goals",
        "axis": [span("backorder_cost_1", 0.2, 2, 100), span("backorder_cost_2", 0.2, 2, 90)],
    },
    "a limit, and invalid rows": {
        "model": "trade-credit",
        "axis": [
            span("lost_sale_cost", -1, 40, 100),
            span("ordering_cost", -30, 30, 90, "percent"),
        ],
    },
    "price breaks": formulas(
        "D*ifelse(Q >= 500, 4.9, 5) + K*D/Q + h*Q/2", {"Q": {"min": 0}}, {"D": 1200}
    )
    | {"axis": [span("K", 20, 400, 100), span("h", -1, 9, 90)]},
    "a bound and an integer": formulas(
        "(K + 20*n)*1200/Q + h*Q/(2*n)",
        {"Q": {"min": 0, "max": 600}, "n": {"integer": True, "min": 1, "max": 4}},
    )
    | {"axis": [span("K", 20, 400, 100), span("h", 1, 9, 90)]},
}


@pytest.mark.parametrize("name", GRIDS)
def test_predicted_starts_give_the_same_rows_in_fewer_steps(name, tmp_path):
    predicted, own = both_ways(GRIDS[name], tmp_path)
    assert list(predicted["status"]) == list(own["status"])
    optimal = own["status"] == "optimal"
    assert optimal.mean() > 0.5
    assert predicted["iterations"][optimal].mean() < 0.75 * own["iterations"][optimal].mean()
    names = [*own.columns[: own.columns.get_loc("status")], "min_eigenvalue"]
    # Two missing values count as equal below.
    assert own.loc[optimal, names[:-1]].filter(regex="^(cost|profit)$").notna().any(axis=1).all()
    np.testing.assert_allclose(predicted[names].astype(float), own[names].astype(float), 1e-5, 1e-9)


@pytest.mark.parametrize("start", [0.01, "-tilt", "sin(40*tilt)"])
def test_two_minima_that_swap_are_solved_from_the_models_own_start(start, tmp_path):
    """The own start changes wells: as one becomes the deeper, or again and again."""
    sweep = formulas("depth*(x^2 - 1)^2 + tilt*x", {"x": {"start": start}})
    sweep["axis"] = [span("depth", 1, 2, 10), span("tilt", -0.5, 0.5, 1000)]
    predicted, own = both_ways(sweep, tmp_path)
    assert_optimal(predicted)
    assert set(np.sign(own["x"])) == {-1, 1}
    pd.testing.assert_series_equal(predicted["cost"], own["cost"], check_exact=True)


def test_a_better_minimum_that_only_a_corner_of_the_grid_reaches(tmp_path):
    sweep = formulas("(x - 1)^2 - deep*exp(-4*(x - 5)^2)", {"x": {"start": "a + b"}})
    sweep["model"]["definitions"] = {"deep": "40*exp(-30*(4.9 - a - b)^2)"}
    sweep["axis"] = [span("a", 0.1, 2.4, 100), span("b", 0.1, 2.5, 100)]
    predicted, own = both_ways(sweep, tmp_path)
    assert_optimal(predicted)
    assert 0 < (own["x"] > 4).mean() < 0.01
    pd.testing.assert_series_equal(predicted["cost"], own["cost"], check_exact=True)


def test_an_optimum_that_jumps_between_lattice_points_is_still_found(tmp_path):
    sweep = formulas("1 - exp(-(x - c)^2) + (x - c)^2/50", {"x": {"start": 5}})
    sweep["model"]["definitions"] = {"c": "ifelse(a > b, 3, 9)"}
    sweep["axis"] = [span("a", 1, 2, 100), span("b", 1, 2, 99)]
    predicted = fuzzinv_jax.sweep(sweep, tmp_path / "r").read()
    assert_optimal(predicted)
    assert_close(predicted["x"], np.where(predicted["a"] > predicted["b"], 3, 9), 1e-9)


def test_rows_do_not_depend_on_workers_or_resuming(tmp_path):
    text = (SWEEPS / "million.toml").read_text("utf-8").replace("count = 50", "count = 12")
    (tmp_path / "s.toml").write_text(text, "utf-8")

    def swept(name, workers):
        ran = command("sweep", tmp_path / "s.toml", "--out", tmp_path / name, "--workers", workers)
        assert ran.status == 0, ran.err
        return [path.read_bytes() for path in sorted((tmp_path / name).glob("part-*"))]

    whole = swept("a", 1)
    assert swept("b", 3) == whole
    (tmp_path / "b" / "part-00000005.parquet").unlink()
    assert swept("b", 2) == whole
    result = pd.read_parquet(tmp_path / "a")
    assert_optimal(result)
    assert result["iterations"].mean() < 2.2


def test_single_precision(tmp_path):
    sweep = EOQ | {"axis": [span("K", 20, 400, 100), span("h", 1, 9, 90)]}
    result = fuzzinv_jax.sweep(sweep, tmp_path / "r", precision="float32").read()
    assert_optimal(result)
    assert_close(result["Q"], np.sqrt(2400 * result["K"] / result["h"]), 1e-4)
