"""The disk and time that a sweep needs, from a small trial."""

import shutil
import time
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pyarrow as pa

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.plan.plan import Plan
from fuzzinv_jax.runners.batches import Batcher
from fuzzinv_jax.runners.job import repeating_columns
from fuzzinv_jax.runners.pilot import landscapes
from fuzzinv_jax.store.parts import encode

_TRIAL_RUNS = 4


class Estimate(NamedTuple):
    columns: list[str]
    bytes_per_row: float
    seconds_per_row: float  # for one worker, once compiled
    trial_rows: int


def estimate(plan: Plan, device: jax.Device) -> Estimate:
    """Returns the bytes and seconds that a row takes, from a few batches across the plan."""
    batcher = Batcher(plan, device, landscapes=landscapes(plan, device))
    count = min(plan.rows, max(batcher.batch_rows // 4, 1))
    firsts = sorted(
        {int(x) for x in np.linspace(0, plan.rows - count, min(_TRIAL_RUNS, plan.rows // count))}
    )
    names = [batcher.batch(first, count).schema.names for first in firsts][0]  # noqa: RUF015 (compiles)
    began, sink = time.perf_counter(), pa.BufferOutputStream()
    encode(sink, (batcher.batch(first, count) for first in firsts), repeating_columns(plan), dict)
    rows = count * len(firsts)
    return Estimate(
        columns=names,
        bytes_per_row=sink.getvalue().size / rows,
        seconds_per_row=(time.perf_counter() - began) / rows,
        trial_rows=rows,
    )


def free_bytes(folder: Path) -> int:
    folder = folder.absolute()
    return shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free


def check_room(plan: Plan, device: jax.Device, columns: int, folder: Path, written: int) -> None:
    """Refuses a sweep that will not fit the disk. There is no trial if a generous guess fits."""
    rows, free = plan.rows, free_bytes(folder) + written
    if (
        32 * columns * rows > free
        and (needed := estimate(plan, device).bytes_per_row * rows) > free
    ):
        raise InputError(
            f"{rows:,} rows need about {size(needed)}, "
            f"and the disk of {folder} has {size(free)} free. "
            "Use fewer rows, keep fewer columns with [output] columns, or give another --out."
        )


def size(count: float) -> str:
    unit = min(int(np.log10(max(count, 1))) // 3, 4)
    return f"{count / 1000**unit:,.1f} {('B', 'kB', 'MB', 'GB', 'TB')[unit]}"
