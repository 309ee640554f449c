"""Loops and a finish, written for one case and turned into a function of many rows."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fuzzinv_jax.kernel.cheapen import cheapened
from fuzzinv_jax.kernel.emit import evaluate, hoistable
from fuzzinv_jax.kernel.graph import Graph, Node, sources_of


class Loop(NamedTuple):
    """`start` takes the case and the final states of earlier loops; `step` takes its own too.

    `step` is repeated while `running(state)`, and must leave a finished state as it is.
    """

    start: Callable[..., Any]
    step: Callable[..., Any]
    running: Callable[[Any], Any]


class Routine(NamedTuple):
    """A case is a tree of scalars and vectors. `finish(case, *states)` returns another."""

    loops: Sequence[Loop]
    finish: Callable[..., Any]


def batched(
    routine: Routine, like: Any, dtype: Any, rows: int, platform: str
) -> Callable[[jax.Array, jax.Array], jax.Array]:
    """The routine on a table with a line for each input value, `rows` columns at a time."""
    graph, fuse = Graph(), platform == "cpu"
    case = graph.inputs(like)
    inputs = jax.tree.leaves(case)
    states: list[Any] = []
    traced = []
    for loop in routine.loops:
        first = graph.trace(loop.start, case, *states)
        states.append(graph.inputs(first))
        traced.append((first, graph.trace(loop.step, case, *states)))

    def finish(*known: Any) -> list[jax.Array]:
        return [jnp.asarray(v).astype(dtype) for v in jax.tree.leaves(routine.finish(*known))]

    traced, results = cheapened(graph, (traced, graph.trace(finish, case, *states)))

    def solve_block(lines: jax.Array, in_use: jax.Array, patient: jax.Array) -> list[jax.Array]:
        ends = np.cumsum([math.prod(node.shape) for node in inputs])[:-1]
        pieces = zip(inputs, jnp.split(lines, ends), strict=True)
        known = {node: piece.reshape(*node.shape, rows) for node, piece in pieces}
        for loop, state, (first, following) in zip(routine.loops, states, traced, strict=True):
            known |= run_loop(loop, state, first, following, known, in_use, patient)
        return evaluate(results, known, rows, fuse)

    def run_loop(
        loop: Loop, state: Any, first: Any, following: Any, known: Any, in_use: Any, patient: Any
    ) -> dict[Node, Any]:
        fixed = hoistable(jax.tree.leaves(following), sources_of(state))
        hoisted, initial = evaluate((fixed, first), known, rows, fuse)
        known = known | dict(zip(fixed, hoisted, strict=True))

        def given(values: Any) -> dict[Node, Any]:
            return known | dict(zip(jax.tree.leaves(state), jax.tree.leaves(values), strict=True))

        def worth_another(carry: Any) -> jax.Array:
            steps, values = carry
            left = jnp.sum(loop.running(values) & in_use, dtype=np.int32)
            if loop is not routine.loops[0]:
                return left > 0
            return (left > 0) & ((patient > 0) | (left * (steps + 4) > rows))

        def advance(carry: Any) -> Any:
            return carry[0] + 1, evaluate(following, given(carry[1]), rows, fuse)

        return given(lax.while_loop(worth_another, advance, (np.int32(0), initial))[1])

    def solve_blocks(lines: jax.Array, counts: jax.Array) -> jax.Array:
        def one_block(index: jax.Array, table: jax.Array) -> jax.Array:
            offset = index * rows
            block = lax.dynamic_slice_in_dim(lines, offset, rows, axis=1)
            in_use = offset + lax.iota(np.int32, rows) < counts[0]
            values = [v.reshape(-1, rows) for v in solve_block(block, in_use, counts[1])]
            return lax.dynamic_update_slice_in_dim(table, jnp.concatenate(values), offset, 1)

        table = lax.empty((sum(math.prod(node.shape) for node in results), lines.shape[1]), dtype)
        return lax.fori_loop(np.int32(0), (counts[0] + (rows - 1)) // rows, one_block, table)

    return solve_blocks
