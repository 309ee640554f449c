import os

import jax
import numpy as np
import pytest

from fuzzinv_jax.kernel import cache
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.kernel.kernel import Backend, Kernel
from fuzzinv_jax.kernel.llvm import target


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """Runs one kernel as a new process would, and returns how often it has been traced."""
    monkeypatch.setenv("FUZZINV_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "remembered", lambda key, build: build())
    seen, number = [], jax.ShapeDtypeStruct((), np.float64)

    def again():
        signature = Signature(number, number)
        kernel = Kernel(lambda x: seen.append(x) or 2 * x, signature, "double", 1, Backend("llvm"))
        assert kernel.run(np.arange(3.0), 3, jax.devices("cpu")[0]).tolist() == [0, 2, 4]
        return len(seen)

    return again


def test_the_cache_spares_tracing_and_survives_damage(traces, tmp_path):
    assert (traces(), traces()) == (1, 1)
    (entry,) = tmp_path.glob("kernels/*")
    entry.write_bytes(entry.read_bytes()[:-40] + b"x" * 40)
    assert (traces(), traces()) == (2, 2)


def test_other_code_or_another_processor_has_its_own_entry(traces, monkeypatch):
    assert traces() == 1
    monkeypatch.setattr(cache, "code_digest", lambda: "a later release")
    assert traces() == 2
    plainer = target.host()._replace(features="")
    monkeypatch.setattr(target, "host", lambda: plainer)
    assert (traces(), traces()) == (3, 3)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_cache_is_private(traces, tmp_path):
    traces()
    assert (tmp_path / "kernels").stat().st_mode & 0o077 == 0
    (tmp_path / "kernels").chmod(0o777)
    assert traces() == 2


@pytest.mark.parametrize("setting", ["off", "{}/file/cache"])
def test_the_cache_can_be_off_or_unusable(traces, tmp_path, monkeypatch, setting):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FUZZINV_CACHE", setting.format(tmp_path))
    assert (traces(), traces()) == (1, 2)
