"""Programs written against release d21af90: every public name, argument, flag and sweep-file key.

They use nothing private, and pass on that release too. Only ever add to this file.
"""

import json
import math
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from pytest import approx

import fuzzinv_jax as fz

COMMAND = Path(sys.executable).with_name("fuzzinv")
NAMES = """Constraint Cycle Decision FuzzyNumber Goal Goals InputError Model Parameter RunError
Summary Symbols bands figures integral solve sweep"""
EOQ = {
    "model": {"minimize": "K*D/Q + h*Q/2", "decisions": {"Q": {"min": 0}}},
    "parameters": {"K": 100, "D": 1200, "h": 6},
}
EOQ_FILE = """[model]
minimize = "K*D/Q + h*Q/2"
decisions = { Q = { min = 0 } }
[parameters]
K = 100
D = 1200
h = 6
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def optimal(frame):
    assert set(frame["status"]) == {"optimal"}, frame.attrs
    return frame


def fuzzinv(line, status=0):
    ran = subprocess.run([COMMAND, *line.split()], capture_output=True, encoding="utf-8")
    assert ran.returncode == status, ran.stderr
    return ran.stdout


def test_the_names():
    assert set(NAMES.split()) <= set(fz.__all__)
    assert all(getattr(fz, name).__name__ == name for name in NAMES.split())
    assert issubclass(fz.InputError, ValueError) and issubclass(fz.RunError, RuntimeError)
    symbols = fz.Symbols(values={"a": 1})
    assert symbols.a == symbols["a"] == 1
    with pytest.raises(fz.InputError):
        fz.solve("no-such-model")


def test_fuzzy_numbers():
    a, b = fz.FuzzyNumber(5, 10, 21), fz.FuzzyNumber(1, 2, 4)
    results = [a + b, a - b, a * b, a / b, 1 + b, 1 - b, 2 * b, 4 / b, -b]
    assert [number.vertices for number in results] == [
        *[(6, 12, 25), (1, 8, 20), (5, 20, 84), (1.25, 5, 21)],
        *[(2, 3, 5), (-3, -1, 0), (2, 4, 8), (1, 2, 4), (-4, -2, -1)],
    ]
    assert a.alpha_cut(level=0.5) == (7.5, 15.5)
    methods = ["signed-distance", "graded-mean", "median", "centroid", [0, 0, 1]]
    assert [a.defuzzify(method=method) for method in methods] == approx([11.5, 11, 11.5, 12, 21])
    assert a.defuzzify() == 11.5 and {a} == {fz.FuzzyNumber(5, 10, 21)}


def test_solve():
    result = fz.solve(
        EOQ,
        {"K": [100, 400]},
        h=fz.FuzzyNumber(2, 6, 10),
        propagate="parameters",
        defuzzify="graded-mean",
        starts=2,
        elasticities=["K"],
        device="cpu",
        precision="float64",
    )
    assert list(optimal(result)["Q"]) == approx([200, 400])
    assert list(result["elasticity_Q_K"]) == approx([0.5, 0.5])
    diagnostics = {"row", "at_bound", "iterations", "gradient_norm", "min_eigenvalue", "convex"}
    assert diagnostics <= set(result) and {"reasons", "notes"} <= set(result.attrs)
    frame = pd.DataFrame({"sku": ["a"], "K": [400]}, index=[7])
    assert optimal(fz.solve(EOQ, frame, precision="float32")).loc[7, "Q"] == approx(400, 1e-4)
    published = fz.solve("price-demand", form="published", shortage_cost=12)
    assert optimal(published)["backlog"][0] == approx(68.3751902)


def test_a_model_with_cases_integers_and_constraints():
    model = fz.Model(
        name="tiers",
        doc="Two prices",
        parameters={
            "K": fz.Parameter(default=100, min=0, max=1000, doc="per order"),
            "room": fz.Parameter(250, above=0),
        },
        decisions={
            "Q": fz.Decision(min=0, max=lambda v: 10 * v.room, start=100, doc="units"),
            "n": fz.Decision(min=1, max=3, integer=True),
        },
        outputs=lambda v: {"rebate": 500.0 if v.case == "bulk" else 0.0},
        maximize=lambda v: v.rebate - v.K * 1200 / v.Q - 3 * v["Q"] - (v.n - 2) ** 2,
        subject_to=lambda v: [fz.Constraint(left=v.Q, relation="<=", right=v.room, name="room")],
        cases={
            "list": lambda v: [fz.Constraint(v.Q, "<=", 240)],
            "bulk": lambda v: [fz.Constraint(v.Q, ">=", 240)],
        },
        requires={"K must be over 1": lambda v: v.K > 1},
        limit=lambda v: -1e9,
    )
    result = fz.solve(model, K=[100, 400, 0.5])
    assert list(result["status"]) == ["optimal", "optimal", "invalid_input"]
    assert result.attrs["reasons"] == [(2, "invalid_input", "K must be over 1")]
    assert list(result["case"][:2]) == ["bulk"] * 2 and list(result["n"][:2]) == [2, 2]
    assert list(result["Q"][:2]) == approx([240, 250])
    assert result["shadow_price_room"][1] == approx(400 * 1200 / 250**2 - 3)


def test_items_and_goals():
    limits = {"wanted": 10, "shortfall": 4, "hours": 12, "overtime": 6, "pace": 2, "worth": 1}
    model = fz.Model(
        parameters={name: fz.Parameter(value, above=0) for name, value in limits.items()}
        | {"weight": fz.Parameter((1, 1), above=0, per_item=True)},
        decisions={"x": fz.Decision(min=0, per_item=True)},
        outputs=lambda v: {
            "made": v.worth * jnp.sum(v.x),
            "used": v.pace * jnp.sum(v.weight * v.x**2),
        },
        goals=fz.Goals(
            goals=[
                fz.Goal("made", ">=", "wanted", "shortfall"),
                fz.Goal(
                    output="used", relation="<=", target="hours", tolerance="overtime", name="work"
                ),
            ],
            costs=["pace"],
            gains=["worth"],
        ),
    )
    items = [{"name": "a", "weight": 0.25}, {"weight": 0.25}]
    result = optimal(fz.solve(model, items=items, pace=fz.FuzzyNumber(2, 2), attitude="hopeful"))
    level = (math.sqrt(18**2 + 16 * 9) - 18) / 8  # where (3 + 2 level)² = 18 - 6 level
    found = result.loc[0, ["satisfaction", "work_membership", "x_2"]]
    assert list(found) == approx([level, level, 3 + 2 * level])


def test_cycles_and_integrals():
    shared = {"demand": lambda t: 10.0, "stockout": 1.0, "length": 2.0, "breaks": [0.5]}
    cycle = fz.Cycle(decay=lambda t: 1.0, patience=lambda t: 0.25, **shared)
    names = ["opening", "held", "sold", "spoiled", "backlog", "waiting", "lost"]
    spoiled = 10 * (math.e - 2)
    expected = [10 + spoiled, spoiled, 10, spoiled, 2.5, 1.25, 7.5]
    assert [float(getattr(cycle, name)) for name in names] == approx(expected, 1e-4)
    cycle = fz.Cycle(cumulative_decay=lambda t: t, **shared)
    assert float(cycle.stock(t=0.5)) == approx(10 * math.expm1(0.5), 1e-4)
    assert float(cycle.held_after(t=0.5)) == approx(10 * math.expm1(0.5) - 5, 1e-4)
    area = fz.integral(function=jnp.abs, start=-1.0, end=2.0, breaks=[0.0])
    assert float(area) == approx(2.5, 1e-4)


def test_sweep_summary_figures_and_bands():
    source = EOQ | {"axis": [{"each": ["K"], "percent": [-36, 44]}]}
    options = {"workers": 1, "device": "cpu", "precision": "float64", "overwrite": True}
    summary = fz.sweep(source=source, out="r", scheduler=None, **options)
    assert isinstance(summary, fz.Summary) and summary.seconds > 0
    assert (summary.folder, summary.rows, summary.solved) == (Path("r"), 2, 2)
    assert (summary.counts, summary.reasons, summary.notes) == ({"optimal": 2}, [], [])
    assert list(summary.read()["Q"]) == approx([160, 240])
    fields = ["folder", "rows", "solved", "seconds", "counts", "reasons", "notes"]
    assert fz.Summary(**{name: getattr(summary, name) for name in fields}) == summary
    assert {"tornado", "spider", "surface"} <= set(fz.figures(folder="r", trust_model=False))
    fuzzy = EOQ | {"parameters": {"K": [64, 100, 144], "D": 1200, "h": 6}}
    bands = optimal(fz.bands(source=fuzzy, levels=[0])).set_index("quantity")
    assert list(bands.loc["Q", ["level", "low", "high"]]) == approx([0, 160, 240])
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster, Client(cluster) as client:
        assert list(fz.sweep(source, "far", scheduler=client).read()["Q"]) == approx([160, 240])


def test_every_key_of_a_formula_model():
    Path("s.toml").write_text("""
[model]
minimize = "(K + h*held + 10*spoiled + 6*waiting + 12*lost + extra) / T + fee + (n - 2)^2"
limit = "1e9*K"
subject_to = ["t1 <= T"]
[model.decisions]
t1 = { min = 0.01, max = "5*K", start = 0.5 }
T = { min = 0.01, max = 5, start = 1 }
n = { integer = true, min = 1, max = 2 }
[model.definitions]
extra = "integral(stock(t), t, 0, t1) - held + opening - sold"
order = "ifelse(K > 0, opening + backlog, 0) * max(min(1, 2), abs(-1))"
one = "exp(log(K))/K + log1p(expm1(K - K)) + sqrt(K)*sin(pi*K)*cos(K)"
[model.cycle]
demand = "gamma"
decay = 0
patience = 1
stockout = "t1"
length = "T"
breaks = [0.2]
[[model.cases]]
name = "only"
when = ["T <= 4"]
definitions = { fee = "sum" }
[parameters]
K = 100
h = "4/2"
gamma = 500
sum = 1
[solver]
starts = 1
""")
    row = optimal(fz.sweep("s.toml", "r").read()).iloc[0]
    order = math.sqrt(2 * 100 * 500 * (1 / 2 + 1 / 6))
    assert list(row[["order", "cost", "one", "n"]]) == approx([order, 1e5 / order + 1, 1, 2])
    assert row["case"] == "only"


def test_every_key_of_an_axis():
    Path("t.csv").write_text("title\nCode|Yearly\n7|1.200,0\n", "cp1250")
    pd.DataFrame({"name": ["a", "b"]}).assign(price=[12, 15]).to_excel("i.xlsx", sheet_name="S")
    Path("s.toml").write_text(
        EOQ_FILE.replace("h = 6", "h = [4, 6, 8]")
        + """
[fuzzy]
propagate = "vertex"
defuzzify = [1, 2, 1]
attitude = "cautious"
[[axis]]
table = "t.csv"
decimal = ","
encoding = "cp1250"
delimiter = "|"
header_line = 2
labels = ["Code"]
rename = { Yearly = "D" }
[[axis]]
vary = "K"
values = { from = 1, to = 100, count = 3, log = true }
[[axis]]
vary = ["K", "D"]
percent = { from = 0, to = 10, step = 10 }
[[axis]]
vary = "h"
spread = [0.5]
[[axis]]
rows = [{ h_v3 = 16 }]
[output]
elasticities = ["h_v2"]
columns = ["Code", "K", "K_pct", "h_spread", "Q", "cost_v1", "elasticity_Q_h_v2"]
"""
    )
    frame = optimal(fz.sweep("s.toml", "r").read())
    assert list(frame["K"]) == approx([1, 1.1, 10, 11, 100, 110])
    demand = 12 * (100 + frame["K_pct"])
    assert list(frame["Q"]) == approx(list(np.sqrt(2 * frame["K"] * demand / 7)))
    items = {"model": "multi-item", "form": "exact", "items": {"table": "i.xlsx", "sheet": "S"}}
    assert optimal(fz.solve(items))["profit"][0] == approx(417.18405)


def test_the_commands_and_their_flags():
    assert "trade-credit" in fuzzinv("models") and "lot_size" in fuzzinv("models price-demand")
    Path("s.toml").write_text(fuzzinv("new price-demand --form published"), "utf-8")
    solved = json.loads(
        fuzzinv("solve price-demand --form published --set shortage_cost=12 --json")
    )
    assert (solved["status"], solved["backlog"]) == ("optimal", approx(68.3751902))
    assert fuzzinv("sweep s.toml --dry-run").split()[:2] == ["rows", "12"]
    options = "--workers 1 --device cpu --precision float64 --overwrite --strict"
    assert "optimal  12" in fuzzinv(f"sweep s.toml --out r {options}")
    assert "--scheduler" in fuzzinv("sweep --help")
    for kind, mark in {"text": "  ", "csv": ",", "markdown": "|", "latex": "&"}.items():
        assert mark in fuzzinv(f"table r --format {kind}")
    fuzzinv("table r --format xlsx --out t.xlsx")
    assert len(pd.read_excel("t.xlsx", engine="openpyxl")) == 13
    fuzzinv("report r --out r.html --trust-model")
    assert "<html" in Path("r.html").read_text("utf-8")
    fuzzinv("table nowhere", status=2)


def test_sobol_and_audit():
    sample = '[[axis]]\nsample = "sobol"\ncount = 256\nseed = 1\n'
    sample += "ranges = { K = [50, 150], h = [6, 6.01] }"
    Path("s.toml").write_text(EOQ_FILE + sample)
    indices = json.loads(fuzzinv("sobol s.toml --json"))["indices"]
    assert indices["Q"]["K"]["total"]["value"] == approx(1, 0.05)
    Path("t.csv").write_text("K,printed_Q\n100,201\n")
    Path("a.toml").write_text(EOQ_FILE + '[[axis]]\ntable = "t.csv"\n[audit]\ntolerance = 0.01')
    assert "1 of 1 rows agree" in fuzzinv("audit a.toml")
    assert json.loads(fuzzinv("audit a.toml --tolerance 0 --json", status=3))["differing"] == 1
