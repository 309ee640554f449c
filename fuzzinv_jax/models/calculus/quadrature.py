"""Differentiable Gauss quadrature, at a fineness that the engine chooses while tracing."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

# Nodes for each piece, and the power that crowds them toward its start, where t^β is not smooth.
# A result from one level is checked against the next.
RULES = ((10, 2), (20, 4), (40, 8), (80, 16))


@dataclass
class Fineness:
    level: int
    used: bool = False


_fineness: contextvars.ContextVar[Fineness | None] = contextvars.ContextVar("fine", default=None)


@contextlib.contextmanager
def fineness(level: int) -> Iterator[Fineness]:
    chosen = Fineness(level)
    token = _fineness.set(chosen)
    try:
        yield chosen
    finally:
        _fineness.reset(token)


class Nodes(NamedTuple):
    """Sums are taken over a unit piece and then scaled, so that no weight has a derivative."""

    times: Any  # piece after piece
    widths: Any  # of each piece
    weights: np.ndarray  # on a piece of width 1
    partial_weights: np.ndarray  # ... of the integral up to each node

    def at(self, function: Callable[[Any], Any]) -> Any:
        return jax.vmap(lambda t: function(t) + jnp.zeros_like(t))(self.times)

    def total(self, values: Any) -> Any:
        return jnp.sum(self._totals(values))

    def running(self, values: Any) -> Any:
        """The integral from the start up to each node."""
        dtype, pieces = self.times.dtype, len(self.widths)
        matrix = jnp.asarray(self.partial_weights.T, dtype)
        within = self.widths[:, None] * jnp.dot(self._by_piece(values), matrix, precision="highest")
        if pieces > 1:
            earlier = jnp.where(np.tri(pieces, k=-1, dtype=bool), self._totals(values)[None], 0)
            within += jnp.sum(earlier, axis=1, keepdims=True)
        return within.ravel()

    def _totals(self, values: Any) -> Any:
        weights = jnp.asarray(self.weights[None], self.times.dtype)
        return self.widths * jnp.sum(weights * self._by_piece(values), axis=1)

    def _by_piece(self, values: Any) -> Any:
        return jnp.broadcast_to(values, self.times.shape).reshape(len(self.widths), -1)


def nodes(start: Any, end: Any, breaks: Sequence[Any], crowded: bool = True) -> Nodes:
    """Nodes from `start` to `end`, with a separate piece between each pair of `breaks`."""
    chosen = _fineness.get() or Fineness(len(RULES) - 2)
    chosen.used = True
    count, power = RULES[chosen.level]
    inner = [jnp.where(b < start, start, jnp.where(b > end, end, b)) for b in _ascending(breaks)]
    edges, dtype = [start, *inner, end], jnp.result_type(float)
    shares, weights, partial_weights = _rule(count, power if crowded else 1, len(edges) - 1)
    times: Any = sum(jnp.asarray(s, dtype) * edge for s, edge in zip(shares, edges, strict=True))
    widths = jnp.stack([jnp.asarray(high - low, dtype) for low, high in pairwise(edges)])
    if inner:
        # An empty piece at 0 has no weight, but a rate that is infinite there would make that NaN.
        times = jnp.where(times == 0, start + end, times)
    return Nodes(times, widths, weights, partial_weights)


def integral(
    function: Callable[[Any], Any], start: Any, end: Any, *, breaks: Sequence[Any] = ()
) -> Any:
    """The integral of a scalar function. List under `breaks` the points where it has a kink."""
    rule = nodes(start, end, breaks)
    return rule.total(rule.at(function))


def _ascending(values: Sequence[Any]) -> list[Any]:
    ordered: list[Any] = []
    for value in values:
        for i, known in enumerate(ordered):
            swap = value < known
            ordered[i], value = jnp.where(swap, value, known), jnp.where(swap, known, value)
        ordered.append(value)
    return ordered


@functools.cache
def _rule(count: int, power: int, pieces: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each edge's share in the times, and a unit piece's weights and partial weights."""
    points, weights = legendre.leggauss(count)
    unit = (points + 1) / 2
    place = unit**power
    density = weights / 2 * power * unit ** (power - 1)
    basis = np.linalg.inv(legendre.legvander(points, count - 1))
    within = legendre.legval(points, legendre.legint(basis, lbnd=-1)).T / weights
    begins, ends = np.eye(pieces + 1, pieces), np.eye(pieces + 1, pieces, -1)
    return np.kron(begins, 1 - place) + np.kron(ends, place), density, within * density
