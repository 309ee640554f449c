"""Where each row of a batch stands along an axis."""

import functools
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Positions:
    """The rows go through a few indices, `stride` rows for each, and round again if they must."""

    few: np.ndarray
    stride: int
    skipped: int  # rows of that round before the first
    count: int
    repeats: bool  # the rows go round whole, or keep to one index

    @staticmethod
    def of(first: int, count: int, stride: int, length: int) -> "Positions":
        """Returns the positions of `count` rows from `first`, on an axis of `length` entries."""
        start, end = first // stride, (first + max(count, 1) - 1) // stride + 1
        if end - start == 1:
            return Positions(
                few=np.array([start % max(length, 1)]),
                stride=1,
                skipped=0,
                count=count,
                repeats=True,
            )
        if stride * length < count:
            return Positions(
                few=np.arange(length),
                stride=stride,
                skipped=first % (stride * length),
                count=count,
                repeats=True,
            )
        return Positions(
            few=np.arange(start, end) % length,
            stride=stride,
            skipped=first % stride,
            count=count,
            repeats=False,
        )

    @staticmethod
    def at(rows: np.ndarray, stride: int, length: int) -> "Positions":
        """Returns the positions of any rows, given by their numbers."""
        return Positions(
            few=rows // stride % length, stride=1, skipped=0, count=len(rows), repeats=False
        )

    def each_row(self, values: np.ndarray) -> np.ndarray:
        """Returns a value for each row, given a last axis with one for each of the few indices.

        The result may be shared, so it must not be changed.
        """
        if self.repeats:
            # Every batch asks for the same rounds, or the same constant, so they are made once.
            reach = 1 << max(self.count - 1, 0).bit_length()
            rounds = _rounds(values.tobytes(), values.dtype, values.shape, self.stride, reach)
            return rounds[..., self.skipped : self.skipped + self.count]
        if self.stride == 1:
            return values
        edges = np.arange(len(self.few) + 1) * self.stride - self.skipped
        return np.repeat(values, np.diff(edges.clip(0, self.count)), axis=-1)


@functools.lru_cache(maxsize=24)
def _rounds(
    content: bytes, dtype: np.dtype, shape: tuple[int, ...], stride: int, reach: int
) -> np.ndarray:
    """Enough rounds of the values for `reach` rows from any place in the first."""
    one = np.repeat(np.frombuffer(content, dtype).reshape(shape), stride, axis=-1)
    rounds = np.tile(one, -(-reach // one.shape[-1]) + 1)
    rounds.flags.writeable = False
    return rounds
