"""Arrow arrays made from buffers. `pyarrow.array` would import pandas, which takes a second."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa


def column(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    """Shares the memory of numbers. Rows that are not `valid` are null."""
    kind = pa.from_numpy_dtype(values.dtype)
    data = _bits(values) if values.dtype == np.bool_ else pa.py_buffer(np.ascontiguousarray(values))
    mask = None if valid is None or valid.all() else _bits(valid)
    return pa.Array.from_buffers(kind, len(values), [mask, data])


def categories(
    codes: np.ndarray, names: Sequence[str], valid: np.ndarray | None = None
) -> pa.Array:
    encoded = [name.encode() for name in names]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    dictionary = pa.Array.from_buffers(pa.string(), len(names), buffers)
    return pa.DictionaryArray.from_arrays(
        column(codes.astype(np.int32), valid), dictionary, safe=False
    )


def _bits(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
