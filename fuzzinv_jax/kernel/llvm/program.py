"""Machine code for a function, from the cache or the compiler, and how it is called."""

import ctypes
import functools
from collections.abc import Callable, Hashable

import jax
import numpy as np

from fuzzinv_jax.errors import RunError
from fuzzinv_jax.kernel import cache
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.kernel.graph import Node, digest
from fuzzinv_jax.kernel.llvm import target as targets
from fuzzinv_jax.kernel.llvm.memory import ALIGNMENT
from fuzzinv_jax.kernel.tracing import Tracer

# ctypes releases the interpreter lock for the length of such a call.
_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
_NUMBER = ctypes.CFUNCTYPE(ctypes.c_int64)


def load(function: Callable[..., object], signature: Signature, key: Hashable) -> "Program":
    """Returns the function's program for this processor, and compiles it if no cache has it.

    With a `key`, a cached kernel needs no tracing. Without, the trace is the key.
    """
    target = targets.host()
    traced = functools.cache(lambda: trace(function, signature))
    key = key or (digest(traced()[1]), repr(signature)), target

    def program() -> Program:
        code = cache.stored(key, lambda: machine_code(*traced(), signature, target))
        return Program(code, signature)

    return cache.remembered(key, program)


def trace(function: Callable[..., object], signature: Signature) -> tuple[list[Node], list[Node]]:
    """Returns the inputs and the outputs of the function's graph."""
    tracer = Tracer()
    argument = tracer.inputs(signature.argument)
    return jax.tree.leaves(argument), jax.tree.leaves(tracer.trace(function, argument))


def machine_code(
    inputs: list[Node], outputs: list[Node], signature: Signature, target: targets.Target
) -> bytes:
    """Returns the object file that computes a graph on the target processor."""
    from fuzzinv_jax.kernel.llvm.entry import module_text  # a cached kernel has no need of it

    text = module_text(inputs, outputs, jax.tree.leaves(signature.result), target)
    return targets.compile_object(text, target)


class Program:
    """Takes and returns the leaves of a row and of a result. Threads may share it.

    A search makes many small calls, so columns share their memory: that spares finding each one's.
    """

    def __init__(self, code: bytes, signature: Signature) -> None:
        self._engine = targets.load_object(code)
        self._inputs, self._outputs = map(jax.tree.leaves, signature)
        address = self._engine.get_function_address
        self._kernel = _KERNEL(address("kernel"))
        self._lanes = _NUMBER(address("lanes"))()
        self._workspace_bytes = _NUMBER(address("workspace_bytes"))()
        self._dtype = signature.dtype
        self._input_lines = np.cumsum([0, *(like.size for like in self._inputs)]).tolist()
        sizes = (like.size * like.dtype.itemsize for like in self._outputs)
        self._output_offsets = np.cumsum([0, *sizes])  # in bytes, for each row

    def __call__(self, columns: list[np.ndarray], rows: int) -> list[np.ndarray]:
        padded = max(rows, self._lanes)
        inputs, held = self._described(columns, rows)
        # Each result starts on a multiple of 8 bytes.
        offsets = self._output_offsets * (padded + -padded % 8)
        memory = np.empty(offsets[-1], np.uint8)
        results = [
            np.ndarray((*like.shape, padded), like.dtype, memory, offset)
            for like, offset in zip(self._outputs, offsets.tolist(), strict=False)
        ]
        outputs = offsets + memory.ctypes.data
        workspace = np.empty(self._workspace_bytes + ALIGNMENT, np.uint8)
        unaligned = workspace.ctypes.data
        aligned = unaligned + -unaligned % ALIGNMENT
        try:
            self._kernel(inputs.ctypes.data, outputs.ctypes.data, aligned, padded)
        except OSError as error:  # which is how ctypes reports a crash on Windows
            raise RunError(
                f"the model's compiled code crashed ({error}). This is a fault in fuzzinv's "
                "LLVM back end. Use the back end xla."
            ) from error
        del held
        return results if padded == rows else [result[..., :rows] for result in results]

    def _described(
        self, columns: list[np.ndarray], rows: int
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Returns the columns as `entry` describes them, and the arrays that those point into.

        A column that is shorter than a block is filled up with its last row.
        """
        lanes, lines = self._lanes, self._input_lines
        blocks = np.empty((lines[-1], lanes), self._dtype)
        described, held, base = list[int](), [blocks], blocks.ctypes.data
        for i, (column, like) in enumerate(zip(columns, self._inputs, strict=True)):
            length = column.shape[-1]
            if length not in (1, rows):
                raise ValueError(f"a column of {length} rows was given for {rows}")
            if length < lanes:
                block = blocks[lines[i] : lines[i + 1]]
                short = column if length == 1 else column.take(range(lanes), -1, mode="clip")
                (block.reshape(*like.shape, lanes) if len(like.shape) > 1 else block)[:] = short
                described += base + lines[i] * lanes * blocks.itemsize, lanes, -(length > 1)
            else:
                held.append(array := _as_lines(column, like))
                described += array.ctypes.data, array.strides[0] // array.itemsize, -1
        return np.array(described, np.int64), held


def _as_lines(column: np.ndarray, like: jax.ShapeDtypeStruct) -> np.ndarray:
    """Returns the column with a line for each entry, whose rows lie side by side."""
    is_packed = column.strides[-1] == column.itemsize and column.flags.aligned
    if column.dtype != like.dtype or not is_packed:
        column = np.array(column, like.dtype, order="C")
    if column.shape[:-1] != like.shape:
        column = np.broadcast_to(column, (*like.shape, column.shape[-1]))
    return column.reshape(-1, column.shape[-1])
