"""The run loop: takes one search forward until a stop criterion holds."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gpusewer.search.base import Budget, Search, State
from gpusewer.solve.methods import Job


@dataclass(frozen=True)
class Strand:
    """One island of one run, as plain data that can be stored or sent to a worker."""

    seed: int
    allowed_seconds: float | None
    state: State = field(default_factory=dict, repr=False)
    migrant: np.ndarray | None = None  # its best, for the next island
    evaluations: int = 0
    seconds: float = 0.0
    best: tuple[float, float] = (math.inf, math.inf)  # violation and cost
    last_gain: int = 0  # evaluations at the last improvement
    history: tuple[tuple[int, float], ...] = ()  # evaluations and cost, of valid designs
    done: float = 0.0  # share of the budget
    stopped: str = ""
    backends: tuple[str, ...] = ()


Watch = Callable[[Strand], bool]  # gets the strand after each batch, and returns false to pause


def resume(job: Job, strand: Strand) -> Search:
    s = job.settings
    share = s.evaluations and max(1, s.evaluations // s.islands)
    search = job.starter(
        Budget(strand.seed, s.population, share, strand.allowed_seconds, s.alternatives or 1, s.planned_for, s.format)
    )
    if strand.state:
        search.restore(strand.state)
    return search


def advance(
    job: Job, search: Search, strand: Strand, until: float, migrant: np.ndarray | None, watch: Watch | None = None
) -> Strand:
    """Goes on until the share `until` of the budget is spent. Whole batches only, so that pauses change nothing.

    The state stays in `search`, on its back end. `with_state` fetches it.
    """
    s = job.settings
    planned = max(1, s.evaluations // s.islands) if s.evaluations else search.default_evaluations
    limit = planned if s.evaluations or not (s.seconds or s.stagnation) else 2**62
    search.get_ready()
    if migrant is not None and len(migrant):
        search.adopt(migrant)
    started = time.perf_counter() - strand.seconds
    strand = replace(strand, backends=tuple(sorted({*strand.backends, job.works_on})))

    while not strand.stopped and strand.done < until:
        patience = strand.last_gain + s.stagnation if s.stagnation else 2**62
        search.advance(max(1, min(limit, patience) - search.evaluations), strand.seconds)
        best, count, seconds = search.best(), search.evaluations, time.perf_counter() - started
        if best < strand.best:
            history = strand.history + (((count, best[1]),) if not best[0] else ())
            strand, patience = replace(strand, best=best, last_gain=count, history=history), 2**62
        timed = seconds / strand.allowed_seconds if strand.allowed_seconds else 0
        reasons = {
            "target": s.target is not None and not best[0] and best[1] <= s.target,
            "evaluations": limit - count < search.step_size,
            "seconds": timed >= 1,
            "stagnation": count >= patience,
        }
        stopped = next((reason for reason, holds in reasons.items() if holds), "") or search.finished()
        done = max(timed, count / planned if s.evaluations or not s.seconds else 0)
        strand = replace(strand, evaluations=count, seconds=seconds, done=done, stopped=stopped)
        if watch and not watch(strand):
            break
    return replace(strand, migrant=search.migrant())


def with_state(strand: Strand, search: Search, goes_on: bool = True) -> Strand:
    return replace(strand, state=search.save() if goes_on and not strand.stopped else search.outcome())
