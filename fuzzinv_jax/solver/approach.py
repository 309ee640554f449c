"""The easy part of a solve: whole Newton steps, for as long as no safeguard has anything to do.

These are the steps that `newton.step` would take, at under half the cost for a cheap objective.
It takes over wherever they stop, and it alone decides how a row ends.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fuzzinv_jax.solver import state as full
from fuzzinv_jax.solver.box import ranges
from fuzzinv_jax.solver.derivatives import differentiate
from fuzzinv_jax.solver.linalg import System, factorise
from fuzzinv_jax.solver.problem import Problem, Value, every, greatest, tolerances

_MAX_STEPS = 8


class Approach(NamedTuple):
    x: list[Value]
    direction: list[Value]
    merit: Value
    curvatures: list[Value]
    steps: Value


class State(NamedTuple):
    point: Approach
    going: Value


def start(problem: Problem, case: Any) -> State:
    first = full.first_state(problem, case)
    point = first.point
    curvatures = [row[-1] for row in point.system.hessian]
    approach = Approach(point.x, point.direction, point.merit, curvatures, point.steps)
    return State(approach, full.running(first))


def running(state: State) -> Value:
    return state.going


def step(problem: Problem, case: Any, state: State) -> State:
    last, boxes = state.point, ranges(problem.setting(case))
    x = [value + move for value, move in zip(last.x, last.direction, strict=True)]
    found = differentiate(lambda at: problem.values(case, at), x, [])
    factors = factorise(System(found.hessian, [], [], [jnp.zeros((), bool)] * len(x), []))
    direction = factors.solve([-slope for slope in found.gradient])
    moves = list(zip(boxes, x, direction, strict=True))
    clear = every(
        (box.clip(value + move) == value + move) & (value * (value + move) > 0)
        for box, value, move in moves
    )
    objective, _, allowed = found.values
    tolerance = tolerances(objective.dtype).step

    def shorter_than(share: float) -> Value:
        return every(jnp.abs(move) < share * box.span(value) for box, value, move in moves)

    # A point that may be the answer is left for the checks, which compare it with the one before.
    ordinary = shorter_than(1) & ~shorter_than(tolerance) & (objective - last.merit <= 0)
    easy = state.going & allowed & factors.definite & clear & ordinary
    point = Approach(x, direction, objective, [row[-1] for row in found.hessian], last.steps + 1)
    # Steps shrink quadratically, so after one this short the next point should pass the checks.
    close = shorter_than(math.sqrt(tolerance / 2))
    return State(
        jax.tree.map(lambda new, old: jnp.where(easy, new, old), point, last),
        easy & ~close & (point.steps < _MAX_STEPS),
    )


def handed_over(problem: Problem, case: Any, state: State) -> full.State:
    """The state for safeguarded steps, of which most rows need only one."""
    fresh, known = full.first_state(problem, case), state.point._asdict()
    rows = zip(fresh.point.system.hessian, known.pop("curvatures"), strict=True)
    system = fresh.point.system._replace(hessian=[[*row[:-1], bend] for row, bend in rows])
    moves = zip(ranges(problem.setting(case)), state.point.x, state.point.direction, strict=True)
    size = greatest(jnp.abs(move) / box.span(value) for box, value, move in moves)
    size = jnp.where(state.point.steps < 0, fresh.point.size, size)
    point = fresh.point._replace(system=system, size=size, **known)
    return fresh._replace(point=point)
