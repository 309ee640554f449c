"""The XLA back end: `jit` and `vmap` of the function as it is, on any of JAX's devices."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.kernel.settings import jax_settings

T = TypeVar("T")
Block = list[jax.Array | np.ndarray]  # an input that is never read stays on the host

# A CPU has one size of block, whose arrays stay in cache, so a row's bits do not depend on its
# neighbours.
_CPU_VALUES, _LEAST_CPU_ROWS = 2**10, 8
# An accelerator has only a few, since each is a compilation. Parts and batches are powers of two
# from 2**12 rows, so they need no padding. The largest block gives every thread of an A100 a row.
_ACCELERATOR_ROWS, _MOST_VALUES = (2**18, 2**15, 2**12, 2**8), 2**21
_MOST_PADDING = 1 / 8  # of a call's rows, where it saves turning to smaller blocks

# Words in JAX's message when it traces a function but cannot run it, and what to tell the user.
_REFUSALS = {
    "custom_vjp": "jax.custom_vjp lacks the forward-mode derivatives that elasticities need. "
    "State the rule with jax.custom_jvp instead.",
    "vmap_method": "many rows are solved at once, so jax.pure_callback needs a vmap_method, "
    'such as "sequential".',
    # XLA may call it on a thread of its own, where `jax_settings` does not hold.
    "Expected: float64, Actual: float32": "a jax.pure_callback gave float32 where float64 is "
    'needed. Call jax.config.update("jax_enable_x64", True) first, and return float64.',
    "error calling callback": "a jax.pure_callback failed: {last_line}",
}


@contextlib.contextmanager
def _explained_refusals() -> Iterator[None]:
    """Turns JAX's refusal to compile or run a user's code into an error that names the cause."""
    try:
        yield
    except (TypeError, ValueError, RuntimeError) as error:
        message = str(error).strip()
        for words, advice in _REFUSALS.items():
            if words in message:
                raise InputError(advice.format(last_line=message.splitlines()[-1])) from error
        raise


def block_rows(platform: str, width: int) -> int:
    """Returns the rows of the largest block. `width` is the length of a row's longest array."""
    if platform == "cpu":
        return max(_CPU_VALUES // width, _LEAST_CPU_ROWS)
    fitting = (size for size in _ACCELERATOR_ROWS if size * width <= _MOST_VALUES)
    return max(fitting, default=min(_ACCELERATOR_ROWS))


def block_sizes(platform: str, largest: int, rows: int) -> list[int]:
    """Returns the blocks that a call is cut into, largest first. Only the last may be padded."""
    smaller = [] if platform == "cpu" else [size for size in _ACCELERATOR_ROWS if size < largest]
    blocks, left = [], rows
    for size in (largest, *smaller):
        whole, left = divmod(left, size)
        blocks += [size] * whole
        if size - left <= _MOST_PADDING * rows:
            break
    return [*blocks, size] if left else blocks


def batched(function: Callable[..., object], signature: Signature) -> jax.stages.Wrapped:
    """Returns the function jitted, from a list of columns to a list of columns.

    The function is traced here and now, and never again for another size of block.
    """
    likes = jax.tree.leaves(signature.result)

    def one_row(argument: object) -> list[jax.Array]:
        return [
            jnp.broadcast_to(jnp.asarray(result).astype(like.dtype), like.shape)
            for result, like in zip(jax.tree.leaves(function(argument)), likes, strict=True)
        ]

    traced = jaxpr_as_fun(jax.make_jaxpr(one_row)(signature.argument))
    return jax.jit(jax.vmap(lambda leaves: traced(*leaves), in_axes=-1, out_axes=-1))


class Executable:
    """The code for one size of block on one device, and the constants that it last read there."""

    def __init__(
        self,
        function: jax.stages.Wrapped,
        likes: list[jax.ShapeDtypeStruct],
        rows: int,
        device: jax.Device,
    ) -> None:
        self._likes, self._rows, self._device = likes, rows, device
        sharding = jax.sharding.SingleDeviceSharding(device)
        blocks = [
            jax.ShapeDtypeStruct((*like.shape, rows), like.dtype, sharding=sharding)
            for like in likes
        ]
        self._compiled = function.lower(blocks).compile()
        # JAX drops an input that the code never reads, and then gives it no sharding.
        (shardings,), _ = self._compiled.input_shardings
        self._unread = {
            i: np.broadcast_to(np.zeros((), block.dtype), block.shape)
            for i, block in enumerate(blocks)
            if shardings[i] is None
        }
        self._constants: dict[int, tuple[bytes, jax.Array]] = {}

    def send(self, columns: list[np.ndarray], first: int) -> Block:
        """Starts to send the block that begins at this row, and returns the input for `run`."""
        return [self._input(i, column, first) for i, column in enumerate(columns)]

    def run(self, block: Block) -> list[jax.Array]:
        """Returns the block's results, which are on their way to the host once they are ready."""
        results = self._compiled(block)
        for result in results:
            result.copy_to_host_async()
        return results

    def _input(self, index: int, column: np.ndarray, first: int) -> jax.Array | np.ndarray:
        if index in self._unread:
            return self._unread[index]
        like = self._likes[index]
        if column.shape[-1] == 1:
            return self._constant(index, _as_input(column, like))
        block = _as_input(column[..., first : first + self._rows], like)
        if missing := self._rows - block.shape[-1]:
            # Copies of a real row take no more steps than it does.
            block = np.pad(block, [(0, 0)] * like.ndim + [(0, missing)], mode="edge")
        return jax.device_put(block, self._device)

    def _constant(self, index: int, row: np.ndarray) -> jax.Array:
        """Returns a block of copies of one row. They are made on the device, and kept there."""
        content, kept = row.tobytes(), self._constants.get(index)
        if kept is None or kept[0] != content:
            block = jnp.broadcast_to(
                jax.device_put(row, self._device), (*row.shape[:-1], self._rows)
            )
            self._constants[index] = kept = content, block
        return kept[1]


def _as_input(column: np.ndarray, like: jax.ShapeDtypeStruct) -> np.ndarray:
    """Returns the column with an input's shape and type, which for most needs no copy."""
    return np.ascontiguousarray(
        np.broadcast_to(column, (*like.shape, column.shape[-1])), like.dtype
    )


class Program:
    """Takes and returns the leaves of a row and of a result. Threads may share it.

    `rows` is the size of its largest block. Each size is compiled when a call first needs it.
    """

    def __init__(
        self, function: Callable[..., object], signature: Signature, rows: int, device: jax.Device
    ) -> None:
        self._function, self._dtype = batched(function, signature), signature.dtype
        self._inputs, self._outputs = map(jax.tree.leaves, signature)
        self._rows, self._device = rows, device
        self._executables: dict[int, Executable] = {}
        self._compiling = threading.Lock()

    def __call__(self, columns: list[np.ndarray], rows: int) -> list[np.ndarray]:
        results = [np.empty((*like.shape, rows), like.dtype) for like in self._outputs]
        with jax_settings(self._dtype), _explained_refusals():
            finished = (
                (executable.run(block), first)
                for executable, block, first in _one_ahead(self._sent(columns, rows))
            )
            # On a GPU, `run` lasts as long as its loops, since the host tests their conditions.
            # So the next block is sent before it, and the previous one is collected after it.
            for block, first in _one_ahead(finished):
                _collect(block, first, results)
        return results

    def _sent(
        self, columns: list[np.ndarray], rows: int
    ) -> Iterator[tuple[Executable, Block, int]]:
        """Sends each block when it is asked for, and yields it with its code and its first row."""
        first = 0
        for size in block_sizes(self._device.platform, self._rows, rows):
            executable = self._executable(size)
            yield executable, executable.send(columns, first), first
            first += size

    def _executable(self, rows: int) -> Executable:
        if rows not in self._executables:
            with self._compiling:
                if rows not in self._executables:
                    executable = Executable(self._function, self._inputs, rows, self._device)
                    self._executables[rows] = executable
        return self._executables[rows]


def _one_ahead(items: Iterator[T]) -> Iterator[T]:
    """Yields each item only once the next has been made."""
    waiting: list[T] = []
    for item in items:
        yield from waiting
        waiting = [item]
    yield from waiting


def _collect(block: list[jax.Array], first: int, results: list[np.ndarray]) -> None:
    """Waits for a block's results, and writes all but their padding into the call's columns."""
    for computed, result in zip(block, results, strict=True):
        place = result[..., first : first + computed.shape[-1]]
        place[...] = np.asarray(computed)[..., : place.shape[-1]]
