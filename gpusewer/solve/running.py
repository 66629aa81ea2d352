"""Carries out a request: settles the job, runs its method, and has the outcome concluded."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.errors import InputError, NoDesignError, advice_on_memory
from gpusewer.io.atomic import require_writable
from gpusewer.layout.downhill import downhill_layout
from gpusewer.layout.graph import Graph
from gpusewer.model.problem import Problem
from gpusewer.result import Result
from gpusewer.sizing.diagnosis import explain
from gpusewer.sizing.exact import quick_bound, size_exactly
from gpusewer.sizing.waivers import with_slope_waivers, with_waivers
from gpusewer.solve.checkpoint import Progress, read_checkpoint
from gpusewer.solve.cluster import open_cluster
from gpusewer.solve.concluding import result_of_designs, result_of_search
from gpusewer.solve.holding import in_the_engine
from gpusewer.solve.methods import Job
from gpusewer.solve.own_method import DEFAULT_EVALUATIONS
from gpusewer.solve.request import Request
from gpusewer.solve.rounds import Conductor
from gpusewer.solve.settings import Settings
from gpusewer.solve.strand import Strand
from gpusewer.upgrade.either_kind import is_upgrade


def carry_out(request: Request, problem: Problem) -> Result | Any:
    started = time.perf_counter()
    with advice_on_memory(request.what_to_lower(problem)):
        if is_upgrade(problem):
            return _upgrade(request, problem, started)
        problem = _with_first_waivers(request.job(problem), bool(request.resume))
        stored = _stored_progress(request.resume, request.settings, problem) if request.resume else None
        job = settled(request.job(problem, stored.settings if stored else None))
        if job.method == "exact":
            result = _exact(job, started)
        else:
            job, result = _search(request, job, stored, started)
        return in_the_engine(job, result, request.engine, request.whole_simulation)


def _upgrade(request: Request, problem: Any, started: float) -> Any:
    from gpusewer.solve.upgrading import result_of_upgrade
    from gpusewer.upgrade.limits import require_searchable

    require_searchable(problem.bundle.file)
    stored = _stored_progress(request.resume, request.settings, problem) if request.resume else None
    job = settled(request.job(problem, stored.settings if stored else None))
    return result_of_upgrade(*_conduct(request, job, stored), started)  # type: ignore[arg-type]


def _with_first_waivers(job: Job, resumes: bool) -> Problem:
    """The waivers that a search must know of. `exact` only looks for them when it has no design."""
    problem = job.problem
    if not problem.rules.waivers or (job.method == "exact" and not resumes):
        return problem
    if problem.layout == "fixed":
        return with_waivers(job.tree, job.host)
    graph = Graph(problem)
    return with_slope_waivers(graph.tree(downhill_layout(graph)))


def _stored_progress(file: Path, asked: Settings, problem: Problem) -> Progress:
    stored = read_checkpoint(file, problem)
    for name, value in asked.model_dump(exclude_unset=True).items():
        if value != (earlier := getattr(stored.settings, name)):
            raise InputError(f"{file}: the run was started with {name} = {earlier}, not {value}")
    return stored


def settled(job: Job) -> Job:
    """With the method named, and its settings checked."""
    s = job.settings
    job = job.with_settings(method=job.method)
    if job.own_method and not (s.evaluations or s.seconds or s.stagnation):
        job = job.with_settings(evaluations=DEFAULT_EVALUATIONS)
    job.check()
    return job


def _exact(job: Job, started: float) -> Result:
    sizing = size_exactly(job.tree, job.host)
    if not sizing.best and (waived := with_waivers(job.tree, job.host)) is not job.problem:
        job = replace(job, problem=waived)
        sizing = size_exactly(job.tree, job.host)
    if not sizing.best:
        verdict = "No valid design exists." if sizing.bound == math.inf else "No valid design was found."
        raise NoDesignError(f"{verdict} {explain(job.tree, job.host)}")
    return result_of_designs(job, [sizing.best], sizing.bound, started, backend=job.host.name)


def _search(request: Request, job: Job, stored: Progress | None, started: float) -> tuple[Job, Result]:
    bound = _bound_before_search(job)
    job, strands, finished = _conduct(request, job, stored)
    return job, result_of_search(job, strands, bound, finished, started)


def _conduct(request: Request, job: Job, stored: Progress | None) -> tuple[Job, list[Strand], bool]:
    """Gives the job as it can be concluded here, its strands, and whether they ran to their end."""
    file = _checkpoint_file(request)
    with open_cluster(request.scheduler, request.workers) as cluster:
        if not job.settings.planned_for:
            job = job.with_settings(planned_for=cluster.backend(request.backend) if cluster else job.works_on)
        state = stored or Progress(job.settings, _strands(job.settings, cluster.workers if cluster else 1))
        remote = replace(job, threads=request.threads or cluster.threads) if cluster else job
        finished = Conductor(remote, state, cluster, request.report, file, request.checkpoint_seconds).run()
    if cluster:  # the winners are only decoded here, which needs no GPU
        job = replace(job, backend_name=job.host.name)
    return job, state.strands, finished


def _bound_before_search(job: Job) -> float | None:
    if job.problem.layout != "fixed":
        return None
    if not len(job.tree.gravity):
        raise InputError(f"{job.problem.name} has only rising mains, so there is nothing to search; use exact")
    bound = quick_bound(job.tree, job.host)
    if bound == math.inf:
        raise NoDesignError(f"No valid design exists. {explain(job.tree, job.host)}")
    return bound


def _checkpoint_file(request: Request) -> Path | None:
    file = request.checkpoint or request.resume
    if file:
        require_writable(file.parent)
        if file.exists() and not (request.resume and file.samefile(request.resume)):
            raise InputError(f"{file} exists. Resume from it, or name another file for the checkpoint.")
    return file


def _strands(s: Settings, workers: int) -> list[Strand]:
    """Run r has the seed `seed + r`, so that it can be repeated on its own."""
    seconds = s.seconds and s.seconds * min(1, workers / s.islands)
    return [
        Strand(
            int(np.random.SeedSequence([s.seed + run, island]).generate_state(1)[0]) if island else s.seed + run,
            seconds,
        )
        for run in range(s.runs)
        for island in range(s.islands)
    ]
