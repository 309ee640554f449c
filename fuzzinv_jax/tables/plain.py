"""Cells simple enough for Arrow to read a column at a time. `notation` would agree on each."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fuzzinv_jax.fuzzy.shape import MAX_VERTICES


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False))


def plain_cells(
    text: pa.Array, mark: str, pending: np.ndarray
) -> Iterator[tuple[np.ndarray, pa.Array]]:
    """Rows with equally many vertices, and the vertices' texts row by row.

    Only `pending` rows are looked at, and those that are found are struck off it.
    """
    number = rf"-?[0-9]{{1,30}}(?:[{mark}][0-9]+)?(?:[eE][-+]?[0-9]{{1,2}})?"
    more = f"{{1,{MAX_VERTICES - 1}}}"
    by_semicolons = rf"{number}(?:; ?{number}){more}"
    either = by_semicolons + (rf"|{number}(?:, {number}){more}" if mark == "." else "")

    def claim(pattern: str) -> tuple[np.ndarray, pa.Array]:
        rows = np.flatnonzero(pending)
        cells = text if len(rows) == len(text) else text.take(rows)
        found = matches(cells, f"^(?:{pattern})$")
        pending[rows[found]] = False
        return rows[found], cells if found.all() else cells.filter(pa.array(found))

    rows, cells = claim(number)
    if len(rows):
        yield rows, cells
    if pending.any():
        rows, cells = claim(rf"{by_semicolons}|\((?:{either})\)|\[(?:{either})\]")
        cells = pc.replace_substring(pc.ascii_trim(cells, "()[]"), ", ", ";")
        lists = pc.split_pattern(pc.replace_substring(cells, " ", ""), ";")
        counts = np.asarray(pc.list_value_length(lists))
        for count in np.unique(counts):
            chosen = np.flatnonzero(counts == count)
            yield rows[chosen], lists.take(chosen).flatten()


def distinct(text: pa.Array, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The chosen rows, and for each an index into a list of their different texts."""
    rows = np.flatnonzero(chosen & np.asarray(text.is_valid()))
    encoded = text.take(rows).dictionary_encode()
    return rows, np.asarray(encoded.indices), encoded.dictionary.to_pylist()
