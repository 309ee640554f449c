import itertools

import numpy as np
import pandas as pd
import pytest
from support import EOQ, assert_close, assert_optimal, rows_of

from fuzzinv_jax import FuzzyNumber, InputError, solve
from fuzzinv_jax.kernel.devices import find_devices
from fuzzinv_jax.plan.loading import load_plan
from fuzzinv_jax.rows.positions import Positions
from fuzzinv_jax.runners.batches import Batcher

FUZZY = {"h": [2, 6, 14]}


def swept(*axes, parameters=None, **more):
    return rows_of(EOQ, axis=list(axes), parameters=parameters, **more)


def assert_solves_its_own_columns(result):
    assert_optimal(result)
    values = {name: result.get(name, base) for name, base in EOQ["parameters"].items()}
    if "cost_v1" in result:
        low, peak, high = (result.get(f"h_v{i}", base) for i, base in enumerate(FUZZY["h"], 1))
        values["h"] = (low + 2 * peak + high) / 4
    assert_close(result["Q"], np.sqrt(2 * values["K"] * values["D"] / values["h"]), 1e-9)


def test_axes_multiply_and_the_last_varies_fastest():
    result = swept(
        {"vary": "K", "values": [1, "6/3"]}, {"vary": ["D", "h"], "percent": [-50, 0, 25]}
    )
    assert list(result.columns[:6]) == ["row", "K", "D", "h", "D_pct", "h_pct"]
    expected = [
        [k, 12 * (100 + p), 0.06 * (100 + p), p, p]
        for k, p in itertools.product([1, 2], [-50, 0, 25])
    ]
    assert_close(result.iloc[:, 1:6], expected, 1e-15)
    assert list(result["row"]) == list(range(6))
    assert_solves_its_own_columns(result)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"from": 0.1, "to": 0.5, "count": 5}, [0.1, 0.2, 0.3, 0.4, 0.5]),
        ({"from": 0.1, "to": 0.3, "step": 0.1}, [0.1, 0.2, 0.3]),
        ({"from": 9, "to": 2, "step": -3}, [9, 6, 3]),
        ({"from": 1, "to": 1000, "count": 4, "log": True}, [1, 10, 100, 1000]),
        ({"from": "1/3", "to": "1/3", "count": 1}, [1 / 3]),
    ],
)
def test_ranges(values, expected):
    assert list(swept({"vary": "K", "values": values})["K"]) == expected


def test_vertices_spreads_and_percentages():
    result = swept(
        {"vary": "h", "percent": [0, 50]},
        {"vary": "h", "spread": [0, 0.5]},
        {"vary": "h_v3", "values": [10]},
        parameters=FUZZY,
    )
    assert result[["h_v1", "h_v2", "h_v3"]].to_numpy().tolist() == [
        [6, 6, 6],
        [4, 6, 8],
        [9, 9, 9],
        [6, 9, 12],
    ]
    assert list(result["h_spread"]) == [0, 0.5, 0, 0.5]
    assert_solves_its_own_columns(result)


def test_one_at_a_time():
    result = swept({"each": ["K", "h_v1"], "percent": [-50, 50]}, parameters=FUZZY)
    assert result[["parameter", "percent", "K", "h_v1"]].to_numpy().tolist() == [
        ["K", -50, 50, 2], ["K", 50, 150, 2], ["h_v1", -50, 100, 1], ["h_v1", 50, 100, 3],
    ]  # fmt: skip
    assert_solves_its_own_columns(result)


def test_listed_rows_keep_the_base_for_what_they_leave_out():
    rows = [{"K": 5}, {"h": 3}, {"h_v1": 1, "h_v2": 2, "h_v3": 7}, {"h": [1, 2, 3], "K": "1/2"}]
    result = swept({"rows": rows}, parameters=FUZZY)
    assert result[["K", "h_v1", "h_v2", "h_v3"]].to_numpy().tolist() == [
        [5, 2, 6, 14],
        [100, 3, 3, 3],
        [100, 1, 2, 7],
        [0.5, 1, 2, 3],
    ]
    assert_solves_its_own_columns(result)


def test_a_vertex_out_of_order_marks_only_its_row():
    result = swept({"vary": "h_v3", "values": [10, 5, np.nan, 6]}, parameters=FUZZY)
    assert list(result["status"]) == ["optimal", "invalid_input", "invalid_input", "optimal"]
    assert "vertices must be in order" in result.attrs["reasons"][0][2]
    assert_solves_its_own_columns(result.iloc[[0, 3]])


def test_a_table_with_labels_a_percentage_and_a_bad_cell(tmp_path):
    (tmp_path / "t.csv").write_text(
        "SKU,K,h_v1,h_v2,h_v3,cost\n007,10,1,2,3,a\n008,,1,2,3,b\n009,30,4,4,9,c\n"
    )
    result = swept({"vary": "K", "percent": [100]}, {"table": str(tmp_path / "t.csv")})
    assert list(result["SKU"]) == ["007", "008", "009"]
    assert list(result["input_cost"]) == ["a", "b", "c"]
    assert list(result["K"][[0, 2]]) == [20, 60]
    assert_solves_its_own_columns(result.iloc[[0, 2]])
    assert "line 3" in result.attrs["reasons"][0][2]


def test_items_from_a_table(tmp_path):
    (tmp_path / "items.csv").write_text(
        "Item;Price;Unit Cost;Backorder cost\nfirst;12;9;0,6\nsecond;15;10;1\n"
    )
    result = rows_of(
        {
            "model": "multi-item",
            "items": str(tmp_path / "items.csv"),
            "axis": [{"vary": "price", "percent": [0]}],
        }
    )
    assert_optimal(result)
    assert_close(result[["price_1", "price_2", "profit"]].iloc[0], [12, 15, 417.18405], 2e-8)


@pytest.mark.parametrize("kind", ["sobol", "random"])
def test_a_sample_is_the_same_however_it_is_cut(kind):
    def points(seed, size):
        sample = {"sample": kind, "count": 64, "seed": seed, "ranges": {"K": [10, 20], "h": [1, 2]}}
        plan = load_plan(EOQ, axis=[{"vary": "D", "values": [1, 2]}, sample])
        return np.hstack(
            [
                plan.make_rows(i, min(size, 128 - i))[0].parameters["K"][0]
                for i in range(0, 128, size)
            ]
        )

    whole = points(0, 128)
    assert (whole == points(0, 7)).all()
    assert (whole[:64] == whole[64:]).all()
    assert not np.isin(whole, points(1, 128)).any()
    assert 10 <= whole.min() < 11 and 19 < whole.max() <= 20


def test_positions_agree_with_division():
    random = np.random.default_rng(0)
    for _ in range(300):
        first, count = int(random.integers(0, 10**12)), int(random.integers(1, 300))
        stride, length = (int(10 ** random.uniform(0, 3)) for _ in range(2))
        at = Positions.of(first, count, stride, length)
        assert (at.each_row(at.few) == np.arange(first, first + count) // stride % length).all()


def test_row_numbers_beyond_32_bits():
    axes = [
        {"vary": name, "values": {"from": 1, "to": end, "step": 1}}
        for name, end in (("K", 10**5), ("D", 10**6))
    ]
    first = 2**36 + 523_260
    result = Batcher(load_plan(EOQ, axis=axes), find_devices("cpu")[0]).batch(first, 9).to_pandas()
    assert list(result["row"]) == list(range(first, first + 9))
    assert_close(
        result[["K", "D"]],
        [np.add(divmod(row, 10**6), 1) for row in range(first, first + 9)],
        1e-15,
    )
    assert_solves_its_own_columns(result)


def test_values_given_beside_a_sweep_win_and_must_be_known():
    result = solve({"model": "multi-item", "items": [{"space": 9}, {"space": 9}]}, space=1)
    assert_optimal(result)
    assert_close(
        result["space_used"], result["order_quantity_1"] + result["order_quantity_2"], 1e-12
    )
    with pytest.raises(InputError, match="Did you mean 'K'"):
        solve(EOQ, k=5)


def test_only_the_columns_asked_for():
    assert list(swept({"vary": "K", "values": [1]}, output={"columns": ["Q", "K"]})) == [
        "row",
        "K",
        "Q",
        "status",
    ]


def test_solve_takes_arrays_fuzzy_numbers_and_frames():
    result = solve(EOQ, K=np.array([[1], [2]]), D=pd.Series([3, 4, 5]), h=FuzzyNumber(2, 6, 14))
    assert list(result["D"]) == [3, 4, 5] * 2
    assert_solves_its_own_columns(result)
    frame = pd.DataFrame({"sku": ["a", "b"], "h": [FuzzyNumber(1, 2, 3), 4]}, index=[7, 9])
    result = solve(EOQ, frame, K=100)
    assert result["sku"].to_dict() == {7: "a", 9: "b"}
    assert_solves_its_own_columns(result)
    assert solve(EOQ, K=[]).empty
    with pytest.raises(InputError, match="rows or vertices"):
        solve(EOQ, h=(1, 2, 3))


def test_rows_taken_by_their_numbers_are_those_of_the_whole_sweep():
    axes = [
        {"vary": "K", "values": [50, 100, 150]},
        {"table": pd.DataFrame({"D": [10.0, 20, 30, 40, 50]})},
        {"each": ["K", "h"], "percent": [-10, 20]},
    ]
    plan, numbers = load_plan(EOQ, axis=axes), np.array([0, 7, 8, 33, 59])
    whole, some = plan.make_rows(0, plan.rows)[0], plan.rows_at(numbers)
    for name, values in whole.parameters.items():
        assert_close(some.parameters[name], values[..., numbers], 0)
