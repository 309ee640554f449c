"""A result folder that a release wrote opens, whole, and resumes. Only ever add to this file."""

import csv
import json
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fuzzinv_jax as fz

COMMAND = Path(sys.executable).with_name("fuzzinv")
FINISHED = {"one-at-a-time": 3, "labels": 6, "items": 2}


@pytest.fixture(autouse=True)
def among_copies(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "copies"))


def fuzzinv(*arguments, **environment):
    return subprocess.run(
        [COMMAND, *arguments], capture_output=True, encoding="utf-8", env=os.environ | environment
    )


def parts(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("part-*")}


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_folder_is_read_reported_and_left_alone(name):
    before, stored = parts(name), pd.read_parquet(name)
    table = fuzzinv("table", name, "--format", "csv")
    rows = [row for row in csv.DictReader(table.stdout.splitlines()) if row["row"]]
    assert [row["status"] for row in rows] == list(stored["status"])
    objective = "profit" if name == "items" else "cost"
    np.testing.assert_array_equal([float(r[objective] or "nan") for r in rows], stored[objective])
    assert fuzzinv("report", name, "--out", "report.html").returncode == 0
    assert objective in Path("report.html").read_text("utf-8")
    summary = fz.sweep(f"{name}.toml", name)
    assert (summary.rows, summary.solved, parts(name)) == (FINISHED[name], 0, before)


@pytest.mark.parametrize("name", FINISHED)
def test_its_sweep_file_still_gives_its_rows(name):
    stored, fresh = pd.read_parquet(name), fz.sweep(f"{name}.toml", "fresh").read()
    kept = [column for column in stored if column not in ("iterations", "gradient_norm")]
    pd.testing.assert_frame_equal(fresh[kept], stored[kept], rtol=1e-6, atol=1e-9)


def test_labels_and_item_names_survive():
    assert list(pd.read_parquet("labels")["SKU"][::2]) == ["007", "012", "031"]
    assert "Größe M" in fuzzinv("table", "labels").stdout
    assert fuzzinv("report", "items", "--out", "report.html").returncode == 0
    assert "bolts" in Path("report.html").read_text("utf-8")


def assert_whole_economic_lots(folder, rows, holding_cost):
    frame = pd.read_parquet(folder)
    assert list(frame["row"]) == list(range(rows))
    assert set(frame["status"]) == {"optimal"}
    np.testing.assert_allclose(frame["Q"], np.sqrt(2 * frame["K"] * 1200 / holding_cost), 1e-9)
    assert json.loads(Path(folder, "_sweep.json").read_text())["complete"]


def test_an_unfinished_folder_opens_and_resumes():
    before = parts("unfinished")
    assert "1 of 3 parts" in fuzzinv("table", "unfinished").stderr
    assert fuzzinv("report", "unfinished", "--out", "report.html").returncode == 0
    resumed = fuzzinv("sweep", "unfinished.toml", "--out", "unfinished")
    assert "4,096 were done before" in resumed.stdout, resumed.stderr
    assert before.items() < parts("unfinished").items()
    assert_whole_economic_lots("unfinished", 9000, (2 + 4 * 6 + 14) / 6)


def test_a_python_file_resumes_unless_its_model_has_changed():
    command, before = ("sweep", "python-file.toml", "--out", "python-file"), parts("python-file")
    changed = fuzzinv(*command, EOQ_DEMAND="1201")
    assert changed.returncode == 2 and "another sweep" in changed.stderr
    assert parts("python-file") == before
    assert "4,096 were done before" in fuzzinv(*command).stdout
    assert_whole_economic_lots("python-file", 5000, 6)
    assert "surface" in fz.figures("python-file", trust_model=True)


def test_a_model_object_resumes():
    sweep = tomllib.loads(Path("python-file.toml").read_text())
    sweep["model"] = runpy.run_path("models.py")["eoq"]
    assert fz.sweep(sweep, "python-object").solved == 5000 - 4096
    assert_whole_economic_lots("python-object", 5000, 6)
