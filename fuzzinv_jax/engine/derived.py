"""Figures taken at known decisions: elasticities of an optimum, and the model at a given point."""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.engine import routines
from fuzzinv_jax.engine.attempts import Attempts
from fuzzinv_jax.engine.formulation import Case, Formulation
from fuzzinv_jax.engine.piece import Piece
from fuzzinv_jax.engine.routines import Optimum, Outcome
from fuzzinv_jax.kernel.columns import Signature, overwritten, subset
from fuzzinv_jax.models.declaration import SATISFACTION
from fuzzinv_jax.models.goals import membership_names
from fuzzinv_jax.solver.derivatives import differentiate
from fuzzinv_jax.solver.linalg import System, factorise
from fuzzinv_jax.solver.problem import Values, Verdict


def elasticities(
    attempts: Attempts, cases: Case, outcome: Outcome, direction: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], np.ndarray, dict[str, np.ndarray]]:
    """Of the decisions, the objective and the outputs. NaN in rows that are not optimal."""
    piece, known = attempts.piece, attempts.piece.outcome_like
    like = Optimum(
        piece.case_like, piece.case_like.guesses, known.multipliers, piece.case_like.parameters
    )
    precision = piece.setup.precision
    measured = known.decisions, known.report.objective, known.report.outputs
    signature = Signature(
        like, jax.tree.map(lambda m: jax.ShapeDtypeStruct(m.shape, precision), measured)
    )
    count = len(outcome.verdict)
    found = jax.tree.map(lambda m: np.full((*m.shape, count), np.nan, precision), measured)
    cases = cases._replace(integers={n: outcome.decisions[n] for n in piece.case_like.integers})
    if piece.setup.model.goals:
        cases = cases._replace(all_goals_met=1.0 * (outcome.decisions[SATISFACTION] == 1))
    decisions = {name: outcome.decisions[name] for name in like.decisions}
    vertices = {name: list(mask) for name, mask in direction.items()}
    optimum = Optimum(cases, decisions, outcome.multipliers, vertices)
    for level in range(piece.levels):
        rows = np.flatnonzero((outcome.verdict == Verdict.OPTIMAL) & (outcome.level == level))
        if rows.size:
            function = partial(routines.elasticities, piece.formulation(level))
            kernel = piece.kernel("elasticities", function, signature, level)
            found = overwritten(
                found, rows, kernel.run(subset(optimum, rows), rows.size, attempts.device)
            )
    return found


class Inspection(NamedTuple):
    """The model at a point that need not be its optimum."""

    objective: Any  # negated if the model maximises; with goals, from the least membership
    gaps: list[Any]  # of every bound and constraint: at most 0 where it holds
    goal_gaps: list[Any]


def inspect(piece: Piece, cases: Case, count: int, device: Any) -> Inspection:
    """At the decisions in `cases.guesses` and `cases.integers`."""
    form, scalar = piece.formulation(piece.levels - 1), piece.case_like.stretch
    bounds = [piece.case_like.guesses[name] for name in form.continuous]
    like = _inspection(form, scalar, bounds * 2, piece.outcome_like.multipliers)
    signature = Signature(piece.case_like, like)
    kernel = piece.kernel("inspect", partial(_inspect, form), signature, form.level)
    return kernel.run(cases, count, device)


def _inspection(
    form: Formulation, objective: Any, bounds: list[Any], rules: list[Any]
) -> Inspection:
    goals = len(form.setup.model.goals.goals) if form.setup.model.goals else 0
    return Inspection(objective, [*bounds, *rules[goals:]], rules[:goals])


def _inspect(form: Formulation, case: Case) -> Inspection:
    values, gaps = routines.report(form, case, case.guesses)
    bounds, _ = form.limits(case)
    below = [bounds.lower[name] - case.guesses[name] for name in form.continuous]
    above = [case.guesses[name] - bounds.upper[name] for name in form.continuous]
    pairs = zip(gaps, form.reading.rules, strict=True)
    gaps = [jnp.abs(gap) if rule.relation == "==" else gap for gap, rule in pairs]
    objective = values.objective
    if goals := form.setup.model.goals:
        objective = -reduce(jnp.minimum, [values.outputs[name] for name in membership_names(goals)])
    return _inspection(form, objective, [*below, *above], gaps)


def newton_step(piece: Piece, cases: Case, count: int, device: Any) -> dict[str, np.ndarray]:
    """From `cases.guesses` to the nearest point of zero gradient, of any kind, to first order."""
    form = piece.formulation(min(1, piece.levels - 1))

    def step(case: Case) -> dict[str, Any]:
        x = form.variables(case.guesses)
        found = differentiate(lambda y: Values(form.aims(case, form.decisions(y))[0], []), x, [])
        free = [jnp.zeros(jnp.shape(value), bool) for value in x]
        factors = factorise(System(found.hessian, [], [], free, []))
        return form.decisions(factors.solve([-slope for slope in found.gradient]))

    signature = Signature(piece.case_like, piece.case_like.guesses)
    return piece.kernel("step", step, signature, form.level).run(cases, count, device)


def placed(piece: Piece, parameters: dict[str, np.ndarray], columns: dict[str, np.ndarray]) -> Case:
    """Cases that stand at the decisions given as result columns."""
    values = {
        name: np.array([columns[f"{name}_{i + 1}"] for i in range(piece.setup.items)])
        if d.per_item
        else columns[name]
        for name, d in piece.setup.decisions.items()
    }
    guesses = {name: values[name] for name in piece.case_like.guesses}
    return piece.cases(
        parameters, guesses=guesses, integers={n: values[n] for n in piece.case_like.integers}
    )
