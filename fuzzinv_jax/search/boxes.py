"""Decides whether stationary points with a singular Hessian are minima, by boxes around them."""

from typing import NamedTuple

import jax
import numpy as np

from fuzzinv_jax.checks.neighbourhood import Face, Height, Lowest, lowest_on
from fuzzinv_jax.checks.rounding import Stationary
from fuzzinv_jax.kernel.columns import Signature, subset
from fuzzinv_jax.search.kernels import Kernels

# In unit steps. The smallest box whose values stand out from rounding decides.
_RADII = (1e-4, 1e-3, 1e-2, 1e-1)
_MAX_VARIABLES = 24  # each has two faces, and each of those is solved from several starts
_LEAVING = 0.05  # in unit steps: how far a solve is moved downhill, lest it fall back


class Decided(NamedTuple):
    is_minimum: np.ndarray
    has_exit: np.ndarray  # a lower point was found
    exits: dict[str, np.ndarray]  # where to go on from


def decide(
    kernels: Kernels,
    refinement: int,
    points: Stationary[np.ndarray],
    count: int,
    device: jax.Device,
) -> Decided:
    """Tests each of the `count` points on ever larger boxes, until one decides."""
    like, centres = kernels.instance_like.guesses, points.instance.guesses
    decided = Decided(np.zeros(count, bool), np.zeros(count, bool), jax.tree.map(np.array, centres))
    sizes = [max(decision.shape, default=1) for decision in like.values()]
    if sum(sizes) > _MAX_VARIABLES:
        return decided
    scalar = kernels.instance_like.start_factor
    signature = Signature(
        Face(kernels.stationary_like, scalar, like, like), Lowest(scalar, scalar, like)
    )
    kernel = kernels.kernel(lowest_on, signature, refinement)
    plans = _faces(sum(sizes))
    faces, rows = plans[0].shape[1], np.arange(count)

    def by_decision(plan: np.ndarray) -> dict[str, np.ndarray]:
        parts = np.split(np.repeat(plan, rows.size, axis=1), np.cumsum(sizes)[:-1])
        return {n: part.reshape(*like[n].shape, -1) for n, part in zip(like, parts, strict=True)}

    for radius in _RADII:
        faces_to_solve = Face(
            subset(points, np.tile(rows, faces)), np.full(1, radius), *map(by_decision, plans)
        )
        least_points = kernel.run(faces_to_solve, faces * rows.size, device)
        heights = least_points.height.reshape(faces, -1)
        least = heights.min(axis=0)
        rises = np.where(heights == Height.LOWER, least_points.rise.reshape(faces, -1), np.inf)
        lowest = subset(
            least_points.decisions, rises.argmin(axis=0) * rows.size + np.arange(rows.size)
        )
        for name, exits in decided.exits.items():
            away = lowest[name] - centres[name][..., rows]
            exits[..., rows] = centres[name][..., rows] + away * max(_LEAVING / radius, 1)
        decided.is_minimum[rows], decided.has_exit[rows] = (
            least == Height.HIGHER,
            least == Height.LOWER,
        )
        rows = rows[least == Height.UNCLEAR]
        if not rows.size:
            break
    return decided


def _faces(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns each solve's side and start, as columns: from a face's middle, and from corners."""
    sides = np.hstack([np.eye(size), -np.eye(size)])
    ones, alternating = np.ones(size), (-1.0) ** np.arange(size)
    starts = np.unique([0 * ones, ones, -ones, alternating, -alternating][: 2 * size - 1], axis=0)
    return np.tile(sides, len(starts)), np.repeat(0.9 * starts.T, 2 * size, axis=1)
