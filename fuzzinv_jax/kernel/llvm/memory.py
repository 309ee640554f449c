"""Where the entries of an array are, and how they are read."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fuzzinv_jax.kernel.llvm.ir import Function, Index, Vector

# An array this short has its loops written out, and lives in registers.
UNROLLED = 4
ALIGNMENT = 128  # of the widest vector


class Position(NamedTuple):
    """Entry `outer * length + inner`. Keeping the parts apart spares a division."""

    inner: Index
    outer: Index = 0
    length: int = 0

    def flat(self, code: Function) -> Index:
        return code.sum(code.product(self.outer, self.length), self.inner)


FIRST = Position(0)
Reader = Callable[[Position], Vector]


class Buffer(NamedTuple):
    """An array in memory. Calling it reads an entry."""

    code: Function
    dtype: np.dtype
    size: int
    local: str | None = None  # on the stack
    offset: int = 0  # or else in the workspace

    @property
    def base(self) -> str:
        return self.local or self.code.address("i8", "%workspace", self.offset)

    def __call__(self, at: Position = FIRST) -> Vector:
        return self.code.load(self.dtype, self.base, at.flat(self.code))

    def write(self, at: Position, value: Vector) -> None:
        self.code.store(self.base, at.flat(self.code), value)


class Workspace:
    """Room on the heap that the caller passes in, since a thread's stack is small."""

    def __init__(self, code: Function) -> None:
        self._code, self.size = code, 0
        self._free: dict[int, list[int]] = defaultdict(list)

    def buffer(self, dtype: np.dtype, size: int, lasting: bool = False) -> Buffer:
        """Returns room for an array. If `lasting`, it keeps its content from block to block."""
        if size <= UNROLLED and not lasting:
            local = self._code.local(self._code.module.type(dtype), size)
            return Buffer(code=self._code, dtype=dtype, size=size, local=local)
        extent = self._extent(dtype, size)
        if self._free[extent] and not lasting:
            self._code.forget()
            return Buffer(code=self._code, dtype=dtype, size=size, offset=self._free[extent].pop())
        alignment = min(self._code.module.bytes_of(dtype), ALIGNMENT)
        offset = (
            math.ceil(self.size / alignment) * alignment
            if size == 1
            else math.ceil(self.size / ALIGNMENT) * ALIGNMENT
        )
        self.size = offset + extent
        return Buffer(code=self._code, dtype=dtype, size=size, offset=offset)

    def release(self, buffer: Buffer) -> None:
        if not buffer.local:
            self._free[self._extent(buffer.dtype, buffer.size)].append(buffer.offset)

    def _extent(self, dtype: np.dtype, size: int) -> int:
        return size * self._code.module.bytes_of(dtype)


def constant_reader(code: Function, values: np.ndarray) -> Reader:
    """Returns the way to read a constant array, whose entries are the same in every lane."""

    def read(at: Position) -> Vector:
        index = at.flat(code)
        if isinstance(index, int):
            return code.constant(values[index], values.dtype)
        return code.splat(code.entry(values, index), values.dtype)

    return read


def rearranged_reader(code: Function, source: Reader, positions: np.ndarray) -> Reader:
    """Returns the way to read the entries of `source` that lie at fixed positions."""

    def read(at: Position) -> Vector:
        if at.length:
            grid = positions.reshape(-1, at.length)
            outer, inner = grid[:, 0], grid[0] - grid[0, 0]
            if np.array_equal(outer[:, None] + inner, grid):
                index = code.sum(_entry(code, outer, at.outer), _entry(code, inner, at.inner))
                return source(Position(index))
        return source(Position(_entry(code, positions, at.flat(code))))

    return read


def _entry(code: Function, positions: np.ndarray, index: Index) -> Index:
    """Returns one of the positions. Evenly spaced ones need no table."""
    if isinstance(index, int):
        return int(positions[index])
    steps = np.unique(np.diff(positions)).tolist() or [0]
    if len(steps) == 1:
        return code.sum(code.product(index, steps[0]), int(positions[0]))
    return code.let(f"sext i32 {code.entry(positions, index)} to i64")
