"""Whole commands, in turn with those of another installation, such as the last release."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks.timing import Options, median_seconds, print_table, ratio
from benchmarks.workloads import resized, small_table, workloads
from fuzzinv_jax.plan.loading import load_plan

_TABLES = ("trade-credit", "multi-item-goals", "speed", "decaying-item")
_SIZES = {"multi-item-goals": 5, "speed": 0.6, "trade-credit": 0.7}
# Each prints seconds. The first sweep compiles, and the first solves do.
_SWEEP = """import fuzzinv_jax, time
fuzzinv_jax.sweep("{0}/small.toml", "first")
began = time.perf_counter()
summary = fuzzinv_jax.sweep("{0}/s.toml", "out")
assert summary.counts == {{"optimal": summary.rows}}, summary
print(time.perf_counter() - began)"""
_ONE_ROW = """import fuzzinv_jax, statistics, timeit
once = lambda: fuzzinv_jax.solve("{0}", holding_cost=9)
assert list(once()["status"]) == ["optimal"]
print(statistics.median(timeit.repeat(once, number=1, repeat=200)))"""


def _python(python: str, arguments: list[Any], cache: Path | None) -> str:
    """With no `cache`, an empty one is used."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"FUZZINV_CACHE": str(cache or scratch)}
        options: dict[str, Any] = {"check": True, "capture_output": True, "text": True}
        return subprocess.run([python, *arguments], cwd=scratch, env=environment, **options).stdout


def run(options: Options) -> None:
    if not options.against:
        return
    pythons, waits, rates = [sys.executable, options.against], [], []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def saved(sweep: dict[str, Any], name: str = "s") -> Path:
            (folder / f"{name}.toml").write_text(tomli_w.dumps(sweep), "utf-8")
            return folder / f"{name}.toml"

        def reported(script: str) -> list[float]:
            turns = [
                [float(_python(p, ["-c", script], folder)) for p in pythons]
                for _ in range(options.rounds)
            ]
            return list(map(statistics.median, zip(*turns, strict=True)))

        def wait(label: str, now: float, other: float) -> None:
            waits.append([label, f"{now:.3g}", f"{other:.3g}", ratio(now / other)])

        for name, work in workloads().items():
            if options.only not in (None, name):
                continue
            # Long enough that setting up is a small part.
            sweep = resized(work.sweep, options.share * _SIZES.get(name, 1))
            saved(work.sweep | {"axis": []}, "small")
            rows = load_plan(saved(sweep)).rows
            now, other = (rows / seconds for seconds in reported(_SWEEP.format(folder.as_posix())))
            rates.append([name, f"{rows:,}", f"{now:,.0f}", f"{other:,.0f}", ratio(now / other)])
            if name in _TABLES:
                plain = work.sweep | {"parameters": {}} if name == "trade-credit" else work.sweep
                command = ["-m", "fuzzinv_jax", "sweep", saved(small_table(plain)), "--out", "out"]
                for label, cache in (("cold", None), ("warm", folder)):
                    actions = {p: partial(_python, p, command, cache) for p in pythons}
                    wait(
                        f"a {label} 25-row table of {name}, s",
                        *median_seconds(actions, options.rounds).values(),
                    )
        for name in ("price-demand", "trade-credit"):
            wait(f"one row of {name}, ms", *(1e3 * s for s in reported(_ONE_ROW.format(name))))
    header = ["workload", "rows", "rows a second", "the other", "faster"]
    print_table("File to Parquet, start-up excluded", header, rates)
    print_table("Waiting", ["for", "now", "the other", "share of its time"], waits)
