"""Makes a guide from a sample of the rows, which has been searched in full."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import joined
from fuzzinv_jax.search import comparison
from fuzzinv_jax.search.attempts import Solver, is_optimal
from fuzzinv_jax.search.choices import integer_counts, neighbouring_integers
from fuzzinv_jax.search.guided.contest import is_inside_its_region
from fuzzinv_jax.search.guided.guide import Guide, GuidedRows
from fuzzinv_jax.search.guided.regression import Features, Regression, discriminants
from fuzzinv_jax.search.guided.validation import RARE, validated
from fuzzinv_jax.search.kernels import Kernels
from fuzzinv_jax.search.standings import Optima, Standings
from fuzzinv_jax.statement.faces import bounds_only, sides_of
from fuzzinv_jax.statement.setup import Instances


def learnt(solver: Solver, instances: Instances, searched: Standings) -> Guide | None:
    """Takes the sample's instances, and the standings of a full search that has kept its optima.

    Returns None if predicted starts cannot stand for a search.
    """
    kernels, leaders, rows = solver.kernels, searched.leaders, searched.problems.rows
    assert searched.optima is not None
    optima, scales = joined(searched.optima), Features.of(instances.parameters)
    features = scales(instances.parameters, rows)[0]
    kinds_by_choice = [
        _kinds(optima, np.flatnonzero(optima.indices // rows == choice))
        for choice in range(searched.problems.choices)
    ]
    kinds = [kind for of_choice in kinds_by_choice for kind in of_choice]
    choices = np.repeat(np.arange(len(kinds_by_choice)), list(map(len, kinds_by_choice)))
    repeated = (_with_two(optima, k.members[optima.may_win[k.members]]) for k in kinds)
    if np.unique(np.concatenate(list(repeated)) % rows).size > RARE * rows:
        return None

    shape = len(kernels.regions), len(kinds_by_choice) // len(kernels.regions), rows
    score = np.where(is_optimal(leaders), comparison.scores(leaders), np.inf).reshape(shape)
    is_winner = comparison.is_near(optima.objectives, score.min(axis=(0, 1))[optima.indices % rows])
    regions_and_faces = np.array([choices // shape[1], [kind.face for kind in kinds]])
    groups = np.unique(regions_and_faces, axis=1, return_inverse=True)[1].ravel()
    wins = np.zeros((groups.max() + 1, rows))
    for group, (members, _) in zip(groups, kinds, strict=True):
        wins[group, optima.indices[members[is_winner[members]]] % rows] = 1
    # A choice that had no optimum in the sample starts where the winners are.
    fitted = partial(_fitted_start, kernels, optima, features)
    usual = fitted(np.flatnonzero(is_winner))
    has_one_kind_each = len(kinds) == len(kinds_by_choice)
    guide = Guide(
        features=scales,
        refinement=int(np.bincount(leaders.refinement[is_optimal(leaders)]).argmax()),
        choices=choices,
        starts=joined([fitted(k.members) if k.members.size else usual for k in kinds]),
        was_seen=np.array([kind.members.size > 0 for kind in kinds]),
        faces=np.array([kind.face for kind in kinds]),
        sides=np.hstack([sides_of(kind.face, kernels.instance_like.guesses) for kind in kinds]),
        merits=discriminants(features, wins),
        groups=groups,
        trusts_inside=has_one_kind_each and _is_inside_best(kernels, leaders, score),
        integers=_best_integers(kernels, score.min(axis=0), features),
    )
    return validated(GuidedRows(solver, guide, instances, rows), leaders)


def _fitted_start(
    kernels: Kernels, optima: Optima, features: np.ndarray, members: np.ndarray
) -> Regression:
    """Fits the best of these optima in each subproblem."""
    members = members[np.argsort(optima.objectives[members], kind="stable")]
    best = members[np.unique(optima.indices[members], return_index=True)[1]]
    points = np.vstack(
        [optima.decisions[name][..., best] for name in kernels.instance_like.guesses]
    )
    rows = optima.indices[best] % features.shape[1]
    return Regression.fitted(features[:, rows], points.astype(float))


def _with_two(optima: Optima, members: np.ndarray) -> np.ndarray:
    """Returns the subproblems that have two of these optima, with different values."""
    indices, objectives = optima.indices[members], optima.objectives[members]
    _, firsts, inverse = np.unique(indices, return_index=True, return_inverse=True)
    return np.asarray(indices[~comparison.is_near(objectives, objectives[firsts][inverse])])


class _Kind(NamedTuple):
    """Local optima of one choice, to which one start is to lead."""

    members: np.ndarray  # their positions among all the sample's optima
    face: int = 0  # the bounds that the start lies on


def _kinds(optima: Optima, members: np.ndarray) -> list[_Kind]:
    """Returns one kind if no row has two optima, and otherwise one for each face that has some."""
    contenders = members[optima.may_win[members]]
    if not _with_two(optima, contenders).size:
        return [_Kind(members)]
    faces = bounds_only(optima.faces[contenders])
    return [_Kind(contenders[faces == face], face) for face in np.unique(faces).tolist()]


def _is_inside_best(kernels: Kernels, leaders: Outcomes, score: np.ndarray) -> bool:
    """Returns whether an optimum inside a region was always the best of all the regions."""
    if kernels.cells.count == 1 or kernels.setup.model.cases or kernels.cells.has_jumps:
        return False
    is_inside = is_inside_its_region(leaders).reshape(score.shape)
    return not (is_inside & ~comparison.is_near(score, score.min(axis=0))).any()


def _best_integers(kernels: Kernels, score: np.ndarray, features: np.ndarray) -> Regression | None:
    """Returns None unless integers that beat their neighbours were always the best."""
    is_known = score.min(axis=0) < np.inf
    if len(score) == 1:
        return None
    is_dip = (score <= score[neighbouring_integers(kernels)].min(axis=1)) & (score < np.inf)
    if (is_dip & ~comparison.is_near(score, score.min(axis=0))).any():
        return None
    places = np.unravel_index(score.argmin(axis=0)[is_known], integer_counts(kernels))
    return Regression.fitted(features[:, is_known], np.array(places) + 1.0)
