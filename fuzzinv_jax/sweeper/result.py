"""A result folder, opened for reading. Opening one does not load JAX."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.sweeper.parts import PART
from fuzzinv_jax.sweeper.store import read_manifest

if TYPE_CHECKING:
    from fuzzinv_jax.sweeper.plan import Plan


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

    def base_plan(self, trust_model: bool = False, backend: str = "auto") -> "Plan":
        """The base case, rebuilt from the manifest. A Python model's file runs only if trusted."""
        from fuzzinv_jax.sweeper.loading import load_plan

        sweep, source = self.manifest["sweep"], self.manifest["model"]["source"]
        folder = Path(source.get("folder", "."))
        if source and "folder" not in source:
            raise InputError("the model was a Python object, which a result folder does not keep")
        if isinstance(sweep["model"], str) and ":" in sweep["model"]:
            path = folder / sweep["model"].rpartition(":")[0]
            if not trust_model:
                raise InputError(
                    f"the model is Python code in {path}. Add --trust-model to run it."
                )
            if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != source.get(
                "sha256"
            ):
                raise InputError(f"{path} has changed or gone since the sweep")
        return load_plan(
            sweep,
            backend=backend,
            folder=folder,
            axis=[],
            output={"elasticities": [], "columns": None},
        )
