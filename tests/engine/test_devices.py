import os
import subprocess
import sys

import jax
import pytest
from support import EOQ, SWEEPS, assert_optimal, cli, formulas

from fuzzinv_jax import FuzzyNumber, solve
from fuzzinv_jax.kernel import xla
from fuzzinv_jax.kernel.llvm import program
from fuzzinv_jax.models.catalogue import BUILT_IN
from fuzzinv_jax.spec.loading import load_plan


@pytest.mark.parametrize(
    ("name", "form"), [(name, form) for name in BUILT_IN for form in BUILT_IN[name]]
)
def test_every_built_in_lowers_for_cuda(name, form):
    piece = load_plan({"model": name, "form": form}).engine.kernels
    kernel = piece.solver(0, piece.tries_rejection)
    rows = xla.block_rows("gpu", piece.width, 10**9)
    leaves = jax.tree.leaves(kernel.signature.case)
    blocks = [jax.ShapeDtypeStruct((*leaf.shape, rows), leaf.dtype) for leaf in leaves]
    with jax.enable_x64(True):
        function = xla.batched(kernel.function, kernel.signature)
        exported = jax.export.export(function, platforms=["cuda"])(blocks)
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in exported.mlir_module()
    assert rows >= 2**13 and xla.block_rows("gpu", piece.width, 1) <= 128


def test_what_is_constant_is_sent_to_the_device_once(monkeypatch):
    sent, put = [], jax.device_put
    monkeypatch.setattr(jax, "device_put", lambda x, *to: sent.append(x.tolist()) or put(x, *to))
    assert_optimal(solve(EOQ, K=range(1, 3000), D=1234, backend="xla"))
    # What is sent later belongs to the check for better points.
    blocks = next(i for i, values in enumerate(sent) if 2999 in values)
    assert [values for values in sent[:blocks] if set(values) == {1234}] == [[1234]]


def test_no_gpu_is_an_error_and_never_a_fallback(tmp_path):
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    ran = cli("sweep", SWEEPS / "own" / "eoq.toml", "--out", tmp_path / "r", "--device", "gpu")
    assert ran.status == 2
    assert "finds no GPU" in ran.err
    assert not (tmp_path / "r").exists()


TWO_DEVICES = """
import sys, numpy as np, fuzzinv_jax
from fuzzinv_jax.kernel import xla
used, send = set(), xla.Program._sent
xla.Program._sent = lambda *given: used.add((sent := send(*given)).device.id) or sent
sweep = {{**{eoq}, "axis": [{{"vary": "K", "values": {{"from": 1, "to": 60000, "step": 1}}}}]}}
result = fuzzinv_jax.sweep(sweep, sys.argv[1], workers=1, backend="xla").read()
assert (result["status"] == "optimal").all()
np.testing.assert_allclose(result["Q"], np.sqrt(400 * np.arange(1, 60001)), rtol=1e-9)
print(sorted(used))
"""


def test_two_virtual_devices_share_a_sweep(tmp_path):
    script = TWO_DEVICES.format(eoq=EOQ)
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "FUZZINV_CACHE": "off"}
    ran = subprocess.run(
        [sys.executable, "-c", script, tmp_path],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert ran.stdout == "[0, 1]\n", ran.stderr


def test_new_values_of_the_same_shape_do_not_compile_again(monkeypatch):
    monkeypatch.setenv("FUZZINV_CACHE", "off")
    built, trace = [], program.trace
    monkeypatch.setattr(program, "trace", lambda *a: built.append(a) or trace(*a))
    sweep = formulas("a/x + b*x + 0.125", {"x": {"min": 0}}, {"a": 1, "b": 1})
    for values in ({}, {"a": 5}, {"b": range(1, 5000)}, {"a": [1, 2], "b": [3, 4]}):
        assert_optimal(solve(sweep, values))
    assert len(built) == 2  # the solve, and the starts that look for better points
    for vertices in ((1, 2, 3), (2, 5, 9)):
        assert_optimal(solve(sweep, a=FuzzyNumber(*vertices)))
    assert len(built) == 4
    assert not jax.config.jax_enable_x64
