"""Spreads strands over Dask workers. A task is a pure function of its strand, so Dask can redo a lost one."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from gpusewer.backends import open_backend
from gpusewer.backends.cpu import usable_cores
from gpusewer.errors import BackendError, require_extra
from gpusewer.solve.methods import Job
from gpusewer.solve.strand import Strand, advance, resume, with_state

_WAIT_SECONDS = 60  # for a first worker, or for one to replace the last
Tasks = dict[int, tuple[Strand, float, np.ndarray | None]]


def _take_own_gpu() -> None:
    """Numbered workers on one machine take its GPUs in turn; others keep the one that they were started with."""
    from distributed import get_worker

    with suppress(Exception):  # no CuPy, no GPU, or a name that is no number
        import cupy

        cupy.cuda.Device(int(get_worker().name) % cupy.cuda.runtime.getDeviceCount()).use()


def _advance_on_worker(job: Job, task: tuple[Any, ...]) -> Strand:
    _take_own_gpu()
    search = resume(job, task[0])
    return with_state(advance(job, search, *task), search)


def _backend_on_worker(name: str) -> str:
    _take_own_gpu()
    return open_backend(name).name


class Cluster:
    def __init__(self, client: Any, threads: int | None) -> None:
        self.client, self.threads = client, threads
        self._await_worker()
        self.workers = len(client.nthreads())

    def _await_worker(self) -> None:
        try:
            self.client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except TimeoutError:
            raise BackendError(f"the Dask cluster has had no worker for {_WAIT_SECONDS} seconds") from None

    def backend(self, name: str) -> str:
        return str(self.client.submit(_backend_on_worker, name, pure=False).result())

    def advance(self, job: Job, tasks: Tasks, interrupted: threading.Event) -> Iterator[tuple[int, Strand]]:
        import distributed

        # Arguments go with each task and are not scattered: Dask cannot recover scattered data from a dead worker.
        places = {
            self.client.submit(_advance_on_worker, job, _Opaque(task), pure=False): place
            for place, task in tasks.items()
        }
        while places and not interrupted.is_set():
            try:
                with self.client.as_current():
                    ready = distributed.wait(list(places), timeout=0.5, return_when="FIRST_COMPLETED").done
                for future in ready:
                    yield places[future], future.result()
                    del places[future]
            except TimeoutError:
                self._await_worker()
            except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
                raise BackendError(f"the Dask cluster failed: {error}") from error
        self.client.cancel(list(places))


class _Opaque(tuple[Any, ...]):
    """Dask looks into plain tuples and dataclasses for tasks; it leaves this alone."""


@contextmanager
def open_cluster(scheduler: str | None, workers: int | None) -> Iterator[Cluster | None]:
    if not scheduler and not workers:
        yield None
        return
    distributed = require_extra("distributed", "cluster")
    with ExitStack() as stack:
        target: Any = scheduler
        if workers and not scheduler:
            quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL, "memory_limit": 0}
            target = stack.enter_context(
                distributed.LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **quiet)
            )
        try:
            client = stack.enter_context(distributed.Client(target, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise BackendError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        yield Cluster(client, max(1, usable_cores() // workers) if workers and not scheduler else None)
