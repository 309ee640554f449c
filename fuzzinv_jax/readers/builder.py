"""Reads a source's cells into a `Table`: one pass surveys them, and one converts them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.shape import CRISP, Shape
from fuzzinv_jax.readers.cells import displayed, entries_of, is_real, is_text, text_at, values_of
from fuzzinv_jax.readers.digest import Digest
from fuzzinv_jax.readers.headers import Role
from fuzzinv_jax.readers.names import PRINTED, trim
from fuzzinv_jax.readers.percentages import BarePercentages, Formatted, fractions_of, says_percent
from fuzzinv_jax.readers.source import Batch, Column, Source, selectable
from fuzzinv_jax.readers.survey import Convention, StrayNumbers, Survey
from fuzzinv_jax.readers.table import (
    FAULT_COLUMN,
    FAULT_TEXT,
    LINE,
    Store,
    Table,
    WrittenLabel,
    label_key,
    typed_key,
    value_key,
)
from fuzzinv_jax.readers.totals import Figures, Suspect, find_totals, suspects_in, total_notes


class Builder:
    def __init__(self, source: Source, roles: list[Role], notes: list[str]) -> None:
        self._source, self._notes = source, [*source.notes, *notes]
        self._parameters = [role for role in roles if role.is_parameter]
        self._labels = [role for role in roles if not role.is_parameter]
        self._marks: dict[str, str] = {}
        self._shapes: dict[str, Shape] = {}
        self._types: dict[str, pa.DataType] = {}
        self._digest = Digest()
        self._rows = 0
        self._unreadable: list[np.ndarray] = []  # positions of the rows with a bad cell
        self._suspects: list[Suspect] = []
        self._total_lines: list[int] = []
        # A parameter whose own name says percent is meant to be 20, and not 0.2.
        said_in_percent = {
            role.index: role.header
            for role in self._parameters
            if says_percent(f"{role.header} {source.units.get(role.index, '')}")
            and not (role.in_percent or says_percent(role.name))
        }
        listed = [role.header for role in roles if role.in_percent]
        self._bare = BarePercentages(source.origin, said_in_percent, listed)

    def build(self, decimal: str | None) -> Table:
        source, surveys = self._source, self._survey()
        votes = sum((survey.votes for survey in surveys.values()), Counter[str]())
        convention = Convention(source.origin, decimal, votes, source.point_is_usual)
        for role in self._parameters:
            mark, notes = convention.settle(surveys[role])
            self._marks[role.name] = mark
            self._shapes[role.name] = CRISP if role.is_vertex else surveys[role].shape(mark)
            self._notes += notes
        self._note_mixed_marks(surveys)
        self._skip_totals(convention)
        stored = Store.temporary(map(self._convert, self._batches()))
        table = Table(
            name=source.origin.name,
            rows=self._rows,
            digest=self._digest.finish((self._shapes, list(self._types))),
            shapes=self._shapes,
            headers={role.name: role.header for role in self._parameters},
            labels=pa.schema(self._types.items()),
            notes=(*self._notes, *self._bare.notes()),
            written_labels={
                role.name: WrittenLabel(role.header, convention, role.in_percent)
                for role in self._labels
            },
            marks=self._marks,
            origin=source.origin,
            store=stored,
        )
        if len(bad := np.concatenate(self._unreadable)):
            count = "1 row" if len(bad) == 1 else f"{len(bad):,} rows"
            problems = "; ".join(map(str, map(table.take(bad[:3]).problem, range(len(bad[:3])))))
            table = replace(table, notes=(*table.notes, f"{count} cannot be read: {problems}"))
        return table

    def _batches(self) -> Iterator[Batch]:
        for batch in self._source.batches():
            if self._total_lines:
                batch = batch.only(~np.isin(batch.lines, self._total_lines))
            if len(batch.lines):
                yield batch

    def _survey(self) -> dict[Role, Survey]:
        printed = [role for role in self._labels if role.name.startswith(PRINTED)]
        surveys = {role: Survey(role.header) for role in (*self._parameters, *printed)}
        unnamed = {i for i, header in enumerate(self._source.headers) if not trim(header)}
        last, strays = None, StrayNumbers(self._source, [*self._parameters, *self._labels])
        rows = 0
        for last in self._batches():
            for role, survey in surveys.items():
                survey.add(entries_of(last.columns[role.index]), last.lines, list(last.broken))
            strays.add(last)
            for index in sorted(unnamed):
                if _has_content(last.columns[index]):
                    unnamed.remove(index)
                    self._name_column(index)
            # With no label to hold it, the word stands in the first column of numbers.
            index_levels = range(len(self._source.headers), len(last.columns))
            labelled = sorted({0, *(role.index for role in self._labels), *index_levels})
            self._suspects += suspects_in(last, rows, labelled)
            rows += len(last.lines)
        if last is None:
            raise InputError(f"{self._source.header_place}: there is no row below the header.")
        self._notes += strays.notes()
        return surveys

    def _name_column(self, index: int) -> None:
        name = f"column_{index + 1}"
        while any(role.name == name for role in (*self._parameters, *self._labels)):
            name += "_"
        self._labels = sorted([*self._labels, Role(index, name, name)], key=lambda r: r.index)
        position = f"{self._source.origin.crosswise} {self._source.number_of(index)}"
        self._notes.append(
            f"{self._source.header_place}: {position} has no header, "
            f"and passes through as '{name}'."
        )

    def _skip_totals(self, convention: Convention) -> None:
        totals = []
        if any(suspect.says_total for suspect in self._suspects):
            totals = find_totals(self._figures(convention), self._suspects)
        self._total_lines = [total.line for total in totals]
        self._notes += total_notes(self._source.origin, self._suspects, totals)

    def _figures(self, convention: Convention) -> Figures:
        """Returns the parameters' numbers, and then whatever numbers the labels have."""
        mark, parts = convention.usual_mark, []
        for batch in self._batches():
            parameters = [self._values(role, batch) for role in self._parameters]
            labels = [
                values_of(entries_of(batch.columns[role.index]), len(batch.lines), mark, CRISP)
                for role in self._labels
            ]
            parts.append(np.vstack([*parameters, *labels]).T)
        values = np.vstack(parts)
        return Figures(values, np.arange(values.shape[1]) < values.shape[1] - len(self._labels))

    def _values(self, role: Role, batch: Batch) -> np.ndarray:
        column = batch.columns[role.index]
        mark, shape = self._marks[role.name], self._shapes[role.name]
        if role.in_percent:
            values = fractions_of(column, mark, shape)
        else:
            values = values_of(entries_of(column), len(column), mark, shape)
        values[:, list(batch.broken)] = np.nan
        return values

    def _note_mixed_marks(self, surveys: dict[Role, Survey]) -> None:
        marks = {role: self._marks[role.name] for role in self._parameters}
        shown = {mark: role.header for role, mark in marks.items() if surveys[role].votes[mark]}
        if len(shown) == 2:
            self._notes.append(
                f"{self._source.origin.name}: '{shown['.']}' was read with decimal points, "
                f"and '{shown[',']}' with decimal commas."
            )

    def _convert(self, batch: Batch) -> pa.RecordBatch:
        size = len(batch.lines)
        self._rows += size
        columns = {LINE: pa.array(batch.lines, pa.int64())}
        fault_column = np.full(size, -1, np.int32)
        fault_text = np.full(size, None, object)
        broken = list(batch.broken)
        fault_text[broken] = list(batch.broken.values())
        sound = np.ones(size, bool)
        sound[broken] = False
        for position, role in enumerate(self._parameters):
            name, column = role.name, batch.columns[role.index]
            values = self._values(role, batch)
            self._bare.add(batch, role.index, values)
            bad = np.flatnonzero(sound & np.isnan(values[0]))
            sound[bad], fault_column[bad] = False, position
            fault_text[bad] = [text_at(column, row) for row in bad.tolist()]
            self._digest.add_values(name, values)
            columns |= {value_key(name, i): pa.array(row) for i, row in enumerate(values)}
        self._unreadable.append(self._rows - size + np.flatnonzero(~sound))
        columns[FAULT_COLUMN] = pa.array(fault_column)
        columns[FAULT_TEXT] = pa.array(fault_text, pa.string())
        for role in self._labels:
            columns |= self._label(role, batch.columns[role.index])
        return pa.RecordBatch.from_pydict(columns)

    def _label(self, role: Role, column: Column) -> dict[str, pa.Array]:
        name, extra = role.name, {}
        if isinstance(column, list):
            # Kept apart because a typed number owes nothing to the decimal mark of the text.
            typed = [_typed_number(cell, role.in_percent) for cell in column]
            extra[typed_key(name)] = pa.array(typed, pa.float64())
            column = pa.array([displayed(cell) for cell in column], pa.string())
        column = selectable(column)
        self._types[name] = column.type
        if pa.types.is_dictionary(column.type):  # an Arrow file cannot change dictionary midway
            column = column.dictionary_decode()
            self._types[name] = pa.dictionary(pa.int32(), column.type)
        self._digest.add_labels(name, column)
        return {label_key(name): column, **extra}


def _typed_number(cell: object, in_percent: bool) -> float | None:
    """Returns a cell's number, if it has one, in the same unit as the rest of its column."""
    if in_percent and isinstance(cell, Formatted):
        return float(f"{100 * cell:.15g}")
    return float(cell) if is_real(cell) else None


def _has_content(column: Column) -> bool:
    if isinstance(column, list):
        return any(cell is not None and str(cell).strip() for cell in column)
    if is_text(column.type):
        return bool(pc.any(pc.not_equal(entries_of(column).text, "")).as_py())
    return column.null_count < len(column)
