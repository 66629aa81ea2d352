"""The exact method: a lower bound for one layout, and the cheapest design that can be found under it."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpusewer.audit.check import Audit, check
from gpusewer.backends.base import Backend
from gpusewer.backends.cpu import CpuBackend
from gpusewer.model.design import Design
from gpusewer.model.problem import SMALL_LIFT_FINE
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.physics.stations import Stations
from gpusewer.sizing.cells import Cells
from gpusewer.sizing.compiled import choose
from gpusewer.sizing.feasibility import any_levels, reach_of
from gpusewer.sizing.floors import Floors
from gpusewer.sizing.grid import search_grid
from gpusewer.sizing.levels import Levels, highest_levels
from gpusewer.sizing.polish import polish
from gpusewer.sizing.reach import repaired
from gpusewer.sizing.task import Choices, Task

PROVED = 1e-9  # a gap of float64 rounding
_SMALL = 500  # pipes; up to here no effort is spared
_LABELS = 1_500_000  # for all pipes together
# The grid of levels is slow, so it is only searched where the labels leave a gap this wide.
_FEW_PIPES = 60
_GAP_WITH_FEW_PIPES, _GAP_WITH_MAX_DROP, _GAP = 0.001, 0.01, 0.03
_GRID_WORK, _QUICK_GRID_WORK = 3e8, 3e7  # the second where the gap is under 1 % already
_GRID_SLACKS = (0.0, 0.5)  # the first never breaks a limit; the second does not lose depth from pipe to pipe
_ROUNDING = 1e-9  # m
_QUICK_BOUND = {"cpu": 30_000, "numpy": 300}  # pipes


@dataclass(frozen=True, eq=False)
class Audited:
    design: Design
    audit: Audit
    levels: Levels | None = None

    @classmethod
    def of(cls, tree: Tree, levels: Levels) -> Audited:
        design = levels.design(tree)
        return cls(design, check(tree.problem, design, strict=True), levels)

    @cached_property
    def small_lifts(self) -> int:
        s = self.audit._survey
        lifts = np.append(s.pump_height[s.pumped], s.outfall_lift[s.lifted_out])
        return int(np.count_nonzero(lifts < s.problem.rules.min_lift - _ROUNDING))

    @property
    def rank(self) -> float:
        return self.audit.cost + SMALL_LIFT_FINE * self.small_lifts if self.audit.feasible else np.inf


@dataclass(frozen=True)
class Sizing:
    best: Audited | None  # valid where it is given
    bound: float | None  # infinite where it is proved that there is no design

    def gap_exceeds(self, share: float) -> bool:
        return self.best is None or self.bound is None or self.best.rank - self.bound > share * abs(self.bound)


def usual_task(corridor: Corridor, backend: Backend) -> Task:
    _ = corridor.reference_cost  # refuses prices that are not finite
    problem, small = corridor.tree.problem, len(corridor.tree) <= _SMALL
    lift_matters = problem.costs.whole_life["pump"].uses("height")
    most_labels = min(max(_LABELS // len(corridor.tree), 320), 8192 if isinstance(backend, CpuBackend) else 2048)
    return Task(
        corridor, most_labels, (48 if small else 12) if lift_matters or np.isfinite(problem.rules.max_lift) else 1
    )


def _widest(tree: Tree) -> Corridor:
    """The corridor that holds every valid design, as a bound or a proof needs."""
    return Corridor.of(tree, margin=False, along=False)


def _relaxed(tree: Tree, backend: Backend) -> tuple[Choices, float | None]:
    task = replace(usual_task(_widest(tree), backend), optimistic=True)
    floors = Floors.of(task.corridor) if task.corridor.allowed.any() else Floors()
    choices = choose(replace(task, floors=floors) if floors.finite else task, backend)
    if choices.total == np.inf:
        return choices, np.inf
    return choices, choices.total + floors.rebate + task.corridor.fixed_cost if floors.finite else None


def lower_bound(tree: Tree, backend: Backend) -> float | None:
    """No valid design of this layout costs less. Infinite if and only if there is none; None where prices have no floor."""
    if Stations.of(tree).impossible.any():
        return np.inf
    bound = _relaxed(tree, backend)[1]
    if bound != np.inf and not any_levels(Corridor.of(tree), backend)[0] and reach_of(_widest(tree)).stuck:
        return np.inf
    return bound


def quick_bound(tree: Tree, backend: Backend) -> float | None:
    """For a design that comes from elsewhere, which should not wait long for its bound."""
    return lower_bound(tree, backend) if len(tree) <= _QUICK_BOUND[backend.name] else None


def shown_bound(bound: float | None, cost: float) -> float | None:
    """The cost itself, where only rounding parts the two."""
    return bound and (cost if np.isclose(bound, cost, rtol=PROVED, atol=0) else bound)


def _levels(corridor: Corridor, choices: Choices) -> list[Levels]:
    return [highest_levels(corridor, choices.size, choices.pumped, choices.start)] if choices.total < np.inf else []


def size_exactly(tree: Tree, backend: Backend, bounded: bool = True, thorough: bool = True) -> Sizing:
    """Without `bounded` there is no bound, and no time is spent on a gap that only a bound would show.

    Without `thorough` a few pipes get no more effort than many.
    """
    if Stations.of(tree).impossible.any():
        return Sizing(None, np.inf)
    if not len(tree.gravity):
        only_mains = Audited.of(tree, Levels.none())
        return Sizing(only_mains, only_mains.audit.cost) if only_mains.audit.feasible else Sizing(None, np.inf)
    corridor = Corridor.of(tree)
    sizing, rough = _by_labels(corridor, backend, bounded)
    if sizing.bound == np.inf:
        return sizing
    limits_drops = bool(np.isfinite(tree.problem.rules.max_drop))
    if bounded:
        usual = _GAP_WITH_MAX_DROP if limits_drops else _GAP
        doubtful = sizing.gap_exceeds(_GAP_WITH_FEW_PIPES if thorough and len(tree) <= _FEW_PIPES else usual)
    else:
        doubtful = sizing.best is None or limits_drops
    if sizing.best is None:
        levels = any_levels(corridor, backend, rough)[0]
        if levels is None:
            return Sizing(None, np.inf if reach_of(_widest(tree)).stuck else sizing.bound)
        sizing = Sizing(_best(_polished(corridor, [levels], True)), sizing.bound)
    return _by_grid(corridor, sizing) if doubtful else sizing


def _by_labels(corridor: Corridor, backend: Backend, bounded: bool) -> tuple[Sizing, Levels | None]:
    """With the levels of the first pass, valid or not."""
    tree, small, task = corridor.tree, len(corridor.tree) <= _SMALL, usual_task(corridor, backend)

    def priced_truly() -> list[Audited]:
        return _polished(corridor, _levels(corridor, choose(task, backend)), small)

    if not bounded:
        found = priced_truly()
        return Sizing(_best(found), None), found[0].levels if found else None
    # The first pass seldom proves a large network, so there the second runs beside it.
    with ThreadPoolExecutor(1) as pool:
        beside = None if small or backend.threads < 2 else pool.submit(priced_truly)
        relaxed, bound = _relaxed(tree, backend)
        if bound == np.inf:
            return Sizing(None, bound), None
        first = _levels(corridor, relaxed)
        found = [Audited.of(tree, levels) for levels in first]
        if Sizing(_best(found), bound).gap_exceeds(PROVED):
            found += beside.result() if beside else priced_truly()
            found += _polished(corridor, first, False) if small or not _best(found) else []
    return Sizing(_best(found), bound), first[0]


def _by_grid(corridor: Corridor, sizing: Sizing) -> Sizing:
    """Looks for a cheaper design, and for a higher bound if there is one to raise."""
    known, bound = sizing.best.levels if sizing.best else None, sizing.bound
    work = _GRID_WORK if sizing.gap_exceeds(_GAP_WITH_MAX_DROP) else _QUICK_GRID_WORK
    cells = Cells.of(corridor.outer, known, work)
    if cells is None:
        return sizing
    rough = [search_grid(replace(cells, slack=slack))[1] for slack in _GRID_SLACKS]
    if bound is not None and (cells := Cells.of(_widest(corridor.tree), known, work)):
        floors = Floors.of(cells.corridor)
        if floors.rebate == 0:  # a cell that may or may not need a drop or a pump counts it as free
            total, levels = search_grid(replace(cells, slack=1.0, floors=floors))
            bound = max(bound, total) if np.isfinite(total) else bound
            rough.append(levels)
    found = [sizing.best] if sizing.best else []
    for levels in filter(None, rough):
        found += _polished(corridor, repaired(corridor.outer, levels), True)
    return Sizing(_best(found), bound)


def _polished(corridor: Corridor, designs: list[Levels], also_plain: bool) -> list[Audited]:
    """Polishing only estimates what a shared manhole costs, so now and then the plain levels are the cheaper."""
    polished = [polish(corridor.outer, levels) for levels in designs]
    return [Audited.of(corridor.tree, levels) for levels in designs * also_plain + polished]


def _best(found: list[Audited]) -> Audited | None:
    return min((each for each in found if each.audit.feasible), key=lambda each: each.rank, default=None)
