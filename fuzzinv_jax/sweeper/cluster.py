"""Runs parts on a Dask cluster. Workers write to the shared folder, and send back only tallies."""

import contextlib
import dataclasses
import functools
import itertools
import threading
import uuid
from collections.abc import Generator, Iterator
from typing import Any

import cloudpickle

from fuzzinv_jax.engine.devices import find_devices
from fuzzinv_jax.errors import InputError, RunError
from fuzzinv_jax.sweeper.axes import Setter
from fuzzinv_jax.sweeper.job import Done, Job
from fuzzinv_jax.sweeper.parts import part_path, publish
from fuzzinv_jax.sweeper.sources import TableRows
from fuzzinv_jax.sweeper.store import MANIFEST, Store, read_manifest

_CONNECT_SECONDS = 5
_unpacking = threading.Lock()


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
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


def run_on_cluster(job: Job, parts: Iterator[int], client: Any) -> Generator[Done]:
    from distributed import wait

    payload = cloudpickle.dumps(_portable(job))
    # A task, unlike scattered data, is made again if the worker that holds it dies.
    shared = client.submit(bytes, payload, key=f"fuzzinv-job-{uuid.uuid4().hex}")
    pending: set[Any] = set()
    try:
        while True:
            # Asked each time, since a queueing system adds workers as the run goes on.
            room = 2 * max(sum(client.nthreads().values()), 1) - len(pending)
            for index in itertools.islice(parts, max(room, 0)):
                pending.add(client.submit(_write_part, shared, index, pure=False))
            if not pending:
                return
            with contextlib.suppress(TimeoutError):
                finished, pending = wait(pending, timeout=2, return_when="FIRST_COMPLETED")
                yield from (future.result() for future in finished)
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
            copy = axis.source.table.stored_at(Store(job.folder).table_copy(i))
            axes[i] = dataclasses.replace(axis, source=TableRows(copy))
    file = job.plan.file.model_copy(update={"axis": [], "items": None})
    return dataclasses.replace(job, plan=dataclasses.replace(job.plan, file=file, axes=tuple(axes)))


@functools.lru_cache(maxsize=2)
def _unpacked(payload: bytes) -> Job:
    """One model object for each worker, and so one compilation."""
    return cloudpickle.loads(payload)


def _write_part(payload: bytes, index: int) -> Done:
    with _unpacking:
        job = _unpacked(payload)
        job.plan.engine  # noqa: B018 (built under the lock, so that threads share it)

    def check_folder() -> None:
        if not (job.folder / MANIFEST).exists():
            raise RunError(
                f"a worker cannot see {job.folder}. Give --out a folder that all machines share."
            )
        if read_manifest(job.folder)["fingerprint"] != job.fingerprint:
            raise RunError(f"{job.folder} now holds another sweep")

    check_folder()
    devices = find_devices(job.device)
    hidden, done = job.write(index, devices[index % len(devices)], lambda: None)
    check_folder()
    publish(hidden, part_path(job.folder, index))
    return done
