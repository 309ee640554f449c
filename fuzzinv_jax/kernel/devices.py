"""The devices that a run may use."""

import contextlib
import functools
import os

import jax

from fuzzinv_jax.errors import InputError

_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
_MEMORY_VARIABLES = (
    _PREALLOCATE,
    "XLA_PYTHON_CLIENT_ALLOCATOR",
    "XLA_PYTHON_CLIENT_MEM_FRACTION",
    "XLA_CLIENT_MEM_FRACTION",
)


@functools.cache
def start_jax() -> None:
    """Starts JAX so that it takes a GPU's memory as it needs it, unless the user says otherwise.

    By default it takes three quarters at once, which leaves too little for a second process. It
    reads the variable only as it starts, so this changes nothing if it is already running.
    """
    if any(name in os.environ for name in _MEMORY_VARIABLES):
        return
    os.environ[_PREALLOCATE] = "false"
    try:
        # A platform that cannot start fails again, and is reported, where a device is needed.
        with contextlib.suppress(RuntimeError):
            jax.devices()
    finally:
        os.environ.pop(_PREALLOCATE, None)


def find_devices(kind: str) -> list[jax.Device]:
    """Returns this process's devices of one kind. It is an error if there are none."""
    if kind not in ("cpu", "gpu"):
        raise InputError(f"the device is cpu or gpu, not '{kind}'")
    start_jax()
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError as error:
        raise InputError(
            f"JAX finds no {kind.upper()} here. A GPU needs an NVIDIA driver and the extra "
            '[cuda] (pip install ".[cuda]" in the project\'s folder); or use --device cpu.'
        ) from error
