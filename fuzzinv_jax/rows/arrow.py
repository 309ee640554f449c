"""Arrow arrays made from buffers. `pyarrow.array` would import pandas, which takes a second."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa


def column(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    """Shares the memory of numbers. Rows that are not `valid` are null."""
    kind = pa.from_numpy_dtype(values.dtype)
    data = _bits(values) if values.dtype == np.bool_ else pa.py_buffer(np.ascontiguousarray(values))
    mask = None if valid is None or valid.all() else _bits(valid)
    return pa.Array.from_buffers(kind, len(values), [mask, data])


def texts(names: Sequence[str]) -> pa.Array:
    encoded = [name.encode() for name in names]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(names), buffers)


def categories(
    codes: np.ndarray, names: Sequence[str], valid: np.ndarray | None = None
) -> pa.Array:
    indices = column(codes.astype(np.int32), valid)
    return pa.DictionaryArray.from_arrays(indices, texts(names), safe=False)


def interleaved(tables: Sequence[Mapping[str, pa.Array]], which: np.ndarray) -> dict[str, pa.Array]:
    """Takes each row from the table that `which` names. A column that it lacks is null there."""
    names: list[str] = []
    for table in tables:
        place = len(names)
        for name in reversed(list(table)):  # a new column goes before the one that follows it
            if name in names:
                place = names.index(name)
            else:
                names.insert(place, name)
    rows, columns = column(which * len(which) + np.arange(len(which))), {}
    for name in names:
        kinds = {table[name].type for table in tables if name in table}
        kind = kinds.pop() if len(kinds) == 1 else pa.float64()
        parts = [t[name].cast(kind) if name in t else pa.nulls(len(which), kind) for t in tables]
        columns[name] = pa.concat_arrays(parts).take(rows)
    return columns


def _bits(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
