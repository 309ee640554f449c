"""What a sample has shown, and the solves and estimates from the starts that it predicts.

A *candidate* is one kind of local optimum of one choice, such as that on a bound in some region.
"""

from dataclasses import replace
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import Signature, subset
from fuzzinv_jax.search import remedies
from fuzzinv_jax.search.attempts import Solver, is_optimal
from fuzzinv_jax.search.choices import at_choices, every_choice
from fuzzinv_jax.search.guided.regression import Features, Regression
from fuzzinv_jax.search.scan import Decisions
from fuzzinv_jax.solver.estimate import estimate_minimum
from fuzzinv_jax.solver.problem import tolerances
from fuzzinv_jax.statement.faces import bounds_only
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance, Instances, Leaf

_ROUGH_RULE = 1e-4  # relative; an estimate's quadrature is not checked, so it is allowed this error
_FAR_WORSE = 0.1  # relative


class Guide(NamedTuple):
    """Each shortcut is off, unless the whole sample has borne it out."""

    features: Features
    refinement: int  # of the quadrature rule that most rows need
    choices: np.ndarray  # of each candidate, in rising order
    starts: Regression  # with a fit for each candidate
    was_seen: np.ndarray  # whether each candidate had an optimum in some row of the sample
    faces: np.ndarray  # of each candidate that starts on bounds, and 0 for the others
    sides: (
        np.ndarray
    )  # in a column for each: a decision starts on its lower (-1) or upper (1) bound
    merits: np.ndarray  # weights that score how likely each kind and region is to win
    groups: np.ndarray  # the line of `merits` for each candidate
    reach: float = np.inf  # an optimum further from its start, in logarithms, is not trusted
    trusts_bounds: bool = False  # where the starts led only to a bound, nothing inside was better
    trusts_infeasible: bool = False  # where they led to no feasible point, there was no optimum
    trusts_previews: bool = False  # none has ruled out an optimum that mattered
    trusts_inside: bool = False  # an optimum inside a region was the best of all the regions
    integers: Regression | None = None  # gives the best, if a walk from any would reach them


class Pairs(NamedTuple):
    """Candidates, each with a row."""

    candidates: np.ndarray
    rows: np.ndarray


class Preview(NamedTuple, Generic[Leaf]):
    """What a few steps show of where a start leads."""

    may_win: Leaf  # or else a solve could not reach the value to beat
    value: Leaf  # the likeliest
    is_inside: Leaf  # it seems to lead to a minimum on no bound
    starts: dict[str, Leaf]  # for the solve


class GuidedRows:
    """Some rows, with every candidate's start in each."""

    def __init__(self, solver: Solver, guide: Guide, instances: Instances, count: int) -> None:
        self.solver, self.guide, self.count, self._instances = solver, guide, count, instances
        self.features, self.is_alike = guide.features(instances.parameters, count)
        self._exponents = guide.starts.exponents(self.features)
        self._choices = every_choice(solver.kernels)[guide.choices, :, 0].T

    def solved(self, pairs: Pairs, starts: Decisions | None = None) -> Outcomes:
        """Returns where the predicted starts lead, or else these, after every remedy."""
        instances = self._instances_at(pairs, starts or self._predicted(pairs))
        outcome = self.solver.attempt_at(self.guide.refinement, instances, len(pairs.rows))
        return remedies.remedied(self.solver, instances, outcome)

    def previewed(self, pairs: Pairs, to_beat: np.ndarray) -> Preview[np.ndarray]:
        """Returns what a few steps from the predicted starts show."""
        self.solver.check_stop()
        kernels = self.solver.kernels
        scalar, flag = kernels.instance_like.start_factor, jax.ShapeDtypeStruct((), bool)
        result = Preview(flag, scalar, flag, kernels.instance_like.guesses)
        kernel = kernels.kernel(
            _preview, Signature((kernels.instance_like, scalar), result), self.guide.refinement
        )
        given = self._instances_at(pairs, self._predicted(pairs)), to_beat
        preview: Preview[np.ndarray] = kernel.run(given, len(pairs.rows), self.solver.device)
        # Steps toward a pole are never short enough for a floor, and such a region is common.
        with np.errstate(invalid="ignore", over="ignore"):
            is_far_worse = preview.value - to_beat > _FAR_WORSE * np.abs(to_beat)
        is_hopeless = is_far_worse & ~self.guide.was_seen[pairs.candidates]
        return preview._replace(may_win=preview.may_win & ~is_hopeless)

    def distances(self, pairs: Pairs, solves: Outcomes) -> np.ndarray:
        """Returns how far each optimum lies from its start. It is infinite for any other end."""
        reached = np.vstack(
            [solves.decisions[n] for n in self.solver.kernels.instance_like.guesses]
        )
        errors = self.guide.starts.errors(self._exponents, *pairs, reached)
        distances = np.where(subset(self.guide.sides, pairs.candidates), 0, errors).max(axis=0)
        return np.where(is_optimal(solves) & self.keeps_to_face(pairs, solves), distances, np.inf)

    def keeps_to_face(self, pairs: Pairs, solves: Outcomes) -> np.ndarray:
        """Returns false for each solve that started on bounds, and has not ended on just those."""
        faces = self.guide.faces[pairs.candidates]
        return np.asarray((faces == 0) | (faces == bounds_only(solves.face)))

    def _predicted(self, pairs: Pairs) -> Decisions:
        lines = self.guide.starts.values(self._exponents, *pairs)
        if self.guide.sides.any():
            sides = self.guide.sides.take(pairs.candidates, 1)
            lines = np.where(sides, np.copysign(np.inf, sides), lines)
        starts, first = {}, 0
        for name, like in self.solver.kernels.instance_like.guesses.items():
            starts[name] = lines[first : first + like.size].reshape(*like.shape, -1)
            first += like.size
        return starts

    def _instances_at(self, pairs: Pairs, starts: Decisions) -> Instances:
        is_each_row = np.array_equal(pairs.rows, np.arange(self.count))
        instances = self._instances if is_each_row else subset(self._instances, pairs.rows)
        choices = subset(self._choices, pairs.candidates)
        return at_choices(self.solver.kernels, instances._replace(guesses=starts), choices)


def _preview(form: Formulation, given: tuple[Instance, Array]) -> Preview:
    """A decision that starts on a bound stays there, since other candidates cover the rest."""
    (instance, to_beat), problem = given, form.problem()
    space = problem.search_space(instance)
    is_held = form.layout.variables(
        {name: jnp.isinf(guess) for name, guess in instance.guesses.items()}
    )
    on_face = space._replace(
        lower=list(map(jnp.where, is_held, space.start, space.lower)),
        upper=list(map(jnp.where, is_held, space.start, space.upper)),
    )
    margin = _ROUGH_RULE * form.integrates + tolerances(to_beat).radius
    allowed = to_beat + margin * jnp.abs(to_beat)
    estimate = estimate_minimum(replace(problem, search_space=lambda _: on_face), instance, allowed)
    # Steps that were not trusted may have led anywhere.
    has_advanced = estimate.floor > -jnp.inf
    starts = [jnp.where(has_advanced, *pair) for pair in zip(estimate.x, space.start, strict=True)]
    return Preview(
        may_win=space.solvable & ~(estimate.floor > allowed),
        value=estimate.value,
        is_inside=estimate.is_inside,
        starts=form.layout.decisions(starts),
    )
