"""From what a method found to an audited result, or to the reason why there is none."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any, NamedTuple

from gpusewer.audit.check import check
from gpusewer.errors import InterruptedSearchError, NoDesignError
from gpusewer.model.tree import Tree
from gpusewer.report.headline import INTERRUPTED
from gpusewer.result import History, Result
from gpusewer.sizing.diagnosis import explain
from gpusewer.sizing.exact import Audited, shown_bound, size_exactly
from gpusewer.sizing.rounding import round_levels
from gpusewer.sizing.waivers import with_all_waivers, with_waivers
from gpusewer.solve.methods import Job
from gpusewer.solve.strand import Strand, resume


class _Finalist(NamedTuple):
    run: int
    found: Audited


def _standing(found: Audited) -> tuple[int, float]:
    """No saving pays for a waiver."""
    return len(found.audit.waivers), found.rank


def _with_own_waivers(job: Job, nearest: Audited) -> Audited:
    """The layout sized under the waivers that it needs. The design stays as it is if they do not help."""
    tree = nearest.audit._survey.tree
    return size_exactly(replace(tree, problem=with_waivers(tree, job.host)), job.host, bounded=False).best or nearest


def _finished_with_care(job: Job, winner: Audited) -> Audited:
    """Ground between manholes hides designs from the quick sizing, and only a bound shows when to look for them."""
    if job.method != "anneal-exact" or not len(job.problem.profiles):
        return winner
    return min(winner, size_exactly(winner.audit._survey.tree, job.host).best or winner, key=_standing)


def _valid_finalists(job: Job, strands: list[Strand], finished: bool) -> list[_Finalist]:
    """The best first."""
    tried = [
        _Finalist(place // job.settings.islands, Audited(design, check(job.problem, design, strict=True)))
        for place, strand in enumerate(strands)
        for design in (resume(job, strand).designs() if strand.state else ())
    ]
    valid = [each for each in tried if each.found.audit.feasible]
    if not valid and job.method == "anneal-exact" and job.problem.rules.waivers:
        waived = (_Finalist(run, _with_own_waivers(job, found)) for run, found in tried)
        valid = [each for each in waived if each.found.audit.feasible]
    if not valid and not finished:
        raise InterruptedSearchError("Interrupted: the search ended before it had a valid design.")
    if not valid:
        raise NoDesignError(_why_none(job, tried[0].found if tried else None))
    winner, *others = sorted(valid, key=lambda each: _standing(each.found))
    return [_Finalist(winner.run, _finished_with_care(job, winner.found)), *others]


def _distinct_layouts(finalists: list[_Finalist]) -> list[Audited]:
    best_of_layout: dict[tuple[object, ...], Audited] = {}
    for _, found in reversed(finalists):
        best_of_layout[found.design.pipes, found.design.from_nodes, found.design.cut.tobytes()] = found
    return sorted(best_of_layout.values(), key=_standing)


def _leading_islands(strands: list[Strand], islands: int) -> dict[int, Strand]:
    """Of each run that has begun."""
    return {
        first // islands: min(strands[first : first + islands], key=lambda strand: strand.best)
        for first in range(0, len(strands), islands)
        if any(strand.state for strand in strands[first : first + islands])
    }


def result_of_search(job: Job, strands: list[Strand], bound: float | None, finished: bool, started: float) -> Result:
    s = job.settings
    finalists = _valid_finalists(job, strands, finished)
    ranked = _distinct_layouts(finalists)[: s.alternatives or 1]
    if any(each.audit._survey.problem is not job.problem for each in ranked):
        job = replace(job, problem=with_all_waivers([each.audit._survey.problem for each in ranked]))
        ranked = [Audited(each.design, check(job.problem, each.design, strict=True)) for each in ranked]
    cost_of_run = {run: found.audit.cost for run, found in reversed(finalists)}
    leaders = _leading_islands(strands, s.islands)
    histories: dict[int, History] = {
        run: tuple((count * s.islands, cost) for count, cost in leader.history) for run, leader in leaders.items()
    }
    best_run = finalists[0].run
    return result_of_designs(
        job,
        ranked,
        bound,
        started,
        backend="+".join(sorted({name for strand in strands for name in strand.backends})),
        evaluations=sum(strand.evaluations for strand in strands),
        runs=tuple(cost_of_run.get(run) for run in leaders),
        history=histories[best_run],
        histories=tuple(histories.values()),
        stopped=leaders[best_run].stopped if finished else INTERRUPTED,
    )


def _why_none(job: Job, nearest: Audited | None) -> str:
    if not nearest and job.problem.layout != "fixed":
        return "No layout that was tried has a valid design."
    if not nearest:
        return "The search ended before it had a valid design."
    tree, broken = Tree.of_design(job.problem, nearest.design)[0], nearest.audit.violations[0]
    if size_exactly(tree, job.host, bounded=False).best:
        default = "exact" if job.problem.layout == "fixed" else "the default method"
        return (
            f"{job.method_name} found no valid design, though one exists: in its best, pipe {broken.pipe} breaks"
            f" {broken.rule}. Give it more evaluations, or use {default}."
        )
    subject = (
        "No valid design was found."
        if job.problem.layout == "fixed"
        else "No layout that was tried has a valid design. In the best:"
    )
    waivable = job.problem.rules.waivers and job.problem.layout != "fixed" and job.method != "anneal-exact"
    hint = "\nThe default method searches further, and waives a limit where the ground leaves no choice." * waivable
    return f"{subject} {explain(tree, job.host)}{hint}"


def result_of_designs(job: Job, ranked: list[Audited], bound: float | None, started: float, **facts: Any) -> Result:
    """`ranked` are valid, the best first. `facts` are further fields of the result."""
    s = job.settings
    if s.round_mm:
        rounded = [round_levels(each, s.round_mm / 1000, job.host, job.method.endswith("exact")) for each in ranked]
        ranked = sorted(rounded, key=_standing)
    best = ranked[0]
    return Result(
        problem=job.problem,
        design=best.design,
        cost=best.audit.cost,
        lower_bound=shown_bound(bound, best.audit.cost),
        method=job.method_name,
        encoding=job.encoding,
        seed=s.seed,
        seconds=time.perf_counter() - started,
        parameters=job.parameters.model_dump(),
        alternatives=tuple((each.audit.cost, each.design) for each in ranked) if s.alternatives else (),
        _audit=best.audit,
        **facts,
    )
