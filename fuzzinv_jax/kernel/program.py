"""A routine compiled for a device, and the copying of rows to and from it."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from fuzzinv_jax.kernel.cache import cached
from fuzzinv_jax.kernel.routine import Batched, Routine

_tracing = threading.Lock()


def compiler_options(platform: str, fused_throughout: bool = False) -> dict[str, Any] | None:
    if platform != "cpu":
        return None
    # Callers run a kernel on each core, so threads inside one would only get in the way.
    skipped = ["cpu-parallel-task-assigner", "tree_reduction_rewriter"]
    # XLA would pull slices into the finished loops, and some would then not vectorise.
    skipped += ["fusion"] * fused_throughout
    return {
        "xla_cpu_prefer_vector_width": 512,
        "xla_disable_hlo_passes": ",".join(skipped),
        "xla_cpu_multi_thread_eigen": False,
    }


def calls_in_flight(platform: str) -> int:
    """An accelerator computes one call while the next is copied in and the last copied out."""
    return 1 if platform == "cpu" else 3


@dataclass(frozen=True)
class Blocks:
    """One call takes up to `count` blocks of `rows` rows, and works through them in turn."""

    rows: int
    count: int

    @staticmethod
    def sized(platform: str, lanes: int, columns: int) -> "Blocks":
        """`lanes` is the length of the case's vectors; `columns` the values in and out."""
        if platform == "cpu":
            # A block's arrays stay in cache. Sizes that are no power of two spare the cache's sets.
            rows = 32 * (max(32 // lanes, 3 if lanes <= 64 else 1) | 1)
            return Blocks(rows, max(1, min(64, 2**21 // (rows * columns))))
        return Blocks(2 ** max(8, 19 - math.ceil(math.log2(max(lanes, columns / 32)))), 1)


def unpacked(table: np.ndarray, like: Any) -> Any:
    """Views of a table's lines, as a tree with the structure and shapes of `like`."""
    leaves, structure = jax.tree.flatten(like)
    views, line = [], 0
    for leaf in leaves:
        views.append(table[line : line + leaf.shape[0]] if leaf.shape else table[line])
        line += math.prod(leaf.shape)
    return jax.tree.unflatten(structure, views)


class _Slot:
    """One call's input and output memory. Reusing both spares a page fault for every 512 values."""

    def __init__(self, height: int, capacity: int, dtype: Any) -> None:
        raw = np.zeros(height * capacity + 64, dtype)
        skip = -raw.ctypes.data % 64 // raw.itemsize  # aligned, so that the CPU reads it in place
        self.lines = raw[skip : skip + height * capacity].reshape(height, capacity)
        self.table: Any = None
        self._constants: dict[int, bytes] = {}

    def fill(self, like: Any, cases: Any, span: slice) -> None:
        pairs = zip(
            jax.tree.leaves(unpacked(self.lines, like)), jax.tree.leaves(cases), strict=True
        )
        for i, (line, given) in enumerate(pairs):
            if given.shape[-1] > 1:
                line[..., : span.stop - span.start] = given[..., span]
                self._constants.pop(i, None)
            elif self._constants.get(i) != given.tobytes():
                line[...], self._constants[i] = given, given.tobytes()


class Kernel:
    """A routine, compiled for each device on first use. `like` has the shapes of one case."""

    def __init__(
        self, routine: Callable[[], Routine], like: Any, dtype: Any, blocks: Blocks, key: str | None
    ) -> None:
        self._routine, self._like, self._dtype, self._key = routine, like, dtype, key
        self.blocks, self._capacity = blocks, blocks.rows * blocks.count
        self._height = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(like))
        self._executables: dict[Any, Any] = {}
        self._idle: dict[Any, list[_Slot]] = {}

    def run(self, cases: Any, rows: int, device: Any, patient: bool = True) -> np.ndarray:
        """A line for each value of the result. Each leaf of `cases` ends in an axis of 1 or `rows`.

        Unless `patient`, a block stops once it is cheaper to redo its few running rows elsewhere.
        """
        executable, idle = self._executable(device), self._idle.setdefault(device, [])
        results = np.empty((executable.out_info.shape[0], rows), self._dtype)
        in_flight: list[tuple[slice, _Slot]] = []
        for start in range(0, rows, self._capacity):
            span = slice(start, min(start + self._capacity, rows))
            try:
                slot = idle.pop()
            except IndexError:
                slot = _Slot(self._height, self._capacity, self._dtype)
            slot.fill(self._like, cases, span)
            with jax.enable_x64(self._dtype == np.float64):
                if slot.table is None:
                    slot.table = jax.device_put(
                        np.zeros(executable.out_info.shape, self._dtype), device, may_alias=False
                    )
                counts = np.array([span.stop - start, patient], np.int32)
                slot.table = executable(slot.lines, counts, slot.table)
            in_flight.append((span, slot))
            while len(in_flight) >= (1 if span.stop == rows else calls_in_flight(device.platform)):
                done, slot = in_flight.pop(0)
                results[:, done] = np.asarray(slot.table)[:, : done.stop - done.start]
                idle.append(slot)
        return results

    def _executable(self, device: Any) -> Any:
        def build() -> Any:
            batched = self.batched(device.platform)
            arguments = self.arguments(batched, jax.device_put(0, device).sharding)
            lowered = jax.jit(batched.__call__, donate_argnums=2).lower(*arguments)
            return lowered.compile(compiler_options(device.platform, batched.fused_throughout))

        if device not in self._executables:
            with _tracing, jax.enable_x64(self._dtype == np.float64):
                if device not in self._executables:
                    key = self._key and repr((self._key, self._like, self._dtype, self.blocks))
                    self._executables[device] = cached(key, device, build)
        return self._executables[device]

    def batched(self, platform: str) -> Batched:
        return Batched(self._routine(), self._like, self._dtype, self.blocks.rows, platform)

    def arguments(self, batched: Batched, sharding: Any = None) -> list[jax.ShapeDtypeStruct]:
        shapes = (self._height, self._capacity), (2,), (batched.height, self._capacity)
        types = self._dtype, np.int32, self._dtype
        return [
            jax.ShapeDtypeStruct(s, t, sharding=sharding)
            for s, t in zip(shapes, types, strict=True)
        ]
