"""The designs that are made pipe by pipe, with no look ahead. They may break a rule."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpusewer.physics.corridor import TOLERANCE, Corridor, ground_fall
from gpusewer.physics.laying import Junction
from gpusewer.physics.stations import Stations
from gpusewer.sizing.levels import Levels, highest_levels

RULE = (
    "Working downstream, each pipe is the smallest that keeps every rule at the ground's slope or at a usual grade,"
    " and lies as shallow as it can. A pump is built where the pipe would pass the greatest cover."
    " Several usual grades were tried, and the cheapest design is shown."
)
# An engineer takes a larger pipe rather than lay one steeper than this in flat ground. The last means never.
USUAL_GRADES = (0.001, 0.002, 0.004, 1.0)

# Gets some pipes, and for each size their start and end, the end infinite where it does not fit. Gives their sizes.
SizeRule = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def conventional_levels(corridor: Corridor, grade: float, pump_from: float = np.inf) -> Levels:
    tree, fall = corridor.tree, ground_fall(corridor.tree)
    flattest = (corridor.least_deepening + fall[:, None]) / tree.length[:, None]

    def smallest_that_works(pipes: np.ndarray, up: np.ndarray, down: np.ndarray) -> np.ndarray:
        needed = np.where(np.isfinite(down), flattest[pipes], np.inf)
        # Where no size manages the grade, one within a tenth of the flattest will do.
        accepted = np.maximum(np.maximum(grade, fall[pipes] / tree.length[pipes]), 1.1 * needed.min(axis=1))
        return (needed <= accepted[:, None]).argmax(axis=1)

    return _downstream(corridor, smallest_that_works, pump_from)


@np.errstate(invalid="ignore")
def rough_cost(corridor: Corridor, levels: Levels) -> float:
    """Of the pipes, manholes, pumps and stations: enough to rank designs at a small part of an audit's time."""
    tree, prices = corridor.tree, corridor.tree.problem.costs.whole_life
    at = {"D": tree.problem.rules.catalogue[levels.size], "Q": tree.flow, "L": tree.length}
    deepest = np.full(len(tree.problem.nodes), -np.inf)
    np.maximum.at(deepest, tree.down, levels.down)
    sump = np.where(tree.cut, levels.up, np.maximum(deepest[tree.up], levels.up))
    cost = prices["pipe"].unchecked(depth=(levels.up + levels.down) / 2 + corridor.mean_bulge, **at).sum()
    cost += prices["manhole"].unchecked(depth=sump, **at)[corridor.has_manhole].sum()
    cost += prices["pump"].unchecked(Q=tree.flow, height=sump - levels.up)[levels.pumped].sum()
    stations = np.flatnonzero(tree.station >= 0)
    cost += Stations.of(tree).cost(tree.station[stations], np.maximum(deepest[stations], 0)).sum()
    return float(np.nan_to_num(cost, nan=np.inf))


def highest_ending_levels(corridor: Corridor) -> Levels:
    """The smallest size that ends at the least cover; where none does, the one that ends highest."""

    def highest_ending(pipes: np.ndarray, up: np.ndarray, down: np.ndarray) -> np.ndarray:
        shallow = down <= corridor.top[pipes] + TOLERANCE
        return np.where(shallow.any(axis=1), shallow.argmax(axis=1), down.argmin(axis=1))

    return _downstream(corridor, highest_ending)


@np.errstate(invalid="ignore")  # below a pipe that no size fits, depths are infinite
def _downstream(corridor: Corridor, choose_size: SizeRule, pump_from: float = np.inf) -> Levels:
    """A pump is built where every size would pass the greatest cover, or start `pump_from` m deeper than it
    needs to."""
    c, tree, places = corridor, corridor.tree, np.arange(len(corridor.offset))
    size, pumped = np.zeros(len(tree), dtype=int), np.zeros(len(tree), dtype=bool)
    level, deepest = np.full((2, len(tree) + 1), -np.inf)
    least = np.zeros(len(tree) + 1, dtype=int)
    for tier in tree.tiers:
        limits, sizes = c.at(tier), c.allowed[tier] & (places >= least[tier, None])
        junction = Junction(deepest[tier, None], level[tier, None] + c.offset)
        up = np.maximum(limits.shallowest_start, junction.least_start)
        by_gravity = up <= np.minimum(limits.deepest_start, limits.shallowest_start + pump_from) + TOLERANCE
        pumped[tier] = c.may_pump[tier] & ~(sizes & by_gravity).any(axis=1)
        up = np.where(
            pumped[tier, None], junction.lifted_start(limits.shallowest_start, tree.problem.rules.max_lift), up
        )
        down = np.where(sizes & (up <= limits.deepest_start + TOLERANCE), limits.highest_end(up), np.inf)
        size[tier] = choose_size(tier, up, down)
        end = down[np.arange(len(tier)), size[tier]]
        np.maximum.at(level, tree.next_pipe[tier], end - c.offset[size[tier]])
        np.maximum.at(deepest, tree.next_pipe[tier], end)
        np.maximum.at(least, tree.next_pipe[tier], size[tier])
    return highest_levels(corridor, size, pumped, np.full(len(tree), -np.inf))
