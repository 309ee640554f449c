"""Tables as aligned text, Markdown and CSV."""

import codecs
import csv
import math
import re
from collections.abc import Sequence
from typing import IO, Any

from fuzzinv_jax.report.sheet import Column, Sheet, columns, folded, one_line, text_width

# Names keep their inner underscores and fuzzy numbers their brackets, which are not markup.
_MARKUP = re.compile(r"[\\`*|~$]|(?<=\])[(\[]|(?<![^\W_])_|_(?![^\W_])")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?")


def _padded(column: Column, least: int = 0) -> list[str]:
    width, cells = max(column.width, least), [column.heading, *column.cells]
    gaps = [" " * (width - text_width(cell)) for cell in cells]
    return [g + c if column.numeric else c + g for c, g in zip(cells, gaps, strict=True)]


def text(sheets: Sequence[Sheet], width: float = math.inf) -> str:
    blocks = []
    for sheet in sheets:
        blocks += [one_line(sheet.title)] if sheet.title else []
        for panel in folded(sheet, width, gap=2):
            lines = zip(*map(_padded, panel), strict=True)
            blocks.append("\n".join("  ".join(line).rstrip() for line in lines))
        blocks += sheet.notes
    return "\n\n".join(blocks)


def _escaped(cell: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", one_line(cell)).translate(_ENTITIES)


def markdown(sheets: Sequence[Sheet]) -> str:
    blocks = []
    for sheet in sheets:
        blocks += [f"**{_escaped(sheet.title)}**"] if sheet.title else []
        sides = []
        for heading, cells, numeric in columns(sheet):
            side = _padded(Column(_escaped(heading), list(map(_escaped, cells)), numeric), 3)
            rule = "-" * (text_width(side[0]) - 1) + (":" if numeric else "-")
            sides.append([side[0], rule, *side[1:]])
        blocks.append("\n".join(f"| {' | '.join(line)} |" for line in zip(*sides, strict=True)))
        blocks += map(_escaped, sheet.notes)
    return "\n\n".join(blocks)


def _inert(value: Any) -> Any:
    """A spreadsheet runs text that looks like a formula, quoted or not, unless `'` leads it."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return str(value).lower() if isinstance(value, bool) else value


def write_csv(sheet: Sheet, file: IO[bytes]) -> None:
    writer = csv.writer(codecs.getwriter("utf-8")(file))
    writer.writerow(map(_inert, sheet.header))
    writer.writerows(map(_inert, row) for row in sheet.rows)
