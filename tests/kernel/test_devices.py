import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest
from support import EOQ, SWEEPS, assert_optimal, cli, formulas

from fuzzinv_jax import FuzzyNumber, solve
from fuzzinv_jax.kernel import xla
from fuzzinv_jax.kernel.kernel import Kernel
from fuzzinv_jax.kernel.llvm import program
from fuzzinv_jax.kernel.settings import jax_settings
from fuzzinv_jax.models.catalogue import BUILT_IN
from fuzzinv_jax.plan.loading import load_plan
from fuzzinv_jax.runners.batches import Batcher
from fuzzinv_jax.runners.manifest import new_manifest
from fuzzinv_jax.runners.pilot import landscapes


@pytest.mark.parametrize(
    ("name", "form"), [(name, form) for name in BUILT_IN for form in BUILT_IN[name]]
)
def test_every_built_in_lowers_for_cuda(name, form):
    piece = load_plan({"model": name, "form": form}).engine.kernels
    kernel = piece.solver(0, piece.tries_rejection)
    rows = xla.block_rows("gpu", piece.width)
    leaves = jax.tree.leaves(kernel.signature.argument)
    blocks = [jax.ShapeDtypeStruct((*leaf.shape, rows), leaf.dtype) for leaf in leaves]
    with jax_settings("float64"):
        function = xla.batched(kernel.function, kernel.signature)
        exported = jax.export.export(function, platforms=["cuda"])(blocks)
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in exported.mlir_module()
    assert rows >= 2**13


def test_no_large_shipped_sweep_is_padded_by_more_than_a_quarter(monkeypatch):
    cpu, gpu = jax.devices("cpu")[0], SimpleNamespace(platform="gpu")
    blocks, run = [], Kernel.run

    def counted_and_run_on_cpu(kernel, cases, rows, device):
        largest = xla.block_rows(device.platform, kernel._width)
        blocks.extend(xla.block_sizes(device.platform, largest, rows))
        return run(kernel, cases, rows, cpu)

    monkeypatch.setattr(Kernel, "run", counted_and_run_on_cpu)
    plans = {path.name: load_plan(path) for path in SWEEPS.rglob("*.toml")}
    large = {name: plan for name, plan in plans.items() if plan.rows >= 100_000}
    assert {"million.toml", "speed.toml", "backorder-costs.toml"} <= large.keys()
    for name, plan in large.items():
        blocks.clear()
        batcher = Batcher(plan, gpu, landscapes=landscapes(plan, gpu))
        size = new_manifest(plan, batcher.batch(0, 0).schema, "gpu", "xla")["part_rows"]
        # Of a long sweep only the last parts are run, which gives the pilot more weight.
        for first in range(0, plan.rows, size)[-(2**21) // size :]:
            list(batcher.batches(first, min(size, plan.rows - first)))
        rows = batcher.tally.counts["optimal"]
        assert rows == batcher.tally.counts.total()
        assert rows <= sum(blocks) <= 1.25 * rows, name


PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
# JAX starts this as it does its CUDA plugin, which reads the variable at that moment.
PLUGIN = f"import os\ndef initialize(): print('plugin', os.environ.get('{PREALLOCATE}'))"
FIRST_USE = f"""
import os
from fuzzinv_jax.kernel.devices import find_devices
from fuzzinv_jax.kernel.settings import jax_settings
print("imported", os.environ.get("{PREALLOCATE}"))
{{}}
print("used", os.environ.get("{PREALLOCATE}"))
"""


@pytest.mark.parametrize(
    ("use", "own", "read"),
    [
        ("find_devices('cpu')", {}, "false"),
        ("with jax_settings('float64'): pass", {}, "false"),
        ("find_devices('cpu')", {PREALLOCATE: "true"}, "true"),
        ("find_devices('cpu')", {"XLA_CLIENT_MEM_FRACTION": ".4"}, None),
    ],
)
def test_jax_starts_without_preallocation_unless_the_user_chooses(tmp_path, use, own, read):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "watcher.py").write_text(PLUGIN)
    others = {name: value for name, value in os.environ.items() if "_CLIENT_" not in name}
    ran = subprocess.run(
        [sys.executable, "-c", FIRST_USE.format(use)],
        cwd=tmp_path,
        env=others | own,
        capture_output=True,
        text=True,
    )
    users = own.get(PREALLOCATE)
    assert ran.stdout == f"imported {users}\nplugin {read}\nused {users}\n", ran.stderr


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
used, run = set(), xla.Executable.run
xla.Executable.run = lambda *given: used.add((results := run(*given))[0].device.id) or results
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
