"""Predicts numbers from a row's parameters, by least squares on their logarithms.

Optima of inventory models are nearly products of powers, as the EOQ is exactly. A prediction needs
few digits, so the work is done in float32, which is several times as fast.
"""

from typing import NamedTuple

import numpy as np

from fuzzinv_jax.kernel.columns import subset

_RIDGE = 1e-4  # on the weights of features that have been scaled to a range of 1
_SCARCE_RIDGE = 0.1  # the same, where there are few more rows than features
_BEYOND = 0.25  # of the sample's range of a parameter; a row further out is unlike the sample
_MOST_FEATURES = 64  # beyond which the sample is too small to fit their weights
_NEVER = -1e6  # the score of a class that has no members
_PRODUCTS_AT_ONCE = 2**17  # BLAS starts no threads of its own for so few

Parameters = dict[str, list[np.ndarray]]


class Features(NamedTuple):
    """How the sample's parameters were spread. Each field has an entry for each number of a row."""

    centres: np.ndarray
    widths: np.ndarray  # on the scale in use
    is_logarithmic: np.ndarray

    @staticmethod
    def of(parameters: Parameters) -> "Features":
        low, high = np.array([(line.min(), line.max()) for line in _lines(parameters)], float).T
        is_logarithmic = (low > 0) & (high > low)
        with np.errstate(all="ignore"):
            return Features(
                centres=np.where(is_logarithmic, np.sqrt(low) * np.sqrt(high), (low + high) / 2),
                widths=np.where(is_logarithmic, np.log(high) - np.log(low), high - low),
                is_logarithmic=is_logarithmic,
            )

    def __call__(self, parameters: Parameters, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns a line of ones and one for each feature, and which rows are like the sample."""
        features = np.ones((1 + np.count_nonzero(self.widths), rows), np.float32)
        free_lines, is_alike = iter(features[1:]), np.ones(rows, bool)
        for line, centre, width, is_logarithmic in zip(_lines(parameters), *self, strict=True):
            if not width:
                is_alike &= line == centre
                continue
            feature = next(free_lines)
            with np.errstate(all="ignore"):
                if is_logarithmic:
                    feature[:] = np.log((line / centre).astype(np.float32)) / np.float32(width)
                else:
                    feature[:] = (line - centre) / width
            is_alike &= np.abs(feature) <= 0.5 + _BEYOND
        if not is_alike.all():
            features[1:, ~is_alike] = 0
        return features[: None if len(features) <= _MOST_FEATURES else 1], is_alike


class Regression(NamedTuple):
    """One or more fits of the same numbers. Each field has a last axis for the fits.

    A number is `offset + scale * exp(weights @ features)`, kept within the range of the sample.
    """

    weights: np.ndarray  # by number, and by feature
    offset: np.ndarray  # 0 for a number that is always positive
    scale: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @staticmethod
    def fitted(features: np.ndarray, values: np.ndarray) -> "Regression":
        """`values` has a line for each number, and a column for each of the features' rows."""
        low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
        spread = np.median(values - low, axis=1, keepdims=True) + 0.01 * (high - low)
        offset = np.where(low > 0, 0, low - np.where(spread > 0, spread, 1))
        scale = np.median(values - offset, axis=1, keepdims=True)
        weights = _least_squares(features, np.log((values - offset) / scale))
        return Regression(weights[..., None], offset, scale, low, high)

    def exponents(self, features: np.ndarray) -> np.ndarray:
        """Returns an array by number, by fit and by row, from which `values` takes its own."""
        numbers, count, fits = self.weights.shape
        weights = self.weights.transpose(0, 2, 1).reshape(numbers * fits, count)
        return product(weights, features).reshape(numbers, fits, -1)

    def values(self, exponents: np.ndarray, fits: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Returns a line for each number, and a column for each of these pairs of fit and row."""
        offset, scale, low, high = subset(self[1:], fits)
        with np.errstate(over="ignore"):
            values = offset + scale * np.exp(_of_pairs(exponents, fits, rows))
        return np.asarray(np.minimum(np.maximum(values, low), high))

    def errors(
        self, exponents: np.ndarray, fits: np.ndarray, rows: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Returns the error in each exponent of these pairs, given the true `values`."""
        offset, scale = subset((self.offset, self.scale), fits)
        with np.errstate(all="ignore"):
            true = np.log(np.maximum((values - offset) / scale, 0).astype(np.float32))
            return np.asarray(np.abs(true - _of_pairs(exponents, fits, rows)))


def _of_pairs(exponents: np.ndarray, fits: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return exponents.reshape(len(exponents), -1).take(fits * exponents.shape[2] + rows, 1)


def _least_squares(features: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Returns the weights, with a line for each line of `values`."""
    features = features.astype(float)
    ridge = _RIDGE if features.shape[1] > 3 * len(features) else _SCARCE_RIDGE
    penalty = np.diag([0, *[ridge] * (len(features) - 1)])
    moments = np.einsum("ir,jr->ij", features, features) + penalty
    return np.linalg.solve(moments, np.einsum("ir,jr->ij", features, values)).T.astype(np.float32)


def discriminants(features: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Returns weights that score each class, by Fisher's linear discriminant analysis.

    `members` has a line for each class, with 1 in its rows and 0 in the others.
    """
    varying, sizes = features[1:].astype(float), members.sum(axis=1)
    means = np.einsum("fr,cr->fc", varying, members) / np.maximum(sizes, 1)
    classes, rows = np.nonzero(members)
    deviations = varying[:, rows] - means[:, classes]
    scatter = np.einsum("ir,jr->ij", deviations, deviations) + _SCARCE_RIDGE * np.eye(len(varying))
    slopes = np.linalg.solve(scatter / len(rows), means)
    with np.errstate(divide="ignore"):
        intercepts = np.maximum(np.log(sizes), _NEVER) - (slopes * means).sum(axis=0) / 2
    return np.vstack([intercepts, slopes]).T.astype(np.float32)


def product(weights: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Returns `weights @ features`, computed on this thread alone."""
    result = np.empty((len(weights), features.shape[1]), np.float32)
    size = max(_PRODUCTS_AT_ONCE // weights.size, 1)
    for first in range(0, features.shape[1], size):
        some = slice(first, first + size)
        np.matmul(weights, features[:, some], out=result[:, some])
    return result


def _lines(parameters: Parameters) -> list[np.ndarray]:
    vertices = (vertex for name in sorted(parameters) for vertex in parameters[name])
    return [line for vertex in vertices for line in vertex.reshape(-1, vertex.shape[-1])]
