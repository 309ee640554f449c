"""Tests whether an overflow has changed the model's values at a point."""

from functools import reduce
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.checks.causes import Cause
from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.extended_range import compute_extended
from fuzzinv_jax.kernel.graph import Node
from fuzzinv_jax.kernel.replay import Known, compute
from fuzzinv_jax.solver.problem import Status, every, tolerances
from fuzzinv_jax.statement.crisp import Point
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance, Leaf


class Overflow(NamedTuple, Generic[Leaf]):
    """What arithmetic with an extended range shows of one point."""

    matters: Leaf  # floating point gets the objective or a constraint wrong
    objective: Leaf  # the true one; inf if the point is ruled out, and -inf if it is unknown
    term: Leaf  # the index among `Crisp.terms` of the first that overflows, or -1


def overflow_at(form: Formulation, instance: Instance) -> Overflow:
    """Evaluates the model at `instance.guesses` in both kinds of arithmetic, and compares the two.

    The objective is the least at any vertex, and so a bound on the defuzzified one.
    """
    points = form.points(form.setup.arguments(instance, instance.guesses))
    at_vertex = jax.jit(lambda point: _at_vertex(form, point))
    vertices = [at_vertex(point | instance.guesses | instance.choices) for point in points]
    return Overflow(
        matters=~every(~vertex.matters for vertex in vertices),
        objective=reduce(jnp.minimum, [vertex.objective for vertex in vertices]),
        term=reduce(jnp.maximum, [vertex.term for vertex in vertices]),
    )


def after_overflow(outcome: Outcomes, overflow: Overflow[np.ndarray]) -> Outcomes:
    """Returns outcomes that an overflow has spoilt, with the objective that they truly have."""
    return outcome._replace(
        status=np.full_like(outcome.status, Status.NOT_CONVERGED),
        causes=outcome.causes | Cause.OVERFLOW.value,
        fault=np.full_like(outcome.fault, -1),
        term=overflow.term,
        report=outcome.report._replace(objective=overflow.objective),
    )


def _at_vertex(form: Formulation, point: Point) -> Overflow:
    code = form.crisp.with_tagged_terms
    objective, sides = code.outputs.objective, code.outputs.sides
    wanted = jax.tree.leaves((objective, sides))
    plain = {variable: point[name] for name, variable in code.inputs.items()}
    true, is_trusted = compute_extended(wanted, plain)
    compute(wanted, plain)

    is_right, is_allowed = _agree(plain[objective], true[objective]), jnp.asarray(True)
    for info, (left, right) in zip(form.structure.constraints, sides, strict=True):
        is_right &= _agree(plain[left], true[left]) & _agree(plain[right], true[right])
        if not info.decided and not info.cases:
            gap = info.gap((true[left], true[right]))
            is_allowed &= ~jnp.any((jnp.abs(gap) if info.relation == "==" else gap) > 0)
    value = jnp.where(is_allowed & ~jnp.isnan(true[objective]), true[objective], jnp.inf)
    return Overflow(
        matters=~(is_right & is_trusted),
        objective=jnp.where(is_trusted, value, -jnp.inf),
        term=_first_overflow(list(form.crisp.terms), plain),
    )


def _agree(plain: Array, true: Array) -> Array:
    """Returns whether two values are the same, but for rounding. NaN is the same as NaN."""
    plain, true = jnp.asarray(plain, float), jnp.asarray(true, float)
    tolerance = tolerances(plain)
    allowed = tolerance.quadrature * jnp.minimum(jnp.abs(plain), jnp.abs(true)) + tolerance.tiny
    close = (plain == true) | (jnp.abs(plain - true) < allowed)
    return jnp.all(close | (jnp.isnan(plain) & jnp.isnan(true)))


def _first_overflow(terms: list[Node], plain: Known) -> Array:
    first = jnp.asarray(-1.0)
    for index, term in reversed(list(enumerate(terms))):
        first = jnp.where(jnp.all(jnp.isfinite(plain[term])), first, index)
    return first
