"""The optimum of one instance as a JAX function, with derivatives from the optimality conditions.

The search looks at each result before it chooses the next solve, which a caller's `jit` cannot do.
So it runs on the host, as a callback, and only the derivatives are JAX's own code.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from fuzzinv_jax.checks.causes import NO_DERIVATIVE
from fuzzinv_jax.checks.outcome import Outcome
from fuzzinv_jax.checks.rounding import Stationary
from fuzzinv_jax.kernel.columns import height
from fuzzinv_jax.kernel.devices import find_devices
from fuzzinv_jax.models.calculus.integration.quadrature import FINEST_FIXED
from fuzzinv_jax.search.engine import Engine
from fuzzinv_jax.search.inspection import solved_instances, tangents
from fuzzinv_jax.search.policy import Strategy
from fuzzinv_jax.solver.problem import Status, tolerances
from fuzzinv_jax.statement.cases import is_among
from fuzzinv_jax.statement.setup import CASE

Vertices = dict[str, list[jax.Array]]  # of each parameter


class Optimum(NamedTuple):
    values: dict[str, jax.Array]  # the objective, the decisions and the outputs
    is_optimal: jax.Array


def optimum_at(
    engine: Engine,
    strategy: Strategy,
    parameters: Callable[..., Vertices],
    is_valid: jax.Array,
    *values: jax.Array,
) -> Optimum:
    """Returns the results for `parameters(*values)`, which are solved only if they are valid."""
    kernels = engine.kernels
    # Compiled now, so that a fault in the model is raised as it is. Another thread is free of the
    # caller's trace.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(engine.compile, find_devices("cpu")[0]).result()

    @jax.custom_jvp
    def solved(validity: jax.Array, *inputs: jax.Array) -> Outcome:
        return _searched(engine, strategy, validity, parameters(*inputs))

    @partial(solved.defjvp, symbolic_zeros=True)
    def moved(
        arguments: tuple[jax.Array, ...], all_changes: tuple[jax.Array | SymbolicZero, ...]
    ) -> tuple[Outcome, Outcome]:
        outcome, (_, *inputs), (_, *changes) = solved(*arguments), arguments, all_changes
        moving = [i for i, change in enumerate(changes) if not isinstance(change, SymbolicZero)]
        change, unravel = ravel_pytree([changes[i] for i in moving])

        def column(unit: jax.Array) -> Outcome:
            along = dict(zip(moving, unravel(unit), strict=True))
            direction = tuple(along.get(i, jnp.zeros_like(value)) for i, value in enumerate(inputs))
            at, toward = jax.jvp(parameters, tuple(inputs), direction)
            return _slopes(engine, outcome, at, toward)

        # Forward mode, even under `grad`: it ignores a NaN in the branch of a `where` not taken.
        jacobian = jax.vmap(column, out_axes=-1)(jnp.eye(change.size))
        return outcome, jax.tree.map(lambda matrix: jnp.dot(matrix, change), jacobian)

    outcome = solved(jnp.asarray(is_valid, float), *values)
    objective, _, outputs = outcome.report
    for name, cases in kernels.structure.output_cases.items():
        outputs[name] = jnp.where(is_among(outcome.region[CASE], cases), outputs[name], jnp.nan)
    signed = objective if engine.setup.model.minimize else -objective
    decisions = {name: outcome.decisions[name] for name in engine.setup.decisions}
    results = {engine.objective: signed} | decisions | outputs
    return Optimum(results, outcome.status == Status.OPTIMAL)


def _searched(
    engine: Engine, strategy: Strategy, validity: jax.Array, vertices: Vertices
) -> Outcome:
    """Returns the search's outcome, with every field as a float.

    Numbers pass as pairs of 32-bit words, as the callback's thread may not have 64 bits enabled.
    """
    like = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), engine.kernels.outcome_like)
    numbers = jnp.append(ravel_pytree(vertices)[0], validity)
    words = jax.pure_callback(
        partial(_search_on_host, engine, strategy),
        jax.ShapeDtypeStruct((height(like), 2), np.uint32),
        jax.lax.bitcast_convert_type(numbers, np.uint32),
        vmap_method="broadcast_all",
    )
    return ravel_pytree(like)[1](jax.lax.bitcast_convert_type(words, np.float64))


def _search_on_host(engine: Engine, strategy: Strategy, words: jax.Array) -> np.ndarray:
    """Any leading axes are those of `vmap`, and all their instances are searched together."""
    likes, batch = engine.kernels.instance_like.parameters, words.shape[:-2]
    *numbers, validity = np.ascontiguousarray(words).view(float).reshape(-1, words.shape[-2]).T
    rows, lines, parameters = np.flatnonzero(validity), iter(numbers), {}
    for name in sorted(likes):
        shape = len(likes[name]), *likes[name][0].shape
        columns = [next(lines)[rows] for _ in range(height(likes[name]))]
        parameters[name] = np.reshape(columns, (*shape, rows.size))
    results = np.full((len(validity), height(engine.kernels.outcome_like)), np.nan)
    if rows.size:
        outcome = engine.solve(parameters, rows.size, find_devices("cpu")[0], strategy).outcome
        results[rows] = np.vstack(jax.tree.leaves(outcome)).T
    return results.view(np.uint32).reshape(*batch, results.shape[1], 2)


def _slopes(engine: Engine, outcome: Outcome, at: Vertices, toward: Vertices) -> Outcome:
    """Returns the outcome's derivatives, which are NaN where the optimum has none."""
    kernels = engine.kernels
    blank = jax.tree.map(lambda like: jnp.zeros(like.shape), kernels.instance_like)
    instance = solved_instances(
        blank._replace(parameters=at, start_factor=jnp.ones(())), outcome, kernels
    )
    values, slopes, rates, exists = tangents(
        kernels.formulation(FINEST_FIXED), Stationary(instance, outcome.multipliers), toward
    )
    objective, flags = outcome.report.objective, outcome.causes.astype(np.int32)
    exists &= (outcome.status == Status.OPTIMAL) & (flags & NO_DERIVATIVE.value == 0)
    if kernels.integrates:  # an optimum that needs the adaptive rule has no derivative here
        exists &= jnp.isclose(values[1], objective, tolerances(objective).stalled_step)
    (decisions, objective, outputs), rates = jax.tree.map(
        lambda slope: jnp.where(exists, slope, jnp.nan), (slopes, rates)
    )
    none = jax.tree.map(jnp.zeros_like, outcome)
    report = none.report._replace(objective=objective, outputs=outputs)
    return none._replace(decisions=decisions, multipliers=rates, report=report)
