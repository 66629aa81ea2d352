"""An upgrade in the run loop: its job, and the way from its searches to a result that the engine has confirmed."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusewer.errors import InputError, InterruptedSearchError, choose, note
from gpusewer.report.headline import INTERRUPTED
from gpusewer.search.base import Budget, Parameters, Search
from gpusewer.search.method import Method
from gpusewer.solve.methods import FIXED_METHODS, OWN, UPGRADE_METHODS, Job
from gpusewer.solve.own_method import OwnSearch
from gpusewer.solve.strand import Strand, resume
from gpusewer.upgrade.audit import UpgradeAudit, check_upgrade
from gpusewer.upgrade.choices import Choices
from gpusewer.upgrade.evaluator import StormEvaluator
from gpusewer.upgrade.judge import ENGINE, Judge, choose_backend
from gpusewer.upgrade.ledger import Ledger, least_flooding
from gpusewer.upgrade.problem import Upgrade
from gpusewer.upgrade.repair import confirmed
from gpusewer.upgrade.result import UpgradeResult
from gpusewer.upgrade.search import UpgradeSearch
from gpusewer.upgrade.wording import NO_CURE

_OF_NEW_NETWORKS = ("encoding", "alternatives", "round_mm")


@dataclass(frozen=True, eq=False)
class UpgradeJob(Job):
    problem: Any  # an UpgradeProblem

    def check(self) -> None:
        if unused := [name for name in _OF_NEW_NETWORKS if getattr(self.settings, name)]:
            raise InputError(f"{self.problem.name} is an upgrade, so {' and '.join(unused)} cannot go with it")
        if self.own_method and self.settings.budget is not None:
            raise InputError(f"{self.own_method.name} ranks candidates in its own way, so budget cannot go with it")
        _ = self.parameters

    @cached_property
    def method(self) -> str:
        return (
            OWN
            if self.own_method
            else choose("method for an upgrade", self.settings.method or UPGRADE_METHODS[0], UPGRADE_METHODS)
        )

    @cached_property
    def parameters(self) -> Parameters:
        if self.own_method:
            return Parameters()
        given = FIXED_METHODS[self.method].given(self.method, self.settings.parameters)
        assert isinstance(given, Method)
        return given.settled_for_upgrade(len(Choices(self.problem)))

    @cached_property
    def encoding(self) -> None:
        return None

    @cached_property
    def works_on(self) -> str:
        return choose_backend(self.problem, self.backend_name, self.threads)

    @cached_property
    def judge(self) -> Judge:
        judge = Judge(self.problem, self.works_on, self.threads)
        judge.leave_out_the_ebb()
        return judge

    @cached_property
    def starter(self) -> Callable[[Budget], Search]:
        method = self.parameters
        if own := self.own_method:
            evaluator = StormEvaluator(self.problem, self.works_on, threads=self.threads)
            return lambda budget: OwnSearch(own, evaluator, budget)
        assert isinstance(method, Method)
        return lambda budget: UpgradeSearch(self.judge, method, budget, self.settings.budget)


def _standing(audit: UpgradeAudit) -> tuple[bool, float, float]:
    return not audit.feasible, float(audit._found.violation), audit.cost


def _best_of_run(job: UpgradeJob, searches: list[Search], before: UpgradeAudit, seed: int) -> Upgrade:
    choices = job.judge.choices
    finalists = [choices.steps_of(design) for search in searches for design in search.designs()]
    if not finalists:
        return Upgrade()
    engine = Ledger(Judge(job.problem, ENGINE, job.threads), job.settings.budget)
    engine.begin_from(float(before._found.violation))
    return choices.upgrade(confirmed(job.judge, np.column_stack(finalists), engine, seed))


def result_of_upgrade(job: UpgradeJob, strands: list[Strand], finished: bool, started: float) -> UpgradeResult:
    s = job.settings
    runs = [
        sorted((strand for strand in strands[first : first + s.islands] if strand.state), key=lambda each: each.best)
        for first in range(0, len(strands), s.islands)
    ]
    if not (runs := [islands for islands in runs if islands]):
        raise InterruptedSearchError("Interrupted: the search ended before it had a design.")
    before = check_upgrade(job.problem, Upgrade())
    searches = [[resume(job, strand) for strand in islands] for islands in runs]
    designs = [_best_of_run(job, each, before, islands[0].seed) for each, islands in zip(searches, runs, strict=True)]
    audits = [check_upgrade(job.problem, design, s.budget) for design in designs]
    best = min(range(len(runs)), key=lambda run: _standing(audits[run]))
    histories = [tuple((count * s.islands, cost) for count, cost in islands[0].history) for islands in runs]
    ours = [each for run in searches for each in run if isinstance(each, UpgradeSearch)]
    fronts = [each.ledger.front for each in ours]
    if not audits[best].holds and any(each.is_still_enlarging for each in ours):
        note("The search ended while it was still enlarging pipes. Give it more seconds or evaluations.")
    elif not audits[best].feasible and s.budget is None and not audits[best]._found.unstable:
        note(NO_CURE)
    return UpgradeResult(
        problem=job.problem,
        design=designs[best],
        before=before,
        after=audits[best],
        method=job.method_name,
        backend="+".join(sorted({name for strand in strands for name in strand.backends})),
        seed=s.seed,
        seconds=time.perf_counter() - started,
        evaluations=sum(strand.evaluations for strand in strands),
        stopped=runs[best][0].stopped if finished else INTERRUPTED,
        parameters=job.parameters.model_dump(),
        budget=s.budget,
        runs=tuple(audit.cost if audit.feasible else None for audit in audits),
        history=histories[best],
        histories=tuple(histories),
        front=() if s.budget is None else tuple(map(tuple, least_flooding(np.hstack(fronts)).T.tolist())),
    )
