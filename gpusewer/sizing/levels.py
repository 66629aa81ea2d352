"""Sizes and depths of one layout, and the highest levels that given sizes allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.model.design import Design
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.physics.laying import Junction
from gpusewer.physics.stations import whole_design


@dataclass(frozen=True, eq=False)
class Levels:
    """One entry for each gravity pipe."""

    size: np.ndarray  # place in the catalogue
    up: np.ndarray  # m below ground
    down: np.ndarray
    pumped: np.ndarray

    @classmethod
    def none(cls) -> Levels:
        return cls(np.empty(0, dtype=int), np.empty(0), np.empty(0), np.empty(0, dtype=bool))

    def design(self, tree: Tree) -> Design:
        return whole_design(tree, tree.problem.rules.catalogue[self.size], self.up, self.down)


def of_size(size: np.ndarray, *tables: np.ndarray) -> list[np.ndarray]:
    return [table[np.arange(len(size)), size] for table in tables]


def highest_levels(corridor: Corridor, size: np.ndarray, pumped: np.ndarray, pump_start: np.ndarray) -> Levels:
    """Pumps lift to `pump_start` where they can. The result may lie too deep; the audit decides."""
    c, tree, rules = corridor, corridor.tree, corridor.tree.problem.rules
    limits = c.at((np.arange(len(tree)), size))
    up, down = limits.shallowest_start.copy(), limits.shallowest_end.copy()
    offset, lifts, snap = c.offset[size], np.zeros(len(tree), dtype=bool), c.lattice.deeper
    level, deepest = np.full(len(tree) + 1, -np.inf), np.full(len(tree) + 1, -np.inf)
    for tier in tree.tiers:
        junction = Junction(deepest[tier], level[tier] + offset[tier])
        lifted = junction.lifted_start(np.maximum(up[tier], pump_start[tier]), rules.max_lift)
        lifts[tier] = pumped[tier] & (lifted < junction.least_start - 1e-9)
        up[tier] = snap(np.where(lifts[tier], lifted, np.maximum(up[tier], junction.least_start)), 0, tier)
        down[tier] = snap(limits.at(tier).highest_end(up[tier]), 1, tier)
        np.maximum.at(level, tree.next_pipe[tier], down[tier] - offset[tier])
        np.maximum.at(deepest, tree.next_pipe[tier], down[tier])
    for tier in reversed(tree.tiers) if np.isfinite(rules.max_drop) else ():
        feeding = tier[tree.next_pipe[tier] >= 0]
        down[feeding] = snap(np.maximum(down[feeding], up[tree.next_pipe[feeding]] - rules.max_drop), 1, feeding)
        up[feeding] = snap(np.maximum(up[feeding], limits.at(feeding).highest_start(down[feeding])), 0, feeding)
    return Levels(size, up, down, lifts)
