"""The general cellular automaton of Rohani and Afshar: each node in turn gets the cheapest pipe ends that it can."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import Any, Literal

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.model.design import Design
from gpusewer.model.problem import DEPTH_DECIMALS
from gpusewer.physics.corridor import TOLERANCE, Corridor
from gpusewer.physics.stations import Stations
from gpusewer.search.base import Parameters, State
from gpusewer.sizing.conventional import USUAL_GRADES, conventional_levels, highest_ending_levels, rough_cost
from gpusewer.sizing.exact import Audited
from gpusewer.sizing.feasibility import any_levels
from gpusewer.sizing.levels import Levels

End = tuple[int, Any, Any]  # a pipe, its size, and the depth of its end; the last two may be arrays
_CELLS_A_BATCH = 200
_USUAL_LIFTS = (np.inf, 4.0, 2.0)  # m of needless depth at which a start has a pump


class Automaton(Parameters):
    start: Literal["conventional", "highest-ending"] = "conventional"


def _first_levels(corridor: Corridor, method: Automaton, backend: Backend) -> Levels:
    """The cheapest valid one of the designs that are made pipe by pipe, or else any valid design."""
    drafts = [highest_ending_levels(corridor)]
    if method.start == "conventional":
        lifts = _USUAL_LIFTS if corridor.may_pump.any() else _USUAL_LIFTS[:1]
        drafts += [conventional_levels(corridor, grade, lift) for grade in USUAL_GRADES for lift in lifts]
    for draft in sorted(drafts, key=lambda levels: rough_cost(corridor, levels)):
        if np.isfinite(draft.down).all() and Audited.of(corridor.tree, draft).audit.feasible:
            return draft
    return any_levels(corridor, backend)[0] or drafts[0]


class AutomatonSearch:
    """A cell's neighbourhood is the pipes that meet at it; the pipes beyond those stay as they are."""

    step_size, default_evaluations = 1, 10**9

    def __init__(self, corridor: Corridor, method: Automaton, backend: Backend) -> None:
        self.c, self.tree, self.rules = corridor, corridor.tree, corridor.tree.problem.rules
        self.least_gain = 1e-10 * corridor.reference_cost
        start = _first_levels(corridor, method, backend)
        self.levels, self.evaluations = start, 0
        # A cell is the start of a pipe, or an arrival at an outfall, numbered after the pipes.
        self.cells = self.tree.order + [
            len(self.tree) + pipe for pipe in np.flatnonzero(self.tree.next_pipe < 0).tolist()
        ]
        self.restless, self.cursor = np.zeros(2 * len(self.tree), dtype=bool), 0
        self.restless[self.cells] = True
        self.cut_depth = corridor.cut_depths(start.up)

    def _price(self, name: str, pipe: int, size: Any, x: Any) -> np.ndarray:
        x, tree = np.round(x, DEPTH_DECIMALS), self.tree
        at = {"D": self.rules.catalogue[size], "Q": tree.flow[pipe], "L": tree.length[pipe], "depth": x, "height": x}
        return tree.problem.search_costs.whole_life[name].unchecked(**at)

    def _ends(self, pipes: list[int]) -> list[End]:
        return [(pipe, self.levels.size[pipe], self.levels.down[pipe]) for pipe in pipes]

    def _start_cost(self, pipe: int, size: Any, up: Any, pumped: bool, feeders: list[End]) -> Any:
        """The manhole, pump and drops at a pipe's start; infinite where they break a rule."""
        c, rules, cost = self.c, self.rules, np.zeros(())
        deepest = reduce(np.maximum, [end[2] for end in feeders], up)
        for feeder, feeder_size, down in feeders:
            step = up - down
            least = -rules.max_lift if pumped else c.offset[size] - c.offset[feeder_size]
            broken = (step < least - TOLERANCE) | (step > rules.max_drop + TOLERANCE) | (feeder_size > size)
            drop = np.where(step > rules.drop_threshold + 1e-9, self._price("drop", feeder, feeder_size, step), 0)
            cost = cost + np.where(broken, np.inf, drop)
        if c.has_manhole[pipe]:
            cost = cost + self._price("manhole", pipe, size, np.maximum(deepest, self.cut_depth[pipe]))
        return cost + self._price("pump", pipe, 0, deepest - up) if pumped else cost

    def _pipe_cost(self, pipe: int, size: Any, up: Any, down: Any, pumped: bool, feeders: list[End]) -> np.ndarray:
        mean = (up + down) / 2 + self.c.mean_bulge[pipe]
        cost = self._price("pipe", pipe, size, mean) + self._start_cost(pipe, size, up, pumped, feeders)
        fits = self.c.allowed[pipe, size] & (up <= self.c.deepest_start[pipe, size] + TOLERANCE)
        return np.where(fits & (down <= self.c.deepest_end[pipe, size] + TOLERANCE), np.fmin(cost, np.inf), np.inf)

    def _end_cost(self, pipe: int, size: Any, down: Any) -> Any:
        """What a pipe's end adds at the next node, which stays as it is."""
        now, below = self.levels, int(self.tree.next_pipe[pipe])
        ends = [
            *self._ends([other for other in self.tree.arrivals[self.tree.down[pipe]] if other != pipe]),
            (pipe, size, down),
        ]
        if below >= 0:
            return self._start_cost(below, now.size[below], now.up[below], now.pumped[below], ends)
        widest, deepest = (reduce(np.maximum, [end[part] for end in ends]) for part in (1, 2))
        prices, lift = self.tree.problem.costs.whole_life, down - self.c.outfall_depth[pipe]
        manhole = prices["manhole"].unchecked(
            D=self.rules.catalogue[widest], L=0, depth=np.round(deepest, DEPTH_DECIMALS)
        )
        if (station := int(self.tree.station[self.tree.down[pipe]])) >= 0:
            return manhole + Stations.of(self.tree).cost(station, deepest)
        return manhole + np.where(lift > 1e-9, self._price("pump", pipe, 0, lift), 0)

    def _highest(self, pipe: int, size: Any, pumped: bool, feeders: list[End]) -> tuple[np.ndarray, np.ndarray]:
        c, below = self.c, self.tree.next_pipe[pipe]
        floors = [
            down - self.rules.max_lift if pumped else down - c.offset[k] + c.offset[size] for _, k, down in feeders
        ]
        limits = c.at((pipe, size))
        down = np.maximum(limits.shallowest_end, self.levels.up[below] - self.rules.max_drop if below >= 0 else -np.inf)
        up = reduce(np.maximum, floors, limits.highest_start(down))
        return up, np.maximum(down, limits.highest_end(up))

    def _present_cost(self, pipe: int) -> float:
        now, feeders = self.levels, self._ends(self.tree.feeders[pipe])
        return float(self._pipe_cost(pipe, now.size[pipe], now.up[pipe], now.down[pipe], now.pumped[pipe], feeders))

    def _minimise(self, pipe: int, arrivals: list[int]) -> bool:
        """Prices change only where a size does, so the least is at one of the breakpoints that are tried here."""
        now, places = self.levels, np.arange(len(self.c.offset))
        offers = []  # for each arrival, at each size: start, end and cost
        for arrival in arrivals:
            feeders = self._ends(self.tree.feeders[arrival])
            up, down = self._highest(arrival, places, now.pumped[arrival], feeders)
            offers.append((up, down, self._pipe_cost(arrival, places, up, down, now.pumped[arrival], feeders)))
        reaches = np.unique(
            np.concatenate([(down - self.c.offset)[cost < np.inf] for _, down, cost in offers] or [[0.0]])
        )
        if not len(reaches):
            return False
        size = np.broadcast_to(places[:, None], (len(places), len(reaches)))
        ends, upstream = [], np.zeros(size.shape)
        for arrival, (_, down, cost) in zip(arrivals, offers, strict=True):
            costs = np.where((places <= size[..., None]) & (down - self.c.offset <= reaches[:, None]), cost, np.inf)
            ends.append((arrival, costs.argmin(axis=2), down[costs.argmin(axis=2)]))
            upstream += costs.min(axis=2)
        least = sum(map(self._present_cost, [pipe, *arrivals])) + self._end_cost(pipe, now.size[pipe], now.down[pipe])
        changed, feeders = False, ends or self._ends(self.tree.feeders[pipe])
        for pumped in (False, True) if self.c.may_pump[pipe] else (False,):
            up, down = self._highest(pipe, size, pumped, feeders)
            total = upstream + self._pipe_cost(pipe, size, up, down, pumped, feeders) + self._end_cost(pipe, size, down)
            best = np.unravel_index(np.fmin(total, np.inf).argmin(), total.shape)
            if total[best] < least - self.least_gain:
                least, changed = total[best], True
                now.size[pipe], now.up[pipe], now.down[pipe], now.pumped[pipe] = (
                    size[best],
                    up[best],
                    down[best],
                    pumped,
                )
                for (arrival, sizes, _), (starts, downs, _) in zip(ends, offers, strict=True):
                    now.size[arrival], now.up[arrival], now.down[arrival] = (
                        sizes[best],
                        starts[sizes[best]],
                        downs[sizes[best]],
                    )
        return changed

    @np.errstate(all="ignore")
    def advance(self, most: int, elapsed: float) -> None:
        tree, last = self.tree, self.evaluations + min(most, _CELLS_A_BATCH)
        while self.evaluations < last and self.restless.any():
            while not self.restless[cell := self.cells[self.cursor]]:
                self.cursor = (self.cursor + 1) % len(self.cells)
            pipe = cell % len(tree)
            arrivals = tree.feeders[pipe] if cell == pipe else []
            if self._minimise(pipe, arrivals):
                below = int(tree.next_pipe[pipe])
                self.restless[[*arrivals, pipe, below if below >= 0 else len(tree) + pipe]] = True
                if below >= 0:
                    self.restless[[*tree.feeders[below], *{int(tree.next_pipe[below])} - {-1}]] = True
            self.restless[cell], self.evaluations = False, self.evaluations + 1

    def get_ready(self) -> None:
        return

    def best(self) -> tuple[float, float]:
        audit = Audited.of(self.tree, self.levels).audit
        return len(audit.violations), audit.cost

    def finished(self) -> str:
        return "" if self.restless.any() else "settled"

    def designs(self) -> Iterator[Design]:
        yield self.levels.design(self.tree)

    def save(self) -> State:
        counters = np.array([self.evaluations, self.cursor])
        return {name: array.copy() for name, array in vars(self.levels).items()} | {
            "restless": self.restless.copy(),
            "counters": counters,
        }

    def outcome(self) -> State:
        return self.save()

    def restore(self, state: State) -> None:
        self.levels = Levels(*(state[name].copy() for name in vars(self.levels)))
        self.restless, (self.evaluations, self.cursor) = state["restless"].copy(), state["counters"].tolist()

    def migrant(self) -> np.ndarray:
        return np.empty(0)

    def adopt(self, migrant: np.ndarray) -> None:
        """Nothing is random here, so every island is the same."""
