import codecs
import json
import os
import subprocess
import sys
from importlib import metadata
from types import SimpleNamespace

import pytest
from support import EOQ, SWEEPS, cli, command

import fuzzinv_jax
from fuzzinv_jax.plan.loading import load_plan

HEAD = 'model = "price-demand"\n'
AXIS = HEAD + "[[axis]]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "price-demnad"', "Did you mean 'price-demand'"),
        ("", "'model' is missing"),
        (HEAD + 'form = "publishd"', "exact, published"),
        (HEAD + "[paramters]", "Did you mean 'parameters'"),
        (HEAD + "[parameters]\nholdng_cost = 1", "Did you mean 'holding_cost'"),
        (HEAD + "[parameters]\nholding_cost = [10, 5, 15]", "Did you mean [5, 10, 15]"),
        (HEAD + "[parameters]\nholding_cost = -1", "must be at least 0"),
        (HEAD + "[parameters]\nholding_cost = nan", "finite"),
        (HEAD + "[parameters]\nholding_cost = true", "should be a number"),
        (HEAD + "[parameters]\nholding_cost = [1]", "2 to 8 vertices"),
        (HEAD + '[parameters]\nholding_cost = "1/0"', "divides by zero"),
        (HEAD + "[parameters]\nholding_cost = 30/365", "line 3"),
        (HEAD + '[fuzzy]\npropagate = "vertx"', "Did you mean 'vertex'"),
        (HEAD + '[fuzzy]\ndefuzzify = "graded_mean"', "Did you mean 'graded-mean'"),
        (HEAD + '[axis]\nvary = "lot_size"', "double brackets"),
        (HEAD + "[[items]]\nlot_size = 1", "has no items"),
        (HEAD + '[output]\nelasticities = ["lotsize"]', "Did you mean 'lot_size'"),
        (HEAD + '[output]\ncolumns = ["cots"]', "Did you mean 'cost'"),
        (
            AXIS + 'vary = "lot_size"\npercnt = [1]',
            "axis 1: unknown key 'percnt'. Did you mean 'percent'",
        ),
        (AXIS + 'vary = "lot_size"', "do not make an axis"),
        (AXIS + 'vary = "lot_size"\nvalues = []', "give a list of values"),
        (
            AXIS + 'vary = "lot_size"\nvalues = { from = 1, to = 2, cuont = 3 }',
            "Did you mean 'count'",
        ),
        (AXIS + 'vary = "lot_size"\nvalues = { from = 1, to = 2, step = -1 }', "does not lead"),
        (AXIS + 'vary = "lot_size"\nvalues = { from = 1, to = 1e13, step = 1 }', "the limit is"),
        (AXIS + 'vary = "lot_size_v2"\nvalues = [1]', "lot_size is crisp"),
        (AXIS + 'vary = "lot_size"\nspread = [1]', "has no spread"),
        (
            AXIS + 'vary = "lot_size"\nvalues = [1]\n[[axis]]\nrows = [{ lot_size = 2 }]',
            "both set lot_size",
        ),
        (AXIS + 'table = "gone.csv"', "gone.csv"),
        ('model = "advertising"\n[parameters]\nprice = 300', "demand_intercept must exceed"),
        ('model = "multi-item"\n[parameters]\nprice_3 = 1', "count from 1 to 2"),
        ('model = "multi-item"\nitems = [{}, {}, {}]', "base_demand_3 has no default"),
    ],
)
def test_bad_input_names_the_file_the_cause_and_a_fix(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    ran = cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "r")
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err and "s.toml" in ran.err
    assert not (tmp_path / "r").exists()


def test_solve_prints_one_case():
    ran = cli(
        "solve", "price-demand", "--form", "published", "--set", "shortage_cost=24/2", "--json"
    )
    assert json.loads(ran.out)["status"] == "optimal"
    assert json.loads(ran.out)["backlog"] == pytest.approx(68.3751902)
    ran = cli("solve", SWEEPS / "own" / "eoq.toml", "--set", "h=[2, 6, 10]")
    assert ran.out.split()[:4] == ["Q", "200", "cost", "1200"]
    assert cli("solve", "price-demand", "--set", "lot_size").status == 2


@pytest.mark.parametrize(
    ("encoding", "mark"),
    [("utf-8", codecs.BOM_UTF8), ("utf-16-le", codecs.BOM_UTF16_LE), ("cp1252", b"")],
)
def test_sweep_files_from_windows_editors(tmp_path, encoding, mark):
    text = "# Coût de stockage, €\r\n" + (SWEEPS / "own" / "eoq.toml").read_text().replace(
        "\n", "\r\n"
    )
    (tmp_path / "s.toml").write_bytes(mark + text.encode(encoding))
    assert json.loads(cli("solve", tmp_path / "s.toml", "--json").out)["Q"] == pytest.approx(200)


def test_the_summary(tmp_path):
    (tmp_path / "s.toml").write_text(AXIS + 'vary = "holding_cost"\nvalues = [8, -1]')
    ran = cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "r")
    assert ran.status == 0
    for part in (
        "92.58",
        "rows a second",
        "invalid_input  1",
        "row 1 is invalid_input: holding_cost is -1",
    ):
        assert part in ran.out


@pytest.mark.parametrize(
    ("values", "out", "status"), [("8", "r", 0), ("8", "s.toml/r", 1), ("", "r", 2), ("-1", "r", 3)]
)
def test_exit_statuses(tmp_path, values, out, status):
    (tmp_path / "s.toml").write_text(AXIS + f'vary = "holding_cost"\nvalues = [{values}]')
    ran = command("sweep", tmp_path / "s.toml", "--out", tmp_path / out, "--strict")
    assert ran.status == status and "Traceback" not in ran.err


def test_help_loads_nothing_heavy():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fuzzinv_jax", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "typer" in imported and "sobol" in ran.stdout
    assert not imported & {"jax", "numpy", "pandas", "pyarrow", "pydantic"}


def test_the_command_the_package_and_a_result_give_one_version(tmp_path):
    version = metadata.version("fuzzinv")
    assert command("--version") == (0, f"fuzzinv {version}\n", "")
    assert fuzzinv_jax.__version__ == version and "__version__" not in fuzzinv_jax.__all__
    fuzzinv_jax.sweep(EOQ, tmp_path)
    assert json.loads((tmp_path / "_sweep.json").read_bytes())["versions"]["fuzzinv"] == version


def test_on_windows_too_only_the_home_folder_is_expanded_in_arguments(tmp_path, monkeypatch):
    fuzzinv_jax.sweep(EOQ, tmp_path / "r")
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    for name in ("Q", "HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    caption = "The lot $Q$ at 10%Q% and $$"
    ran = cli("table", "~/r", "--caption", caption)
    assert ran.status == 0 and caption in ran.out, ran.err


@pytest.mark.parametrize("path", sorted(SWEEPS.rglob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_sweep_loads(path):
    assert load_plan(path).rows >= 1


def test_defaults_that_stand_in_beside_a_table_are_named(tmp_path):
    (tmp_path / "t.csv").write_text("Holding cost,Annual demand\n8,900\n")
    (tmp_path / "s.toml").write_text(AXIS + 'table = "t.csv"\n[parameters]\nlot_size = 150')
    ran = cli("sweep", tmp_path / "s.toml", "--out", tmp_path / "r", "--strict")
    assert ran.status == 0 and ran.err.count("not used: 'Annual demand'") == 1
    defaults = ran.err.split("take the model's defaults:")[1]
    assert "demand_scale = 100" in defaults
    assert "holding_cost" not in defaults and "lot_size" not in defaults
