"""A routine compiled for a device, and the copying of rows to and from it."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from fuzzinv_jax.kernel.cache import cached
from fuzzinv_jax.kernel.routine import Routine, batched

_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Callers run a kernel on each core, so threads inside one would only get in the way.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}
_tracing = threading.Lock()


def compiler_options(platform: str) -> dict[str, Any] | None:
    return _CPU_OPTIONS if platform == "cpu" else None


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
            rows = 32 * (max(1, 32 // lanes) | 1)
            return Blocks(rows, max(1, min(64, 2**22 // (rows * columns))))
        return Blocks(2 ** max(8, 19 - math.ceil(math.log2(max(lanes, columns / 32)))), 1)


def unpacked(table: np.ndarray, like: Any) -> Any:
    """Views of a table's lines, as a tree with the structure and shapes of `like`."""
    leaves, structure = jax.tree.flatten(like)
    views, line = [], 0
    for leaf in leaves:
        views.append(table[line : line + leaf.shape[0]] if leaf.shape else table[line])
        line += math.prod(leaf.shape)
    return jax.tree.unflatten(structure, views)


class Kernel:
    """A routine compiled for one device, on first use. Shapes are those of one case."""

    def __init__(
        self,
        routine: Callable[[], Routine],
        like: Any,
        dtype: Any,
        blocks: Blocks,
        key: str | None,
    ) -> None:
        self._routine, self._like, self._dtype, self._key = routine, like, dtype, key
        self.blocks = blocks
        self._executables: dict[Any, Any] = {}
        self._buffers = threading.local()
        self._height = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(like))

    def run(self, cases: Any, rows: int, device: Any, patient: bool = True) -> np.ndarray:
        """A line for each value of the result. The leaves of `cases` have a last axis of 1 or `rows`.

        Unless `patient`, a block stops once it is cheaper to redo its few running rows elsewhere.
        """
        executable = self._executable(device)
        capacity = self.blocks.rows * self.blocks.count
        results = None
        in_flight: list[tuple[slice, Any]] = []
        depth = calls_in_flight(device.platform)
        starts = range(0, rows, capacity)
        for call, start in enumerate(starts):
            span = slice(start, min(start + capacity, rows))
            buffer = self._buffer(call % depth)
            lines = unpacked(buffer[:, : span.stop - start], self._like)
            for line, given in zip(jax.tree.leaves(lines), jax.tree.leaves(cases), strict=True):
                line[...] = given[..., span] if given.shape[-1] > 1 else given
            with jax.enable_x64(self._dtype == np.float64):
                counts = np.array([span.stop - start, patient], np.int32)
                in_flight.append((span, executable(*jax.device_put((buffer, counts), device))))
            while in_flight and (len(in_flight) == depth or start == starts[-1]):
                span, pending = in_flight.pop(0)
                done = np.asarray(pending)
                if results is None:
                    results = np.empty((len(done), rows), self._dtype)
                results[:, span] = done[:, : span.stop - span.start]
        assert results is not None
        return results

    def _buffer(self, slot: int) -> np.ndarray:
        """This thread's input lines, aligned so that JAX on the CPU reads them in place."""
        buffers = vars(self._buffers)
        if str(slot) not in buffers:
            size = self._height * self.blocks.rows * self.blocks.count
            raw = np.zeros(size + 64, self._dtype)
            skip = -raw.ctypes.data % 64 // raw.itemsize
            buffers[str(slot)] = raw[skip : skip + size].reshape(self._height, -1)
        return buffers[str(slot)]

    def _executable(self, device: Any) -> Any:
        def build() -> Any:
            options = compiler_options(device.platform)
            with jax.default_device(device):
                return self.jitted(device.platform).lower(*self.arguments()).compile(options)

        if device not in self._executables:
            with _tracing, jax.enable_x64(self._dtype == np.float64):
                if device not in self._executables:
                    key = self._key and repr((self._key, self._like, self._dtype, self.blocks))
                    self._executables[device] = cached(key, device, build)
        return self._executables[device]

    def arguments(self) -> tuple[Any, Any]:
        lines = (self._height, self.blocks.rows * self.blocks.count)
        return jax.ShapeDtypeStruct(lines, self._dtype), jax.ShapeDtypeStruct((2,), np.int32)

    def jitted(self, platform: str) -> Any:
        """A function of the input lines and of `[rows in use, patient]`."""
        return jax.jit(
            batched(self._routine(), self._like, self._dtype, self.blocks.rows, platform)
        )
