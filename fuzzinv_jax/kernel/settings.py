"""The JAX settings that kernels are traced and run under, whatever the user's are."""

import contextlib
from collections.abc import Iterator

import jax
import numpy as np
from jax.typing import DTypeLike

from fuzzinv_jax.kernel.devices import start_jax


@contextlib.contextmanager
def jax_settings(precision: DTypeLike) -> Iterator[None]:
    """Sets JAX's precision and options, for this thread and this block only."""
    start_jax()
    with (
        jax.enable_x64(np.dtype(precision) == np.float64),
        jax.disable_jit(False),
        # NaN and infinity are ordinary values in a row that fails.
        jax.debug_nans(False),
        jax.debug_infs(False),
        # By default a GPU multiplies float32 matrices in TF32, which keeps 10 of their 23 bits.
        jax.default_matmul_precision("highest"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
    ):
        yield
