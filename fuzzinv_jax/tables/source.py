"""What every kind of file is turned into before its numbers are read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

BATCH_ROWS = 1 << 16
SAMPLE_ROWS = 100

# A list holds cells of mixed types, as a workbook or a DataFrame can have them.
Column: TypeAlias = pa.Array | list[Any]


@dataclass(frozen=True)
class Origin:
    """How messages point at a row or a cell."""

    name: str
    unit: str = "line"
    remark: str = ""

    def row(self, line: int) -> str:
        return f"{self.name} {self.unit} {line}{self.remark}"

    def cell(self, line: int, header: str) -> str:
        return f"{self.row(line)}, column '{header}'"


@dataclass(frozen=True)
class Batch:
    lines: np.ndarray
    columns: Sequence[Column]
    # By position: rows whose cells cannot be matched to the headers, and why.
    broken: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    origin: Origin
    headers: list[str]
    header_place: str
    batches: Callable[[], Iterator[Batch]]  # starts again at each call
    notes: list[str] = field(default_factory=list)
    # Whether the format itself makes `1.125` a decimal, when no cell says otherwise.
    point_is_usual: bool = False
    delimiter: str | None = None  # of a text file, in which one too many shifts a row's cells
