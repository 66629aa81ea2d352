"""The exact method: a lower bound for one layout, and the cheapest design that can be found under it."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from gpusewer.audit.check import Audit, check
from gpusewer.backends.base import Backend
from gpusewer.backends.cpu import CpuBackend
from gpusewer.corridor import Corridor
from gpusewer.model.design import Design
from gpusewer.model.tree import Tree
from gpusewer.sizing.compiled import choose_compiled
from gpusewer.sizing.floors import Floors
from gpusewer.sizing.labels import choose_plain
from gpusewer.sizing.levels import Levels, highest_levels
from gpusewer.sizing.polish import polish
from gpusewer.sizing.task import Choices, Task

PROVED = 1e-9  # a gap of float64 rounding
_SMALL = 500  # pipes; up to here no effort is spared
_LABELS = 1_500_000  # for all pipes together


@dataclass(frozen=True, eq=False)
class Audited:
    design: Design
    audit: Audit

    @classmethod
    def of(cls, tree: Tree, levels: Levels) -> Audited:
        design = levels.design(tree)
        return cls(design, check(tree.problem, design, strict=True))

    @property
    def rank(self) -> float:
        return self.audit.cost if self.audit.feasible else np.inf


@dataclass(frozen=True)
class Sizing:
    best: Audited | None  # valid where it is given
    bound: float | None  # infinite where it is proved that there is no design


def choose(task: Task, backend: Backend) -> Choices:
    if not task.corridor.allowed.any():
        return Choices(np.inf, *np.full((3, len(task.corridor.tree)), -1))
    return choose_compiled(task, backend.compiler) if isinstance(backend, CpuBackend) else choose_plain(task)


def usual_task(corridor: Corridor, backend: Backend) -> Task:
    _ = corridor.reference_cost  # refuses prices that are not finite
    problem, small = corridor.tree.problem, len(corridor.tree) <= _SMALL
    lift_matters = problem.costs.whole_life["pump"].uses("height")
    most_labels = min(max(_LABELS // len(corridor.tree), 320), 8192 if isinstance(backend, CpuBackend) else 2048)
    return Task(
        corridor, most_labels, (48 if small else 12) if lift_matters or np.isfinite(problem.rules.max_lift) else 1
    )


def _relaxed(tree: Tree, backend: Backend) -> tuple[Choices, float | None]:
    task = replace(usual_task(Corridor.of(tree, margin=False), backend), optimistic=True)
    floors = Floors.of(task.corridor) if task.corridor.allowed.any() else Floors()
    choices = choose(replace(task, floors=floors) if floors.finite else task, backend)
    if choices.total == np.inf:
        return choices, np.inf
    fixed = tree.outfall_cost * (1 + tree.problem.costs.maintenance)
    return choices, choices.total + floors.rebate + fixed if floors.finite else None


def lower_bound(tree: Tree, backend: Backend) -> float | None:
    """No valid design of this layout costs less. None where the prices have no floor."""
    return _relaxed(tree, backend)[1]


def _levels(corridor: Corridor, choices: Choices) -> list[Levels]:
    return [highest_levels(corridor, choices.size, choices.pumped, choices.start)] if choices.total < np.inf else []


def size_exactly(tree: Tree, backend: Backend, bounded: bool = True) -> Sizing:
    corridor, small = Corridor.of(tree), len(tree) <= _SMALL
    task = usual_task(corridor, backend)

    def priced_truly() -> list[Audited]:
        return _polished(corridor, _levels(corridor, choose(task, backend)), small)

    if not bounded:
        return Sizing(_best(priced_truly()), None)
    # The first pass seldom proves a large network, so there the second runs beside it.
    with ThreadPoolExecutor(1) as pool:
        beside = None if small or backend.threads < 2 else pool.submit(priced_truly)
        relaxed, bound = _relaxed(tree, backend)
        if bound == np.inf:
            return Sizing(None, bound)
        first = _levels(corridor, relaxed)
        found = [Audited.of(tree, levels) for levels in first]
        if bound is None or found[0].rank - bound > PROVED * abs(bound):
            found += beside.result() if beside else priced_truly()
            found += _polished(corridor, first, False) if small or not _best(found) else []
    return Sizing(_best(found), bound)


def _polished(corridor: Corridor, designs: list[Levels], also_plain: bool) -> list[Audited]:
    """Polishing only estimates what a shared manhole costs, so now and then the plain levels are the cheaper."""
    polished = [polish(corridor, levels) for levels in designs]
    return [Audited.of(corridor.tree, levels) for levels in designs * also_plain + polished]


def _best(found: list[Audited]) -> Audited | None:
    return min((each for each in found if each.audit.feasible), key=lambda each: each.rank, default=None)


def any_levels(corridor: Corridor, backend: Backend) -> tuple[Levels | None, np.ndarray]:
    """Levels with little thought for cost; or None, and the pipes that cannot be laid."""
    choices = choose(Task(corridor, most_labels=1), backend)
    if choices.total == np.inf:
        return None, np.flatnonzero(choices.size < 0)
    return highest_levels(corridor, choices.size, choices.pumped, choices.start), np.empty(0, dtype=int)
