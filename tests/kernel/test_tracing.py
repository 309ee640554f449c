"""Where a new JAX states an operation in a form that the tracer cannot read, XLA takes over."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from kernels import run
from support import assert_close, assert_optimal

import fuzzinv_jax as fz
from fuzzinv_jax.kernel import tracing
from fuzzinv_jax.kernel.kernel import Backend
from fuzzinv_jax.kernel.tracing import Tracer


def changed_form(*_):
    raise KeyError("a parameter that JAX has renamed")


def cost(v):
    """Is least where each item's lot is 4 times its size."""
    doubled = jax.lax.scan(lambda value, _: (2 * value, None), v.size, length=2)[0]
    return jnp.sum((v.lot - doubled) ** 2)


def items():
    return fz.Model(
        parameters={"size": fz.Parameter((1.0, 2.0), per_item=True)},
        decisions={"lot": fz.Decision(per_item=True)},
        minimize=cost,
    )


@pytest.mark.falls_back
def test_an_operation_that_cannot_be_read_goes_to_xla_with_a_note(monkeypatch):
    monkeypatch.setattr(Tracer, "_scan", changed_form)
    result = fz.solve(items())
    assert_optimal(result)
    assert_close(result[["lot_1", "lot_2"]], [[4, 8]], 1e-10)
    (note,) = result.attrs["notes"]
    assert f"scan, as JAX {jax.__version__} states it" in note and "XLA" in note
    with pytest.raises(fz.InputError, match="Use the back end xla or auto"):
        fz.solve(items(), backend="llvm")


@pytest.mark.falls_back
def test_high_level_operations_run_without_their_expansion(monkeypatch):
    monkeypatch.setattr(tracing, "jaxpr_as_fun", changed_form)
    edges = np.array([1.0, 2.0, 4.0])
    (computed,) = run(
        lambda x: [jnp.searchsorted(edges, x)], np.array([0.5, 3, 9]), backend=Backend("auto")
    )
    assert list(computed) == [0, 2, 3]


def test_the_parts_of_a_scan_are_told_apart_by_their_shapes():
    def function(rate, flows):
        def step(state, flow):
            level, pair = state
            return (rate * level + flow, pair + level), level

        (level, pair), before = jax.lax.scan(step, (rate, jnp.zeros(2)), flows)
        return [level, pair, before]

    level, pair, before = run(function, np.array([2.0]), np.array([[1.0], [10.0]]))
    assert (level.tolist(), pair.tolist(), before.tolist()) == ([20], [[7], [7]], [[2], [5]])
