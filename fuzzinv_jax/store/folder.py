"""A result folder: its manifest, its lock, and which of its parts are done."""

import contextlib
import errno
import json
import os
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.store.durability import UNSUPPORTED, publish
from fuzzinv_jax.store.held_files import discard, patiently, remove
from fuzzinv_jax.store.manifest import Manifest
from fuzzinv_jax.store.parts import HIDDEN, PART, hidden_path, part_path, verified_tally
from fuzzinv_jax.store.tally import Tally

if TYPE_CHECKING:
    from filelock import BaseFileLock

FORMAT_VERSION = 1
MANIFEST = "_sweep.json"
_LOCK, _LEASE = "_lock", "_lease"
# Long enough to outlast a slow network mount's pauses, and short enough to wait for.
_LEASE_SECONDS = 10
_TABLE_COPY = re.compile(r"_table-\d+\.arrow")  # a working file of version 0.1


def read_manifest(folder: Path) -> Manifest:
    """Returns a folder's manifest, and refuses one that is missing, damaged or too new."""
    path = folder / MANIFEST
    try:
        manifest: Manifest = json.loads(patiently(path.read_bytes, path))
        version = int(manifest["format_version"])
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(
            f"{folder} is not a result: it has no {MANIFEST}. "
            "Give the folder that was --out of a sweep."
        ) from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged. Run the sweep again with --overwrite.") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, from a later fuzzinv. Upgrade to open it."
        )
    return manifest


@dataclass(frozen=True)
class Store:
    folder: Path

    def check_ownership(self) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file. Give --out a new folder.")
        names = os.listdir(self.folder) if self.folder.exists() else []
        others = sorted(n for n in names if n not in (_LOCK, _LEASE) and not HIDDEN.fullmatch(n))
        if others and MANIFEST not in others:
            raise InputError(
                f"{self.folder} holds other files, such as {others[0]}, and is never written over. "
                "Give --out a new or empty folder."
            )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other runs out. The lock ends with the process, however that ends."""
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = self._acquire()
        except TimeoutError as error:
            raise InputError(
                f"another run is writing {self.folder}. Wait for it, or give another --out."
            ) from error
        try:
            self._discard_working_files()
            yield
        finally:
            with contextlib.suppress(OSError):
                self._discard_working_files()
            lock.release()

    def _acquire(self) -> "BaseFileLock":
        import filelock

        try:
            lock: BaseFileLock = filelock.FileLock(self.folder / _LOCK, fallback_to_soft=False)
            lock.acquire(timeout=0)
        except OSError as error:
            if error.errno not in {*UNSUPPORTED, errno.ENOLCK}:
                raise
            # A plain marker file would outlive a killed run. A lease lapses unless it is renewed.
            lock = filelock.SoftFileLease(self.folder / _LEASE, lease_duration=_LEASE_SECONDS)
            lock.acquire(timeout=_LEASE_SECONDS + 2)
        return lock

    def _discard_working_files(self) -> None:
        for name in os.listdir(self.folder):
            if HIDDEN.fullmatch(name) or _TABLE_COPY.fullmatch(name):
                discard(self.folder / name)

    def remove_parts(self, indices: Iterable[int]) -> None:
        for index in indices:
            remove(part_path(self.folder, index))

    def bytes_in_parts(self) -> int:
        return sum(p.stat().st_size for p in self.folder.glob("part-*") if PART.fullmatch(p.name))

    def part_indices(self) -> list[int]:
        return sorted(int(m[1]) for m in map(PART.fullmatch, os.listdir(self.folder)) if m)

    def write_manifest(self, manifest: Manifest) -> None:
        hidden = hidden_path(self.folder)
        hidden.write_text(json.dumps(manifest, indent=1, ensure_ascii=False) + "\n", "utf-8")
        publish(hidden, self.folder / MANIFEST)

    def sound_parts(self, fingerprint: str, workers: int) -> tuple[set[int], Tally, list[int]]:
        """Returns the numbers of the whole parts, their tally, and those of the damaged parts."""
        indices = self.part_indices()

        def verify(index: int) -> Tally | None:
            return verified_tally(part_path(self.folder, index), [fingerprint, index])

        sound, total = set(), Tally()
        pool = ThreadPoolExecutor(workers)
        try:
            for index, tally in zip(indices, pool.map(verify, indices), strict=True):
                if tally is not None:
                    sound.add(index)
                    total.add(tally)
        finally:
            pool.shutdown(cancel_futures=True)
        return sound, total, [index for index in indices if index not in sound]
