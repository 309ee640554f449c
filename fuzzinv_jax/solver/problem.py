"""What the solver is given, how it can end, its tolerances, and sums over its variables."""

import enum
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Generic, NamedTuple, TypeVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

# All that sets one problem apart from another of its form. The solver only hands it on.
InstanceT = TypeVar("InstanceT")


class Status(enum.IntEnum):
    """How a row ended. Users see the first six."""

    OPTIMAL = 0
    INVALID_INPUT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NOT_MINIMUM = 4
    NOT_CONVERGED = 5
    RUNNING = 6
    IMPRECISE = 7  # optimal for the quadrature rule in use, which is too coarse there


class Values(NamedTuple):
    """The values of a problem's functions at one point."""

    objective: Array  # f, which is minimised
    constraints: list[Array]  # c, each <= 0 or == 0
    admissible: Array | bool = (
        True  # False where a constraint that is kept by rejecting steps fails
    )


class SearchSpace(NamedTuple):
    """All that depends on the instance, and not on the variables."""

    lower: list[Array]
    upper: list[Array]
    start: list[Array]
    typical: list[Array]  # of about the size that the answer will have
    limit: Array  # what the objective tends to far away; a minimum must beat it
    solvable: Array  # False if the instance is infeasible on its face
    is_close: Array | bool = False  # the start is all but the answer
    multipliers: list[Array] | None = None  # to start from, in place of zeros
    eigenvalue: Array | float = 0.0  # about the least at the answer, or 0
    stiffness: Array | float = (
        0.0  # the least penalty on the constraints, if above the solver's own
    )
    # For items that all press on one limit: the least unit step of each, as a share of their mean.
    # Otherwise each that leaves 0, or meets the limit, would hold back all the others in its turn.
    pooling: Array | float | None = None


@dataclass(frozen=True)
class Problem(Generic[InstanceT]):
    """Minimise over variables that are scalars, or vectors with an entry for each item.

    Items may meet only in sums, on which the objective and the constraints depend linearly.
    The Hessian then has a small block for each item, and a step takes time linear in their number.
    """

    values: Callable[[InstanceT, list[Array]], Values]  # of an instance and the variables
    search_space: Callable[[InstanceT], SearchSpace]
    equalities: tuple[bool, ...]  # for each constraint
    constraint_shapes: tuple[tuple[int, ...], ...]
    ordered_pairs: tuple[tuple[int, int], ...]  # variables that a constraint compares directly
    clearance: float = 0.0  # relative; derivatives are taken at least so far inside the bounds


class Tolerances(NamedTuple):
    """Each is as tight as rounding in a typical cost allows. docs/solver.md has them as a table."""

    step: float  # the Newton step still to take, relative to the variable
    stalled_step: float  # ... once rounding stops the steps from shrinking
    residual: float  # the scaled first-order residual
    violation: float  # of a constraint, relative to its scale
    radius: float  # curvature must stay positive this far around the point, relatively
    stiffness: float  # the greatest penalty parameter, relative to the scales
    quadrature: float  # the objective's relative change under a finer rule
    rounding: float  # the bound on the relative error that rounding leaves in the answer
    epsilon: float  # the machine's
    tiny: float  # stands in for 0; its cube does not underflow
    huge: float  # stands in for infinity


_TOLERANCES = {  # by the bytes of the floating type
    8: Tolerances(
        step=1e-10,
        stalled_step=1e-7,
        residual=1e-8,
        violation=1e-11,
        radius=1e-6,
        stiffness=1e6,
        quadrature=2e-9,
        rounding=1e-6,
        epsilon=2.3e-16,
        tiny=1e-100,
        huge=1e60,
    ),
    4: Tolerances(
        step=2e-5,
        stalled_step=1e-3,
        residual=1e-4,
        violation=2e-6,
        radius=2e-3,
        stiffness=2e2,
        quadrature=1e-4,
        rounding=1e-2,
        epsilon=1.2e-7,
        tiny=1e-12,
        huge=1e30,
    ),
}


def tolerances(like: Array | np.ndarray) -> Tolerances:
    """Returns the tolerances for the floating type of an array."""
    return _TOLERANCES[like.dtype.itemsize]


def total(values: Iterable[ArrayLike]) -> Array:
    """Returns the sum over variables and items."""
    return _over_all(values, jnp.add, jnp.sum, 0.0)


def total_for(owner: ArrayLike, terms: Iterable[Array]) -> Array:
    """Returns the sum within each item if `owner` is per item, and else over all items too."""
    return cast(Array, sum(terms)) if jnp.ndim(owner) else total(terms)


def dot_for(owner: ArrayLike, left: Iterable[Array], right: Iterable[Array]) -> Array:
    """Returns the sum of the products of `left` and `right`, taken as `total_for` takes it."""
    return total_for(owner, (a * b for a, b in zip(left, right, strict=True)))


def greatest(values: Iterable[Array]) -> Array:
    """Returns the maximum over variables and items, or 0 if there are none."""
    return _over_all(values, jnp.maximum, jnp.max, 0.0)


def every(values: Iterable[ArrayLike]) -> Array:
    """Returns whether all the values hold, over variables and items."""
    return _over_all(values, jnp.logical_and, jnp.all, np.True_)


def _over_all(
    values: Iterable[ArrayLike],
    combine: Callable[[ArrayLike, ArrayLike], ArrayLike],
    over_items: Callable[[ArrayLike], Array],
    empty: ArrayLike,
) -> Array:
    """Combines scalars and per-item vectors into one scalar, which is `empty` if there are none."""
    values = list(values)
    scalars = [value for value in values if not jnp.ndim(value)]
    vectors = [value for value in values if jnp.ndim(value)]
    if vectors:
        scalars.append(over_items(reduce(combine, vectors)))
    # A plain number serves wherever an array does, and adds no operation to the trace.
    return cast(Array, reduce(combine, scalars) if scalars else empty)
