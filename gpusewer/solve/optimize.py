"""`optimize`: from a problem to an audited result."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.audit.check import check
from gpusewer.backends import BACKENDS, open_backend
from gpusewer.errors import InputError, NoDesignError, choose, note
from gpusewer.evaluate.genes import ENCODINGS
from gpusewer.io.atomic import require_writable
from gpusewer.layout.downhill import downhill_layout
from gpusewer.layout.graph import Graph
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.result import Result
from gpusewer.sizing.diagnosis import explain
from gpusewer.sizing.exact import PROVED, Audited, lower_bound, size_exactly
from gpusewer.sizing.rounding import round_levels
from gpusewer.sizing.waivers import with_all_waivers, with_slope_waivers, with_waivers
from gpusewer.solve.checkpoint import Progress, read_checkpoint
from gpusewer.solve.cluster import open_cluster
from gpusewer.solve.holding import in_the_engine
from gpusewer.solve.methods import Job
from gpusewer.solve.rounds import Conductor
from gpusewer.solve.settings import Settings
from gpusewer.solve.strand import Strand
from gpusewer.solve.strand import resume as resume_search

_QUICK_BOUND = {"cpu": 30_000, "numpy": 300}  # pipes


def optimize(
    problem: Problem,
    method: str | None = None,
    *,
    encoding: str | None = None,
    backend: str = "auto",
    seed: int | None = None,
    population: int | None = None,
    evaluations: int | None = None,
    seconds: float | None = None,
    stagnation: int | None = None,
    target: float | None = None,
    runs: int | None = None,
    islands: int | None = None,
    alternatives: int | None = None,
    round_mm: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 30.0,
    resume: str | os.PathLike[str] | None = None,
    progress: Callable[[float, float | None], None] | None = None,
    engine: bool = True,
    whole: bool = False,
) -> Result:
    """Finds the cheapest valid design that the method can. docs/python.md describes the arguments.

    Raises `NoDesignError`, with the reason, where it has none.
    """
    if not isinstance(problem, Problem):
        raise InputError("optimize takes a problem; get one from gpusewer.load")
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("workers must be at least 1, and cannot go with a scheduler, which has its own")
    if choose("back end", backend, ["auto", *BACKENDS]) != "auto" and not scheduler:
        open_backend(backend, threads)  # so that a method that has no use for it still says why it cannot work
    started, arguments = time.perf_counter(), locals()
    given = {name: arguments[name] for name in Settings.model_fields if arguments.get(name) is not None}
    settings = Settings.given("optimize", given)
    problem = _with_first_waivers(Job(problem, settings, backend, threads), bool(resume))
    stored = read_checkpoint(Path(resume), problem) if resume else None
    if stored:
        for name in given:
            if given[name] != {} and getattr(settings, name) != getattr(stored.settings, name):
                raise InputError(
                    f"{resume}: the run was started with {name} = {getattr(stored.settings, name)}, not {given[name]}"
                )
        settings = stored.settings
    job = Job(problem, settings, backend, threads)
    job = replace(job, settings=settings.model_copy(update={"method": job.method}))
    _check_settings(job)
    if job.method == "exact":
        return in_the_engine(job, _exact(job, started), engine, whole)

    bound = None
    if problem.layout == "fixed" and not len(job.tree.gravity):
        raise InputError(f"{problem.name} has only rising mains, so there is nothing to search; use exact")
    if problem.layout == "fixed" and len(job.tree) <= _QUICK_BOUND[job.host.name]:
        bound = lower_bound(job.tree, job.host)
        if bound == math.inf:
            raise NoDesignError(f"No valid design exists. {explain(job.tree, job.host)}")
    file = Path(path) if (path := checkpoint or resume) else None
    if file:
        require_writable(file.parent)
        if file.exists() and not (resume and file.samefile(resume)):
            raise InputError(f"{file} exists. Resume from it, or name another file for the checkpoint.")
    with open_cluster(scheduler, workers) as cluster:
        planned_for = settings.planned_for or (cluster.backend(backend) if cluster else job.backend.name)
        job = replace(job, settings=job.settings.model_copy(update={"planned_for": planned_for}))
        state = stored or Progress(job.settings, _strands(job.settings, cluster.workers if cluster else 1))
        remote = replace(job, threads=threads or cluster.threads) if cluster else job
        finished = Conductor(remote, state, cluster, progress, file, checkpoint_seconds).run()
    # The winners are only decoded here, which needs no GPU.
    job = replace(job, backend_name=job.host.name) if cluster else job
    return in_the_engine(job, _searched(job, state.strands, bound, finished, started), engine, whole)


def _with_first_waivers(job: Job, resumes: bool) -> Problem:
    """The waivers that a search must know of. `exact` only looks for them when it has no design."""
    problem = job.problem
    if not problem.rules.waivers or (job.method == "exact" and not resumes):
        return problem
    if problem.layout == "fixed":
        return with_waivers(job.tree, job.host)
    graph = Graph(problem)
    return with_slope_waivers(graph.tree(downhill_layout(graph)))


def _check_settings(job: Job) -> None:
    s = job.settings
    _ = job.parameters
    if s.encoding and choose("encoding", s.encoding, ENCODINGS) != job.encoding:
        note(f"{job.method} uses no encoding, so that setting has no effect.")
    if s.alternatives and job.problem.layout == "fixed":
        raise InputError("alternatives are other layouts, but this problem's layout is fixed")
    unused = [name for name in ("population", "evaluations", "seconds", "stagnation", "target") if getattr(s, name)]
    if job.method == "exact" and (unused := unused + [name for name in ("runs", "islands") if getattr(s, name) > 1]):
        note(f"exact does not search, so {' and '.join(unused)} had no effect.")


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


def _exact(job: Job, started: float) -> Result:
    sizing = size_exactly(job.tree, job.host)
    if not sizing.best and (waived := with_waivers(job.tree, job.host)) is not job.problem:
        job = replace(job, problem=waived)
        sizing = size_exactly(job.tree, job.host)
    if not sizing.best:
        verdict = "No valid design exists." if sizing.bound == math.inf else "No valid design was found."
        raise NoDesignError(f"{verdict} {explain(job.tree, job.host)}")
    return _result(job, [sizing.best], sizing.bound, started, backend=job.host.name)


def _with_own_waivers(job: Job, nearest: Audited) -> Audited:
    """The layout sized under the waivers that it needs. The design stays as it is if they do not help."""
    tree = nearest.audit._survey.tree
    return size_exactly(replace(tree, problem=with_waivers(tree, job.host)), job.host, bounded=False).best or nearest


def _standing(found: Audited) -> tuple[int, float]:
    """No saving pays for a waiver."""
    return len(found.audit.waivers), found.rank


def _finished_with_care(job: Job, winner: Audited) -> Audited:
    """Ground between manholes hides designs from the quick sizing, and only a bound shows when to look for them."""
    if job.method != "anneal-exact" or not len(job.problem.profiles):
        return winner
    return min(winner, size_exactly(winner.audit._survey.tree, job.host).best or winner, key=_standing)


def _searched(job: Job, strands: list[Strand], bound: float | None, finished: bool, started: float) -> Result:
    s, problem = job.settings, job.problem
    tried = [
        (place // s.islands, Audited(design, check(problem, design, strict=True)))
        for place, strand in enumerate(strands)
        for design in (resume_search(job, strand).designs() if strand.state else ())
    ]
    found = [(run, each) for run, each in tried if each.audit.feasible]
    if not found and job.method == "anneal-exact" and problem.rules.waivers:
        found = [(run, waived) for run, each in tried if (waived := _with_own_waivers(job, each)).audit.feasible]
    if not found:
        raise NoDesignError(_why_none(job, tried[0][1] if tried else None, finished))
    found.sort(key=lambda each: _standing(each[1]))
    found[0] = found[0][0], _finished_with_care(job, found[0][1])
    by_layout = {
        (each.design.pipes, each.design.from_nodes, each.design.cut.tobytes()): each for _, each in reversed(found)
    }
    run_costs = {run: each.audit.cost for run, each in reversed(found)}
    winners = strands[found[0][0] * s.islands :][: s.islands]
    best = min(winners, key=lambda strand: strand.best)
    ranked = sorted(by_layout.values(), key=_standing)[: s.alternatives or 1]
    if any(each.audit._survey.problem is not problem for each in ranked):
        job = replace(job, problem=with_all_waivers([each.audit._survey.problem for each in ranked]))
        ranked = [Audited(each.design, check(job.problem, each.design, strict=True)) for each in ranked]
    return _result(
        job,
        ranked,
        bound,
        started,
        backend="+".join(sorted({name for strand in strands for name in strand.backends})),
        evaluations=sum(strand.evaluations for strand in strands),
        runs=tuple(run_costs.get(run) for run in range(s.runs) if strands[run * s.islands].state),
        history=tuple((count * s.islands, cost) for count, cost in best.history),
        stopped=best.stopped if finished else "interrupted",
    )


def _why_none(job: Job, nearest: Audited | None, finished: bool) -> str:
    if finished and not nearest and job.problem.layout != "fixed":
        return "No layout that was tried has a valid design."
    if not finished or not nearest:
        return "The search ended before it had a valid design."
    tree, broken = Tree.of_design(job.problem, nearest.design)[0], nearest.audit.violations[0]
    if size_exactly(tree, job.host, bounded=False).best:
        default = "exact" if job.problem.layout == "fixed" else "the default method"
        return (
            f"{job.method} found no valid design, though one exists: in its best, pipe {broken.pipe} breaks {broken.rule}."
            f" Give it more evaluations, or use {default}."
        )
    subject = (
        "No valid design was found."
        if job.problem.layout == "fixed"
        else "No layout that was tried has a valid design. In the best:"
    )
    waivable = job.problem.rules.waivers and job.problem.layout != "fixed" and job.method != "anneal-exact"
    hint = "\nThe default method searches further, and waives a limit where the ground leaves no choice." * waivable
    return f"{subject} {explain(tree, job.host)}{hint}"


def _result(job: Job, ranked: list[Audited], bound: float | None, started: float, **facts: Any) -> Result:
    s = job.settings
    if s.round_mm:
        rounded = [round_levels(each, s.round_mm / 1000, job.host, job.method.endswith("exact")) for each in ranked]
        ranked = sorted(rounded, key=_standing)
    best = ranked[0]
    return Result(
        problem=job.problem,
        design=best.design,
        cost=best.audit.cost,
        lower_bound=bound and (best.audit.cost if math.isclose(bound, best.audit.cost, rel_tol=PROVED) else bound),
        method=job.method,
        encoding=job.encoding,
        seed=s.seed,
        seconds=time.perf_counter() - started,
        parameters=job.parameters.model_dump(),
        alternatives=tuple((each.audit.cost, each.design) for each in ranked) if s.alternatives else (),
        _audit=best.audit,
        **facts,
    )
