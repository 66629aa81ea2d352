"""`optimize`: the public call, which names its arguments and hands them on as one request."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpusewer.errors import InputError
from gpusewer.model.problem import Problem
from gpusewer.result import Result
from gpusewer.solve.own_method import AskTell, OwnMethod
from gpusewer.solve.request import Report, Request
from gpusewer.solve.running import carry_out
from gpusewer.solve.settings import Settings
from gpusewer.upgrade.either_kind import is_upgrade

if TYPE_CHECKING:
    from gpusewer.upgrade.problem import UpgradeProblem


def optimize(
    problem: Problem | UpgradeProblem,
    method: str | AskTell | None = None,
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
    progress: Report | None = None,
    engine: bool = True,
    whole: bool = False,
    budget: float | None = None,
) -> Result | Any:
    """Finds the cheapest valid design that the method can. docs/python.md describes the arguments.

    `method` is a name, or an object of your own with `ask()` and `tell(population, scores)`.
    Raises `NoDesignError`, with the reason, where it has no design. An upgrade gives an `UpgradeResult`.
    """
    if not isinstance(problem, Problem) and not is_upgrade(problem):
        raise InputError("optimize takes a problem; get one from gpusewer.load")
    if is_upgrade(problem) and not engine:
        raise InputError("an upgrade is judged by the engine, so that cannot be left out")
    settings = Settings.of(
        method=method if isinstance(method, str) else None,
        encoding=encoding,
        seed=seed,
        population=population,
        evaluations=evaluations,
        seconds=seconds,
        stagnation=stagnation,
        target=target,
        runs=runs,
        islands=islands,
        alternatives=alternatives,
        round_mm=round_mm,
        budget=budget,
        parameters=parameters or None,
    )
    request = Request(
        settings=settings,
        own_method=None if method is None or isinstance(method, str) else OwnMethod(method, settings.runs),
        backend=backend,
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        checkpoint=Path(checkpoint) if checkpoint else None,
        checkpoint_seconds=checkpoint_seconds,
        resume=Path(resume) if resume else None,
        report=progress,
        engine=engine,
        whole_simulation=whole,
    )
    request.check()
    return carry_out(request, problem)  # type: ignore[arg-type]
