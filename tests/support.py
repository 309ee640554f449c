"""What several test files share."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from fuzzinv_jax.cli import main
from fuzzinv_jax.models.catalogue import BUILT_IN
from fuzzinv_jax.plan.loading import load_plan
from fuzzinv_jax.runners.in_memory import solve_in_memory

ROOT = Path(__file__).parents[1]
SWEEPS = ROOT / "sweeps"
COMMAND = [Path(sys.executable).with_name("fuzzinv")]
# Each signal that asks a command to end: as it is sent, and as it arrives. On Windows, only
# Ctrl-Break can be sent to one process, and that must be in a group of its own.
if os.name == "nt":
    STOP_SIGNALS = [(signal.CTRL_BREAK_EVENT, signal.SIGBREAK)]
    _OWN_GROUP = subprocess.CREATE_NEW_PROCESS_GROUP
else:
    STOP_SIGNALS = [(number, number) for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)]
    _OWN_GROUP = 0
EOQ = {
    "model": {"minimize": "K*D/Q + h*Q/2", "decisions": {"Q": {"min": 0}}},
    "parameters": {"K": 100, "D": 1200, "h": 6},
}


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def start(*arguments, after=None):
    """The installed command, in a process of its own. `after` is code that injects a fault."""
    script = f"{after}\nfrom fuzzinv_jax.cli import main\nmain()"
    command = [sys.executable, "-c", script] if after else COMMAND
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    return subprocess.Popen([*command, *map(str, arguments)], creationflags=_OWN_GROUP, **pipes)


def finish(process):
    with process:
        try:
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    return Ran(process.returncode, out, err)


def command(*arguments, after=None):
    return finish(start(*arguments, after=after))


def wait_for(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def cli(*arguments):
    """The command line within this process: quick, and enough to test what it prints."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["fuzzinv", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as exit:
            return Ran(exit.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command line always exits")


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv", dtype={"table": str})


def rows_of(sweep, **changes):
    """A whole sweep, in memory."""
    table, tally = solve_in_memory(load_plan(sweep, **changes))
    frame = table.to_pandas()
    frame.attrs["reasons"] = tally.reasons
    return frame


def formulas(objective, decisions, parameters=None, sense="minimize", **more):
    model = {sense: objective, "decisions": decisions, **more}
    return {"model": model, "parameters": parameters or {}}


def defaults(name):
    parameters = BUILT_IN[name]["exact"].parameters
    return {key: np.array(p.default, float)[()] for key, p in parameters.items()}


def assert_optimal(result):
    assert list(result["status"]) == ["optimal"] * len(result), result.attrs


def assert_close(found, expected, rtol, atol=0.0):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol)
