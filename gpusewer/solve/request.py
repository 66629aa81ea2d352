"""All that a caller of `optimize` asks for, as one object."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gpusewer.backends import BACKENDS, open_backend
from gpusewer.errors import InputError, choose
from gpusewer.model.problem import Problem
from gpusewer.solve.methods import Job
from gpusewer.solve.own_method import OwnMethod
from gpusewer.solve.settings import Settings
from gpusewer.upgrade.either_kind import is_upgrade

Report = Callable[[float, float | None], None]  # takes the share done, and the best cost so far


@dataclass(frozen=True, kw_only=True)
class Request:
    """`settings` decide the result. The rest says where the search runs, and what happens around it."""

    settings: Settings
    own_method: OwnMethod | None = None
    backend: str = "auto"
    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    checkpoint: Path | None = None
    checkpoint_seconds: float = math.inf
    resume: Path | None = None
    report: Report | None = None
    engine: bool = False
    whole_simulation: bool = False

    def job(self, problem: Problem, settings: Settings | None = None) -> Job:
        kind = Job
        if is_upgrade(problem):
            from gpusewer.solve.upgrading import UpgradeJob as kind
        return kind(problem, settings or self.settings, self.backend, self.threads, self.own_method)

    def what_to_lower(self, problem: Problem) -> str:
        """Where memory runs out."""
        s = self.settings
        if self.own_method:
            return f"Let {self.own_method.name}.ask give fewer candidates at a time."
        if problem.layout == "fixed" and s.method in (None, "exact") and not self.resume:
            return "Lower threads to 1, or design the network in parts, one for each outfall."
        others = ["islands"] * (s.islands > 1) + ["workers"] * bool(self.workers) + ["threads"]
        return f"Lower the population, or else the {' or '.join(others)}."

    def check(self) -> None:
        if self.workers is not None and (self.workers < 1 or self.scheduler):
            raise InputError("workers must be at least 1, and cannot go with a scheduler, which has its own")
        if choose("back end", self.backend, ["auto", *BACKENDS]) != "auto" and not self.scheduler:
            # So that a method that has no use for it still says why it cannot work.
            open_backend(self.backend, self.threads)
        if self.own_method:
            self._check_own_method(self.own_method.name)

    def _check_own_method(self, name: str) -> None:
        in_use = {
            "population": self.settings.population,
            "parameters": self.settings.parameters,
            "islands": self.settings.islands > 1,
            "workers": self.workers,
            "scheduler": self.scheduler,
            "checkpoint": self.checkpoint,
            "resume": self.resume,
        }
        if refused := [setting for setting, used in in_use.items() if used]:
            raise InputError(f"{name} keeps its own settings and state, so {' and '.join(refused)} cannot go with it")
