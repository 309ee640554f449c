"""A column's cells as floats, once its decimal mark and shape are settled."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fuzzinv_jax.fuzzy.shape import MAX_VERTICES, Shape, common_shape
from fuzzinv_jax.tables.entries import SHAPES, Block, Entries
from fuzzinv_jax.tables.error_cells import ERROR
from fuzzinv_jax.tables.notation import read_vertices
from fuzzinv_jax.tables.plain import distinct, plain_cells


def values_of(entries: Entries, size: int, mark: str, shape: Shape) -> np.ndarray:
    """Vertices as `(shape.count, size)`, all NaN for a cell that is empty or unreadable."""
    values = np.full((shape.count, size), np.nan)
    written = [] if entries.text is None else _read(entries.text, mark)
    for own, rows, vertices in (*entries.typed, *written):
        if common_shape([own, shape]) == shape:  # a vertex column has no room for a fuzzy cell
            finite = np.isfinite(vertices).all(axis=0)
            values[:, rows[finite]] = own.lift(list(vertices[:, finite]), shape)
    return values


def why_unreadable(text: str, mark: str) -> str:
    """The end of a sentence about a cell that gave no value."""
    if not text:
        return "the cell is empty"
    if ERROR.fullmatch(text):
        return f"the cell holds the spreadsheet error {text}"
    shown = repr(text if len(text) <= 60 else text[:57] + "...")
    if len(read_vertices(text, mark) or ()) > 1:
        return f"{shown} is fuzzy, but this column takes single numbers"
    if read_vertices(text, "," if mark == "." else "."):
        return f"{shown} is not a number where the decimal mark is '{mark}'"
    if text[0] in "([" or ";" in text:
        return (
            f"{shown} is not a fuzzy number. "
            f"Write 2 to {MAX_VERTICES} vertices, as in (5, 10, 15) or 5;10;15"
        )
    return f"{shown} is not a number"


def _read(text: pa.Array, mark: str) -> Iterator[Block]:
    pending = np.ones(len(text), bool)
    for rows, pieces in plain_cells(text, mark, pending):
        digits = pieces if mark == "." else pc.replace_substring(pieces, ",", ".")
        floats = np.asarray(digits.cast(pa.float64())).reshape(len(rows), -1).T
        yield Block(SHAPES[len(floats)], rows, floats)

    rows, codes, texts = distinct(text, pending)
    by_count: dict[int, dict[int, tuple[float, ...]]] = defaultdict(dict)
    for code, cell in enumerate(texts):
        if vertices := read_vertices(cell, mark):
            by_count[len(vertices)][code] = vertices
    for count, found in by_count.items():
        known = np.full((len(texts), count), np.nan)
        known[list(found)] = list(found.values())
        chosen = ~np.isnan(known[codes, 0])
        yield Block(SHAPES[count], rows[chosen], known[codes[chosen]].T)
