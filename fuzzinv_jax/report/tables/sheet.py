"""A table that is ready for any format, and the wording of its cells."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

CHANGE = "% change"  # the heading of a column of changes in the column before it
_DIGITS = 6


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    rows: Iterable[Sequence[Any]]  # may be a stream, which is read once
    keys: int = 1  # leading columns that tell the rows apart
    title: str = ""
    notes: list[str] = field(default_factory=list)


class Column(NamedTuple):
    heading: str
    cells: list[str]
    numeric: bool

    @property
    def width(self) -> int:
        return max(map(text_width, [self.heading, *self.cells]))


def text_width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(bool(unicodedata.combining(letter)) for letter in text)


def one_line(text: str) -> str:
    """Line breaks would split a row, and other control characters can drive a terminal."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c for c in text)


def worded(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:z.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:z.{_DIGITS}g}"
    if isinstance(value, list):
        return f"[{', '.join(map(worded, value))}]"
    return "" if value is None else one_line(str(value))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _cells(heading: str, values: Sequence[Any]) -> list[str]:
    known = [value for value in values if value is not None]
    style = None
    if known and all(isinstance(value, float) and math.isfinite(value) for value in known):
        sizes = [abs(value) for value in known if value]
        exact = all(math.isclose(float(worded(value)), value, rel_tol=1e-9) for value in known)
        if heading == CHANGE:
            style = "+z.2f"
        elif not exact and 1e-3 < max(sizes) < min(1e15, 1e3 * min(sizes)):
            # The same number of decimals all the way down, so that the points line up.
            style = f"z.{max(_DIGITS - 1 - math.floor(math.log10(max(sizes))), 0)}f"
    return [worded(v) if style is None or v is None else format(v, style) for v in values]


def columns(sheet: Sheet) -> list[Column]:
    rows, found = list(sheet.rows), []
    for i, heading in enumerate(sheet.header):
        values = [row[i] for row in rows]
        found.append(
            Column(one_line(heading), _cells(heading, values), any(map(is_number, values)))
        )
    return found


def folded(sheet: Sheet, width: float, gap: int) -> list[list[Column]]:
    """A wide table as several narrower ones, each of which repeats the key columns."""
    every = columns(sheet)
    keys = every[: sheet.keys]
    units: list[list[Column]] = []
    for column in every[sheet.keys :]:
        if column.heading == CHANGE and units:
            units[-1].append(column)
        else:
            units.append([column])
    panels = [list(keys)]
    for unit in units:
        needed = sum(column.width + gap for column in panels[-1] + unit) - gap
        if needed > width and len(panels[-1]) > len(keys):
            panels.append(list(keys))
        panels[-1] += unit
    return panels
