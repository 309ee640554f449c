"""A digest of a table's content, which tells whether a result folder was made from it."""

import hashlib
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


class Digest:
    def __init__(self) -> None:
        # A stream for each column, so that it does not matter where batches end.
        self._streams: dict[tuple[str, str], hashlib._Hash] = defaultdict(hashlib.sha256)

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
