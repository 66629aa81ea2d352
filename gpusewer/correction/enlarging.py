"""The cheapest larger pipes that bring the water line under each manhole's rim."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.correction.backwater import NO_PIPE, Backwater

_LEAST_VELOCITY = 0.3  # m/s flowing full; a larger pipe would be a tank
_FIRST_MARGIN = 0.1  # m under the limit; it doubles each time that a manhole fails again
# The last of the head that the largest pipes could gain is the dearest by far, so no margin asks for it.
_SHARE_LEFT = 0.25
_AMPLE = 1000.0  # m
_LEVEL_TOLERANCE = 1e-6  # m


@dataclass(frozen=True)
class Enlargement:
    sizes: np.ndarray
    decisive: np.ndarray  # the pipes that the water line depends on, and that may not shrink
    beyond_help: np.ndarray  # the pipes whose first manhole is too full, whatever the sizes


class Enlarger:
    def __init__(self, water: Backwater, failing: np.ndarray, failures: np.ndarray) -> None:
        """`failing` is the pipes whose first manhole is to be helped, and `failures` how often it was too full."""
        self.water, self.failing, trial, s = water, failing, water.trial, water.trial.survey
        flows = water.unflooded_flows()
        self.losses = water.losses(flows)
        self.concerned = np.isin(water.last, water.last[self.failing & ~water.drowned]) & ~s.tree.cut & ~s.main
        slack = np.array([trial.freeboard(link.ends[0]) for link in trial.links]) - s.problem.engine.min_freeboard
        # The level of our line at which the engine's would reach the limit.
        slack = np.where(failing, np.minimum(slack, 0), np.where(water.failing, np.inf, slack))
        self.limit = water.present_line + np.minimum(slack, _AMPLE)
        self.margin = np.where(failing, _FIRST_MARGIN * 2.0 ** (failures - 1), np.minimum(slack, _FIRST_MARGIN))
        widest = np.sqrt(4 / np.pi * flows / _LEAST_VELOCITY)
        self.useful = np.maximum(np.searchsorted(water.catalogue, widest, side="right") - 1, water.sizes)
        depth = (s.depth_up + s.depth_down)[:, None] / 2 + water.catalogue - s.diameter[:, None]
        at = {"D": water.catalogue, "Q": s.flow[:, None], "L": s.tree.length[:, None], "depth": depth}
        self.prices = s.problem.costs.pipe.unchecked(**at) * s.tree.length[:, None]

    def plan(self, largest: np.ndarray) -> Enlargement:
        """No pipe grows beyond `largest`."""
        water, largest = self.water, self._progressive(largest)
        lowest = water.line(self.losses, largest)[0]
        beyond_help = self.concerned & (water.drowned | (lowest > self.limit - _LEVEL_TOLERANCE))
        within_reach = lowest + _SHARE_LEFT * (self.limit - lowest)
        targets = np.where(self.concerned & ~beyond_help, np.maximum(self.limit - self.margin, within_reach), np.inf)
        sizes = water.sizes.copy()
        while (step := self._best_step(sizes, targets, largest)) is not None:
            sizes[step] += 1
        self._take_back(sizes, targets)
        backed = water.line(self.losses, sizes)[1]
        decisive = self.concerned & (backed | self.failing | (sizes > water.sizes))
        return Enlargement(sizes, decisive, (beyond_help | water.drowned) & self.failing)

    def _progressive(self, largest: np.ndarray) -> np.ndarray:
        """A pipe may grow with its feeders, but not beyond the pipe below."""
        tree, useful = self.water.tree, self.useful.copy()
        for pipe in tree.order:
            useful[pipe] = max([useful[pipe], *useful[tree.feeders[pipe]]])
        largest = np.maximum(np.minimum(largest, useful), self.water.sizes)
        for pipe in self.water.upstream_order:
            if (below := tree.next_pipe[pipe]) >= 0 and not tree.main[below]:
                largest[pipe] = min(largest[pipe], largest[below])
        return largest

    def _best_step(self, sizes: np.ndarray, targets: np.ndarray, largest: np.ndarray) -> list[int] | None:
        """The pipe that gains most for its price by one size more, with those below it that must then grow too."""
        water, tree, pipes = self.water, self.water.tree, np.arange(len(sizes))
        levels, backed = water.line(self.losses, sizes)
        excess = np.maximum(levels - targets - _LEVEL_TOLERANCE, 0)
        served = (excess > 0).astype(float)
        for pipe in reversed(water.upstream_order):
            if backed[pipe] and (below := water.below[pipe]) != NO_PIPE:
                served[below] += served[pipe]
                excess[below] = max(excess[below], excess[pipe])
        larger = np.minimum(sizes + 1, largest)
        gain = served * np.minimum(self.losses[pipes, sizes] - self.losses[pipes, larger], excess)
        price = np.fmax(self.prices[pipes, larger] - self.prices[pipes, sizes], 1e-9)
        follower = np.where((sizes[tree.next_pipe] == sizes) & ~tree.main[tree.next_pipe], tree.next_pipe, NO_PIPE)
        for pipe in water.upstream_order:
            if follower[pipe] != NO_PIPE:
                gain[pipe] += gain[follower[pipe]]
                price[pipe] += price[follower[pipe]]
        worth = np.where(larger > sizes, gain / price, 0)
        if not worth.any():
            return None
        step = [int(worth.argmax())]
        while follower[step[-1]] != NO_PIPE:
            step.append(follower[step[-1]])
        return step

    def _take_back(self, sizes: np.ndarray, targets: np.ndarray) -> None:
        """Later steps can make an earlier one needless."""
        water, tree = self.water, self.water.tree
        targets = np.maximum(targets, water.line(self.losses, sizes)[0]) + _LEVEL_TOLERANCE
        for pipe in reversed(water.upstream_order):
            smallest = max([water.sizes[pipe], *(sizes[each] for each in tree.feeders[pipe] if not tree.main[each])])
            while sizes[pipe] > smallest:
                sizes[pipe] -= 1
                if (water.line(self.losses, sizes)[0] > targets).any():
                    sizes[pipe] += 1
                    break
