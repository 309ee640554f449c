"""The loops that a solve goes through, in order."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from fuzzinv_jax.solver import approach, newton
from fuzzinv_jax.solver.certificate import Bracket, closed_form_eigenvalue
from fuzzinv_jax.solver.problem import Problem, Value
from fuzzinv_jax.solver.state import State, first_state, running

T = TypeVar("T")


def minimise(
    problem: Problem, case: Any, shapes: list[tuple[int, ...]], cheap: bool
) -> tuple[State, Value]:
    """Returns the final state, and the least eigenvalue there.

    Only for a `cheap` objective is the approach worth its compilation.
    """
    simple = not problem.equalities and not any(shapes)
    if cheap and simple and shapes:
        near = iterate(
            approach.running, partial(approach.step, problem, case), approach.start(problem, case)
        )
        state = approach.handed_over(problem, case, near)
    else:
        state = first_state(problem, case)
    state = iterate(running, partial(newton.step, problem, case), state)
    if simple and len(shapes) <= 2:
        return state, closed_form_eigenvalue(state.point.system)
    step = partial(Bracket.step, problem, case, state)
    return state, iterate(Bracket.running, step, Bracket.start(state)).eigenvalue(
        state.point.system
    )


def iterate(goes_on: Callable[[T], Value], step: Callable[[T], T], state: T) -> T:
    """`lax.while_loop`, with the state's types fixed first so that `step` is traced only once."""

    def typed(value: Any, like: Any) -> Any:
        return jax.lax.convert_element_type(value, jnp.result_type(like))

    state = jax.tree.map(typed, state, state)
    return jax.lax.while_loop(goes_on, lambda old: jax.tree.map(typed, step(old), old), state)
