"""Tests of an optimum by the values around it, for where derivatives at the point cannot tell."""

import dataclasses
import enum
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.checks import rounding
from fuzzinv_jax.solver.bounds import Bounds, bounds_of, variable_scales
from fuzzinv_jax.solver.derivatives import constraint_scales
from fuzzinv_jax.solver.driver import minimise
from fuzzinv_jax.solver.multipliers import positive_parts
from fuzzinv_jax.solver.problem import (
    SearchSpace,
    Status,
    Values,
    dot_for,
    every,
    greatest,
    tolerances,
)
from fuzzinv_jax.solver.state import Iterate
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance, Leaf

_SIGNIFICANT = 10  # times a bound on a difference's error
# A box's variables run from 1 to 3, where the solver's unit step is about the box's size.
_CENTRE = 2.0


def _lagrangian(values: Values, multipliers: list[Array]) -> Array:
    return values.objective + (
        dot_for(values.objective, multipliers, values.constraints) if multipliers else 0
    )


def lower_nearby(
    form: Formulation, instance: Instance, iterate: Iterate, units: list[Array], noise: Array
) -> Array:
    """Returns whether a short step in some decision improves on the point, switches as written."""
    written = instance.as_written
    problem, radius = form.problem(), tolerances(iterate.merit).radius
    bounds, count = bounds_of(problem.search_space(written)), len(iterate.x)

    def value_at(signs: Array) -> Array:
        x = [
            # An item that leaves its bound would hide what the others gain.
            jnp.where(
                bound.touches(at) & bool(at.shape), at, bound.project(at + signs[i] * radius * unit)
            )
            for i, (bound, at, unit) in enumerate(zip(bounds, iterate.x, units, strict=True))
        ]
        objective, *gaps = form.propagated(form.propagation, written, form.layout.decisions(x))
        return _lagrangian(Values(objective, form.layout.split(gaps)), iterate.step.multipliers)

    # With a clearance, the merit is from well inside a bound, and so the point itself is evaluated.
    steps = np.vstack(
        [np.eye(count), -np.eye(count), np.zeros((int(problem.clearance > 0), count))]
    )
    values = jax.vmap(value_at)(jnp.asarray(steps, float))
    here = jnp.minimum(values[-1], iterate.merit) if problem.clearance else iterate.merit
    error = noise + radius**2 * iterate.step.matrix.curvature(units)
    return jnp.any(values < here - _SIGNIFICANT * error)


class Face(NamedTuple, Generic[Leaf]):
    """One face of a box around a stationary point."""

    centre: rounding.Stationary[Leaf]
    radius: Leaf  # in unit steps
    side: dict[str, Leaf]  # 1 or -1 for the variable that is held on the face, and 0 for the others
    start: dict[str, Leaf]  # from -1 to 1


class Height(enum.IntEnum):
    """Of a face's least value, against the centre's."""

    LOWER = -1
    UNCLEAR = 0
    HIGHER = 1


class Lowest(NamedTuple, Generic[Leaf]):
    height: Leaf
    rise: Leaf
    decisions: dict[str, Leaf]


def _face_space(
    form: Formulation, face: Face, bounds: list[Bounds], reach: list[Array]
) -> SearchSpace:
    """Returns the part of a face that is within the bounds, in the box's own variables."""
    centre = form.layout.variables(face.centre.instance.guesses)
    lower, upper, start = [], [], []
    shares = form.layout.variables(face.side), form.layout.variables(face.start)
    for bound, at, r, side, share in zip(bounds, centre, reach, *shares, strict=True):
        lower.append(_CENTRE + jnp.maximum(jnp.where(side > 0, 1, -1), (bound.lower - at) / r))
        upper.append(_CENTRE + jnp.minimum(jnp.where(side < 0, -1, 1), (bound.upper - at) / r))
        start.append(_CENTRE + share)
    exists = every(low <= high for low, high in zip(lower, upper, strict=True))
    no_limit = jnp.full_like(face.radius, jnp.inf)
    return SearchSpace(
        lower=lower, upper=upper, start=start, typical=start, limit=no_limit, solvable=exists
    )


def lowest_on(form: Formulation, face: Face) -> Lowest:
    """Minimises over the feasible part of a face.

    If every face of a box is higher than its centre, the box's least value lies strictly inside,
    and so is a local minimum. That needs no derivative of any order to be nonzero.
    """
    instance, problem = face.centre.instance, form.problem()
    centre, bounds = (
        form.layout.variables(instance.guesses),
        bounds_of(problem.search_space(instance.unguessed)),
    )
    reach = [face.radius * unit for unit in variable_scales(bounds, centre)]
    tolerance = tolerances(face.radius)

    def point(u: list[Array]) -> list[Array]:
        return [at + r * (share - _CENTRE) for at, r, share in zip(centre, reach, u, strict=True)]

    space = _face_space(form, face, bounds, reach)
    boxed = dataclasses.replace(
        problem,
        values=lambda instance, u: problem.values(instance, point(u)),
        search_space=lambda _: space,
        ordered_pairs=(),
    )
    solution = minimise(boxed, instance, cheap=False)
    u, step = solution.iterate.x, solution.iterate.step

    def lagrangian(at: list[Array]) -> Array:
        return _lagrangian(boxed.values(instance, at), step.multipliers)

    value, still_to_gain = jax.jvp(lagrangian, (u,), (step.direction,))
    multipliers = form.layout.split([face.centre.multipliers[i] for i in form.general])
    moves = zip(bounds, centre, point(u), strict=True)
    central, slope = jax.jvp(
        lambda x: _lagrangian(problem.values(instance, x), multipliers),
        (centre,),
        ([jnp.where(bound.touches(at), 0, there - at) for bound, at, there in moves],),
    )
    rise = value - central
    noise = rounding.noise(form, instance, centre, multipliers)
    noise += rounding.noise(form, instance, point(u), step.multipliers)
    gaps = boxed.values(instance, u).constraints
    scales = constraint_scales(gaps, step.matrix.jacobian, u)
    excess = zip(positive_parts(problem, gaps), scales, strict=True)
    feasible = space.solvable & (
        greatest(jnp.abs(c) / scale for c, scale in excess) <= tolerance.radius
    )
    higher = feasible & (rise > _SIGNIFICANT * (noise + jnp.abs(still_to_gain)))
    # On the scale of this box, the centre must be level, and its value well above rounding.
    higher &= jnp.abs(slope) <= tolerance.radius * rise
    higher &= noise <= tolerance.rounding * (jnp.abs(central) + rise)
    higher |= solution.status == Status.INFEASIBLE
    height = jnp.where(higher, Height.HIGHER, Height.UNCLEAR)
    height = jnp.where(feasible & (rise < -_SIGNIFICANT * noise), Height.LOWER, height)
    return Lowest(height, rise, form.layout.decisions(point(u)))
