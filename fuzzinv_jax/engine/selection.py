"""The best of several solves of one row: over starts, over integers, and over a model's regions."""

import itertools
from typing import Any, NamedTuple

import jax
import numpy as np

from fuzzinv_jax.engine.attempts import Attempts
from fuzzinv_jax.engine.formulation import Case
from fuzzinv_jax.engine.outcome import Outcome
from fuzzinv_jax.engine.starts import from_other_starts
from fuzzinv_jax.kernel.columns import subset
from fuzzinv_jax.models.declaration import integer_ranges
from fuzzinv_jax.solver.problem import Status, tolerances

_CANDIDATES_AT_ONCE = 2**16  # rows times choices of the integers, which bounds the memory
# In step tolerances: a candidate that is not optimal must win by more than the solver's error,
# and two that differ by far less than that are level.
_HANDICAP, _LEVEL = 10, 1e-3


class Candidate(NamedTuple):
    """Each field has a first axis for the candidates, and a last one for the rows."""

    score: np.ndarray  # the lowest wins
    decisions: np.ndarray  # the decisions
    tied: np.ndarray


def candidate_of(outcome: Outcome, tied: np.ndarray, must_finish: bool) -> Candidate:
    with np.errstate(invalid="ignore"):
        score = scores(outcome, must_finish, np)
    return Candidate(score, np.vstack(list(outcome.decisions.values())), tied)


def scores(outcome: Outcome, must_finish: bool, xp: Any) -> Any:
    """Returns each row's score. `xp` is numpy or jax.numpy.

    With `must_finish`, a candidate that was not solved wins, as it might hide the best point.
    """
    status, value = outcome.status, outcome.report.objective
    handicap = _HANDICAP * tolerances(value).step * xp.abs(value)
    score = xp.where((status == Status.OPTIMAL) | ~xp.isfinite(value), value, value + handicap)
    score = xp.where((outcome.fault >= 0) | xp.isnan(value), np.inf, score)
    unfinished = (status == Status.NOT_CONVERGED) | (status == Status.IMPRECISE)
    decisive = (status == Status.INVALID_INPUT) | (must_finish & unfinished & (value != np.inf))
    return xp.where(decisive, -np.inf, score)


def winners(rivals: Candidate) -> tuple[np.ndarray, np.ndarray]:
    """Returns the first candidate as good as any, and whether one elsewhere is as good."""
    score, tolerance = rivals.score, tolerances(rivals.decisions)
    best = score.min(axis=0)
    level = score <= best + _LEVEL * tolerance.step * np.abs(np.where(np.isfinite(best), best, 0))
    chosen, rows = level.argmax(axis=0), np.arange(score.shape[1])
    there = rivals.decisions[chosen, :, rows].T
    apart = ~np.isclose(rivals.decisions, there, rtol=tolerance.radius, atol=0).all(axis=1)
    return chosen, (level & (apart | rivals.tied)).any(axis=0)


def stacked(rivals: list[Candidate]) -> Candidate:
    return Candidate(*(np.stack(field) for field in zip(*rivals, strict=True)))


def picked(candidates: list[Any], chosen: np.ndarray) -> Any:
    """Returns each row from its chosen candidate. Candidates are trees of columns."""

    def pick(*options: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.stack(options)[chosen, ..., np.arange(len(chosen))], 0, -1)

    return jax.tree.map(pick, *candidates)


class Best(NamedTuple):
    outcome: Outcome
    tied: np.ndarray  # another candidate, at other decisions, is as good


def best_in_region(attempts: Attempts, cases: Case, count: int, starts: int) -> Best:
    """Returns the best over every choice of the integers, and every start."""
    ranges = integer_ranges(attempts.region.setup.model)
    if not ranges:
        return _best_start(attempts, cases, count, starts)
    combinations = np.array(list(itertools.product(*ranges.values())), float)
    group = max(1, _CANDIDATES_AT_ONCE // count)
    candidates: list[Best] = []
    for first in range(0, len(combinations), group):
        some = combinations[first : first + group]
        integers = dict(zip(ranges, np.repeat(some.T, count, axis=1), strict=True))
        tiled = subset(cases, np.tile(np.arange(count), len(some)))._replace(integers=integers)
        found = _best_start(attempts, tiled, len(some) * count, starts)
        candidates += [subset(found, slice(i * count, (i + 1) * count)) for i in range(len(some))]
        candidates = [_best_of(candidates, must_finish=True)]
    return candidates[0]


def _best_start(attempts: Attempts, cases: Case, count: int, starts: int) -> Best:
    untied = np.zeros(count, bool)
    best = Best(attempts.solve(cases, count), untied)
    if starts == 1 or not cases.guesses:
        return best
    for again in from_other_starts(attempts.region, cases, count, starts - 1, attempts.device):
        other = attempts.solve(again, count, retry=False)
        best = _best_of([best, Best(other, untied)], must_finish=False)
    return best


def _best_of(candidates: list[Best], must_finish: bool) -> Best:
    chosen, tied = winners(stacked([candidate_of(*each, must_finish) for each in candidates]))
    return Best(picked([each.outcome for each in candidates], chosen), tied)
