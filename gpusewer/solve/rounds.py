"""Takes all runs and islands forward, here or on a cluster, with checkpoints and a way to stop early."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gpusewer.solve.checkpoint import Progress, write_checkpoint
from gpusewer.solve.cluster import Cluster
from gpusewer.solve.methods import Job
from gpusewer.solve.strand import Strand, advance

ROUNDS = 10  # islands trade their best, and a cluster reports, this often in a budget
Report = Callable[[float, float | None], None]  # the share done, and the best cost so far


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event, so that a batch ends whole. A second one is not held back."""
    asked = threading.Event()
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield asked
        return

    def hold(*_: object) -> None:
        asked.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, hold)
    try:
        yield asked
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclass
class Conductor:
    job: Job
    progress: Progress
    cluster: Cluster | None
    report: Report | None
    checkpoint: Path | None
    checkpoint_seconds: float

    def run(self) -> bool:
        """False if it was interrupted."""
        progress, islands = self.progress, self.job.settings.islands
        self._saved = time.monotonic()
        with _deferred_interrupt() as self._interrupted:
            while not all(strand.stopped for strand in progress.strands) and not self._interrupted.is_set():
                self._round(progress.round / ROUNDS if islands > 1 or self.cluster else math.inf)
                if not self._interrupted.is_set():
                    ring = [place - place % islands + (place + 1) % islands for place in range(len(progress.strands))]
                    progress.migrants = [progress.strands[other].migrant for other in ring] if islands > 1 else None
                    progress.round += 1
            if self.checkpoint:
                write_checkpoint(self.checkpoint, self.job.problem, progress)
        return not self._interrupted.is_set()

    def _round(self, until: float) -> None:
        progress = self.progress
        migrants = progress.migrants or [None] * len(progress.strands)
        tasks = {
            place: (strand, until, migrants[place])
            for place, strand in enumerate(progress.strands)
            if not strand.stopped and strand.done < until
        }
        if self.cluster:
            for place, strand in self.cluster.advance(self.job, tasks, self._interrupted):
                self._watch(place, strand, lambda whole=strand: whole)  # type: ignore[misc]
                self._keep(place, strand)
            return
        for place, task in tasks.items():
            if not self._interrupted.is_set():
                self._keep(place, advance(self.job, *task, partial(self._watch, place)))

    def _keep(self, place: int, strand: Strand) -> None:
        self.progress.strands[place] = strand
        if self.progress.migrants:
            self.progress.migrants[place] = None

    def _watch(self, place: int, strand: Strand, with_state: Callable[[], Strand]) -> bool:
        if self.checkpoint and time.monotonic() - self._saved >= self.checkpoint_seconds:
            self._keep(place, with_state())
            write_checkpoint(self.checkpoint, self.job.problem, self.progress)
            self._saved = time.monotonic()
        if self.report:
            strands = [strand if other == place else kept for other, kept in enumerate(self.progress.strands)]
            violation, cost = min(each.best for each in strands)
            done = sum(1 if each.stopped else min(each.done, 1) for each in strands) / len(strands)
            self.report(done, None if violation else cost)
        return not self._interrupted.is_set()
