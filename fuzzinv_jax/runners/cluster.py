"""Runs parts on a Dask cluster. Workers write to the shared folder, and send back only tallies.

Only the run that holds the folder's lock names a part, so a task that outlives it changes nothing.
"""

import contextlib
import dataclasses
import functools
import itertools
import logging
import queue
import threading
import uuid
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import cloudpickle

from fuzzinv_jax.errors import InputError, RunError
from fuzzinv_jax.kernel.devices import find_devices, start_jax
from fuzzinv_jax.rows.axes import Setter
from fuzzinv_jax.rows.sources import TableRows
from fuzzinv_jax.runners.job import Done, Job
from fuzzinv_jax.store.durability import flush, rename
from fuzzinv_jax.store.held_files import discard
from fuzzinv_jax.store.parts import hidden_path, part_path

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS = 5
_POLL_SECONDS = 1
_log = logging.getLogger(__name__)
_unpacking = threading.Lock()


@contextlib.contextmanager
def connected(scheduler: "str | Client") -> Iterator["Client"]:
    """A client for an address; a client that the caller made is used as it is, and left open."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask: pip install ".[dask]" in the project\'s folder'
        ) from error
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"'{scheduler}' is not a scheduler's address, like tcp://HOST:8786: {error}"
        ) from error
    except OSError as error:
        raise RunError(
            f"no Dask scheduler answered at {scheduler} within {_CONNECT_SECONDS} s. "
            "Check the address, and that it is running."
        ) from error
    with client:
        yield client


def run_on_cluster(job: Job, parts: Iterator[int], client: "Client") -> Generator[Done]:
    # Like every hidden file, this one goes when the lock does, which tells the workers to stop.
    marker = hidden_path(job.folder)
    marker.touch()
    with contextlib.closing(_written_parts(_portable(job), parts, client, marker)) as written:
        for hidden, done in written:
            rename(hidden, part_path(job.folder, done.part))
            yield done


def _written_parts(
    job: Job, parts: Iterator[int], client: "Client", marker: Path
) -> Generator[tuple[Path, Done]]:
    # A task, unlike scattered data, is made again if the worker that holds it dies.
    shared = client.submit(bytes, cloudpickle.dumps(job), key=f"fuzzinv-job-{uuid.uuid4().hex}")
    # `distributed.wait` would need this client to be the process's default one.
    finished: queue.SimpleQueue[Future[tuple[Path, Done]]] = queue.SimpleQueue()
    pending: set[Future[tuple[Path, Done]]] = set()
    waiting = False
    try:
        while True:
            # Asked each time, since a queueing system adds workers as the run goes on.
            threads = sum(client.nthreads().values())
            for index in itertools.islice(parts, max(2 * max(threads, 1) - len(pending), 0)):
                pending.add(future := client.submit(_write_part, shared, index, marker, pure=False))
                future.add_done_callback(finished.put)
            if not pending:
                return
            if not threads and not waiting:
                _log.warning(
                    "waiting for a worker, as the scheduler has none. Start one with: "
                    "dask worker %s",
                    client.scheduler.address,
                )
            waiting = not threads
            try:
                future = finished.get(timeout=_POLL_SECONDS)
                written = future.result(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            except TimeoutError:
                if future.status == "error":
                    raise
                future.add_done_callback(finished.put)  # its worker died, so it is run again
                continue
            pending.remove(future)
            yield written
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(
            f"the cluster failed: {type(error).__name__}: {error}. "
            "Finished parts are kept; run the same command to resume."
        ) from error
    finally:
        with contextlib.suppress(Exception):
            client.cancel([*pending, shared])


def _portable(job: Job) -> Job:
    """With its tables in the shared folder, and not in the message."""
    axes = list(job.plan.axes)
    for i, axis in enumerate(axes):
        if isinstance(axis, Setter) and isinstance(axis.source, TableRows):
            copy = axis.source.table.stored_at(hidden_path(job.folder))
            axes[i] = dataclasses.replace(axis, source=TableRows(copy))
    file = job.plan.file.model_copy(update={"axis": [], "items": None})
    return dataclasses.replace(job, plan=dataclasses.replace(job.plan, file=file, axes=tuple(axes)))


def _unmap_tables(job: Job) -> None:
    """Lets the run remove its copies, which Windows forbids while a worker has them mapped."""
    for axis in job.plan.axes:
        if isinstance(axis, Setter) and isinstance(axis.source, TableRows):
            axis.source.table.store.unmap()


@functools.lru_cache(maxsize=2)
def _unpacked(payload: bytes) -> Job:
    """One model object for each worker, and so one compilation."""
    return cloudpickle.loads(payload)


def _write_part(payload: bytes, index: int, marker: Path) -> tuple[Path, Done]:
    start_jax()  # before a model that holds JAX arrays is unpacked
    with _unpacking:
        job = _unpacked(payload)
        job.plan.engine  # noqa: B018 (built under the lock, so that threads share it)

    def check_stop() -> None:
        if not marker.exists():
            raise RunError(
                f"a worker cannot see this run in {job.folder}. "
                "Give --out a folder that all machines share."
            )

    check_stop()
    devices = find_devices(job.device)
    try:
        hidden, done = job.write(index, devices[index % len(devices)], check_stop)
    finally:
        _unmap_tables(job)
    try:
        flush(hidden)
        check_stop()
    except BaseException:
        discard(hidden)
        raise
    return hidden, done
