"""Work under a branch gives what it gave without one, whichever lanes need it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.kernel.devices import find_devices
from fuzzinv_jax.kernel.graph import ancestry
from fuzzinv_jax.kernel.kernel import Backend, Kernel
from fuzzinv_jax.kernel.llvm.branches import with_branches
from fuzzinv_jax.kernel.llvm.flatten import flatten
from fuzzinv_jax.kernel.llvm.program import trace
from fuzzinv_jax.kernel.settings import jax_settings


def long(x, seed):
    total = 0.0
    for coefficient in np.random.default_rng(seed).uniform(-1, 1, 45).tolist():
        total = total * x + coefficient
    return total


def squashed(x):
    return x / (1.1 + x * x)


def chained(x):
    """Two tests, each of whose work reads the other's result, and one nested in both."""
    a = jnp.where(x > 0, long(x, 0), jnp.where(x < -0.5, long(x, 1), x))
    b = jnp.where(x < 0.3, long(squashed(a), 2), 1.0)
    return jnp.where(x > 0, long(squashed(b), 3), b) + a


def in_a_loop(x):
    def step(state):
        return squashed(chained(state[0])), state[1] + 1

    return jax.lax.while_loop(lambda state: state[1] < 2 + 2 * x, step, (x, 0.0))[0]


def on_arrays(x):
    pair = x * jnp.array([1.0, -0.5])
    nodes = jnp.sum(long(x * jnp.linspace(0, 1, 9), 4))
    return jax.grad(lambda v: jnp.sum(chained(v)))(pair).sum() + jnp.where(
        jnp.round(2 * x).astype(int) == 1, nodes, 0
    )


@pytest.mark.parametrize("function", [chained, in_a_loop, on_arrays])
def test_branches_change_no_lane(function):
    like = jax.ShapeDtypeStruct((), "float64")
    signature, device = Signature(like, like), find_devices("cpu")[0]
    with jax_settings("float64"):
        nodes = ancestry(with_branches(*flatten(*trace(function, signature))), deep=True)
    assert sum(node.op == "loop" and not node.params["loop"].state for node in nodes) >= 2
    ordered = np.linspace(-0.95, 0.95, 400)
    order = np.random.default_rng(0).permutation(400)
    llvm, xla = (Kernel(function, signature, None, 1, Backend(name)) for name in ("llvm", "xla"))
    computed = llvm.run(ordered, 400, device)
    np.testing.assert_allclose(
        computed, xla.run(ordered, 400, device), 1e-9, 1e-10, equal_nan=False
    )
    assert np.array_equal(llvm.run(ordered[order], 400, device), computed[order])
