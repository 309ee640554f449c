"""Whole commands, in turn with those of another installation, such as the last release."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks.timing import Options, median_seconds, print_table, ratio
from benchmarks.workloads import resized, small_table, workloads
from fuzzinv_jax.spec.loading import load_plan

_TABLES = ("trade-credit", "multi-item-goals", "speed", "decaying-item")


def _sweep(python: str, file: Path, cache: Path | None, optimal: bool = False) -> None:
    """With no `cache`, an empty one is used."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [python, "-m", "fuzzinv_jax", "sweep", file, "--out", "out"]
        environment = os.environ | {"FUZZINV_CACHE": str(cache or scratch)}
        subprocess.run(
            command + ["--strict"] * optimal,
            cwd=scratch,
            env=environment,
            check=True,
            capture_output=True,
        )


def run(options: Options) -> None:
    if not options.against:
        return
    pythons, tables, rates = {"now": sys.executable, "other": options.against}, [], []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def saved(sweep: dict[str, Any]) -> Path:
            (folder / "s.toml").write_text(tomli_w.dumps(sweep), "utf-8")
            return folder / "s.toml"

        for name, work in workloads().items():
            if options.only not in (None, name):
                continue
            if name in _TABLES:
                file = saved(
                    small_table(
                        work.sweep | {"parameters": {}} if name == "trade-credit" else work.sweep
                    )
                )
                cold = {label: partial(_sweep, p, file, None) for label, p in pythons.items()}
                now, other = median_seconds(cold, 2 * options.rounds - 1).values()
                tables.append([name, f"{now:.1f}", f"{other:.1f}", ratio(other / now)])
            for python in pythons.values():
                _sweep(python, saved(work.sweep | {"axis": []}), folder)
            # Long enough that starting up is a small part.
            file = saved(
                resized(work.sweep, options.share * (10 if name == "multi-item-goals" else 1))
            )
            rows = load_plan(file).rows
            warm = {label: partial(_sweep, p, file, folder, True) for label, p in pythons.items()}
            now, other = (rows / s for s in median_seconds(warm, options.rounds).values())
            rates.append([name, f"{rows:,}", f"{now:,.0f}", f"{other:,.0f}", ratio(now / other)])
    print_table(
        "A 25-row table with an empty cache", ["model", "s", "the other, s", "sooner"], tables
    )
    header = ["workload", "rows", "rows a second", "the other", "faster"]
    print_table("To Parquet with a warm cache, start-up included", header, rates)
