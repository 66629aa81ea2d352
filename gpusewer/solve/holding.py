"""The last step for a problem from SWMM: its result goes through the engine, and is corrected there."""

from __future__ import annotations

import time
from dataclasses import replace

from gpusewer.audit.engine_verdict import EngineVerdict
from gpusewer.correction.loop import make_it_hold
from gpusewer.errors import NoDesignError
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.report.headline import INTERRUPTED
from gpusewer.result import Result
from gpusewer.sizing.exact import Audited, Sizing, shown_bound, size_exactly
from gpusewer.sizing.rounding import round_levels
from gpusewer.solve.methods import Job


def _not_checked(result: Result, cause: str) -> Result:
    return replace(result, _audit=replace(result._audit, _engine=EngineVerdict._not_checked(cause)))


def in_the_engine(job: Job, result: Result, wanted: bool, whole: bool) -> Result:
    """Whatever the method, a corrected problem is sized by `exact`."""
    if not result.problem.is_from_swmm:
        return result
    if not wanted:
        return _not_checked(result, "The run there was skipped, as you asked.")
    if result.stopped == INTERRUPTED:
        return _not_checked(result, "The search was interrupted.")
    if result.problem.layout != "fixed":
        return _not_checked(result, "Only a fixed layout is run there; gpusewer verify runs any.")

    def size(problem: Problem) -> Sizing:
        sizing = size_exactly(Tree.fixed(problem), job.host, thorough=False)
        if not sizing.best or not job.settings.round_mm:
            return sizing
        try:
            return replace(sizing, best=round_levels(sizing.best, job.settings.round_mm / 1000, job.host, True))
        except NoDesignError:
            return Sizing(None, None)

    started, first = time.perf_counter(), Sizing(Audited(result.design, result._audit), result.lower_bound)
    checked = make_it_hold(first, size, job.host, whole)
    sizing, verdict = checked.sizing, checked.verdict
    assert sizing.best
    if sizing is not first and job.method != "exact":
        note = f"The corrected problem was sized by exact, and not by {job.method_name}."
        verdict = replace(verdict, corrections=(*verdict.corrections, note))
    audit = replace(sizing.best.audit, _engine=verdict)
    return replace(
        result,
        problem=audit._survey.problem,
        design=sizing.best.design,
        cost=audit.cost,
        lower_bound=shown_bound(sizing.bound, audit.cost),
        seconds=result.seconds + time.perf_counter() - started,
        stopped=INTERRUPTED if checked.interrupted else result.stopped,
        _audit=audit,
    )
