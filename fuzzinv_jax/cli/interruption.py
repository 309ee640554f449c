"""Stops a sweep promptly on Ctrl-C or SIGTERM."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def resumable() -> Iterator[None]:
    received = [signal.SIGINT]

    def interrupt(number: int, frame: Any) -> None:
        received.append(signal.Signals(number))
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        print(
            "fuzzinv: stopped. Finished parts are kept: to resume, run the same command "
            "(without --overwrite).",
            file=sys.stderr,
            flush=True,
        )
        status = 128 + received[-1]
        if any(not thread.daemon for thread in threading.enumerate()[1:]):
            os._exit(status)  # a thread is compiling, which Python would wait for
        raise SystemExit(status) from None
    finally:
        signal.signal(signal.SIGTERM, before)
