"""Every depth that each pipe's ends can take in some valid design, as intervals.

Nothing here is approximate, so an empty set proves that no design exists. Prices play no part.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from gpusewer.physics.corridor import TOLERANCE, Corridor
from gpusewer.sizing.levels import Levels

Interval = tuple[float, float]  # depths in m, the shallower first
Depths = list[Interval]  # apart, and in order
_PARALLEL = 1e-12  # two limits whose gradients differ by less never cross
_LIFTED = 1e-9  # m; a start this far above the junction's level has a pump


def _union(intervals: Iterable[Interval]) -> Depths:
    united: Depths = []
    for low, high in sorted(intervals):
        if united and low <= united[-1][1]:
            united[-1] = united[-1][0], max(high, united[-1][1])
        else:
            united.append((low, high))
    return united


def _common(first: Depths, second: Depths) -> Depths:
    overlaps = ((max(a[0], b[0]), min(a[1], b[1])) for a in first for b in second)
    return [(low, max(low, high)) for low, high in overlaps if low <= high + TOLERANCE]


def _nearest(depths: Depths, window: Interval, wanted: float) -> tuple[float, float]:
    """By how much the depths miss the window, and the one in it that is nearest to `wanted`."""
    found = []
    for interval in depths:
        low, high = max(interval[0], window[0]), min(interval[1], window[1])
        depth = min(max(wanted, low), high)
        miss = low - high if low > high + 2 * TOLERANCE else 0.0
        found.append((miss, abs(depth - wanted), min(max(depth, interval[0]), interval[1])))
    miss, _, depth = min(found)
    return miss, depth


class Reach:
    """`corridor` must be one that leaves the ground between manholes to its user."""

    def __init__(self, corridor: Corridor, allowed: np.ndarray, may_pump: np.ndarray) -> None:
        self.corridor, self.tree, self.may_pump = corridor, corridor.tree, may_pump
        self.rules, self.offset = corridor.tree.problem.rules, corridor.offset.tolist()
        self.starts: list[dict[int, Depths]] = [{} for _ in range(len(self.tree))]  # by size
        self.ends: list[dict[int, Depths]] = [{} for _ in range(len(self.tree))]
        self.stuck: list[int] = []  # pipes that cannot be laid although their feeders can
        for pipe in self.tree.order:
            if all(self.ends[feeder] for feeder in self.tree.feeders[pipe]):
                self._extend(pipe, np.flatnonzero(allowed[pipe]).tolist())
                if not self.ends[pipe]:
                    self.stuck.append(pipe)

    def _least_step(self, pipe: int, size: int, feeder_size: int) -> float:
        """How much deeper than a feeder's end the pipe must start."""
        return -self.rules.max_lift if self.may_pump[pipe] else self.offset[size] - self.offset[feeder_size]

    def _extend(self, pipe: int, sizes: list[int]) -> None:
        c = self.corridor
        for size in sizes:
            starts = [(float(c.shallowest_start[pipe, size]), float(c.deepest_start[pipe, size]))]
            for feeder in self.tree.feeders[pipe]:
                offered = _union(
                    (low + self._least_step(pipe, size, feeder_size), high + self.rules.max_drop)
                    for feeder_size, depths in self.ends[feeder].items()
                    if feeder_size <= size
                    for low, high in depths
                )
                starts = _common(starts, offered)
            limits = [(float(c.shallowest_end[pipe, size]), float(c.deepest_end[pipe, size]))]
            reached = [self._ends_from(pipe, size, interval) for interval in starts]
            if ends := _union(_common(reached, limits)):
                self.starts[pipe][size] = starts
                self.ends[pipe][size] = ends

    def _ends_from(self, pipe: int, size: int, starts: Interval) -> Interval:
        """Eliminates the start from the linear limits on both ends. The answer is upside down where there is none."""
        c = self.corridor
        if not c.has_ground_between[pipe]:
            return starts[0] + float(c.least_deepening[pipe, size]), starts[1] + float(c.most_deepening[pipe, size])
        gradient, lowest, highest = c.start_limits(pipe, size)
        gradient = np.append(gradient, 0)
        room = np.append(highest, starts[1]) - np.append(lowest, starts[0])[:, None]
        closing = gradient[:, None] - gradient
        if (room[np.abs(closing) <= _PARALLEL] < -TOLERANCE).any():
            return math.inf, -math.inf
        below, above = closing < -_PARALLEL, closing > _PARALLEL
        return float((room[below] / closing[below]).max()), float((room[above] / closing[above]).min())

    def levels(self, wanted: Levels | None = None) -> Levels:
        """A valid design, as near to the wanted one as each step upstream allows; else a shallow one."""
        count = len(self.tree)
        wanted = wanted or Levels(np.zeros(count, dtype=int), *np.zeros((3, count)))
        found = Levels(np.zeros(count, dtype=int), np.zeros(count), np.zeros(count), np.zeros(count, dtype=bool))
        for pipe in reversed(self.tree.order):
            self._choose_end(pipe, wanted, found)
            size = int(found.size[pipe])
            gradient, lowest, highest = self.corridor.start_limits(pipe, size)
            shift = gradient * found.down[pipe]
            window = float((lowest + shift).max()), float((highest + shift).min())
            found.up[pipe] = _nearest(self.starts[pipe][size], window, wanted.up[pipe])[1]
        return found

    def _choose_end(self, pipe: int, wanted: Levels, found: Levels) -> None:
        below, options = int(self.tree.next_pipe[pipe]), []
        for size, depths in self.ends[pipe].items():
            window = -math.inf, math.inf
            if below >= 0:
                if size > found.size[below]:
                    continue
                least_step = self._least_step(below, found.size[below], size)
                window = found.up[below] - self.rules.max_drop, found.up[below] - least_step
            miss, depth = _nearest(depths, window, wanted.down[pipe])
            options.append((miss, abs(size - wanted.size[pipe]), size, depth))
        _, _, found.size[pipe], found.down[pipe] = min(options)
        if below >= 0:
            junction = found.down[pipe] + self.offset[found.size[below]] - self.offset[found.size[pipe]]
            found.pumped[below] |= found.up[below] < junction - _LIFTED


def repaired(corridor: Corridor, rough: Levels) -> list[Levels]:
    """Valid levels for the same sizes and pumps: the nearest to the rough ones, and the highest. None may exist."""
    same_size = np.arange(corridor.allowed.shape[1]) == rough.size[:, None]
    reach = Reach(corridor, corridor.allowed & same_size, rough.pumped)
    return [] if reach.stuck else [reach.levels(rough), reach.levels()]
