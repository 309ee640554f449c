"""Learns from a sweep's pilot rows what the search of its other rows may leave out.

If a choice has one minimum in every pilot row, another row is done as soon as it finds one. If the
pilot rows are a lattice within a grid, they also predict where that is.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import height, subset
from fuzzinv_jax.models.declaration import TruncatedSeries
from fuzzinv_jax.search.attempts import Solver, is_optimal
from fuzzinv_jax.search.choices import every_choice, subproblems
from fuzzinv_jax.search.guided.learning import learnt
from fuzzinv_jax.search.interpolation import Interpolant, LatticeWeights, interpolant
from fuzzinv_jax.search.kernels import Kernels
from fuzzinv_jax.search.policy import Strategy, search
from fuzzinv_jax.search.shortcut import NO_SHORTCUT, Prediction, Shortcut, is_at_minimum, trusting
from fuzzinv_jax.search.standings import Mark, Standings
from fuzzinv_jax.solver.problem import Status
from fuzzinv_jax.statement.setup import Instances

GOLDEN_SECTION = 0.6180339887  # its multiples spread a sample over every axis of a grid
_FAILED_WEIGHT = 0.01  # of the points with no optimum, beyond which a row is not predicted


class _Fit(NamedTuple):
    """The optima of one choice, as functions of the row."""

    values: Interpolant  # with a line for each number of a prediction
    like: Prediction  # with no rows
    failed: Interpolant | None  # the weight of the points that tell nothing, if there are any
    hopeful: Interpolant | None  # that of a cell's corners which are not unbounded, if some are

    def prediction(self, first: int, count: int) -> Prediction:
        likes, tree = jax.tree.flatten(self.like)
        sizes = [math.prod(like.shape[:-1]) for like in likes]
        parts = np.split(self.values(first, count), np.cumsum(sizes)[:-1])
        shaped = [p.reshape(*like.shape[:-1], count) for p, like in zip(parts, likes, strict=True)]
        is_usable = self.failed(first, count)[0] <= _FAILED_WEIGHT if self.failed else None
        return jax.tree.unflatten(tree, shaped)._replace(
            is_usable=None if np.all(is_usable) else is_usable,
            is_hopeless=self.hopeful(first, count)[0] == 0 if self.hopeful else None,
        )


@dataclass(frozen=True)
class Landscape:
    """As it is made by default, it knows nothing, and every row is searched in full."""

    common: Shortcut = NO_SHORTCUT  # what holds for all rows
    fits: tuple[_Fit | None, ...] = ()  # for each choice

    def shortcut(self, first: int, count: int) -> Shortcut:
        """Returns the shortcut for a range of the sweep's rows."""
        predictions = tuple(fit and fit.prediction(first, count) for fit in self.fits if count)
        return self.common._replace(predictions=predictions)


def from_sample(solver: Solver, strategy: Strategy, instances: Instances, rows: int) -> Landscape:
    """Returns what a full search of these rows shows."""
    problems = subproblems(solver.kernels, instances, rows, every_choice(solver.kernels))
    searched = search(solver, strategy, problems, keeps_optima=strategy.is_global)
    shortcut = _shortcut_from(searched)
    if not strategy.is_global or shortcut is NO_SHORTCUT:
        return Landscape(shortcut)
    # Starts that the user has asked for are tried in every row.
    guide = learnt(solver, instances, searched) if strategy.starts == 1 else None
    return Landscape(Shortcut(falls_without_end=shortcut.falls_without_end, guide=guide))


def from_lattice(
    solver: Solver,
    strategy: Strategy,
    lattice: LatticeWeights,
    instances: Instances,
    is_valid: np.ndarray,
    most_searched: int,
) -> Landscape:
    """Solves the `instances` at the lattice's valid points, and searches some or all in full.

    Those are spread evenly, and lie on both sides of the steepest change along each axis.
    """
    kernels, points = solver.kernels, np.flatnonzero(is_valid)
    choices = len(every_choice(kernels))
    is_sampled = most_searched < points.size
    solved = _searched(
        solver, strategy, instances, points.size, trusting(kernels) if is_sampled else NO_SHORTCUT
    )
    parts = (slice(i * points.size, (i + 1) * points.size) for i in range(choices))
    optima = [subset(solved.leaders, part) for part in parts]
    if isinstance(kernels.setup.model, TruncatedSeries):
        common = trusting(kernels)
    elif is_sampled:
        sample = (np.arange(most_searched) * GOLDEN_SECTION % 1 * points.size).astype(int)
        for outcome in optima:
            steepest = lattice.steepest(_decisions_at(kernels, outcome, is_valid))
            sample = np.union1d(sample, np.searchsorted(points, steepest))
        common = _shortcut_from(_searched(solver, strategy, subset(instances, sample), sample.size))
    else:
        common = _shortcut_from(solved)
    fits = tuple(
        _fit(kernels, lattice, outcome, is_valid) if has_one_minimum else None
        for outcome, has_one_minimum in zip(optima, common.has_one_minimum, strict=False)
    )
    return Landscape(common, fits if any(fits) else ())


def _searched(
    solver: Solver,
    strategy: Strategy,
    instances: Instances,
    rows: int,
    shortcut: Shortcut = NO_SHORTCUT,
) -> Standings:
    problems = subproblems(solver.kernels, instances, rows, every_choice(solver.kernels))
    return search(solver, strategy, problems, shortcut)


def _shortcut_from(standings: Standings) -> Shortcut:
    """There is none if only some optima are beaten, as each row must then be told which."""
    winners = standings.winners()
    is_beaten = winners.has(Mark.BETTER_POINT)[is_optimal(winners.outcome)]
    if not is_beaten.size or is_beaten.any() != is_beaten.all():
        return NO_SHORTCUT
    has_several = (standings.marks & Mark.SEVERAL_MINIMA.value).reshape(-1, standings.problems.rows)
    return Shortcut(
        has_one_minimum=tuple(not line.any() for line in has_several),
        falls_without_end=bool(is_beaten.all()) and not has_several.any(),
    )


def _can_predict(kernels: Kernels, outcome: Outcomes) -> np.ndarray:
    return is_at_minimum(kernels, outcome) & (outcome.refinement == 0)


def _decisions_at(kernels: Kernels, outcome: Outcomes, is_valid: np.ndarray) -> np.ndarray:
    """Returns a line for each decision, with NaN at the lattice's points that have no minimum."""
    lines = np.full((height(kernels.instance_like.guesses), len(is_valid)), np.nan)
    decisions = np.vstack([outcome.decisions[name] for name in kernels.instance_like.guesses])
    lines[:, is_valid] = np.where(_can_predict(kernels, outcome), decisions, np.nan)
    return lines


def _fit(
    kernels: Kernels, lattice: LatticeWeights, outcome: Outcomes, is_valid: np.ndarray
) -> _Fit | None:
    points, good = np.flatnonzero(is_valid), np.flatnonzero(_can_predict(kernels, outcome))
    if not good.size:
        return None
    like = kernels.instance_like
    multipliers = {
        i: outcome.multipliers[i] for i in like.multipliers if outcome.multipliers[i].any()
    }
    is_bisected = multipliers or height(like.guesses) > 2 or kernels.setup.items
    known = Prediction(
        decisions={name: outcome.decisions[name] for name in like.guesses},
        multipliers=multipliers,
        eigenvalue=np.nan_to_num(outcome.eigenvalue) if is_bisected else None,
    )
    lines = np.vstack([leaf.reshape(-1, points.size) for leaf in jax.tree.leaves(known)])[:, good]
    values = np.repeat(lines.mean(axis=1, dtype=float)[:, None], len(is_valid), 1)
    failed, hopeful = np.ones((2, 1, len(is_valid)))
    values[:, points[good]], failed[:, points[good]] = lines, 0
    hopeful[:, points[outcome.status == Status.UNBOUNDED.value]] = 0
    return _Fit(
        values=interpolant(lattice.weights, values),
        like=jax.tree.map(lambda leaf: leaf[..., :0].copy(), known),
        failed=interpolant(list(map(np.abs, lattice.weights)), failed) if failed.any() else None,
        hopeful=interpolant(lattice.corners, hopeful)
        if failed.any() and not hopeful.all()
        else None,
    )
