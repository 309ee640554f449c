"""Gives a score to candidates, each of which is one row at one value of every pick."""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.checks.outcome import report
from fuzzinv_jax.kernel.columns import Signature, height, joined, subset
from fuzzinv_jax.search import comparison, remedies
from fuzzinv_jax.search.attempts import Solver, at_points, is_optimal
from fuzzinv_jax.search.choices import Ranges, at_choices, region_numbers
from fuzzinv_jax.solver.problem import total
from fuzzinv_jax.statement.crisp import AS_WRITTEN
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance, Instances, Leaf
from fuzzinv_jax.statement.structure import ConstraintInfo

_NUMBERS_AT_ONCE = 2**22


class Figures(NamedTuple):
    score: np.ndarray  # the objective; or above `INFEASIBLE_MERIT`, and rising with the violation
    objective: np.ndarray  # whatever the shared limits say, and infinite if an item's own fail
    limits: np.ndarray  # a line for the gap of each shared constraint that the picks alone settle


class Candidates(NamedTuple):
    """Each field has a column for every candidate."""

    rows: np.ndarray
    picks: np.ndarray
    region: np.ndarray  # the index of the best among the numbered ones
    guesses: dict[str, np.ndarray]
    multipliers: dict[int, np.ndarray]
    figures: Figures

    def taken(self, indices: np.ndarray | slice) -> "Candidates":
        taken: Candidates = jax.tree.map(lambda column: column[..., indices], self)
        return taken


class _Measures(NamedTuple, Generic[Leaf]):
    objective: Leaf
    priced: Leaf  # the constraints that the solver handles, each times its multiplier
    violation: Leaf  # of those
    own_violation: Leaf  # of the items' own constraints, which the picks alone settle
    shared_violation: Leaf
    limits: Leaf
    positions: Leaf  # of the point, in the parts of a cell that are searched


@dataclass(frozen=True)
class Scorer:
    """`instances` and `ranges` have a column for each row."""

    solver: Solver
    instances: Instances
    ranges: Ranges

    @property
    def batch(self) -> int:
        """How many candidates fit in memory at once."""
        kernels = self.solver.kernels
        return max(_NUMBERS_AT_ONCE // (kernels.numbers_per_row * len(kernels.regions)), 1)

    def fresh(self, rows: np.ndarray, picks: np.ndarray) -> Candidates:
        """Returns candidates that have no score yet, and the model's own start."""
        like, count = self.solver.kernels.instance_like, len(rows)
        unknown = np.full(count, np.inf)
        return Candidates(
            rows=rows,
            picks=picks,
            region=np.zeros(count, int),
            guesses={n: np.full((*each.shape, count), np.nan) for n, each in like.guesses.items()},
            multipliers={i: np.zeros((*each.shape, count)) for i, each in like.multipliers.items()},
            figures=Figures(unknown, unknown, np.zeros((0, count))),
        )

    def scored(self, candidates: Candidates, solves: bool) -> Candidates:
        """Unless it `solves`, the continuous decisions stay, and constraints on them are priced."""
        score = self._solved if solves and candidates.guesses else self._measured
        firsts = range(0, len(candidates.rows), self.batch)
        return joined([score(candidates.taken(slice(i, i + self.batch))) for i in firsts])

    def _instances(self, candidates: Candidates) -> Instances:
        kernels = self.solver.kernels
        columns = np.vstack([region_numbers(kernels)[candidates.region].T, candidates.picks])
        instances = at_choices(kernels, subset(self.instances, candidates.rows), columns)
        return instances._replace(guesses=candidates.guesses, multipliers=candidates.multipliers)

    def _measured(self, candidates: Candidates) -> Candidates:
        if not candidates.guesses and len(self.solver.kernels.regions) > 1:
            return _best_region(self._in_place(self._in_each_region(candidates)), candidates)
        return self._in_place(candidates)

    def _in_place(self, candidates: Candidates) -> Candidates:
        measures = self._measures(self._instances(candidates), len(candidates.rows))
        violation = measures.own_violation + measures.shared_violation
        objective = np.asarray(measures.objective + measures.priced)
        return candidates._replace(
            figures=_figures(measures, objective, np.asarray(violation) == 0, violation)
        )

    def _solved(self, original: Candidates) -> Candidates:
        candidates = self._in_each_region(original)
        instances, count = self._instances(candidates), len(candidates.rows)
        outcome = remedies.solve(self.solver, instances, np.zeros(count, int))
        measures = self._measures(at_points(instances, outcome), count)
        is_feasible = comparison.is_feasible(outcome) & comparison.is_meaningful(outcome)
        objective = np.where(is_feasible, comparison.scores(outcome), measures.objective)
        violation = measures.own_violation + measures.shared_violation + measures.violation
        # Where a solve was free to cross the switches, the side on which it ended is taken.
        picks, searched = candidates.picks.copy(), len(measures.positions)
        is_free = picks[:searched] == AS_WRITTEN
        picks[:searched] = np.where(is_free, measures.positions, picks[:searched])
        solved = candidates._replace(
            picks=picks,
            guesses={
                name: np.where(is_feasible, outcome.decisions[name], guess)
                for name, guess in candidates.guesses.items()
            },
            multipliers={
                i: np.where(is_optimal(outcome), outcome.multipliers[i], 0)
                for i in candidates.multipliers
            },
            figures=_figures(measures, objective, is_feasible, violation),
        )
        return _best_region(solved, original)

    def _in_each_region(self, candidates: Candidates) -> Candidates:
        regions, count = len(self.solver.kernels.regions), len(candidates.rows)
        if regions == 1:
            return candidates
        repeated = candidates.taken(np.tile(np.arange(count), regions))
        return repeated._replace(region=np.repeat(np.arange(regions), count))

    def _measures(self, instances: Instances, count: int) -> _Measures[np.ndarray]:
        self.solver.check_stop()
        kernels = self.solver.kernels
        limits = sum(1 + (c.relation == "==") for c in kernels.constraints if _is_shared_limit(c))
        positions = height([kernels.instance_like.region[key] for key in kernels.cells.searched])
        # No array of a kernel may be empty, so each has a spare line.
        shapes = [()] * 5 + [(1 + limits,), (1 + positions,)]
        likes = _Measures._make(jax.ShapeDtypeStruct(shape, float) for shape in shapes)
        signature = Signature(kernels.instance_like, likes)
        measures: _Measures[np.ndarray] = kernels.kernel(_measure, signature, 0).run(
            instances, count, self.solver.device
        )
        return measures._replace(limits=measures.limits[1:], positions=measures.positions[1:])


def _figures(
    measures: _Measures[np.ndarray],
    objective: np.ndarray,
    is_feasible: np.ndarray,
    violation: np.ndarray,
) -> Figures:
    score = np.where(is_feasible, objective, comparison.infeasible_merit(violation))
    return Figures(
        score=np.where(np.isnan(score), np.inf, score),
        objective=np.where((measures.own_violation == 0) & ~np.isnan(objective), objective, np.inf),
        limits=np.asarray(measures.limits),
    )


def _best_region(in_each: Candidates, original: Candidates) -> Candidates:
    count = len(original.rows)
    if len(in_each.rows) == count:
        return in_each
    best = in_each.figures.score.reshape(-1, count).argmin(axis=0)
    return in_each.taken(best * count + np.arange(count))


def _is_shared_limit(constraint: ConstraintInfo) -> bool:
    return not constraint.decided and not constraint.shape


def _measure(form: Formulation, given: Instance) -> _Measures:
    """Evaluates the model as it was written, at the instance's guesses."""
    instance = given.as_written
    values, gaps = report(form, instance, instance.guesses)
    can_hold, zero = form.domain(instance)[1], jnp.zeros_like(values.objective)
    priced, violations, of_items, shared, limits = [zero], [zero], [zero], [zero], [zero]
    for index, info in enumerate(form.structure.constraints):
        sides = [gaps[index], -gaps[index]][: 1 + (info.relation == "==")]
        # Logarithms keep a constraint with large units from hiding the others.
        excess = total(jnp.log1p(jnp.maximum(side, 0)) for side in sides)
        if info.decided:
            violations.append(excess)
            priced += [instance.multipliers[index] * gaps[index]] if index in form.general else []
        else:
            (of_items if info.shape else shared).append(jnp.where(can_hold[index], 0, excess))
            limits += sides * _is_shared_limit(info)
    positions = [zero, *form.located(given, instance.guesses).values()]
    return _Measures(
        objective=values.objective,
        priced=total(priced),
        violation=total(violations),
        own_violation=total(of_items),
        shared_violation=total(shared),
        limits=jnp.stack(limits),
        positions=jnp.concatenate(list(map(jnp.ravel, positions))),
    )
