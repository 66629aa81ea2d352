"""A steady water line through the designed pipes, which says what a larger pipe would gain.

The engine gives each manhole's level. This model only gives the change in it, so it need not be right about the rest.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gpusewer.audit.flow import GRAVITY
from gpusewer.export.swmm_new import manning_n
from gpusewer.export.trial import Trial

_FULL_BORE_FRICTION = 4 ** (10 / 3) / np.pi**2  # Manning's slope is this × n² Q² / D^(16/3)
_AROUND_A_FLOOD = 1800.0  # s before and after its peak, in which the water below it counts
_SHORTEST_SPILL = 120.0  # s; the peak of a shorter one is a spike, and no flow
_LEAST_JOLT = 0.3  # m over the steady line
_LONGEST_JOLT = 20.0  # s of the network's greatest flow that one spills
NO_PIPE = -1


class Backwater:
    """Arrays have one entry for each pipe, and levels are those at its start. A size is a place in the catalogue."""

    def __init__(self, trial: Trial) -> None:
        self.trial, s = trial, trial.survey
        self.tree, self.catalogue, links = s.tree, s.problem.rules.catalogue, trial.links
        self.sizes = np.minimum(np.searchsorted(self.catalogue, s.diameter - 1e-9), len(self.catalogue) - 1)
        # A pump, or a rising main, parts the water line.
        joined = [
            below >= 0 and not s.main[below] and link.ends[1] is links[below].ends[0]
            for link, below in zip(links, self.tree.next_pipe.tolist(), strict=True)
        ]
        self.below = np.where(joined, self.tree.next_pipe, NO_PIPE)
        self.upstream_order = [pipe for pipe in reversed(self.tree.order) if not s.main[pipe]]
        self.last = np.arange(len(links))  # the pipe through which its water leaves the line
        for pipe in self.upstream_order:
            self.last[pipe] = pipe if self.below[pipe] == NO_PIPE else self.last[self.below[pipe]]
        self.tailwater = self._tailwater()
        self._highest_allowed = np.array([link.ends[0].flood_level for link in links]) - s.problem.engine.min_freeboard
        # No pipe can help a manhole that lies below the water at the end of its line.
        self.drowned = self.tailwater[self.last] >= self._highest_allowed
        depth = s.fill * s.diameter
        self._free_start, self._free_end = s.invert_up + depth, s.invert_down + depth
        area = np.pi / 4 * self.catalogue**2
        friction = _FULL_BORE_FRICTION * manning_n(s) ** 2 * self.tree.length
        minor = np.array([link.loss_coefficient for link in links]) / (2 * GRAVITY)
        self._resistance = friction[:, None] / self.catalogue ** (16 / 3) + minor[:, None] / area**2

    def _tailwater(self) -> np.ndarray:
        """At the end of each last pipe. A high tide does not count where the flooding came at another hour."""
        run, links = self.trial.run, self.trial.links
        levels = np.array([run.nodes[link.ends[1].row.key].highest_level for link in links])
        near_a_flood: dict[int, np.ndarray] = {}
        for pipe, link in enumerate(links):
            node = run.nodes[link.ends[0].row.key]
            if node.peak_overflow > 0:
                near = np.abs(run.seconds - node.overflow_second) <= _AROUND_A_FLOOD
                near_a_flood[self.last[pipe]] = near | near_a_flood.get(self.last[pipe], False)
        for last, near in near_a_flood.items():
            series = run.levels.get(links[last].ends[1].row.key)
            if series is not None and near.any():
                levels[last] = series[near].max()
        return levels

    def losses(self, flows: np.ndarray) -> np.ndarray:
        """(pipes, sizes): the head that each takes when it runs full."""
        return self._resistance * flows[:, None] ** 2

    def line(self, losses: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The levels, and whether each follows the water below the pipe's end."""
        loss = losses[np.arange(len(sizes)), sizes].tolist()
        free_start, free_end, below = self._free_start.tolist(), self._free_end.tolist(), self.below.tolist()
        levels, backed, tailwater = list(free_start), [False] * len(sizes), self.tailwater.tolist()
        for pipe in self.upstream_order:
            water = tailwater[pipe] if below[pipe] == NO_PIPE else levels[below[pipe]]
            levels[pipe] = max(free_start[pipe], max(water, free_end[pipe]) + loss[pipe])
            backed[pipe] = water > free_end[pipe] and levels[pipe] > free_start[pipe]
        return np.array(levels), np.array(backed)

    @cached_property
    def present_line(self) -> np.ndarray:
        """With the sizes and the flows of the run."""
        return self.line(self.losses(self.trial.load_flows), self.sizes)[0]

    @cached_property
    def failing(self) -> np.ndarray:
        """Whether the manhole that a pipe drains is too full."""
        too_full, s = set(self.trial.too_full), self.trial.survey
        return np.array([link.ends[0] in too_full for link in self.trial.links]) & ~self.tree.cut & ~s.main

    @cached_property
    def jolted(self) -> np.ndarray:
        """Whether it fails by a jolt, as when its pipes fill and the water in them must stop, and not by its flows."""
        return self.fails_briefly & (self.trial.start_levels > self.present_line + _LEAST_JOLT)

    @property
    def only_jolts(self) -> bool:
        """Whether the design fails, but would carry its flows if they were steady."""
        carried = self.fails_briefly & (self.present_line < self._highest_allowed)
        return self.trial.run.is_sound and 0 < carried.sum() == len(self.trial.too_full)

    @cached_property
    def fails_briefly(self) -> np.ndarray:
        trial = self.trial
        volumes = np.array([trial.run.nodes[link.ends[0].row.key].flood_volume for link in trial.links])
        return self.failing & ~self.drowned & (volumes < _LONGEST_JOLT * trial.peak_flows.max())

    def unflooded_flows(self) -> np.ndarray:
        """What each pipe must carry once nothing spills above it."""
        trial, tree = self.trial, self.tree
        nodes = [trial.run.nodes[link.ends[0].row.key] for link in trial.links]
        spilt = np.array([min(node.peak_overflow, node.flood_volume / _SHORTEST_SPILL) for node in nodes])
        spilt[tree.cut | self.drowned] = 0
        for pipe in tree.order:
            if tree.next_pipe[pipe] >= 0:
                spilt[tree.next_pipe[pipe]] += spilt[pipe]
        return np.minimum(trial.load_flows + spilt, trial.most_flows)
