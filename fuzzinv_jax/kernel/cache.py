"""Compiled kernels, kept in memory for the next call, and on disk for the next run.

A key must cover the traced computation; this module adds the package's code and JAX's version.
A missing, damaged or unwritable cache only costs a compilation.
"""

import contextlib
import hashlib
import os
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TypeVar, cast

import jax
import platformdirs

from fuzzinv_jax.provenance import code_digest

T = TypeVar("T")

_MOST_IN_MEMORY = 48  # a model with cases, retries and elasticities can need a few dozen
_MOST_ON_DISK = 400
_DIGEST_BYTES = hashlib.sha256().digest_size

_in_memory: OrderedDict[Hashable, object] = OrderedDict()
_lock = threading.Lock()


def remembered(key: Hashable, build: Callable[[], T]) -> T:
    """Returns what `build` gave for this key, if that is among the most recently used."""
    with _lock:
        earlier = _in_memory.get(key)
    entry = build() if earlier is None else cast(T, earlier)
    with _lock:
        _in_memory[key] = entry
        _in_memory.move_to_end(key)
        if len(_in_memory) > _MOST_IN_MEMORY:
            _in_memory.popitem(last=False)
    return entry


def stored(key: Hashable, build: Callable[[], bytes]) -> bytes:
    """Returns what `build` gave for this key, in this run or an earlier one."""
    folder = _private_folder()
    if folder is None:
        return build()
    name = hashlib.sha256(repr((key, code_digest(), jax.__version__)).encode()).hexdigest()
    path = folder / f"{name}.kernel"
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
            path.touch()
            return content[_DIGEST_BYTES:]
    payload = build()
    with contextlib.suppress(OSError):
        _store(path, payload)
    return payload


def _store(path: Path, payload: bytes) -> None:
    """Writes an entry whole or not at all, and removes the oldest if there are too many."""
    # With this suffix, the draft of a killed run is removed in its turn, like any entry.
    draft = path.with_name(f"{uuid.uuid4().hex}.kernel")
    try:
        draft.touch(mode=0o600)
        draft.write_bytes(hashlib.sha256(payload).digest() + payload)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    newest_first = sorted(path.parent.glob("*.kernel"), key=os.path.getmtime, reverse=True)
    for stale in newest_first[_MOST_ON_DISK:]:
        stale.unlink()


def _private_folder() -> Path | None:
    """Returns the cache's folder, or None if the cache is off or the folder is not safe to use."""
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
