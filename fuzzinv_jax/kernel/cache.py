"""Compiled kernels, kept between runs in a folder that only this user can write.

JAX's own persistent cache is keyed by lowered code, so a hit still pays for tracing and autodiff,
and turning it on changes global settings. This one stores the same executables under a key that
is known before any of that. A missing, damaged or unwritable cache only costs a compilation.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from fuzzinv_jax.kernel.graph import Node, ancestry, identity

_MAX_ENTRIES = 400
_DIGEST_BYTES = hashlib.sha256().digest_size


def describe(outputs: Iterable[Node]) -> str:
    """Text that fixes what a graph computes, unless the graph is opaque."""
    outputs = list(outputs)
    nodes = ancestry(outputs)
    lines = [
        (n.order, n.op, [arg.order for arg in n.args], n.shape, n.dtype, identity(n.op, n.params))
        for n in nodes
    ]
    return repr((lines, [node.order for node in outputs]))


def cached(key: str | None, device: Any, build: Callable[[], Any]) -> Any:
    """The executable that `build` compiles for `device`, from the cache if it is there."""
    folder = _private_folder()
    if key is None or folder is None:
        return build()
    setting = (key, _environment(), device.client.platform_version, device.device_kind, device.id)
    path = folder / f"{hashlib.sha256(repr(setting).encode()).hexdigest()}.kernel"
    with contextlib.suppress(Exception):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            path.touch()
            code, arguments, results = pickle.loads(stored[_DIGEST_BYTES:])
            return serialize_executable.deserialize_and_load(
                code, arguments, results, device.client, [device]
            )
    executable = build()
    with contextlib.suppress(Exception):
        _store(path, pickle.dumps(serialize_executable.serialize(executable)))
    return executable


def _store(path: Path, payload: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".kernel", delete=False) as file:
        file.write(hashlib.sha256(payload).digest() + payload)
    os.replace(file.name, path)
    newest_first = sorted(path.parent.glob("*.kernel"), key=os.path.getmtime, reverse=True)
    for stale in newest_first[_MAX_ENTRIES:]:
        stale.unlink()


def _private_folder() -> Path | None:
    chosen = os.environ.get("FUZZINV_CACHE") or platformdirs.user_cache_dir("fuzzinv")
    if chosen.lower() in ("off", "0"):
        return None
    folder = Path(chosen) / "kernels"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    # Entries are machine code, so a folder that someone else can write is not read.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder


@functools.cache
def _environment() -> str:
    """All that shapes a kernel apart from the model: this package, JAX and the processor."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[1]
    for part in ("fuzzy", "kernel", "solver", "models", "engine"):
        for source in sorted((package / part).glob("*.py")):
            digest.update(source.read_bytes())
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    versions = jax.__version__, jaxlib.__version__, platform.python_version(), platform.machine()
    return repr((digest.hexdigest(), versions, features, os.environ.get("XLA_FLAGS")))
