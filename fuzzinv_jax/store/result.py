"""A result folder, opened for reading. Opening one does not load JAX."""

import binascii
import contextlib
import json
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.store.folder import read_manifest
from fuzzinv_jax.store.held_files import patiently
from fuzzinv_jax.store.manifest import Manifest
from fuzzinv_jax.store.parts import PART, part_path, stored_reasons


@dataclass(frozen=True)
class Result:
    folder: Path
    manifest: Manifest
    parts: list[Path]

    @staticmethod
    def open(folder: str | os.PathLike[str]) -> "Result":
        manifest = read_manifest(Path(folder))
        parts = sorted(path for path in Path(folder).iterdir() if PART.fullmatch(path.name))
        return Result(Path(folder), manifest, parts)

    @property
    def complete(self) -> bool:
        return bool(self.manifest["complete"]) and len(self.parts) == self.manifest["parts"]

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """In row order, one row group at a time, so that memory stays flat."""
        for path in self.parts:
            with _reading(path), patiently(partial(pq.ParquetFile, path), path) as file:
                for group in range(file.num_row_groups):
                    yield file.read_row_group(group, columns)

    @cached_property
    def has_failures(self) -> bool:
        if self.complete:
            return self.manifest["counts"].get("optimal", 0) < self.manifest["rows"]
        return any(map(self._reasons, self.parts))

    def reason(self, row: int) -> str | None:
        """Returns why a row failed, if that was stored. Quick for rows that come in order."""
        return self._reasons(part_path(self.folder, row // self.manifest["part_rows"])).get(row)

    @cached_property
    def _reasons(self) -> Callable[[Path], dict[int, str]]:
        def read(path: Path) -> dict[int, str]:
            with _reading(path):
                return stored_reasons(path)

        return lru_cache(maxsize=1)(read)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise  # which says nothing of the part's content
    except (OSError, pa.ArrowInvalid, json.JSONDecodeError, zlib.error, binascii.Error) as error:
        raise InputError(f"{path} is damaged. Run the sweep again, which redoes it.") from error
