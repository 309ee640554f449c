"""Results of the economic order quantity, whose optimum is known in closed form."""

import shutil

import pandas as pd
import pytest

import fuzzinv_jax

EOQ = {
    "model": {"minimize": "K*D/Q + h*Q/2", "decisions": {"Q": {"min": 0.01, "start": 100}}},
    "parameters": {"K": 100, "D": 1000, "h": 5},
}


@pytest.fixture(scope="session")
def swept(tmp_path_factory):
    def run(*axes, **changes):
        folder = tmp_path_factory.mktemp("report") / "result"
        fuzzinv_jax.sweep(EOQ | {"axis": list(axes)} | changes, folder, workers=1)
        return folder

    return run


@pytest.fixture(scope="session")
def each(swept):
    return swept({"each": ["K", "h"], "percent": [-36, 44]})


@pytest.fixture(scope="session")
def grid(swept):
    """Three parts. The first axis falls, and the second is out of order."""
    return swept(
        {"vary": "K", "values": {"from": 1000, "to": 1, "count": 1000}},
        {"vary": "h", "values": [5, 1, 2, 3, 4, 6, 7, 8, 9, 10]},
    )


@pytest.fixture
def unfinished(grid, tmp_path):
    folder = shutil.copytree(grid, tmp_path / "unfinished")
    (folder / "part-00000001.parquet").unlink()
    return folder


@pytest.fixture(scope="session")
def labels():
    return ["<b>&_%", "=1+1", r"$\frac$ |~^", "[αΩ é](x)", "倉庫", "<r>&</r>", "@a\nb", "-5"]


@pytest.fixture(scope="session")
def labelled(swept, labels):
    return swept({"table": pd.DataFrame({"=<i>": labels, "K": range(1, len(labels) + 1)})})
