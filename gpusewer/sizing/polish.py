"""Moves levels where the highest are not the cheapest: to avoid a drop, to lift less, or to follow a falling price.

Each round offers every pipe end a few depths round its present one, and finds the best combination over the whole tree.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusewer.model.problem import DEPTH_DECIMALS
from gpusewer.physics.corridor import TOLERANCE, Corridor
from gpusewer.physics.stations import Stations
from gpusewer.sizing.levels import Levels, of_size

_REACHES = (2.0, 1.0, 0.6, 0.3, 0.15, 0.07, 0.03, 0.011, 0.004, 0.0013, 0.0003)  # m
_MANY, _FEW_REACHES = 500, (1.0, 0.4, 0.12, 0.03)  # the finer rounds gain too little to pay on more pipes
_OFFERS = np.array([0, -1, 1, -2, 2])  # the present depth comes first, so that ties keep it
_POINTS_AT_ONCE = 100_000
_ROUNDING = 5e-10  # m; inside what the strict audit allows


class _Polisher:
    def __init__(self, corridor: Corridor, levels: Levels) -> None:
        c, self.tree, self.c = corridor, corridor.tree, corridor
        self.rules, self.size, self.pumped = self.tree.problem.rules, levels.size, levels.pumped
        tables = (
            c.shallowest_start,
            c.deepest_start,
            c.shallowest_end,
            c.deepest_end,
            c.least_deepening,
            c.most_deepening,
        )
        self.limits = of_size(levels.size, *tables)
        self.diameter = self.rules.catalogue[levels.size]

    def price(self, name: str, pipes: Any, x: np.ndarray, **other: Any) -> np.ndarray:
        spread = (slice(None),) + (None,) * (x.ndim - 1)
        at = {"D": self.diameter[pipes], "Q": self.tree.flow[pipes], "L": self.tree.length[pipes]} | other
        x = x.round(DEPTH_DECIMALS)
        price = self.tree.problem.search_costs.whole_life[name].unchecked(
            depth=x, height=x, **{k: v[spread] for k, v in at.items()}
        )
        return np.fmin(price, np.inf)

    def offers(self, up: np.ndarray, down: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        shallowest_start, deepest_start, shallowest_end, deepest_end, least_deepening, most_deepening = self.limits
        tree, offset = self.tree, self.c.offset[self.size]
        no_drop = np.where(tree.next_pipe >= 0, up[tree.next_pipe] - self.rules.drop_threshold, down)
        junction = np.full(len(tree) + 1, -np.inf)
        np.maximum.at(junction, tree.next_pipe, down - offset)
        starts = np.column_stack([up[:, None] + reach * _OFFERS, junction[:-1] + offset, no_drop - most_deepening])
        ends = np.column_stack([down[:, None] + reach * _OFFERS, up + least_deepening, no_drop])
        deepest_start = np.where(
            self.c.has_manhole, deepest_start, np.minimum(deepest_start, np.maximum(up, up[tree.drain[tree.up]]))
        )
        starts[:, 1:] = np.maximum(np.minimum(starts[:, 1:], deepest_start[:, None]), shallowest_start[:, None])
        ends[:, 1:] = np.maximum(np.minimum(ends[:, 1:], deepest_end[:, None]), shallowest_end[:, None])
        return starts, ends

    def arrival_costs(self, starts: np.ndarray, ends: np.ndarray, cut_depth: np.ndarray) -> np.ndarray:
        """For each pipe's end, and each start of the pipe below: the drop, pump or outfall between them."""
        tree, rules, below, down = self.tree, self.rules, self.tree.next_pipe, ends[:, 0]
        offset, feeding = self.c.offset[self.size], below >= 0
        step = np.where(feeding[:, None, None], starts[below, None, :] - ends[:, :, None], 0)
        by_gravity = feeding & ~self.pumped[below]
        least = np.where(by_gravity, offset[below] - offset, -rules.max_lift)[:, None, None]
        cost = np.where((step < least - TOLERANCE) | (step > rules.max_drop + TOLERANCE), np.inf, 0)
        if tree.problem.costs.drop.constant != 0:
            pipes, *_ = dropped = np.nonzero(step > rules.drop_threshold + 1e-9)
            cost[dropped] += self.price("drop", pipes, step[dropped])

        # At a pump or an outfall the deepest arrival sets the price, and the others may not pass it.
        pipes = np.flatnonzero(~by_gravity)
        pipes = pipes[np.lexsort((-down[pipes], tree.down[pipes]))]
        first = np.diff(tree.down[pipes], prepend=-1) != 0
        deepest, others, count = pipes[first], pipes[~first], len(tree.problem.nodes)
        limit, second, widest = np.zeros(count), np.full(count, -np.inf), np.zeros(count)
        limit[tree.down[deepest]] = down[deepest]
        np.maximum.at(second, tree.down[others], down[others])
        np.maximum.at(widest, tree.down[pipes], self.diameter[pipes])
        cost[others] += np.where(ends[others] > limit[tree.down[others], None] + TOLERANCE, np.inf, 0)[..., None]
        depth = np.maximum(ends, second[tree.down, None])
        pipes = deepest[feeding[deepest]]
        lifting, sump = below[pipes], depth[pipes, :, None]
        cost[pipes] += self.price("pump", lifting, np.maximum(sump - starts[lifting, None, :], 0))
        cost[pipes] += self.price(
            "manhole", lifting, np.maximum(sump, np.maximum(starts, cut_depth[:, None])[lifting, None, :])
        )
        pipes = deepest[~feeding[deepest]]
        cost[pipes] += self.price("manhole", pipes, depth[pipes], D=widest[tree.down[pipes]], L=0 * down[pipes])[
            ..., None
        ]
        pipes = pipes[tree.station[tree.down[pipes]] >= 0]
        cost[pipes] += Stations.of(tree).cost(tree.station[tree.down[pipes], None], depth[pipes])[..., None]
        pipes = np.flatnonzero(np.isfinite(self.c.outfall_depth))
        lift = ends[pipes] - self.c.outfall_depth[pipes, None]
        cost[pipes] += np.where(lift > 1e-9, self.price("pump", pipes, lift), 0)[..., None]
        return cost

    def breaks_cover(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """For each pipe, start and end, whether the cover is wrong somewhere between the manholes."""
        between, broken = self.c.between, np.zeros((len(starts), starts.shape[1], ends.shape[1]), dtype=bool)
        top, bottom = of_size(self.size, self.c.top, self.c.bottom)
        for first in range(0, len(between.pipe), _POINTS_AT_ONCE):
            part = np.s_[first : first + _POINTS_AT_ONCE]
            pipe, share, bulge = between.pipe[part], between.share[part, None, None], between.bulge[part, None, None]
            depth = (1 - share) * starts[pipe, :, None] + share * ends[pipe, None, :] + bulge
            wrong = (depth < top[pipe, None, None] - _ROUNDING) | (depth > bottom[pipe, None, None] + _ROUNDING)
            runs = np.flatnonzero(np.diff(pipe, prepend=-1))
            broken[pipe[runs]] |= np.logical_or.reduceat(wrong, runs)
        return broken

    def improve(self, up: np.ndarray, down: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        tree, everything, cut_depth = self.tree, slice(None), self.c.cut_depths(up)
        starts, ends = self.offers(up, down, reach)
        least_deepening, most_deepening = (limit[:, None, None] for limit in self.limits[4:])
        rise = ends[:, None, :] - starts[:, :, None]
        mean = (starts[:, :, None] + ends[:, None, :]) / 2 + self.c.mean_bulge[:, None, None]
        laid = self.price("pipe", everything, mean)
        laid[(rise < least_deepening - 1e-13) | (rise > most_deepening + 1e-13) | self.breaks_cover(starts, ends)] = (
            np.inf
        )
        arrival = self.arrival_costs(starts, ends, cut_depth)
        manholes = self.price("manhole", everything, np.maximum(starts, cut_depth[:, None]))
        above = np.vstack([np.where((self.c.has_manhole & ~self.pumped)[:, None], manholes, 0), 0 * starts[:1]])
        start_for, end_for = np.zeros(ends.shape, dtype=int), np.zeros(starts.shape, dtype=int)
        for tier in tree.tiers:
            through = above[tier, :, None] + laid[tier]
            start_for[tier], onward = through.argmin(axis=1), through.min(axis=1)[:, :, None] + arrival[tier]
            end_for[tier] = onward.argmin(axis=1)
            np.add.at(above, tree.next_pipe[tier], onward.min(axis=1))
        if not np.isfinite(above[-1, 0]):
            return up, down
        start, end = np.zeros(len(tree) + 1, dtype=int), np.zeros(len(tree), dtype=int)
        for tier in reversed(tree.tiers):
            end[tier] = end_for[tier, start[tree.next_pipe[tier]]]
            start[tier] = start_for[tier, end[tier]]
        return of_size(start[:-1], starts)[0], of_size(end, ends)[0]


@np.errstate(all="ignore")
def polish(corridor: Corridor, levels: Levels) -> Levels:
    polisher, up, down = _Polisher(corridor, levels), levels.up, levels.down
    for reach in _REACHES if len(up) <= _MANY else _FEW_REACHES:
        up, down = polisher.improve(up, down, reach)
    return Levels(levels.size, up, down, levels.pumped)
