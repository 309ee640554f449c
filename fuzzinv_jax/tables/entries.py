"""A column's cells, sorted into numbers that came typed and text that has yet to be read."""

import datetime
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fuzzinv_jax.fuzzy.number import FuzzyNumber, vertices_and_shape
from fuzzinv_jax.fuzzy.shape import CRISP, MAX_VERTICES, Shape
from fuzzinv_jax.tables.source import Column

SHAPES = {count: Shape.of(count) for count in range(1, MAX_VERTICES + 1)}


class Block(NamedTuple):
    """Cells of one shape."""

    shape: Shape
    rows: np.ndarray
    vertices: np.ndarray  # (shape.count, len(rows))


@dataclass(frozen=True)
class Entries:
    typed: list[Block]
    text: pa.Array | None  # trimmed; null where a cell is typed or missing


def entries_of(column: Column) -> Entries:
    if isinstance(column, list):
        return _mixed(column)
    kind = column.type
    if pa.types.is_dictionary(kind):
        return entries_of(column.dictionary_decode())
    if is_text(kind):
        return Entries([], pc.utf8_trim_whitespace(column.cast(pa.string())))
    if is_numeric(kind):
        return Entries([Block(CRISP, np.arange(len(column)), _floats(column)[None])], None)
    if _is_list(kind) and is_numeric(kind.value_type):
        lengths = np.asarray(pc.list_value_length(column).fill_null(0))
        flat, starts = _floats(column.flatten()), np.cumsum(lengths) - lengths
        blocks = [
            Block(shape, rows, flat[starts[rows] + np.arange(count)[:, None]])
            for count, shape in SHAPES.items()
            if len(rows := np.flatnonzero(lengths == count))
        ]
        return Entries(blocks, None)
    return _mixed(column.to_pylist())


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def is_real(cell: Any) -> bool:
    if isinstance(cell, int):
        return not isinstance(cell, bool) and abs(cell) < 1e308
    return isinstance(cell, float | Real | Decimal)


def displayed(cell: Any) -> str | None:
    """A cell as a spreadsheet shows it."""
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e21 else f"{cell:.15g}"
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return str(cell)


def text_at(column: Column, position: int) -> str:
    cell = column[position] if isinstance(column, list) else column[position].as_py()
    return (displayed(cell) or "").strip()


def _is_list(kind: pa.DataType) -> bool:
    types = pa.types
    return types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)


def _floats(array: pa.Array) -> np.ndarray:
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string())  # the direct cast can miss the nearest float
    return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _mixed(cells: Iterable[Any]) -> Entries:
    crisp: dict[int, Any] = {}
    fuzzy: dict[Shape, dict[int, Any]] = defaultdict(dict)
    texts: list[str | None] = []
    for row, cell in enumerate(cells):
        text = None
        if isinstance(cell, np.ndarray):
            cell = cell.tolist()
        if is_real(cell):
            crisp[row] = (cell,)
        elif isinstance(cell, FuzzyNumber):
            vertices, shape = vertices_and_shape(cell)
            fuzzy[shape][row] = vertices
        elif not isinstance(cell, list | tuple):
            text = displayed(cell)
        elif len(cell) in SHAPES and all(map(is_real, cell)):
            fuzzy[SHAPES[len(cell)]][row] = cell
        else:
            text = ";".join(map(str, cell))
        texts.append(text and text.strip())
    blocks = [
        Block(shape, np.array(list(found)), np.array(list(found.values()), np.float64).T)
        for shape, found in [(CRISP, crisp), *fuzzy.items()]
        if found
    ]
    return Entries(blocks, pa.array(texts, pa.string()))
