"""A result folder, opened for reading. Opening one does not load JAX."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.store.folder import read_manifest
from fuzzinv_jax.store.parts import PART


@dataclass(frozen=True)
class Result:
    folder: Path
    manifest: dict[str, Any]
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
            try:
                with pq.ParquetFile(path) as file:
                    for group in range(file.num_row_groups):
                        yield file.read_row_group(group, columns)
            except (OSError, pa.ArrowInvalid) as error:
                raise InputError(
                    f"{path} is damaged. Run the sweep again, which redoes it."
                ) from error
