"""`compare`: runs every method on every network with every seed, at one budget."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import gpusewer
from gpusewer.backends import open_backend
from gpusewer.errors import InputError, InterruptedSearchError, NoDesignError, note
from gpusewer.model.problem import Problem
from gpusewer.report.headline import INTERRUPTED
from gpusewer.solve.own_method import DEFAULT_EVALUATIONS
from gpusewer.solve.request import Request
from gpusewer.solve.running import carry_out, settled
from gpusewer.solve.settings import Settings
from gpusewer.study.entrants import Entrant, methods_by_name, networks_by_name
from gpusewer.study.runs import Gain, Grid, Run
from gpusewer.study.study import Study

_OVERSPENT = 1.1  # times the budget


@dataclass(frozen=True)
class _Plan:
    networks: dict[str, Problem]
    methods: dict[str, Entrant]
    effort: str  # "evaluations" or "seconds"
    budget: float
    backend: str
    threads: int | None

    def request(self, method: str, seed: int) -> Request:
        entrant = self.methods[method]
        budget = {} if entrant.settings.method == "exact" else {self.effort: self.budget}
        settings = Settings.of(**entrant.settings.model_dump(exclude_unset=True), **budget, seed=seed)
        return Request(settings=settings, own_method=entrant.own_method, backend=self.backend, threads=self.threads)

    def checked_settings(self) -> dict[str, dict[str, Any]]:
        """What each method runs with on each network. A mistake shows here, and not after hours."""
        found: dict[str, dict[str, Any]] = {method: {} for method in self.methods}
        for method, (network, problem) in product(self.methods, self.networks.items()):
            request = self.request(method, 1)
            request.check()
            job = settled(request.job(problem))
            found[method][network] = {
                "method": job.method_name,
                "encoding": job.encoding,
                "population": job.settings.population,
                "islands": job.settings.islands,
                "parameters": job.parameters.model_dump(),
            }
        return found

    def run(self, network: str, method: str, seed: int) -> Run:
        started, reached_at = time.perf_counter(), dict[float | None, float]()

        def watch(done: float, best: float | None) -> None:
            reached_at.setdefault(best, time.perf_counter() - started)

        try:
            result = carry_out(replace(self.request(method, seed), report=watch), self.networks[network])
        except InterruptedSearchError:
            raise KeyboardInterrupt from None
        except NoDesignError:
            result = None
        if result and result.stopped == INTERRUPTED:
            raise KeyboardInterrupt
        if not result or not result.feasible:
            seconds = time.perf_counter() - started
            return Run(network, method, seed, math.inf, math.nan, math.nan, seconds, "no valid design", ())
        gains = [Gain(count, reached_at[cost], cost) for count, cost in result.history if cost in reached_at]
        end = Gain(result.evaluations, time.perf_counter() - started, result.cost)
        bound = math.nan if result.lower_bound is None else result.lower_bound
        return Run(network, method, seed, end.cost, bound, end.evaluations, end.seconds, result.stopped, (*gains, end))


def _seeds(given: int | Iterable[int]) -> list[int]:
    if isinstance(given, numbers.Integral):
        given = range(1, int(given) + 1)
    seeds = [Settings.of(seed=seed).seed for seed in given] if isinstance(given, Iterable) else []
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError("seeds is a count of at least 1, or a list of different seeds")
    return seeds


def _note_overspending(plan: _Plan, runs: list[Run]) -> None:
    for method in plan.methods:
        most = max((run.evaluations for run in runs if run.method == method and run.gains), default=0)
        if plan.effort == "evaluations" and most > _OVERSPENT * plan.budget:
            note(f"{method} made up to {most:,.0f} evaluations, since it cannot stop within a step. Raise the budget.")


def compare(
    networks: Iterable[Any] | Mapping[str, Any],
    methods: Iterable[Any] | Mapping[str, Any],
    *,
    seeds: int | Iterable[int] = 10,
    evaluations: int | None = None,
    seconds: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Study:
    """Runs every method on every network with every seed, each for the same evaluations or seconds.

    docs/studies.md describes the arguments. After Ctrl-C it gives a study of what all methods have finished.
    """
    if evaluations is not None and seconds is not None:
        raise InputError("a study has one budget: give evaluations or seconds")
    asked = Settings.of(evaluations=evaluations, seconds=seconds)
    effort, budget = ("seconds", asked.seconds) if asked.seconds else ("evaluations", asked.evaluations)
    problems, seeds = networks_by_name(networks), _seeds(seeds)
    entrants = methods_by_name(methods, len(problems) * len(seeds))
    plan = _Plan(problems, entrants, effort, budget or DEFAULT_EVALUATIONS, backend, threads)
    opened = open_backend(backend, threads)
    about = {
        "gpusewer": gpusewer.__version__,
        "backend": opened.name,
        "hardware": opened.description,
        "seeds": seeds,
        "settings": plan.checked_settings(),
    }

    # Seed by seed, so that a study that is cut short has the same number for each network, give or take one.
    order, runs = list(product(seeds, problems, entrants)), list[Run]()
    try:
        for seed, network, method in order:
            if progress:
                progress(len(runs) / len(order), f"{network}, {method}, seed {seed}")
            runs.append(plan.run(network, method, seed))
    except KeyboardInterrupt:
        del runs[len(runs) - len(runs) % len(entrants) :]
        if not runs:
            raise
    _note_overspending(plan, runs)
    grid = Grid(tuple(dict.fromkeys(run.network for run in runs)), tuple(entrants), tuple(runs))
    return Study(len(runs) < len(order), grid, plan.effort, plan.budget, about)
