"""Alpha-cut bands of the optimum: how far it moves as the parameters range over their cuts."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.shape import CRISP, common_shape
from fuzzinv_jax.models.declaration import Model
from fuzzinv_jax.plan.cuts import base_cuts, worked_out
from fuzzinv_jax.plan.loading import SweepSource, as_sweep, load_for_analysis
from fuzzinv_jax.plan.plan import Plan
from fuzzinv_jax.runners.in_memory import solve_points

if TYPE_CHECKING:
    import pandas as pd

LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)
_SEEDS = 256
_OFFSETS = np.array([-1, -0.5, -0.25, 0.25, 0.5, 1])
_MAX_ROUNDS = 80
_FINEST_RADIUS = 1e-4
_MAX_TRIALS = 10**6
# An end of a band may have several local extremes, so it is sought from seeds that lie apart.
_STARTS, _APART, _MOST_SEARCHES = 3, 0.3, 60


def bands(
    source: SweepSource | Model, *, levels: Sequence[float] = LEVELS, search: str | None = None
) -> "pd.DataFrame":
    """At each level, the `low` and `high` of the optimal objective and of each optimal decision.

    `source` is a sweep, whose axes are ignored. Where some parameters within the cuts have no
    optimum, the level's `status` says why and it has no band. Each `layer`, if there are any, has
    bands of its own.
    """
    return plan_bands(load_for_analysis(as_sweep(source), search=search, axis=[]), levels)


def plan_bands(plan: Plan, levels: Sequence[float] = LEVELS) -> "pd.DataFrame":
    import pandas as pd

    fuzzy = [slot for slot, value in plan.base.values.items() if value.shape != CRISP]
    if not fuzzy:
        raise InputError("bands need a fuzzy parameter, such as holding_cost = [5, 10, 15]")
    if not len(levels) or not all(0 <= level <= 1 for level in levels):
        raise InputError("give one or more levels, each between 0 and 1")
    quantities = list(dict.fromkeys([plan.engine.objective, *plan.engine.decisions]))
    if 2 * len(quantities) * len(fuzzy) * len(_OFFSETS) > _MAX_TRIALS:
        raise InputError("there are too many fuzzy values and decisions to search for bands")
    falling, layers = sorted(set(levels), reverse=True), common_shape(plan.setup.shapes).layers
    cuts = {name: base_cuts(plan, name, falling) for name in {slot.parameter for slot in fuzzy}}
    # Every fuzzy parameter is about to be given crisp values, which no formula may replace.
    base = replace(plan.base, values=plan.base.values | worked_out(plan))
    plan, tables = replace(plan, base=base, has_local_only=False), []
    for layer in range(layers):
        layer_cuts = {
            slot: cuts[slot.parameter][layer % len(cuts[slot.parameter])] for slot in fuzzy
        }
        boxes = np.stack(
            [c if s.item is None else c[..., s.item] for s, c in layer_cuts.items()], axis=1
        )
        records = _records(
            plan, list(map(str, fuzzy)), zip(falling, boxes, strict=True), quantities
        )
        table = pd.DataFrame(records, columns=["level", "quantity", "low", "high", "status"])
        if layers > 1:
            table.insert(0, "layer", layer + 1)
        tables.append(table.sort_values("level", kind="stable"))
    return pd.concat(tables, ignore_index=True)


def _records(
    plan: Plan, names: list[str], boxes: Iterable[tuple[float, np.ndarray]], quantities: list[str]
) -> list[tuple[float, str, float, float, str]]:
    """Each box lies within the next, so what was found in it still counts there."""
    records, status = [], "optimal"
    lowest = np.full(2 * len(quantities), np.inf)
    for level, cuts in boxes:
        if status == "optimal":
            lowest_in_box, status = _Search(plan, names, cuts, quantities).lowest()
            lowest = np.minimum(lowest, lowest_in_box)
        lows, negated_highs = np.split(lowest, 2)
        records += [
            (level, quantity, low, high, status)
            for quantity, low, high in zip(quantities, lows, -negated_highs, strict=True)
        ]
    return records


class _Search:
    """A pattern search over one box, for the least of every quantity and of its negative."""

    def __init__(
        self, plan: Plan, names: list[str], cuts: np.ndarray, quantities: list[str]
    ) -> None:
        self._plan, self._names, self._cuts, self._quantities = plan, names, cuts, quantities
        self._status = "optimal"

    def _values(self, units: np.ndarray) -> np.ndarray:
        flat = units.reshape(-1, len(self._names))
        points = self._cuts[:, 0] * (1 - flat) + self._cuts[:, 1] * flat
        values, tally = solve_points(
            self._plan, dict(zip(self._names, points.T, strict=True)), self._quantities
        )
        if tally.reasons:
            self._status = tally.reasons[0][1]
        return np.concatenate([values, -values]).reshape(-1, *units.shape[:-1])

    def lowest(self) -> tuple[np.ndarray, str]:
        size, random = len(self._names), np.random.default_rng(0)
        corners = (
            list(itertools.product((0, 1), repeat=size))
            if size <= 10
            else random.integers(0, 2, (1024, size))
        )
        seeds = np.vstack([corners, random.random((_SEEDS, size))])
        values = self._values(seeds)
        starts = _best_apart(
            seeds, values, _STARTS if _STARTS * len(values) <= _MOST_SEARCHES else 1
        )
        ends = np.tile(np.arange(len(values)), len(starts))  # which one each search is for
        best, points = values[ends, starts.ravel()], seeds[starts.ravel()]
        searches, radii = np.arange(len(best)), np.ones(len(best))
        moves = (np.eye(size)[:, None] * _OFFSETS[:, None]).reshape(-1, size)
        for _ in range(_MAX_ROUNDS):
            if self._status != "optimal" or radii.max() < _FINEST_RADIUS:
                break
            trials = np.clip(points[:, None] + radii[:, None, None] * moves, 0, 1)
            values = self._values(trials)[ends, searches]
            # Taking every side's best move at once crosses a box of many sides in one round.
            by_side = values.reshape(len(best), size, -1)
            offsets = np.where(
                by_side.min(axis=2) < best[:, None], _OFFSETS[by_side.argmin(axis=2)], 0
            )
            together = np.clip(points + radii[:, None] * offsets, 0, 1)[:, None]
            trials = np.hstack([trials, together])
            values = np.hstack([values, self._values(together)[ends, searches]])
            better = values.min(axis=1) < best - 1e-12 * np.abs(best)
            points = np.where(better[:, None], trials[searches, values.argmin(axis=1)], points)
            best, radii = np.minimum(best, values.min(axis=1)), np.where(better, radii, radii / 6)
        best = best.reshape(len(starts), -1).min(axis=0)
        return best if self._status == "optimal" else np.full_like(best, np.nan), self._status


def _best_apart(seeds: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Returns so many lines of indices: the best seed for each line of values, then others."""
    chosen = []
    for _ in range(count):
        chosen.append(values.argmin(axis=1))
        is_near = np.abs(seeds - seeds[chosen[-1], None]).max(axis=2) < _APART
        values = np.where(is_near, np.inf, values)
    return np.array(chosen)
