"""The devices that a run may use."""

from typing import Any

import jax

from fuzzinv_jax.errors import InputError


def find_devices(kind: str) -> list[Any]:
    if kind not in ("cpu", "gpu"):
        raise InputError(f"the device is cpu or gpu, not '{kind}'")
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError as error:
        raise InputError(
            f"JAX finds no {kind.upper()} here. A GPU needs an NVIDIA driver and the extra "
            '[cuda] (pip install ".[cuda]" in the project\'s folder); or use --device cpu.'
        ) from error
