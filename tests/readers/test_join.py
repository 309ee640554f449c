import tomllib

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import EOQ, assert_close, assert_optimal, formulas, rows_of

from fuzzinv_jax import InputError, sweep
from fuzzinv_jax.plan.loading import load_plan
from fuzzinv_jax.runners.manifest import fingerprint

DEMANDS = "Product,D\nA,1200\nB,800\n"
COSTS = "Product,h\nB,1\nZ,9\nA,6\n"


@pytest.fixture
def axis(tmp_path):
    """An axis of `demands.csv` joined to `costs.csv`. The options are those of the join."""

    def axis(demands=DEMANDS, costs=COSTS, on="Product", **options):
        (tmp_path / "demands.csv").write_text(demands)
        (tmp_path / "costs.csv").write_text(costs)
        join = {"table": tmp_path / "costs.csv", "on": on, **options}
        return {"table": tmp_path / "demands.csv", "join": [join]}

    return axis


def assert_joined(axis):
    result = rows_of(EOQ, axis=[axis])
    assert_optimal(result)
    assert_close(result["Q"], [200, 400], 1e-9)
    return result


def test_rows_are_matched_by_their_key(axis):
    assert list(assert_joined(axis())["Product"]) == ["A", "B"]
    assert_joined(axis(DEMANDS + "Total,2000\n", "Costs\n\nh;PRODUCT\n6,0; A \n1,0;B\n5;\n5;\n"))
    assert_joined(axis(costs=",B,A\nh,1,6\n"))


def test_a_key_may_have_several_columns(axis):
    demands = "Product,Site,D\nA,x,1200\nA,y,800\n"
    assert_joined(axis(demands, "Site,Product,h\ny,A,1\nx,B,9\nx,A,6\n", ["Product", "Site"]))


def test_a_key_may_be_a_parameter(axis):
    assert_joined(axis(costs="D,h\n800.0,1\n1200,6\n", on="D"))


def test_each_join_has_its_own_options(axis):
    rename = {"Item": "Product", "Rate": "h"}
    assert_joined(axis(costs="Item,Rate\nA,600\nB,100\n", rename=rename, percentages=["Rate"]))


def test_joins_may_follow_one_another_and_keys_differ_in_type(axis):
    entry = axis(costs="Product,Supplier\nA,7\nB,8\n")
    suppliers = pd.DataFrame(
        {"Supplier": [8.0, 7.0], "h": [1, 6], "Town": pd.Categorical("xy"[i] for i in (0, 1))}
    )
    entry["join"].append({"table": suppliers, "on": "Supplier"})
    assert list(assert_joined(entry)["Town"]) == ["y", "x"]


def test_a_label_in_both_tables_is_kept_twice(axis):
    result = assert_joined(
        axis("Product,Note\nA,a\nB,b\n", "Product,h,D,Note\nA,6,1200,c\nB,1,800,d")
    )
    assert (list(result["Note"]), list(result["costs_Note"])) == (["a", "b"], ["c", "d"])


@pytest.mark.parametrize(
    ("demands", "costs", "reason"),
    [
        (DEMANDS, "Product,h\nA,6\n", "line 3: Product 'B' has no match in costs.csv"),
        (DEMANDS, "Product,Town\nA,x\n", "line 3: Product 'B' has no match in costs.csv"),
        ("Product,D\nA,1200\n,800\n", "Product,h\nA,6\n,1\n", "line 3: Product is empty"),
        (DEMANDS, "Product,h\nB,x\nA,6\n", "costs.csv line 2, column 'h': 'x' is not a number"),
    ],
)
def test_a_row_with_no_sound_match_is_invalid(axis, demands, costs, reason):
    result = rows_of(EOQ, axis=[axis(demands, costs)])
    assert list(result["status"]) == ["optimal", "invalid_input"]
    assert_close(result["Q"][0], 200, 1e-9)
    assert reason in str(result.attrs["reasons"][0][-1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"costs": COSTS + "B,2\n"}, "Product 'B' stands twice, in costs.csv line 2 and .* line 5"),
        ({"on": "Prodct"}, "not a column of demands.csv. Did you mean 'Product'"),
        ({"costs": "Item,h\nA,1\n"}, "not a column of costs.csv"),
        ({"costs": "Product,D\nA,1\n"}, "both demands.csv and costs.csv give D"),
        ({"demands": "Product\nA\n", "costs": "Product,x\nA,y\n"}, "no column is a parameter"),
        ({"on": []}, "on needs a column"),
        ({"shet": "One"}, "Did you mean 'sheet'"),
    ],
)
def test_a_join_that_cannot_be_made_is_refused(axis, changes, message):
    with pytest.raises(InputError, match=message):
        load_plan(EOQ, axis=[axis(**changes)])


def test_items_may_be_joined(axis):
    model = formulas("sum(K*D/Q + h*Q/2)", {"Q": {"min": 0, "per_item": True}}, {"K": 100})
    result = rows_of(model, items=axis(DEMANDS + "Total,2000\n"))
    assert_optimal(result)
    assert_close(result[["Q_1", "Q_2"]], [[200, 400]], 1e-8)
    with pytest.raises(InputError, match="Product 'B' has no match"):
        load_plan(model, items=axis(costs="Product,h\nA,6\n"))


def test_the_joined_table_is_part_of_the_fingerprint(axis):
    changed = [COSTS, COSTS, COSTS.replace("6", "7")]
    first, same, other = (fingerprint(load_plan(EOQ, axis=[axis(costs=c)])) for c in changed)
    assert first == same != other


def test_a_cluster_solves_joined_rows(axis, tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # a port that is free
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        entry = axis(DEMANDS + "C,5\n")
        result = sweep(EOQ | {"axis": [entry]}, tmp_path / "out", scheduler=client).read()
    assert list(result["status"]) == ["optimal", "optimal", "invalid_input"]
    assert_close(result["Q"][:2], [200, 400], 1e-9)


def test_two_axes_that_share_a_label_get_a_join_to_paste(axis, tmp_path):
    def note(costs):
        axis(costs=costs)
        axes = [{"table": "demands.csv"}, {"table": "costs.csv"}]
        return "".join(n for n in load_plan(EOQ, folder=tmp_path, axis=axes).notes if "join" in n)

    pasted = tomllib.loads(note(COSTS).split(" add ")[1].split(" to that")[0])
    assert pasted == {"join": [{"table": "costs.csv", "on": "Product"}]}
    assert note("Product,h\nlow,1\nhigh,2\n").endswith("use one axis with join.")
    assert note("Scenario,h\nlow,1\n") == ""
