"""The loop itself."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from gpusewer.audit.engine_verdict import EngineVerdict
from gpusewer.backends.base import Backend
from gpusewer.correction.backwater import Backwater
from gpusewer.correction.corrector import Corrector, with_slot
from gpusewer.correction.verdict import verdict_of
from gpusewer.errors import BackendError, InputError
from gpusewer.export.trial import Trial
from gpusewer.model.problem import Problem
from gpusewer.sizing.exact import Sizing
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.engine import Events, Order, require_engine, started
from gpusewer.swmm.events import governing_events, is_quick_to_run_whole
from gpusewer.swmm.run import Run

MOST_ROUNDS = 7
_MOST_WHOLE_ROUNDS = 5  # after those on the events
_SPARE_ROUNDS = 2  # after the last resort
_MOST_ROUNDS_WITHOUT_FLOODING = 3  # to relieve pipes that are only too full
_DEAR = 1.1  # times the cost of a design that only jolts

Sizer = Callable[[Problem], Sizing]


class Checked(NamedTuple):
    sizing: Sizing
    verdict: EngineVerdict
    interrupted: bool = False


@dataclass(frozen=True)
class _Round:
    sizing: Sizing
    trial: Trial

    @property
    def cost(self) -> float:
        assert self.sizing.best
        return self.sizing.best.audit.cost

    @property
    def standing(self) -> tuple[bool, int, int, int, float]:
        trial = self.trial
        return not trial.run.is_sound, len(trial.flooded), len(trial.too_full), int(trial.overloaded.sum()), self.cost


class _Loop:
    def __init__(self, first: Sizing, size: Sizer, backend: Backend) -> None:
        assert first.best
        self.first, self._size, self.backend = first, size, backend
        self.started, self.sizing_seconds = time.perf_counter(), 0.0
        self.problem = first.best.audit._survey.problem
        self.rounds: list[_Round] = []
        self.events: Events | None = None
        self.before: Run | None = None
        self.exhausted = False
        self.runs, self.uncorrected_cost = 0, first.best.audit.cost

    def run(self, whole: bool) -> None:
        require_engine()
        source, most_rounds = Bundle.attached(self.problem.attachments), MOST_ROUNDS
        self.events = governing_events(source)
        if self.events and (whole or is_quick_to_run_whole(source)):
            self._rehearse()
            most_rounds = _MOST_WHOLE_ROUNDS
        with started(source, Order("the model as it is", self.events)) as finish_before:
            self._try(self.first)
            self._correct(most_rounds)
            self._try_the_slot()
            try:
                before = finish_before()
                self.before = before if before.is_finite else None
            except InputError:  # the design may have mended what the engine refuses
                self.before = None

    def _rehearse(self) -> None:
        """Corrects the design on the events alone, so that the whole simulation needs few runs."""
        self._try(self.first)
        self._correct(MOST_ROUNDS)
        self.first, self.rounds, self.events = min(self.rounds, key=lambda each: each.standing).sizing, [], None

    def size(self, problem: Problem) -> Sizing:
        started = time.perf_counter()
        sizing = self._size(problem)
        self.sizing_seconds += time.perf_counter() - started
        return sizing

    def _try(self, sizing: Sizing) -> None:
        assert sizing.best
        audit = sizing.best.audit
        trial = Trial.of(audit._survey, self.events, f"the design, round {self.runs + 1}")
        self.runs += 1
        self.rounds.append(_Round(sizing, trial))

    def _correct(self, most_rounds: int) -> None:
        corrector = Corrector(self.problem, self.backend)
        while sum(each.trial.holds for each in self.rounds) < _MOST_ROUNDS_WITHOUT_FLOODING:
            problem = corrector.corrected(self.rounds[-1].trial)
            self.exhausted = problem is not None and len(self.rounds) >= most_rounds
            if problem is None or self.exhausted or not (sizing := self.size(problem)).best:
                return
            self._try(sizing)

    def _try_the_slot(self) -> None:
        """Where no design is free of jolts: on the cheapest that fails by nothing else."""
        if any(each.trial.holds for each in self.rounds) or not (jolted := self._cheapest_with_only_jolts()):
            return
        if (problem := with_slot(jolted.trial.survey.problem)) and (sizing := self.size(problem)).best:
            self._try(sizing)
            if not self.rounds[-1].trial.holds:
                self._correct(len(self.rounds) + _SPARE_ROUNDS)

    def _cheapest_with_only_jolts(self) -> _Round | None:
        by_cost = sorted(self.rounds, key=lambda each: each.cost)
        return next((each for each in by_cost if Backwater(each.trial).only_jolts), None)

    def _price_of_jolts(self, best: _Round) -> tuple[str, ...]:
        """Where it is high, the engineer may prefer another method to larger pipes."""
        jolted, engine = self._cheapest_with_only_jolts(), best.trial.survey.problem.engine
        if not jolted or engine.surcharge_method or best.cost < _DEAR * jolted.cost or not best.trial.holds:
            return ()
        if best.trial.model.file.option("SURCHARGE_METHOD", "EXTRAN") == "SLOT":
            return ()
        return (
            f"A design for {jolted.cost:,.0f} failed only for moments, as its pipes filled. The engine's default method"
            ' takes water in full pipes as rigid; surcharge_method = "SLOT" under [engine] may allow that design.',
        )

    def outcome(self, broken_off: str) -> Checked:
        if not self.rounds:
            return Checked(self.first, EngineVerdict._not_checked(broken_off))
        best = min(self.rounds, key=lambda each: each.standing)
        if not best.trial.holds:  # then a change of method has gained nothing
            method = self.problem.engine.surcharge_method
            plain = [each for each in self.rounds if each.trial.survey.problem.engine.surcharge_method == method]
            best = min(plain or self.rounds, key=lambda each: each.standing)
        verdict = verdict_of(best.trial, self.before, self.problem, self.exhausted or bool(broken_off))
        verdict = replace(
            verdict,
            causes=verdict.causes + (broken_off,) * bool(broken_off and not verdict.holds),
            corrections=verdict.corrections + self._price_of_jolts(best),
            runs=self.runs + (self.before is not None),
            seconds=time.perf_counter() - self.started - self.sizing_seconds,
            events=str(self.events or ""),
            uncorrected_cost=self.uncorrected_cost if verdict.corrections else None,
        )
        return Checked(best.sizing, verdict)


def make_it_hold(first: Sizing, size: Sizer, backend: Backend, whole: bool = False) -> Checked:
    """The best design of all rounds, which is `first` where the engine cannot run. Ctrl-C keeps the best so far."""
    loop, broken_off = _Loop(first, size, backend), ""
    try:
        loop.run(whole)
    except (InputError, BackendError) as error:
        reason = str(error).rstrip(".")
        broken_off = f"{reason[:1].upper()}{reason[1:]}."
    except KeyboardInterrupt:
        return loop.outcome("The run was interrupted.")._replace(interrupted=True)
    return loop.outcome(broken_off)
