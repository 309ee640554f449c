"""What Newton's method carries from one iteration to the next."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.solver.bounds import Bounds, bounds_of
from fuzzinv_jax.solver.derivatives import Derivatives, Scales
from fuzzinv_jax.solver.kkt import KKTMatrix
from fuzzinv_jax.solver.multipliers import Penalty, positive_parts
from fuzzinv_jax.solver.problem import InstanceT, Problem, Status, tolerances

Tree = TypeVar("Tree")

# The start is left by so much of its size, and by another irrational amount in each variable.
# That keeps it off the stationary points that symmetry would put it on.
_START_OFFSET, _GOLDEN_SECTION = 1e-4, 0.618
_CLOSE_STEP = 1e-5  # a close start is treated as if a step this short had led to it


class Step(NamedTuple):
    """The solution of the KKT system at a point."""

    direction: list[Array]
    norm: Array  # of the direction, in unit steps
    multipliers: list[Array]
    matrix: KKTMatrix


class Iterate(NamedTuple):
    """An accepted point, and what the next iteration and the certificate need to know of it."""

    x: list[Array]
    step: Step
    penalty: Penalty
    merit: Array
    residual: Array
    curvature_margins: list[Array]  # by how much the Hessian's diagonal may differ nearby
    initial_scale: Array  # the objective's, at the start; 0 without constraints
    steps_taken: Array  # -1 before the start has been evaluated


class State(NamedTuple):
    """The last accepted point, and how the search along its direction stands."""

    iterate: Iterate
    step_length: Array  # to try next
    trials: Array
    status: Array

    @property
    def running(self) -> Array:
        return self.status == Status.RUNNING


class Trial(NamedTuple):
    """A trial point, evaluated."""

    x: list[Array]
    bounds: list[Bounds]
    derivatives: Derivatives
    scales: Scales
    violation: Array


def first_state(problem: Problem[InstanceT], instance: InstanceT) -> State:
    """Returns a state with no direction and an infinite merit, whose trial point is the start."""
    space = problem.search_space(instance)
    zero = jnp.zeros_like(space.limit)
    # From a close start, the first step must still be long enough to measure curvature over.
    radius = tolerances(zero).radius
    offsets = [
        jnp.where(space.is_close, value * radius, bound.typical * _START_OFFSET)
        for value, bound in zip(space.start, bounds_of(space), strict=True)
    ]
    x = [
        bound.project(value + offset * (1 + _GOLDEN_SECTION * i))
        for i, (value, offset, bound) in enumerate(
            zip(space.start, offsets, bounds_of(space), strict=True)
        )
    ]
    zeros = [jnp.zeros_like(value) for value in x]
    multipliers = [jnp.zeros(shape, zero.dtype) for shape in problem.constraint_shapes]
    penalty = Penalty(multipliers, [y + 1 for y in multipliers])
    # Sums of zeros give each entry its shape: per item if either index is.
    matrix = KKTMatrix(
        hessian=[[a + b for b in zeros[: i + 1]] for i, a in enumerate(zeros)],
        jacobian=[[y + a for a in zeros] for y in multipliers],
        penalties=penalty.weights,
        active_bounds=[value != 0 for value in zeros],
        active_constraints=[y != 0 for y in multipliers],
    )
    if multipliers and space.multipliers:
        multipliers = positive_parts(problem, space.multipliers)
    step = Step(
        direction=zeros,
        norm=jnp.where(space.is_close, zero + _CLOSE_STEP, 1),
        multipliers=multipliers,
        matrix=matrix,
    )
    iterate = Iterate(
        x=x,
        step=step,
        penalty=penalty,
        merit=zero + jnp.inf,
        residual=zero,
        curvature_margins=zeros,
        initial_scale=zero,
        steps_taken=zero - 1,
    )
    status = jnp.where(space.solvable, zero + Status.RUNNING, Status.INFEASIBLE)
    return State(iterate=iterate, step_length=zero + 1, trials=zero, status=status)


def where(test: Array, chosen: Tree, otherwise: Tree) -> Tree:
    """Returns, leaf by leaf, the tree `chosen` where the test holds and `otherwise` elsewhere."""
    return jax.tree.map(lambda a, b: jnp.where(test, a, b), chosen, otherwise)
