"""Takes all runs and islands forward, here or on a cluster, with checkpoints and a way to stop early."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from gpusewer.search.base import Search
from gpusewer.solve.checkpoint import Progress, write_checkpoint
from gpusewer.solve.cluster import Cluster
from gpusewer.solve.methods import Job
from gpusewer.solve.request import Report
from gpusewer.solve.strand import Strand, advance, resume, with_state

ROUNDS = 10  # islands trade their best, and a cluster reports, this often in a budget
_MOST_RESIDENT = 16  # searches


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
        self._searches: dict[int, Search] = {}  # those that run here keep their state on the back end between rounds
        with _deferred_interrupt() as self._interrupted:
            while not all(strand.stopped for strand in progress.strands) and not self._interrupted.is_set():
                self._round(progress.round / ROUNDS if islands > 1 or self.cluster else math.inf)
                if not self._interrupted.is_set():
                    ring = [place - place % islands + (place + 1) % islands for place in range(len(progress.strands))]
                    progress.migrants = [progress.strands[other].migrant for other in ring] if islands > 1 else None
                    progress.round += 1
            self._fetch_states()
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
                self._watch(place, strand)
            return
        for place, task in tasks.items():
            if not self._interrupted.is_set():
                self._advance_here(place, *task)

    def _advance_here(self, place: int, strand: Strand, until: float, migrant: np.ndarray | None) -> None:
        if place not in self._searches:
            self._searches[place] = resume(self.job, strand)
        strand = advance(self.job, self._searches[place], strand, until, migrant, partial(self._watch, place))
        # Runs with islands take turns, so only the first of them keep their room on the back end.
        if strand.stopped or place >= _MOST_RESIDENT:
            strand = with_state(strand, self._searches.pop(place))
        self.progress.strands[place] = strand

    def _fetch_states(self) -> None:
        for place, search in self._searches.items():
            self.progress.strands[place] = with_state(self.progress.strands[place], search, bool(self.checkpoint))

    def _watch(self, place: int, strand: Strand) -> bool:
        progress = self.progress
        progress.strands[place] = strand
        if progress.migrants:
            progress.migrants[place] = None
        if self.checkpoint and time.monotonic() - self._saved >= self.checkpoint_seconds:
            if place in self._searches:
                progress.strands[place] = replace(strand, migrant=self._searches[place].migrant())
            self._fetch_states()
            write_checkpoint(self.checkpoint, self.job.problem, progress)
            self._saved = time.monotonic()
        if self.report:
            violation, cost = min(each.best for each in progress.strands)
            done = sum(1 if each.stopped else min(each.done, 1) for each in progress.strands) / len(progress.strands)
            self.report(done, None if violation else cost)
        return not self._interrupted.is_set()
