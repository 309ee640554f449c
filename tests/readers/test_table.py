import gc
import pickle
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fuzzinv_jax.readers import delimited

TEXT = "sku,price\n" + "".join(f"s{i},{i}\n" for i in range(200))


def test_rows_come_in_any_order_to_any_thread(load, monkeypatch):
    whole = load(TEXT)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 100)
    table = load(TEXT)
    assert table.digest == whole.digest
    rng = np.random.default_rng(3)
    picks = [np.arange(0), np.arange(150, 260).repeat(3) % 200, *rng.integers(0, 200, (20, 50))]
    with ThreadPoolExecutor(4) as pool:
        for indices, cells in zip(picks, pool.map(table.take, picks), strict=True):
            np.testing.assert_array_equal(cells.values["price"], indices[None] * 1.0, strict=True)
            assert cells.labels["sku"].to_pylist() == [f"s{i}" for i in indices]
    with pytest.raises(IndexError):
        table.take(np.array([200]))


def test_the_digest_follows_the_content(load):
    rows = ["a,1\nbc,2", "ab,1\nc,2", "a,1\nbc,3", "bc,2\na,1", "a,1\nbc,2;2"]
    texts = [*(f"sku,price\n{text}" for text in rows), f"sku,space\n{rows[0]}"]
    assert len({load(text).digest for text in texts}) == len(texts)


def test_only_the_temporary_file_is_removed(load, content, tmp_path, monkeypatch):
    scratch, kept = tmp_path / "scratch", tmp_path / "run" / "_table.arrow"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    table = load(TEXT)
    expected, pickled = content(table), pickle.dumps(table.stored_at(kept))
    assert content(pickle.loads(pickle.dumps(table))) == expected
    assert len(list(scratch.iterdir())) == 1
    del table
    gc.collect()
    assert list(scratch.iterdir()) == []
    assert content(pickle.loads(pickled)) == expected
    assert list(kept.parent.iterdir()) == [kept]
    assert len(pickled) < 2000
