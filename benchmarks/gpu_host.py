"""The host's share of a sweep on the accelerator path, measured with no accelerator.

The sweep runs as it would on a GPU, with its batches and blocks, but JAX's CPU device stands in
for the GPU. The first pass computes and records each block's results, and the timed passes replay
them. So the time leaves out the device's work, and keeps one copy in memory for each array that
is sent or brought back. It says nothing of a real device, its driver or its bus.
"""

import itertools
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pyarrow as pa

from benchmarks.timing import Options, check_agreement, print_table, ratio
from benchmarks.workloads import SWEEPS
from fuzzinv_jax.kernel import xla
from fuzzinv_jax.kernel.devices import find_devices
from fuzzinv_jax.plan.loading import load_plan
from fuzzinv_jax.runners.batches import Batcher
from fuzzinv_jax.runners.job import Job
from fuzzinv_jax.runners.manifest import new_manifest
from fuzzinv_jax.runners.pilot import landscapes
from fuzzinv_jax.runners.threads import keep_freed_memory

_PARTS, _ROUNDS = 6, 7


@dataclass(frozen=True)
class _Accelerator:
    platform: str = "gpu"


class _Tape:
    """The results of each block, in the order that the blocks are run."""

    def __init__(self) -> None:
        self.blocks: list[list[np.ndarray]] = []
        self.replay: Iterator[list[np.ndarray]] | None = None


class _Recorded(xla.Executable):
    """Runs on the CPU while the tape is recording, and computes nothing once it is replaying."""

    def __init__(
        self,
        tape: _Tape,
        function: jax.stages.Wrapped,
        likes: list[jax.ShapeDtypeStruct],
        rows: int,
        device: _Accelerator,
    ) -> None:
        self._tape, self._cpu = tape, find_devices("cpu")[0]
        super().__init__(function, likes, rows, self._cpu)

    def run(self, block: xla.Block) -> list[jax.Array]:
        if self._tape.replay is None:
            results = super().run(block)
            self._tape.blocks.append([np.array(result) for result in results])
            return results
        jax.block_until_ready(block)
        return jax.device_put(next(self._tape.replay), self._cpu, may_alias=False)


class _Sweep:
    """Some whole parts of `speed`, spread over the sweep, on one kind of device."""

    def __init__(self, device: jax.Device | _Accelerator, parts: int, folder: Path) -> None:
        plan, cpu = load_plan(SWEEPS / "speed.toml"), find_devices("cpu")[0]
        manifest = new_manifest(plan, Batcher(plan, cpu).batch(0, 0).schema, "cpu", "llvm")
        size = manifest["part_rows"]
        self._device, self.rows = device, parts * size
        self._parts = np.linspace(0, plan.rows // size - 1, parts, dtype=int).tolist()
        self._job = Job(plan, folder, "", size, device.platform, landscapes(plan, cpu))

    def batches(self) -> Iterator[pa.RecordBatch]:
        job = self._job
        batcher = Batcher(job.plan, self._device, landscapes=job.landscapes)
        for part in self._parts:
            yield from batcher.batches(part * job.part_rows, job.part_rows)
        if batcher.tally.counts != {"optimal": self.rows}:
            raise SystemExit(f"not every row is optimal: {batcher.tally.counts}")

    def answers(self) -> np.ndarray:
        names = ["stockout_time", "cycle_time", "cost"]
        return np.hstack([[batch[name].to_numpy() for name in names] for batch in self.batches()])

    def to_arrow(self) -> None:
        for _ in self.batches():
            pass

    def to_parquet(self) -> None:
        for part in self._parts:
            self._job.write(part, self._device, lambda: None)[0].unlink()


def _process_seconds(action: Callable[[], None]) -> float:
    """Returns the time of all the process's threads, since JAX copies on threads of its own."""
    began = time.process_time()
    action()
    return time.process_time() - began


def _bytes_sent(action: Callable[[], None]) -> int:
    """Returns the size of the arrays that the action gives to `jax.device_put` one at a time."""
    with mock.patch.object(jax, "device_put", wraps=jax.device_put) as put:
        action()
    return sum(getattr(call.args[0], "nbytes", 0) for call in put.call_args_list)


def run(options: Options) -> None:
    keep_freed_memory()  # as a sweep does
    tape, parts = _Tape(), 1 if options.quick else _PARTS
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch.object(xla, "Executable", partial(_Recorded, tape)),
    ):
        llvm = _Sweep(find_devices("cpu")[0], parts, Path(scratch))
        host = _Sweep(_Accelerator(), parts, Path(scratch))
        host.to_arrow()
        tape.replay = itertools.cycle(tape.blocks)
        check_agreement("the replay", host.answers(), llvm.answers(), 1e-9)
        sent = _bytes_sent(host.to_arrow)
        stages = {
            "Arrow batches": (llvm.to_arrow, host.to_arrow),
            "Parquet": (llvm.to_parquet, host.to_parquet),
        }
        lines = []
        for name, pair in stages.items():
            rounds = range(1 if options.quick else _ROUNDS)
            turns = [[_process_seconds(action) for action in pair] for _ in rounds]
            medians = map(statistics.median, zip(*turns, strict=True))
            share = statistics.median(ours / theirs for theirs, ours in turns)
            lines.append([name, *(f"{1e9 * s / host.rows:.0f}" for s in medians), ratio(share)])
    print_table(
        f"The host's share of {host.rows:,} rows of `speed`, with no GPU and no device time",
        ["from row numbers to", "whole LLVM sweep, ns a row", "host alone, ns a row", "ratio"],
        lines,
    )
    returned = sum(result.nbytes for block in tape.blocks for result in block)
    print(
        f"\nA row sends {sent / host.rows:.0f} bytes, and brings back {returned / host.rows:.0f}."
    )
