"""How the XLA back end cuts a call into blocks, and what it sends. A CPU stands in for the GPU."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from kernels import signature_of

from fuzzinv_jax.kernel import xla
from fuzzinv_jax.kernel.settings import jax_settings
from fuzzinv_jax.kernel.xla import Executable


def on_accelerator(function, columns, monkeypatch):
    cpu = jax.devices("cpu")[0]
    monkeypatch.setattr(xla, "Executable", lambda *given: Executable(*given[:-1], cpu))
    signature, device = signature_of(function, columns), SimpleNamespace(platform="gpu")
    with jax_settings("float64"):
        return xla.Program(lambda case: function(*case), signature, 2**12, device)


@pytest.mark.parametrize("width", [1, 3, 100, 10**6])
def test_blocks_cover_a_call_with_little_padding_and_few_sizes(width):
    largest, used = xla.block_rows("gpu", width), set()
    for rows in [0, *np.geomspace(1, 3e6, 400).astype(int).tolist()]:
        sizes = xla.block_sizes("gpu", largest, rows)
        assert rows <= sum(sizes) <= max(1.125 * rows, rows + 255)
        assert not sizes or sum(sizes[:-1]) < rows
        assert len(sizes) <= rows // largest + 32
        used.update(sizes)
    assert len(used) <= 4


def test_a_cpu_has_one_size_of_block():
    assert xla.block_sizes("cpu", 1024, 2049) == [1024] * 3


def test_blocks_of_two_sizes_give_every_row_its_result_from_one_trace(monkeypatch):
    traces = []

    def function(x, items, scale):
        traces.append(x)
        return [x + scale * items, x > 7]

    rows = 2**12 + 300
    x, items = np.arange(rows, dtype=float), np.random.default_rng(0).random((3, 2 * rows))[:, ::2]
    program = on_accelerator(function, [x, items, np.ones(1)], monkeypatch)
    traces.clear()
    for scale in (2.0, 4.0):
        total, is_large = program([x, items, np.array([scale])], rows)
        np.testing.assert_array_equal(total, x + scale * items)
        np.testing.assert_array_equal(is_large, x > 7)
        assert total.flags.writeable
    assert not traces


def test_a_constant_is_sent_once_and_an_unread_input_never(monkeypatch):
    columns = [np.arange(512.0), np.array([1234.0]), np.full(512, -1.0)]
    program = on_accelerator(lambda x, constant, unread: [x + constant], columns, monkeypatch)
    sent, put = [], jax.device_put
    monkeypatch.setattr(jax, "device_put", lambda x, to: sent.append(x) or put(x, to))
    # This guard refuses any array that the call itself would send.
    monkeypatch.setattr(Executable, "run", jax.transfer_guard("disallow")(Executable.run))
    for _ in range(2):
        np.testing.assert_array_equal(program(columns, 512)[0], np.arange(1234, 1746))
    slices = [x for x in sent if np.shares_memory(x, columns[0])]
    assert [x.size for x in slices] == [256] * 4
    assert [x.tolist() for x in sent if x.size != 256] == [[1234]]
    assert len(sent) == 5


def test_a_block_runs_after_the_next_is_sent_and_before_the_previous_is_collected(monkeypatch):
    steps = []
    for owner, name in ((Executable, "send"), (Executable, "run"), (xla, "_collect")):

        def noted(*given, name=name, step=getattr(owner, name)):  # noqa: B008
            steps.append(name.strip("_"))
            return step(*given)

        monkeypatch.setattr(owner, name, noted)
    columns = [np.arange(768.0)]
    on_accelerator(lambda x: [-x], columns, monkeypatch)(columns, 768)
    assert " ".join(steps) == "send send run send run collect run collect collect"


def test_matrix_products_keep_every_bit_on_a_gpu():
    def square(matrix):
        return [jnp.matmul(matrix, matrix)]

    columns = [np.ones((2, 2, 8), np.float32)]
    signature = signature_of(square, columns)
    with jax.default_matmul_precision("tensorfloat32"), jax_settings("float32"):
        function = xla.batched(lambda case: square(*case), signature)
        exported = jax.export.export(function, platforms=["cuda"])(columns)
    assert "precision = [HIGHEST, HIGHEST]" in exported.mlir_module()
