"""Proposes starts from the objective's values alone, which cost far less than a solve.

A point is proposed if it is better than all its neighbours (Törn and Viitanen, "Topographical
global optimization", 1992), or is the best of its slice. Feasible points are compared by their
objective, and come before the others, which are compared by their violation. The values only guide:
nothing is reported from them.
"""

from functools import partial, reduce
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import Signature, by_group, joined, places_in_groups, subset
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.search import comparison
from fuzzinv_jax.search.attempts import Solver, at_points, is_optimal
from fuzzinv_jax.search.comparison import INFEASIBLE_MERIT
from fuzzinv_jax.search.kernels import Kernels, once_for_each_model
from fuzzinv_jax.search.patterns import POINTS_AT_ONCE, Pattern
from fuzzinv_jax.search.ranges import within_range
from fuzzinv_jax.solver.problem import Status, tolerances, total
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.layout import MAX_VARIABLES
from fuzzinv_jax.statement.setup import Instance, Instances, Leaf

_NUMBERS_AT_ONCE = 2**18  # points times decisions, so that they stay in cache
_CLEARLY = 0.01  # worse, relatively: by more than the coarsest quadrature can be wrong

Decisions = dict[str, np.ndarray]


class Proposals(NamedTuple):
    """Starts, of which a subproblem may have any number."""

    owners: np.ndarray  # the position of each one's subproblem among those scanned
    decisions: Decisions
    objective: np.ndarray  # infinite where the start is not feasible


class _Probe(NamedTuple, Generic[Leaf]):
    instance: Instance[Leaf]  # its guesses are the known point
    fractions: dict[str, Leaf]  # as in a pattern, with a line for each point
    factors: dict[str, Leaf]


class _Sample(NamedTuple, Generic[Leaf]):
    objective: Leaf
    violation: Leaf  # 0 at a feasible point
    decisions: dict[str, Leaf]


@once_for_each_model
def coordinates(kernels: Kernels) -> dict[str, np.ndarray]:
    """Returns the number of each decision's coordinate, in the decision's shape."""
    scanned = kernels.setup.model.decisions  # and not those that the statement adds
    likes = {name: like for name, like in kernels.instance_like.guesses.items() if name in scanned}
    are_few = sum(like.size for like in likes.values()) <= MAX_VARIABLES
    numbers, count = {}, 0
    for name, like in likes.items():
        numbers[name] = count + np.arange(like.size).reshape(like.shape) * are_few
        count = numbers[name].max() + 1
    return numbers


@once_for_each_model
def coordinate_count(kernels: Kernels) -> int:
    return max((int(numbered.max()) + 1 for numbered in coordinates(kernels).values()), default=0)


def proposals(solver: Solver, pattern: Pattern, instances: Instances, known: Outcomes) -> Proposals:
    """Scans the pattern for each instance, about the point where it is `known` to end."""
    numbers = coordinates(solver.kernels)
    width = len(pattern.fractions) * sum(numbered.size for numbered in numbers.values())
    size, pieces = max(_NUMBERS_AT_ONCE // width, 1), []
    for first in range(0, len(known.status), size):
        some, ends = subset((at_points(instances, known), known), slice(first, first + size))
        sample = by_group(partial(_sampled, solver, pattern), some, ends.refinement)
        merit = _merit(sample)
        if pattern.slices:
            points, owners = _best_of_slices(merit, pattern.slices)
        else:
            points, owners = _dips(merit, pattern)
            is_new = ~_lead_to_known(sample, pattern, numbers, ends, points, owners)
            points, owners = points[is_new], owners[is_new]
        points, owners = _best_few(merit, points, owners, pattern.most_starts)
        is_feasible = merit[points, owners] < INFEASIBLE_MERIT
        pieces.append(
            Proposals(
                owners=first + owners,
                decisions={
                    n: numbered[points, ..., owners].T for n, numbered in sample.decisions.items()
                },
                objective=np.where(is_feasible, sample.objective[points, owners], np.inf),
            )
        )
    return joined(pieces)


def are_feasible(kernels: Kernels, proposed: Proposals) -> np.ndarray:
    """With goals, that takes a satisfaction above 0, at the same prices as the solver's."""
    if not kernels.setup.model.goals:
        return np.asarray(proposed.objective < np.inf)
    return np.asarray((proposed.objective < 0) & (not kernels.setup.moving))


def may_have_left(kernels: Kernels, proposed: Proposals, solves: Outcomes) -> np.ndarray:
    """Returns which solves may have left the feasible part that they were started in."""
    relations = {kernels.constraints[index].relation for index in kernels.instance_like.multipliers}
    if not relations or "==" in relations:  # no start meets an equality, so none can tell
        return np.full(len(solves.status), bool(relations))
    at_start = proposed.objective
    if kernels.setup.model.goals:  # the satisfaction is at most 1
        at_start = np.maximum(at_start, -1)
    is_worse = solves.report.objective > at_start + _CLEARLY * np.abs(at_start)
    return np.asarray(
        are_feasible(kernels, proposed) & (is_worse | ~comparison.is_feasible(solves))
    )


@once_for_each_model
def _signature(kernels: Kernels) -> Signature:
    likes = {
        name: jax.ShapeDtypeStruct((POINTS_AT_ONCE, *numbered.shape), kernels.setup.precision)
        for name, numbered in coordinates(kernels).items()
    }
    values = jax.ShapeDtypeStruct((POINTS_AT_ONCE,), kernels.setup.precision)
    return Signature(_Probe(kernels.instance_like, likes, likes), _Sample(values, values, likes))


def _sampled(
    solver: Solver, pattern: Pattern, refinement: int, instances: Instances, count: int
) -> _Sample[np.ndarray]:
    """The kernel takes one block of the pattern's points for each of its rows."""
    solver.check_stop()
    kernel = solver.kernels.kernel(_sample, _signature(solver.kernels), refinement)
    blocks = len(pattern.fractions) // POINTS_AT_ONCE
    places = [
        {
            name: np.moveaxis(
                table[:, numbered].reshape(blocks, POINTS_AT_ONCE, *numbered.shape), 0, -1
            )
            for name, numbered in coordinates(solver.kernels).items()
        }
        for table in (pattern.fractions, pattern.factors)
    ]
    if count == 1 < blocks:  # the blocks are then the rows, which fills the processor's lanes
        sample: _Sample[np.ndarray] = jax.tree.map(
            lambda numbered: np.moveaxis(numbered, -1, 0).reshape(-1, *numbered.shape[1:-1], 1),
            kernel.run(_Probe(instances, *places), blocks, solver.device),
        )
        return sample
    probes = (_Probe(instances, *subset(places, slice(i, i + 1))) for i in range(blocks))
    return joined([kernel.run(probe, count, solver.device) for probe in probes], axis=0)


def _merit(sample: _Sample[np.ndarray]) -> np.ndarray:
    """Returns one number by which points are compared. It is infinite if there is no value."""
    merit = sample.objective.astype(float)
    has_value = np.abs(merit) < INFEASIBLE_MERIT
    if sample.violation.any():
        violation = sample.violation.astype(float)
        has_value &= violation < np.inf
        merit = np.where(violation > 0, comparison.infeasible_merit(violation), merit)
    return np.where(has_value, merit, np.inf)


def _dips(merit: np.ndarray, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """Returns the points that beat their neighbours, and their subproblems."""
    assert pattern.neighbours is not None
    is_lowest = merit < np.inf
    for neighbour in pattern.neighbours.T:
        is_lowest &= merit <= merit[neighbour]
    points, owners = np.nonzero(is_lowest)
    # Of neighbours that are equal, only the first counts.
    others = pattern.neighbours[points].T
    is_repeat = (others < points) & (merit[others, owners] == merit[points, owners])
    is_first = ~is_repeat.any(axis=0)
    return points[is_first], owners[is_first]


def _best_few(
    merit: np.ndarray, points: np.ndarray, owners: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    if not points.size:
        return points, owners
    order = np.lexsort((merit[points, owners], owners))
    kept = order[places_in_groups(owners[order]) < count]
    return points[kept], owners[kept]


def _best_of_slices(merit: np.ndarray, slices: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the points that are best in some slice, and their subproblems."""
    is_best = np.zeros(merit.shape, bool)
    for members in slices:
        is_best[members[merit[members].argmin(axis=0)], np.arange(merit.shape[1])] = True
    owners, points = np.nonzero((is_best & (merit < np.inf)).T)
    return points, owners


def _lead_to_known(
    sample: _Sample[np.ndarray],
    pattern: Pattern,
    numbers: dict[str, np.ndarray],
    known: Outcomes,
    points: np.ndarray,
    problems: np.ndarray,
) -> np.ndarray:
    """Returns which of these points lie on a line, next to where a solve has come to rest."""
    is_beside = np.zeros(len(points), bool)
    if pattern.lines is None or pattern.neighbours is None:
        return is_beside
    for name, numbered in numbers.items():
        places = sample.decisions[name].reshape(len(pattern.lines), numbered.size, -1)
        optimum = known.decisions[name].reshape(numbered.size, -1)
        for item in range(numbered.max() - numbered.min() + 1):  # items may share one coordinate
            on_line = np.flatnonzero(pattern.lines[points] == numbered.flat[item])
            point, problem = points[on_line], problems[on_line]
            before, after = (places[n[point], item, problem] for n in pattern.neighbours.T)
            is_beside[on_line] = (optimum[item, problem] - before) * (
                after - optimum[item, problem]
            ) >= 0
    is_at_rest = (known.residual <= tolerances(known.residual).residual) & (known.iterations > 0)
    is_at_rest |= is_optimal(known) | (known.status == Status.INFEASIBLE.value)
    reached = np.where(comparison.is_feasible(known), known.report.objective, np.inf)[problems]
    with np.errstate(invalid="ignore"):
        is_no_better = sample.objective[points, problems] >= reached - comparison.solver_error(
            reached
        )
    is_no_better |= sample.violation[points, problems] > 0
    return np.asarray(is_beside & is_at_rest[problems] & is_no_better)


def _sample(form: Formulation, probe: _Probe) -> _Sample:
    """Evaluates the subproblem at each of the probe's points."""
    instance, problem = probe.instance, form.problem()
    space = problem.search_space(instance.unguessed)
    lower, upper, usual = map(form.layout.decisions, (space.lower, space.upper, space.typical))
    goals = len(form.setup.model.goals.goals) if form.setup.model.goals else 0

    def at(place: tuple[dict[str, Array], dict[str, Array]]) -> _Sample:
        fractions, factors = place
        decisions = {}
        for name, fraction in fractions.items():
            known = jnp.where(
                jnp.isfinite(instance.guesses[name]), instance.guesses[name], usual[name]
            )
            spread = within_range(lower[name], upper[name], usual[name], fraction)
            moved = jnp.where(jnp.isnan(fraction), known * factors[name], spread)
            decisions[name] = jnp.clip(moved, lower[name], upper[name])
        objective, *gaps = form.functions(instance, form.completed(instance, usual | decisions))
        if goals:  # the satisfaction is not scanned, but is as great as the goals allow
            objective = reduce(jnp.maximum, form.shortfalls(instance, gaps)) - usual[SATISFACTION]
        # Logarithms keep a constraint with large units from hiding the others.
        excesses = [
            jnp.log1p(
                jnp.abs(gap) if form.constraints[index].relation == "==" else jnp.maximum(gap, 0)
            )
            for index, gap in list(zip(form.general, gaps, strict=True))[goals:]
        ]
        return _Sample(objective, total(excesses) + jnp.zeros_like(space.limit), decisions)

    return jax.lax.map(at, (probe.fractions, probe.factors))
