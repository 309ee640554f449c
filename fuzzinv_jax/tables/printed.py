"""A label column as numbers, each with the precision to which it was written."""

import math

import numpy as np
import pyarrow as pa

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.tables.convention import Convention, Survey
from fuzzinv_jax.tables.entries import displayed, entries_of, is_numeric, is_text
from fuzzinv_jax.tables.error_cells import ERROR
from fuzzinv_jax.tables.notation import read_number
from fuzzinv_jax.tables.plain import distinct
from fuzzinv_jax.tables.values import why_unreadable

# How papers and programs leave a cell empty.
_BLANKS = {"", "-", "--", "---", "–", "—", "−", "...", "…", "na", "n/a", "#n/a", "nan", "null"}


def read_printed(
    column: pa.Array, typed: pa.Array | None, lines: np.ndarray, header: str, file: Convention
) -> tuple[np.ndarray, np.ndarray]:
    """Values and last digits. `typed` holds those cells of a mixed column that were numbers."""
    if is_numeric(column.type):
        column, typed = pa.nulls(len(column), pa.string()), column
    elif not is_text(column.type):
        column = pa.array([displayed(cell) for cell in column.to_pylist()], pa.string())
    result = np.full((len(column), 2), np.nan)

    def fill(text: pa.Array, chosen: np.ndarray, mark: str, coarsest: float) -> None:
        rows, codes, texts = distinct(text, chosen)
        known = np.full((len(texts), 2), np.nan)
        for code, cell in enumerate(texts):
            if number := read_number(cell, mark):
                known[code] = number.value, min(number.last_digit, coarsest)
            elif cell.lower() not in _BLANKS and not ERROR.fullmatch(cell):
                place = file.origin.cell(lines[rows[np.argmax(codes == code)]], header)
                raise InputError(f"{place}: {why_unreadable(cell, mark)}. Correct it or clear it.")
        result[rows] = known[codes]

    is_typed = np.zeros(len(column), bool)
    if typed is not None:
        is_typed = np.asarray(typed.is_valid())
        # Arrow writes the shortest text that reads back the same, but shortens round numbers too.
        fill(typed.cast(pa.string()), is_typed, ".", 1.0)
    entries, survey = entries_of(column), Survey(header)
    survey.add(entries, lines, np.flatnonzero(is_typed).tolist())
    fill(entries.text, ~is_typed, file.settle(survey)[0], math.inf)
    return result[:, 0].copy(), result[:, 1].copy()
