"""The design that a careful engineer gets pipe by pipe, with no look ahead."""

from __future__ import annotations

import numpy as np

from gpusewer.corridor import TOLERANCE, Corridor
from gpusewer.sizing.levels import Levels, highest_levels

RULE = (
    "Working downstream, each pipe gets the smallest size that keeps every rule and ends at the least cover;"
    " where none does, the size that ends highest. A pump is built only where no size would stay within the greatest cover."
)


def conventional_levels(corridor: Corridor) -> Levels:
    """May break a rule, since it does not look ahead."""
    c, tree, rules = corridor, corridor.tree, corridor.tree.problem.rules
    size, pumped, places = np.zeros(len(tree), dtype=int), np.zeros(len(tree), dtype=bool), np.arange(len(c.offset))
    level, deepest, least = (
        np.full(len(tree) + 1, -np.inf),
        np.full(len(tree) + 1, -np.inf),
        np.zeros(len(tree) + 1, dtype=int),
    )
    at_least_cover = rules.min_cover(D=rules.catalogue, Q=tree.flow[:, None]) + rules.catalogue
    for tier in tree.tiers:
        sizes, bottom = c.allowed[tier] & (places >= least[tier, None]), c.bottom_up[tier] + TOLERANCE
        up = np.maximum(c.top_up[tier], level[tier, None] + c.offset)
        pumped[tier] = c.may_pump[tier] & ~(sizes & (up <= bottom)).any(axis=1)
        up = np.where(pumped[tier, None], np.maximum(c.top_up[tier], deepest[tier, None] - rules.max_lift), up)
        down = np.where(sizes & (up <= bottom), np.maximum(c.top_down[tier], up + c.rise_min[tier]), np.inf)
        shallow = down <= at_least_cover[tier] + TOLERANCE
        size[tier] = np.where(shallow.any(axis=1), shallow.argmax(axis=1), down.argmin(axis=1))
        end = down[np.arange(len(tier)), size[tier]]
        np.maximum.at(level, tree.next_pipe[tier], end - c.offset[size[tier]])
        np.maximum.at(deepest, tree.next_pipe[tier], end)
        np.maximum.at(least, tree.next_pipe[tier], size[tier])
    return highest_levels(corridor, size, pumped, np.full(len(tree), -np.inf))
