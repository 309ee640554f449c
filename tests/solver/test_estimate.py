"""An estimate's floor must lie below the minimum, and close enough to rule something out."""

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.kernel.settings import jax_settings
from fuzzinv_jax.solver.estimate import estimate_minimum
from fuzzinv_jax.solver.problem import Problem, SearchSpace, Values


def test_the_floor_of_a_lot_size_under_a_limit():
    def space(instance):
        _, start, _ = instance
        zero = 0 * start
        return SearchSpace([zero], [zero + jnp.inf], [start], [start], zero + jnp.inf, start > 0)

    def values(instance, x):
        (a, _, limit), (lot,) = instance, x
        return Values(a / lot + lot, [lot - limit])

    problem = Problem(values, space, equalities=(False,), constraint_shapes=((),), ordered_pairs=())
    a, start, limit = 3 ** np.random.default_rng(0).uniform(-1, 1, (3, 2000))
    best = np.minimum(np.sqrt(a), limit)
    least = a / best + best
    with jax_settings("float64"):
        floors = jax.jit(jax.vmap(lambda *given: estimate_minimum(problem, *given).floor))
        exact, far = (np.asarray(floors((a, start, limit), k * least)) for k in (1, 0.9))
    assert (np.maximum(exact, far) <= least * (1 + 1e-12)).all()
    assert np.mean(far > 0.9 * least) > 0.95
