"""Numbers in label columns: the signs of a header that matched nothing, or of a shifted row."""

import numpy as np

from fuzzinv_jax.tables.entries import entries_of, text_at
from fuzzinv_jax.tables.headers import Role
from fuzzinv_jax.tables.notation import is_number
from fuzzinv_jax.tables.options import add
from fuzzinv_jax.tables.plain import distinct, matches
from fuzzinv_jax.tables.source import SAMPLE_ROWS, Batch, Column, Source

# Only a cell like this can be a number, and Arrow finds such cells far sooner than Python.
_MAY_BE_NUMBER = r"^[^A-Za-z]*[0-9]"


class StrayNumbers:
    """Surveys a table batch by batch, and then words the notes."""

    def __init__(self, source: Source, roles: list[Role]) -> None:
        self._source, self._parameters = source, [role for role in roles if role.is_parameter]
        self._unknown = [role for role in roles if role.is_unknown]
        self._unused: list[str] | None = None
        # An unquoted delimiter pushes the last parameter's number into the next column.
        self._next = max((role.index for role in self._parameters), default=-1) + 1
        meant = {role.index for role in roles if not role.is_unknown}
        self._may_shift = bool(
            source.delimiter and 0 < self._next < len(source.headers) and self._next not in meant
        )
        self._rows = self._numbers = 0
        self._first = ""

    def add(self, batch: Batch) -> None:
        if self._unused is None:
            samples = {
                role.header: batch.columns[role.index][:SAMPLE_ROWS] for role in self._unknown
            }
            self._unused = [header for header, cells in samples.items() if _mostly_numbers(cells)]
        if not self._may_shift:
            return
        text = entries_of(batch.columns[self._next]).text
        chosen = matches(text, _MAY_BE_NUMBER).copy()
        chosen[list(batch.broken)] = False
        rows, codes, texts = distinct(text, chosen)
        numbers = rows[np.array([is_number(cell) for cell in texts], bool)[codes]]
        self._rows += len(batch.lines) - len(batch.broken)
        self._numbers += len(numbers)
        if len(numbers) and not self._first:
            self._first = self._as_read(batch, int(numbers[0]))

    def _as_read(self, batch: Batch, row: int) -> str:
        indices = [*(role.index for role in self._parameters), self._next]
        names = [self._source.headers[i].strip() or f"column {i + 1}" for i in indices]
        cells = (
            f"{n} = {text_at(batch.columns[i], row)}" for n, i in zip(names, indices, strict=True)
        )
        return f"{self._source.origin.row(batch.lines[row])} was read as {', '.join(cells)}"

    def notes(self) -> list[str]:
        notes, source = [], self._source
        if self._unused:
            setting = add(f'rename = {{ "{self._unused[0]}" = "PARAMETER" }}')
            notes.append(
                f"{source.origin.name}: columns of numbers that match no parameter were not used: "
                f"{', '.join(map(repr, self._unused))}. To use one, {setting}."
            )
        if 0 < self._numbers < self._rows:
            header = source.headers[self._next].strip()
            setting = add(f'labels = ["{header}"]') if header else "give it a header"
            notes.append(
                f"{self._first}. That last column has a number in only {self._numbers:,} of "
                f"{self._rows:,} rows, as when an unquoted {source.delimiter!r} shifts a row. "
                f"If so, put quotes around that cell; if not, {setting}."
            )
        return notes


def _mostly_numbers(column: Column) -> bool:
    entries = entries_of(column)
    texts = [] if entries.text is None else list(filter(None, entries.text.to_pylist()))
    typed = sum(np.isfinite(block.vertices[0]).sum() for block in entries.typed)
    return bool(2 * (typed + sum(map(is_number, texts))) >= max(typed + len(texts), 1))
