"""The label method in NumPy, for machines without a compiler. cuda_kernels/host/labels.hpp explains each step."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusewer.model.problem import DEPTH_DECIMALS
from gpusewer.physics.corridor import TOLERANCE
from gpusewer.physics.pricing import outfall_pump_cost, trench_cost
from gpusewer.physics.stations import Stations
from gpusewer.sizing.task import Choices, Task

DOWN, COST, UP, REACH, SIZE, PUMPED = range(6)  # columns of a front
_ROUNDING = 1e-12


def _pareto(key: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The rows that no other beats on both, by rising key."""
    order = np.argsort(key, kind="stable")
    order = order[cost[order] < np.append(np.inf, np.fmin.accumulate(np.fmin(cost[order], np.inf))[:-1])]
    return order[np.diff(key[order], append=np.inf) > _ROUNDING]


def _junction(
    fronts: list[np.ndarray], size: int, offset: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Depths, the feeders' least total cost at each, and each feeder's label there."""
    curves = []
    for front in fronts:
        front = front[front[:, SIZE] <= size]
        if not len(front):
            return np.empty(0), np.empty(0), []
        key = front[:, DOWN] - offset[front[:, SIZE].astype(int)]
        rows = _pareto(key, front[:, COST])
        curves.append((key[rows], front[rows]))
    keys = np.unique(np.concatenate([key for key, _ in curves] or [[-np.inf]]))
    keys = keys[keys >= max((key[0] for key, _ in curves), default=-np.inf)]
    labels = [front[np.searchsorted(key, keys, "right") - 1] for key, front in curves]
    return keys, sum((label[:, COST] for label in labels), np.zeros(len(keys))), labels


class _Sizer:
    def __init__(self, task: Task) -> None:
        self.task, self.c, self.tree = task, task.corridor, task.corridor.tree
        self.rules, self.fronts = self.tree.problem.rules, [np.empty((0, 6))] * len(self.tree)

    def price(self, name: str, pipe: int, size: Any, x: np.ndarray) -> np.ndarray:
        """Pipe -1 is an outfall."""
        x, length = x.round(DEPTH_DECIMALS), self.tree.length[pipe] * (pipe >= 0)
        at = {"D": self.rules.catalogue[size], "Q": self.tree.flow[pipe], "L": length, "depth": x, "height": x}
        price, floor = self.task.costs.per_unit[name].unchecked(**at), getattr(self.task.floors, name, None)
        return floor(price, pipe, size, x) if floor else price

    def manhole(self, pipe: int, size: int, depth: np.ndarray) -> Any:
        return (
            self.price("manhole", pipe, size, np.maximum(depth, self.task.cut_depth[pipe]))
            if self.c.has_manhole[pipe]
            else 0
        )

    def lay(
        self, pipe: int, size: int, up: np.ndarray, cost: np.ndarray, reach: np.ndarray, pumped: bool
    ) -> np.ndarray:
        def prices(name: str, x: np.ndarray) -> np.ndarray:
            if name == "pump":
                return self.price(name, pipe, 0, np.maximum(x, 0))
            return self.tree.length[pipe] * self.price(name, pipe, size, x)  # type: ignore[no-any-return]

        down = self.c.at((pipe, size)).highest_end(up)
        cost = cost + trench_cost(prices, up, down, self.c.mean_bulge[pipe])
        cost = cost + outfall_pump_cost(prices, down, self.c.outfall_depth[pipe])
        labels = np.column_stack(np.broadcast_arrays(down, cost, up, reach, size, pumped))
        return labels[up <= self.c.deepest_start[pipe, size] + TOLERANCE]

    def by_pump(self, pipe: int, size: int, fronts: list[np.ndarray], deepest: float) -> list[np.ndarray]:
        task, top, max_lift = self.task, self.c.shallowest_start[pipe, size], self.rules.max_lift
        keys, costs, _ = _junction(fronts, size, 0 * self.c.offset)
        costs = costs + self.manhole(pipe, size, keys)
        keys, costs = keys[rows := _pareto(keys, costs)], costs[rows]
        band = max(min(self.c.deepest_start[pipe, size], deepest) - top, 0) / task.lift_steps
        up = top + band * np.arange(task.lift_steps)
        height = keys - (up + band * task.optimistic)[:, None]
        possible = (height <= max_lift + TOLERANCE) & ((height > 0) | task.optimistic)
        total = np.where(possible, costs + self.price("pump", pipe, 0, np.maximum(height, 0)), np.inf)
        made = [self.lay(pipe, size, up, total.min(axis=1), keys[total.argmin(axis=1)], True)] if len(keys) else []
        if not task.optimistic and (binds := keys - max_lift > top).any():
            cost = costs[binds] + self.price("pump", pipe, 0, np.array([max_lift]))
            made.append(self.lay(pipe, size, keys[binds] - max_lift, cost, keys[binds], True))
        return made

    def size(self, pipe: int) -> np.ndarray:
        c, feeders = self.c, self.tree.feeders[pipe]
        fronts, front = [self.fronts[feeder] for feeder in feeders], np.empty((0, 6))
        arriving, admitted = np.concatenate([labels[:, SIZE] for labels in fronts] or [np.empty(0)]), -1
        for size in np.flatnonzero(c.allowed[pipe]).tolist():
            if (count := int(np.count_nonzero(arriving <= size))) != admitted:
                admitted, (keys, costs, ends) = count, _junction(fronts, size, c.offset)
            if not len(keys):
                continue
            up = np.maximum(c.shallowest_start[pipe, size], keys + c.offset[size])
            cost = costs + self.manhole(pipe, size, up)
            for feeder, end in zip(feeders, ends, strict=True) if self.task.prices_drops else ():
                height, sizes = up - end[:, DOWN], end[:, SIZE].astype(int)
                cost += np.where(
                    height > self.rules.drop_threshold + 1e-9, self.price("drop", feeder, sizes, height), 0
                )
            made = [self.lay(pipe, size, up, cost, keys, False)]
            if c.may_pump[pipe] and up[-1] > c.shallowest_start[pipe, size]:
                made += self.by_pump(pipe, size, fronts, up[-1])
            rivals = front if self.tree.next_pipe[pipe] >= 0 else front[:0]
            both = np.vstack([rivals, *made])
            rows = _pareto(both[:, DOWN] - c.offset[both[:, SIZE].astype(int)], both[:, COST])
            front = np.vstack([front, both[rows[rows >= len(rivals)]]])
        return self.thin(front)

    def thin(self, front: np.ndarray) -> np.ndarray:
        """Joins neighbours in pairs, those that span least first, until few enough are left."""
        while len(front) > self.task.most_labels:
            pairs = np.flatnonzero(front[:-2, SIZE] == front[2:, SIZE])
            pairs = pairs[(pairs - np.searchsorted(front[:, SIZE], front[pairs, SIZE])) % 2 == 0]
            if not len(pairs):
                break
            area = (front[pairs + 1, DOWN] - front[pairs, DOWN]) * (front[pairs, COST] - front[pairs + 1, COST])
            pairs = pairs[np.argsort(area)[: min(len(front) - self.task.most_labels, -(-len(pairs) // 2))]]
            if self.task.optimistic:
                front[pairs, COST:] = front[pairs + 1, COST:]
            front = np.delete(front, pairs + 1, axis=0)
        return front

    def close(self, arrivals: list[int]) -> tuple[float, list[np.ndarray]]:
        fronts, best = [self.fronts[pipe] for pipe in arrivals], (np.inf, list[np.ndarray]())
        for size in np.unique(np.vstack(fronts)[:, SIZE]).astype(int).tolist():
            offered = [fronts[0][fronts[0][:, SIZE] == size]] if len(fronts) == 1 else fronts
            keys, costs, ends = _junction(offered, size, 0 * self.c.offset)
            costs = np.fmin(costs + self.price("manhole", -1, size, keys), np.inf)
            if (station := self.task.station_of(arrivals)) >= 0:
                costs += Stations.of(self.tree).cost(station, keys, self.task.pump_floor(station))
            if costs.min(initial=np.inf) < best[0]:
                best = float(costs.min()), [end[costs.argmin()] for end in ends]
        return best


@np.errstate(all="ignore")
def choose_plain(task: Task) -> Choices:
    sizer, tree, total = _Sizer(task), task.corridor.tree, 0.0
    chosen = np.zeros((len(tree), 6))
    for pipe in tree.order:
        if all(len(sizer.fronts[feeder]) for feeder in tree.feeders[pipe]):
            sizer.fronts[pipe] = sizer.size(pipe)
            chosen[pipe, SIZE] = 0 if len(sizer.fronts[pipe]) else -1
    for arrivals in task.outfalls:
        cost, labels = sizer.close(arrivals)
        total += cost
        if labels:
            chosen[arrivals] = labels
    for pipe in reversed(tree.order) if total < np.inf else ():
        for feeder in tree.feeders[pipe]:
            front = sizer.fronts[feeder]
            key = front[:, DOWN] - task.corridor.offset[front[:, SIZE].astype(int)] * (not chosen[pipe, PUMPED])
            front = front[(front[:, SIZE] <= chosen[pipe, SIZE]) & (key <= chosen[pipe, REACH] + 1e-10)]
            chosen[feeder] = front[front[:, COST].argmin()]
    return Choices(total, chosen[:, SIZE].astype(int), chosen[:, PUMPED] > 0, chosen[:, UP])
