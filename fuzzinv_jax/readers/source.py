"""What every kind of file is turned into before its numbers are read."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import TypeAlias

import numpy as np
import pyarrow as pa

BATCH_ROWS = 1 << 16
SAMPLE_ROWS = 100

# A list holds cells of mixed types, as a workbook or a DataFrame can have them.
Column: TypeAlias = pa.Array | list[object]


@dataclass(frozen=True)
class Origin:
    """How messages point at a row or a cell."""

    name: str
    unit: str = "line"
    remark: str = ""
    crosswise: str = "column"  # what a header heads

    def turned(self) -> "Origin":
        """Returns the origin of the same table when its columns are read as rows."""
        return replace(self, unit=re.sub("(line|row)$", "column", self.unit), crosswise="row")

    def row(self, line: int) -> str:
        return f"{self.name} {self.unit} {line}{self.remark}"

    def cell(self, line: int, header: str) -> str:
        return f"{self.row(line)}, {self.crosswise} '{header}'"


@dataclass(frozen=True)
class Batch:
    lines: np.ndarray
    columns: Sequence[Column]  # one for each header, and then those of a DataFrame's index
    # By position: rows whose cells cannot be matched to the headers, and why.
    broken: dict[int, str] = field(default_factory=dict)

    def only(self, keep: np.ndarray) -> "Batch":
        """Returns the rows at which the mask `keep` is true."""
        positions, mask = np.cumsum(keep) - 1, pa.array(keep)
        return Batch(
            self.lines[keep],
            [_filtered(column, mask) for column in self.columns],
            {int(positions[old]): fault for old, fault in self.broken.items() if keep[old]},
        )


def _filtered(column: Column, mask: pa.Array) -> Column:
    if isinstance(column, list):
        return list(compress(column, mask.to_pylist()))
    return selectable(column).filter(mask)


def selectable(column: pa.Array) -> pa.Array:
    """Returns the column in a type that Arrow can take rows from."""
    return column.cast(pa.large_string()) if column.type == pa.string_view() else column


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
    units: dict[int, str] = field(default_factory=dict)  # by column, if given apart from headers
    header_rows: Sequence[int] = ()  # where the headers stand, if the table runs across

    def number_of(self, index: int) -> int:
        """Returns the column, or else the row, in which the user sees a header."""
        return self.header_rows[index] if self.header_rows else index + 1
