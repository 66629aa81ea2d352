"""The exact method: a lower bound for one layout, and the cheapest design that can be found under it."""

from __future__ import annotations

from collections.abc import Iterator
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
_SMALL = 2_000  # pipes; up to here the labels are hardly ever thinned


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
    most_labels = (8192 if small else 400) if isinstance(backend, CpuBackend) else (2048 if small else 256)
    return Task(
        corridor, most_labels, (48 if small else 24) if lift_matters or np.isfinite(problem.rules.max_lift) else 1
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


def size_exactly(tree: Tree, backend: Backend, bounded: bool = True) -> Sizing:
    corridor, bound, found = Corridor.of(tree), None, []

    def passes() -> Iterator[Choices]:
        if bounded:
            yield relaxed
        yield choose(usual_task(corridor, backend), backend)

    def proved() -> bool:
        return bound is not None and found[-1][0].rank - bound <= PROVED * abs(bound)

    if bounded:
        relaxed, bound = _relaxed(tree, backend)
        if bound == np.inf:
            return Sizing(None, bound)
    for choices in passes():
        if choices.total < np.inf:
            levels = highest_levels(corridor, choices.size, choices.pumped, choices.start)
            found.append((Audited.of(tree, levels), levels))
            if proved():
                return Sizing(found[-1][0], bound)
    found.sort(key=lambda each: each[0].rank)
    differ = len(found) > 1 and len(tree) <= _SMALL and (found[0][1].size != found[1][1].size).any()
    polished = [Audited.of(tree, polish(corridor, levels)) for _, levels in found[: 2 if differ else 1]]
    best = min([each for each, _ in found] + polished, key=lambda each: each.rank, default=None)
    return Sizing(best if best and best.audit.feasible else None, bound)


def any_levels(corridor: Corridor, backend: Backend) -> tuple[Levels | None, np.ndarray]:
    """Levels with little thought for cost; or None, and the pipes that cannot be laid."""
    choices = choose(Task(corridor, most_labels=1), backend)
    if choices.total == np.inf:
        return None, np.flatnonzero(choices.size < 0)
    return highest_levels(corridor, choices.size, choices.pumped, choices.start), np.empty(0, dtype=int)
