"""Turns a file or a DataFrame into a `Table`: one pass surveys the cells, one converts them."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.shape import CRISP, Shape
from fuzzinv_jax.tables.cells import displayed, entries_of, is_real, is_text, text_at, values_of
from fuzzinv_jax.tables.delimited import delimited_source
from fuzzinv_jax.tables.encoding import opened
from fuzzinv_jax.tables.frames import frame_source, parquet_source
from fuzzinv_jax.tables.headers import PRINTED, Headers, Names, Role, means_total, trim
from fuzzinv_jax.tables.notation import is_number
from fuzzinv_jax.tables.options import TableOptions
from fuzzinv_jax.tables.source import SAMPLE_ROWS, Batch, Column, Source
from fuzzinv_jax.tables.survey import Convention, StrayNumbers, Survey
from fuzzinv_jax.tables.table import (
    FAULT_COLUMN,
    FAULT_TEXT,
    LINE,
    Store,
    Table,
    label_key,
    typed_key,
    value_key,
)

if TYPE_CHECKING:
    import pandas

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def load_table(
    source: "Path | pandas.DataFrame",
    parameters: Collection[str],
    options: TableOptions,
    *,
    reserved: Collection[str] = (),
) -> Table:
    """Read a table whose columns are some of `parameters`, their vertices, and labels.

    `reserved` are the names of results. They pass through, and are never taken for misspellings.
    """
    headers = Headers(Names(parameters, reserved), options)
    if isinstance(source, str | os.PathLike):
        rows = _file_source(Path(source), options, headers)
    else:
        _refuse_unused(options, "a DataFrame", "encoding", "delimiter", "sheet", "header_line")
        rows = frame_source(source)

    @cache
    def first() -> Batch | None:
        return next(rows.batches(), None)

    def numeric(index: int) -> bool:
        batch = first()
        return batch is None or _could_be_numbers(batch.columns[index][:SAMPLE_ROWS])

    roles, notes = headers.roles(rows, numeric)
    first.cache_clear()
    return Builder(rows, roles, notes).build(options.decimal)


def _file_source(path: Path, options: TableOptions, headers: Headers) -> Source:
    """By content, since exports are often CSV named .xls, or the other way round."""
    with opened(path) as file:
        start = file.read(8)
    if start.startswith(b"PAR1") and not start[4:].isalnum():
        _refuse_unused(options, path.name, "encoding", "delimiter", "sheet", "header_line")
        return parquet_source(path)
    if start.startswith(_WORKBOOK_STARTS):
        from fuzzinv_jax.tables.workbook import workbook_source

        _refuse_unused(options, path.name, "encoding", "delimiter")
        return workbook_source(path, options, headers)
    if start.startswith(b"\x1f\x8b"):
        raise InputError(f"{path.name} is compressed. Unpack it first.")
    if start.lower().startswith((b"<html", b"<!doc", b"<?xml", b"<table")):
        raise InputError(f"{path.name} is HTML or XML. Open it and save it as xlsx or CSV.")
    _refuse_unused(options, path.name, "sheet")
    return delimited_source(path, options, headers)


def _refuse_unused(options: TableOptions, name: str, *keys: str) -> None:
    for key in keys:
        if getattr(options, key) is not None:
            raise InputError(f"{key} does not apply to {name}. Remove it.")


def _could_be_numbers(column: Column) -> bool:
    """A column of words is a label, whatever its header resembles."""
    entries = entries_of(column)
    texts = [] if entries.text is None else list(filter(None, entries.text.to_pylist()))
    return bool(entries.typed) or not texts or any(map(is_number, texts))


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
        stored = Store.temporary(map(self._convert, self._batches()))
        table = Table(
            name=source.origin.name,
            rows=self._rows,
            digest=self._digest.finish((self._shapes, list(self._types))),
            shapes=self._shapes,
            headers={role.name: role.header for role in self._parameters},
            labels=pa.schema(self._types.items()),
            notes=tuple(self._notes),
            _label_headers={role.name: role.header for role in self._labels},
            _marks=self._marks,
            _convention=convention,
            _store=stored,
        )
        if len(bad := np.concatenate(self._unreadable)):
            count = "1 row" if len(bad) == 1 else f"{len(bad):,} rows"
            problems = "; ".join(map(str, map(table.take(bad[:3]).problem, range(len(bad[:3])))))
            table = replace(table, notes=(*table.notes, f"{count} cannot be read: {problems}"))
        return table

    def _batches(self) -> Iterator[Batch]:
        return (batch for batch in self._source.batches() if len(batch.lines))

    def _survey(self) -> dict[Role, Survey]:
        printed = [role for role in self._labels if role.name.startswith(PRINTED)]
        surveys = {role: Survey(role.header) for role in (*self._parameters, *printed)}
        unnamed = {i for i, header in enumerate(self._source.headers) if not trim(header)}
        last, strays = None, StrayNumbers(self._source, [*self._parameters, *self._labels])
        for last in self._batches():
            for role, survey in surveys.items():
                survey.add(entries_of(last.columns[role.index]), last.lines, list(last.broken))
            strays.add(last)
            for index in sorted(unnamed):
                if _has_content(last.columns[index]):
                    unnamed.remove(index)
                    self._name_column(index)
        if last is None:
            raise InputError(f"{self._source.header_place}: there is no row below the header.")
        self._note_total(last)
        self._notes += strays.notes()
        return surveys

    def _name_column(self, index: int) -> None:
        name = f"column_{index + 1}"
        while any(role.name == name for role in (*self._parameters, *self._labels)):
            name += "_"
        self._labels = sorted([*self._labels, Role(index, name, name)], key=lambda r: r.index)
        self._notes.append(
            f"{self._source.header_place}: column {index + 1} has no header, "
            f"and passes through as '{name}'."
        )

    def _note_total(self, last: Batch) -> None:
        texts = (text_at(last.columns[role.index], -1) for role in self._labels)
        if any(map(means_total, texts)):
            self._notes.append(
                f"{self._source.origin.row(last.lines[-1])} looks like a total, "
                "but is read like any other row. Delete it if it is one."
            )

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
            values = values_of(entries_of(column), size, self._marks[name], self._shapes[name])
            values[:, broken] = np.nan
            bad = np.flatnonzero(sound & np.isnan(values[0]))
            sound[bad], fault_column[bad] = False, position
            fault_text[bad] = [text_at(column, row) for row in bad.tolist()]
            self._digest.add_values(name, values)
            columns |= {value_key(name, i): pa.array(row) for i, row in enumerate(values)}
        self._unreadable.append(self._rows - size + np.flatnonzero(~sound))
        columns[FAULT_COLUMN] = pa.array(fault_column)
        columns[FAULT_TEXT] = pa.array(fault_text, pa.string())
        for role in self._labels:
            columns |= self._label(role.name, batch.columns[role.index])
        return pa.RecordBatch.from_pydict(columns)

    def _label(self, name: str, column: Column) -> dict[str, pa.Array]:
        extra = {}
        if isinstance(column, list):
            # Kept apart because a typed number owes nothing to the decimal mark of the text.
            typed = [float(cell) if is_real(cell) else None for cell in column]
            extra[typed_key(name)] = pa.array(typed, pa.float64())
            column = pa.array([displayed(cell) for cell in column], pa.string())
        elif column.type == pa.string_view():  # which Arrow cannot take rows from
            column = column.cast(pa.large_string())
        self._types[name] = column.type
        if pa.types.is_dictionary(column.type):  # an Arrow file cannot change dictionary midway
            column = column.dictionary_decode()
            self._types[name] = pa.dictionary(pa.int32(), column.type)
        self._digest.add_labels(name, column)
        return {label_key(name): column, **extra}


def _has_content(column: Column) -> bool:
    if isinstance(column, list):
        return any(cell is not None and str(cell).strip() for cell in column)
    if is_text(column.type):
        return bool(pc.any(pc.not_equal(entries_of(column).text, "")).as_py())
    return column.null_count < len(column)


class Digest:
    def __init__(self) -> None:
        # A stream for each column, so that it does not matter where batches end.
        self._streams: dict[tuple[str, str], Any] = defaultdict(hashlib.sha256)

    def add_values(self, name: str, values: np.ndarray) -> None:
        self._streams["values", name].update(values.T.astype("<f8").tobytes())

    def add_labels(self, name: str, labels: pa.Array) -> None:
        try:
            text = labels.cast(pa.large_string())
        except pa.ArrowException:
            text = pa.array(map(repr, labels.to_pylist()), pa.large_string())
        lengths = np.asarray(pc.binary_length(text).fill_null(-1))
        self._streams["lengths", name].update(lengths.astype("<i8").tobytes())
        text = text.drop_null()
        if len(text):
            _, offsets, data = text.buffers()
            ends = np.frombuffer(offsets, np.int64)[[text.offset, text.offset + len(text)]]
            self._streams["text", name].update(memoryview(data or b"")[ends[0] : ends[1]])

    def finish(self, layout: object) -> str:
        streams = sorted((key, stream.hexdigest()) for key, stream in self._streams.items())
        return hashlib.sha256(repr((layout, streams)).encode()).hexdigest()[:32]
