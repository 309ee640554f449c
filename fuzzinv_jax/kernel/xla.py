"""The XLA back end: `jit` and `vmap` of the function as it is, on any of JAX's devices."""

import collections
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.kernel.settings import jax_settings

# Each size of block is a compilation. A CPU has one size, whose arrays stay in cache, so a row's
# bits do not depend on its neighbours. An accelerator has a few, each so many times the last.
_CPU_VALUES, _LEAST_CPU_ROWS = 2**10, 8
_LEAST_ROWS, _GROWTH, _MOST_VALUES = 2**7, 2**6, 2**19
# One block is computed while the next is copied in and the last is copied out.
_BLOCKS_IN_FLIGHT = 3


def block_rows(platform: str, width: int, rows: int) -> int:
    """Returns the rows of each call. `width` is the length of a case's longest array."""
    if platform == "cpu":
        return max(_CPU_VALUES // width, _LEAST_CPU_ROWS)
    size, most = _LEAST_ROWS, max(_MOST_VALUES // width, _LEAST_ROWS)
    while size < min(rows, most):
        size *= _GROWTH
    return min(size, most)


def batched(function: Callable[[Any], Any], signature: Signature) -> Any:
    """Returns the function jitted, from a list of columns to a list of columns."""
    structure, likes = jax.tree.structure(signature.case), jax.tree.leaves(signature.result)

    def one_case(leaves: list[Any]) -> list[Any]:
        results = jax.tree.leaves(function(jax.tree.unflatten(structure, leaves)))
        return [
            jnp.broadcast_to(jnp.asarray(result).astype(like.dtype), like.shape)
            for result, like in zip(results, likes, strict=True)
        ]

    return jax.jit(jax.vmap(one_case, in_axes=-1, out_axes=-1))


class Program:
    """Takes and returns the leaves of a case and of a result."""

    def __init__(
        self, function: Callable[[Any], Any], signature: Signature, rows: int, device: Any
    ):
        self._likes, self._rows, self._device = jax.tree.leaves(signature.case), rows, device
        self._dtype = signature.dtype
        sharding = jax.device_put(np.zeros(0), device).sharding
        blocks = [
            jax.ShapeDtypeStruct((*like.shape, rows), like.dtype, sharding=sharding)
            for like in self._likes
        ]
        self._compiled = batched(function, signature).lower(blocks).compile()

    def __call__(self, columns: list[np.ndarray], rows: int) -> list[np.ndarray]:
        pairs = list(zip(columns, self._likes, strict=True))
        in_flight: collections.deque[Any] = collections.deque()
        done = []
        with jax_settings(self._dtype):
            # A column that is the same in every row is sent once, as one row.
            constants = {
                i: jnp.broadcast_to(self._sent(column, like, [0]), (*like.shape, self._rows))
                for i, (column, like) in enumerate(pairs)
                if column.shape[-1] == 1
            }
            for block in range(math.ceil(rows / self._rows)):
                # The last block is filled with copies of its last row.
                taken = np.minimum(block * self._rows + np.arange(self._rows), rows - 1)
                given = [
                    constants[i] if i in constants else self._sent(column, like, taken)
                    for i, (column, like) in enumerate(pairs)
                ]
                in_flight.append(self._compiled(given))
                if len(in_flight) == _BLOCKS_IN_FLIGHT:
                    done.append(jax.device_get(in_flight.popleft()))
            done += jax.device_get(list(in_flight))
        return [np.concatenate(parts, axis=-1)[..., :rows] for parts in zip(*done, strict=True)]

    def _sent(self, column: np.ndarray, like: Any, rows: Any) -> jax.Array:
        block = np.broadcast_to(column[..., rows], (*like.shape, len(rows)))
        return jax.device_put(block.astype(like.dtype), self._device)
