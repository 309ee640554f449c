"""Users' models on tables of unrelated rows, with no starts: from a Parquet file to Parquet."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fuzzinv_jax
from benchmarks.timing import Options, print_table
from benchmarks.workloads import SWEEPS, load
from tests.wide_models import MODELS, WideModel, random_rows

Sweep = dict[str, Any]
_FEW, _MANY = 1000, 100_000  # the first are each searched in full, and the second guided
# These add stocks, an implied value and integrals. Their parameters move by a factor of 1.25.
_WITH_INTEGRALS = ("production-with-decay", "saturating-demand", "inflation")


def _wide_rows(wide: WideModel, count: int) -> pd.DataFrame:
    return random_rows(wide, count, seed=0)


def _near_rows(sweep: Sweep, count: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    numbers = {n: v for n, v in sweep["parameters"].items() if isinstance(v, int | float)}
    return pd.DataFrame({n: v * 1.25 ** random.uniform(-1, 1, count) for n, v in numbers.items()})


def _models() -> dict[str, tuple[Sweep, Callable[[int], pd.DataFrame]]]:
    """Returns each model's sweep, and a function for so many of its rows."""
    models = {}
    for name, wide in MODELS.items():
        parameters = wide.parameters | wide.fuzzy.get("parameters", {})
        sweep = {"model": wide.model} | wide.fuzzy | {"parameters": parameters}
        models[name] = sweep, partial(_wide_rows, wide)
    for name in _WITH_INTEGRALS:
        sweep = load(SWEEPS / "own" / f"{name}.toml") | {"solver": {"search": "global"}}
        models[name] = sweep, partial(_near_rows, sweep)
    return models


def _processor_seconds(action: Callable[[], object]) -> float:
    began = time.process_time()
    action()
    return time.process_time() - began


def _microseconds(sweep: Sweep, rows: pd.DataFrame, options: Options) -> float:
    """Returns the time of a row. The first run compiles, and is not counted."""
    with tempfile.TemporaryDirectory() as scratch:
        rows.to_parquet(table := Path(scratch, "rows.parquet"), index=False)

        def run() -> None:
            summary = fuzzinv_jax.sweep(
                sweep | {"axis": [{"table": str(table)}]},
                Path(scratch, "out"),
                workers=1,
                device=options.device,
                overwrite=True,
            )
            if summary.counts.get("optimal", 0) < 0.99 * summary.rows:
                raise SystemExit(f"too few rows are optimal: {summary.counts}")

        times = [_processor_seconds(run) for _ in range(1 + options.rounds)]
    return statistics.median(times[1:]) / len(rows) * 1e6


def run(options: Options) -> None:
    fuzzinv_jax.solve("price-demand")  # so that no model pays for starting JAX and LLVM
    figures, sizes = {}, (_FEW, _MANY // 10 if options.quick else _MANY)
    for name, (sweep, rows) in _models().items():
        first = _processor_seconds(partial(fuzzinv_jax.solve, sweep))
        figures[name] = [first, *(_microseconds(sweep, rows(n), options) for n in sizes)]
    figures["geometric mean"] = list(
        map(statistics.geometric_mean, zip(*figures.values(), strict=True))
    )
    lines = [[name, *(f"{x:,.{x < 100:d}f}" for x in own)] for name, own in figures.items()]
    header = ["model", "first answer, s", *(f"µs a row, of {n:,}" for n in sizes)]
    print_table("Users' models, unrelated rows, file to Parquet on 1 core", header, lines)
