"""Makes a guide from a sample, and keeps only those of its shortcuts that the sample bears out."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import joined, subset
from fuzzinv_jax.search import comparison
from fuzzinv_jax.search.attempts import Solver, is_optimal
from fuzzinv_jax.search.choices import integer_counts, neighbouring_integers
from fuzzinv_jax.search.guided.contest import is_inside_its_region, is_without_feasible_point
from fuzzinv_jax.search.guided.guide import Guide, GuidedRows, Pairs
from fuzzinv_jax.search.guided.regression import Features, Regression, discriminants
from fuzzinv_jax.search.kernels import Kernels
from fuzzinv_jax.search.standings import Optima, Standings
from fuzzinv_jax.solver.problem import Status
from fuzzinv_jax.statement.faces import bounds_only, is_on_own_bound, sides_of
from fuzzinv_jax.statement.setup import Instances

_CONTENDERS = 3  # of a row's choices: a miss counts in the best so many
# Where a choice has several minima, a row that ends unusually far from its start may miss one.
_BEYOND_USUAL, _SHORT_OF_A_MISS, _CLOSE = 1.25, 0.8, 0.02
_RARE = 0.01  # of the rows
_LEAST_EVIDENCE = 16  # solves with some ending, before it is taken on trust in other rows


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
    kinds = [kind for own in kinds_by_choice for kind in own]
    choices = np.repeat(np.arange(len(kinds_by_choice)), list(map(len, kinds_by_choice)))
    repeated = (_with_two(optima, k.members[optima.may_win[k.members]]) for k in kinds)
    if np.unique(np.concatenate(list(repeated)) % rows).size > _RARE * rows:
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
        trusts_inside=len(kinds) == len(kinds_by_choice)
        and _is_inside_best(kernels, leaders, score),
        integers=_best_integers(kernels, score.min(axis=0), features),
    )
    return _checked(GuidedRows(solver, guide, instances, rows), leaders)


def _checked(sample: GuidedRows, leaders: Outcomes) -> Guide | None:
    """Compares where the guide's starts lead with the `leaders` of the full search."""
    guide, score = sample.guide, comparison.scores(leaders).reshape(-1, sample.count)
    is_contender = score <= np.sort(score, axis=0)[:_CONTENDERS][-1]
    may_win = comparison.is_local_optimum(leaders).reshape(score.shape) & is_contender
    pairs = Pairs(*np.nonzero(may_win[guide.choices]))
    subproblems = guide.choices[pairs.candidates], pairs.rows
    preview = sample.previewed(pairs, score[subproblems]) if len(guide.choices) > 1 else None
    tried = sample.solved(pairs, preview.starts if preview else None)

    def any_start(holds: np.ndarray) -> np.ndarray:
        """Returns for each subproblem whether this holds for one of its starts."""
        table = np.zeros(score.shape, bool)
        table[subset(subproblems, np.flatnonzero(holds), shared=False)] = True
        return table

    reached = np.where(is_optimal(tried), tried.report.objective, np.inf)
    is_reached = comparison.is_near(reached, score[subproblems])
    is_missed = may_win & ~any_start(is_reached)
    least, distances = np.full((2, *score.shape), np.inf)
    np.minimum.at(least, subproblems, reached)
    is_best = comparison.is_near(reached, least[subproblems])
    np.minimum.at(distances, subproblems, np.where(is_best, sample.distances(pairs, tried), np.inf))
    is_on_bound = any_start(is_best & is_on_own_bound(tried.face))
    wins, is_misled = may_win & (score == score.min(axis=0)), is_missed & (least < np.inf)
    reach = np.inf
    if guide.faces.any() or is_misled.any():
        usual, is_wrong = distances[wins & ~is_missed], wins & is_misled
        reach = _reach(usual, distances[is_wrong]) or _reach(
            usual, distances[is_wrong & ~is_on_bound]
        )
    if not reach or np.count_nonzero(is_misled & ~wins) > _RARE * sample.count:
        return None
    # A row with a single choice is searched anyway, unless its solve has ended as infeasible.
    is_dismissed = is_without_feasible_point(tried) & (len(score) > 1)
    is_dismissed |= tried.status == Status.INFEASIBLE.value
    is_refuted = is_missed & any_start(is_dismissed) & (least == np.inf)
    evidence = np.count_nonzero(is_without_feasible_point(leaders))
    guide = guide._replace(
        reach=reach,
        trusts_bounds=not (wins & is_missed & is_on_bound & (distances <= reach)).any(),
        trusts_infeasible=bool(evidence >= _LEAST_EVIDENCE and not is_refuted.any()),
    )
    if not preview:
        return guide
    # Where the starts miss an optimum, the row is searched, unless that choice is ruled out first.
    is_lost = may_win & ~is_missed & ~any_start(preview.may_win & is_reached)
    is_lost |= is_missed & ~any_start(preview.may_win) & (len(score) > 1)
    return guide._replace(trusts_previews=not is_lost.any())


def _reach(usual: np.ndarray, misses: np.ndarray) -> float:
    """Returns a distance that is short of every miss and covers most winners, or else 0."""
    if not (usual := usual[usual < np.inf]).size:
        return 0
    reach = min(_BEYOND_USUAL * usual.max() + _CLOSE, _SHORT_OF_A_MISS * misses.min(initial=np.inf))
    return float(reach) if np.median(usual) < reach else 0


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
