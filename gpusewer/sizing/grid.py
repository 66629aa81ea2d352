"""Sizing over a grid of levels, for what labels cannot judge: limited drops, uneven prices, ground between manholes.

A deeper and dearer pipe may then be the only one that fits, so every level is kept, with the least cost of all that
lies upstream of it. gpusewer/sizing/cells.py says which levels there are, and what they cost.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpusewer.sizing.cells import Cells
from gpusewer.sizing.levels import Levels

_ALL = slice(None)


def _by_difference(values: np.ndarray, count: int) -> np.ndarray:
    """A view whose entry [..., i, j] is that for i - j, from 2 × count - 1 values that begin at 1 - count."""
    return sliding_window_view(values, count, axis=-1)[..., ::-1]


class _Search:
    """Costs are (sizes of a pipe, levels of a node), and infinite where no design gets there."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.corridor, self.tree = cells, cells.corridor, cells.corridor.tree
        self.rules = self.tree.problem.rules
        self.sizes = [np.flatnonzero(allowed) for allowed in self.corridor.allowed]
        self.start_cost: dict[int, np.ndarray] = {}
        self.end_cost: dict[int, np.ndarray] = {}

    def arriving(self, feeder: int, starts: slice) -> np.ndarray:
        """(feeder's sizes, starts of the pipe below, feeder's ends), with the drop between them."""
        cells, node, ends = self.cells, self.tree.down[feeder], self.end_cost[feeder]
        count = ends.shape[1]
        height = np.arange(1 - count, count) * cells.step
        too_high = np.where(height > self.rules.max_drop + cells.play, np.inf, 0)
        drops = cells.drop_price(feeder, self.sizes[feeder], height) + too_high
        cost = ends[:, None, :] + _by_difference(drops, count)[:, starts]
        if cells.is_open(node) and range(count)[starts][-1] == count - 1:
            cost[:, -1] = ends + _by_difference(too_high, count)[-1]
        return cost

    def last_end(self, pipe: int, sizes: np.ndarray, feeder: int, starts: slice) -> np.ndarray:
        """(sizes, feeder's sizes, starts): the feeder's deepest end that flows in by gravity; below 0 for none."""
        cells, offset, count = self.cells, self.corridor.offset, self.end_cost[feeder].shape[1]
        least_step = np.ceil((offset[sizes, None] - offset[self.sizes[feeder]] - cells.play) / cells.step).astype(int)
        start = np.arange(count)[starts]
        last = np.minimum(start - np.maximum(least_step, 0)[..., None], count - 1)
        if cells.is_open(self.tree.up[pipe]):
            last[..., start == count - 1] = count - 1
        return np.where((self.sizes[feeder] <= sizes[:, None])[..., None], last, -1)

    def junction(self, pipe: int, sizes: np.ndarray, starts: slice) -> tuple[np.ndarray, np.ndarray | None]:
        """The cost up to each start by gravity; and behind a pump, for each depth of its sump too."""
        cells, may_pump = self.cells, self.corridor.may_pump[pipe]
        manhole = cells.manhole_price(pipe, sizes)
        by_gravity = manhole[:, starts].copy()
        by_pump = manhole[:, None, :] + self.pump_prices(pipe)[starts] if may_pump else None
        for feeder in self.tree.feeders[pipe]:
            no_deeper = np.minimum.accumulate(self.arriving(feeder, starts), axis=2)
            last = self.last_end(pipe, sizes, feeder, starts)
            feeder_size, start = np.ogrid[: no_deeper.shape[0], : no_deeper.shape[1]]
            by_gravity += np.where(last >= 0, no_deeper[feeder_size, start, np.maximum(last, 0)], np.inf).min(axis=1)
            if by_pump is not None:
                by_pump += self.no_larger(no_deeper, feeder, sizes)
        return by_gravity, by_pump

    def no_larger(self, cost: np.ndarray, pipe: int, sizes: np.ndarray) -> np.ndarray:
        """For each of these sizes, the least cost over the pipe's own sizes up to it. May change `cost`."""
        for place in range(1, len(cost)):
            np.minimum(cost[place], cost[place - 1], out=cost[place])
        largest = np.searchsorted(self.sizes[pipe], sizes, "right") - 1
        least = cost[largest]
        least[largest < 0] = np.inf
        return least

    def pump_prices(self, pipe: int) -> np.ndarray:
        """(starts, depths of the sump)"""
        cells, node = self.cells, self.tree.up[pipe]
        count = len(cells.depths(node))
        height = np.arange(count) * cells.step
        too_high = np.where(height > self.rules.max_lift + cells.play, np.inf, 0)
        price = cells.pump_price(pipe, height)
        prices = _by_difference(np.append((price + too_high)[::-1], np.full(count - 1, np.inf)), count).copy()
        if cells.is_open(node):
            prices[:, -1] = (cells.pump_price(pipe, height, or_more=True) + too_high)[::-1]
        return prices

    def laying(self, pipe: int, places: slice, ends: slice) -> np.ndarray:
        """(sizes, starts, ends): the cost with the pipe itself."""
        cells, sizes, before = self.cells, self.sizes[pipe][places], self.start_cost[pipe][places]
        up, down = self.tree.up[pipe], self.tree.down[pipe]
        start, end = cells.depths(up), cells.depths(down)
        mean = (start[0] + end[0] + np.arange(len(start) + len(end) - 1) * cells.step) / 2
        price = sliding_window_view(cells.pipe_price(pipe, sizes, mean), len(end), axis=-1)
        cost = before[..., None] + price[..., ends]
        shallowest, deepest = cells.start_window(pipe, sizes, end[ends])
        cost[(start[:, None] < shallowest[:, None]) | (start[:, None] > deepest[:, None])] = np.inf
        if cells.is_open(up) or cells.is_open(down):
            floor = sliding_window_view(cells.pipe_price(pipe, sizes, mean, or_more=True), len(end), axis=-1)
            if cells.is_open(up):
                cost[:, -1] = np.where(start[-1] <= deepest, before[:, -1:] + floor[:, -1, ends], np.inf)
            if cells.is_open(down) and range(len(end))[ends][-1] == len(end) - 1:
                cost[..., -1] = before + floor[..., -1]
        return cost

    def extend(self, pipe: int) -> None:
        c, cells, sizes = self.corridor, self.cells, self.sizes[pipe]
        by_gravity, by_pump = self.junction(pipe, sizes, _ALL)
        start = by_gravity if by_pump is None else np.minimum(by_gravity, by_pump.min(axis=2))
        inside = cells.inside(self.tree.up[pipe], c.shallowest_start[pipe, sizes], c.deepest_start[pipe, sizes])
        self.start_cost[pipe] = np.where(inside, start, np.inf)
        end = self.laying(pipe, _ALL, _ALL).min(axis=1) + cells.outfall_lift_price(pipe)
        inside = cells.inside(self.tree.down[pipe], c.shallowest_end[pipe, sizes], c.deepest_end[pipe, sizes])
        self.end_cost[pipe] = np.where(inside, end, np.inf)

    def close(self, node: int, chosen: dict[int, tuple[int, int]]) -> float:
        """The least cost of all that drains to this outfall or station. Notes each arrival's size and end."""
        arrivals = self.tree.arrivals[node]
        sizes = np.unique(np.concatenate([self.sizes[pipe] for pipe in arrivals]))
        total = self.cells.outlet_price(node, sizes)
        for pipe in arrivals:
            ends = self.end_cost[pipe]
            total += ends if len(arrivals) == 1 else self.no_larger(np.minimum.accumulate(ends, axis=1), pipe, sizes)
        place, deepest = _least_of(total)
        for pipe in arrivals:
            fitting = self.end_cost[pipe][self.sizes[pipe] <= sizes[place], : deepest + 1]
            chosen[pipe] = (place, deepest) if len(arrivals) == 1 or not fitting.size else _least_of(fitting)
        return float(total[place, deepest])

    def trace(self, chosen: dict[int, tuple[int, int]]) -> Levels:
        """Works upstream from the chosen ends at the outfalls."""
        tree, count = self.tree, len(self.tree)
        found = Levels(np.zeros(count, dtype=int), np.zeros(count), np.zeros(count), np.zeros(count, dtype=bool))
        for pipe in reversed(tree.order):
            place, end = chosen[pipe]
            start = int(self.laying(pipe, slice(place, place + 1), slice(end, end + 1)).argmin())
            size, row = self.sizes[pipe][place : place + 1], slice(start, start + 1)
            found.size[pipe] = size[0]
            found.up[pipe] = self.cells.depths(tree.up[pipe])[start]
            found.down[pipe] = self.cells.depths(tree.down[pipe])[end]
            by_gravity, by_pump = self.junction(pipe, size, row)
            found.pumped[pipe] = by_pump is not None and by_pump.min() < by_gravity.min()
            for feeder in tree.feeders[pipe]:
                last = self.last_end(pipe, size, feeder, row)[0]
                if by_pump is not None and found.pumped[pipe]:
                    last = np.where(self.sizes[feeder][:, None] <= size, by_pump.argmin(), -1)
                cost = self.arriving(feeder, row)[:, 0]
                chosen[feeder] = _least_of(np.where(np.arange(cost.shape[1]) <= last, cost, np.inf))
        return found


def _least_of(cost: np.ndarray) -> tuple[int, int]:
    return divmod(int(cost.argmin()), cost.shape[1])


@np.errstate(all="ignore")
def search_grid(cells: Cells) -> tuple[float, Levels | None]:
    """The least total over these cells, and levels for it. They may break a limit by the cells' play."""
    search, tree = _Search(cells), cells.corridor.tree
    for pipe in tree.order:
        search.extend(pipe)
        if np.isinf(search.end_cost[pipe]).all():
            return np.inf, None
    chosen: dict[int, tuple[int, int]] = {}
    total = sum(search.close(node, chosen) for node in np.flatnonzero(tree.outfall).tolist() if tree.arrivals[node])
    return total + cells.corridor.fixed_cost, search.trace(chosen) if total < np.inf else None
