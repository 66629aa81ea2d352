"""Waives a limit at the pipes where the ground makes it impossible, by as little as gives a design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import TOLERANCE, Corridor, ground_fall
from gpusewer.physics.stations import Stations
from gpusewer.sizing.feasibility import any_levels

_SPARE_COVER = 0.3  # m over the least that any size needs, so that a waiver does not force a huge pipe
_SPARE_HEAD = 0.5  # m


def with_waivers(tree: Tree, backend: Backend) -> Problem:
    """The problem with the waivers that this layout needs; as it is, if it needs none or if they would not help."""
    if not tree.problem.rules.waivers or any_levels(Corridor.of(tree), backend)[0]:
        return tree.problem
    waived = replace(tree.whole, problem=_steep_pipes(tree.whole))
    waived = replace(waived, problem=_deep_pipes_and_high_heads(waived))
    return waived.problem if any_levels(Corridor.of(waived), backend)[0] else tree.problem


def with_slope_waivers(tree: Tree) -> Problem:
    """For a free layout: only those that every layout needs, on pipes that must be built down a cliff."""
    problem = tree.problem
    if not problem.rules.waivers or problem.layout != "all-links":
        return problem
    return _steep_pipes(tree, among=~problem.links.optional)


def with_all_waivers(problems: Sequence[Problem]) -> Problem:
    """Of problems that differ in their waivers alone, one that allows what any of them does."""
    columns = {
        column: np.fmax.reduce([getattr(problem.links, column) for problem in problems])
        for column in ("waived_max_cover", "waived_max_slope", "waived_max_head")
    }
    return replace(problems[0], links=replace(problems[0].links, **columns))


def _waived(problem: Problem, column: str, link: np.ndarray, values: np.ndarray, decimals: int) -> Problem:
    if not len(link):
        return problem
    limits = getattr(problem.links, column).copy()
    limits[link] = np.fmax(limits[link], np.ceil(values * 10**decimals) / 10**decimals)
    return replace(problem, links=replace(problem.links, **{column: limits}))  # type: ignore[arg-type]


def _without(tree: Tree, **limits: object) -> Corridor:
    """The corridor under no limit on head, and with these rules changed."""
    rules = tree.problem.rules
    rules = replace(rules, mains=replace(rules.mains, max_head=np.inf), **limits)  # type: ignore[arg-type]
    return Corridor.of(replace(tree, problem=replace(tree.problem, rules=rules)))


def _steep_pipes(tree: Tree, among: np.ndarray | bool = True) -> Problem:
    """Where the deepest drop manhole is not enough, the pipe follows the ground, and is anchored."""
    problem, sewers = tree.problem, tree.gravity
    if not problem.rules.max_slope or not len(sewers):
        return problem
    slope = ground_fall(sewers) / sewers.length
    limit = problem.rules.max_slope(D=problem.rules.catalogue, Q=sewers.flow[:, None]).min(axis=1)
    steep = (slope > limit) & np.broadcast_to(among, len(problem.links))[sewers.link]
    if steep.any():
        steep &= (_without(tree, max_drop=np.inf).misfit > 0).all(axis=1)
    return _waived(problem, "waived_max_slope", sewers.link[steep], slope[steep], 2)


def _deep_pipes_and_high_heads(tree: Tree) -> Problem:
    problem, sewers, stations = tree.problem, tree.gravity, Stations.of(tree)
    sump = np.zeros(len(problem.nodes))
    if len(sewers):
        cover, end = _shallowest_way_down(sewers, _without(tree, max_cover=None))
        deep = np.isfinite(cover)
        problem = _waived(problem, "waived_max_cover", sewers.link[deep], cover[deep], 1)
        np.maximum.at(sump, sewers.down, end)
    head = stations.least_head + sump[tree.up[tree.main]]
    high = np.isfinite(head) & (head > stations.max_head)
    return _waived(problem, "waived_max_head", tree.link[tree.main][high], head[high] + _SPARE_HEAD, 1)


def _shallowest_way_down(tree: Tree, free: Corridor) -> tuple[np.ndarray, np.ndarray]:
    """For each pipe the cover that it must be allowed, or NaN; and its shallowest end. `free` has no greatest cover."""
    rules, hump = tree.problem.rules, tree.by_end(tree.problem.relief.hump)
    limit = Corridor.of(tree).bottom - rules.catalogue
    cover, shallowest = np.full((2, len(tree)), np.nan)
    # For each size of the pipe below, over its feeders: the level that it must meet, and their deepest end.
    level, deepest = np.full((2, len(tree) + 1, len(rules.diameters)), -np.inf)
    for tier in tree.tiers:
        lifted = np.where(free.may_pump[tier, None], deepest[tier] - min(rules.max_lift, free.bottom.max()), np.inf)
        start = np.maximum(free.shallowest_start[tier], np.minimum(level[tier] + free.offset, lifted))
        end = free.at(tier).highest_end(start)
        need = np.maximum(start + hump[tier, :1], end + hump[tier, 1:]) - rules.catalogue
        need[~free.allowed[tier] | (start > free.deepest_start[tier] + TOLERANCE)] = np.inf
        stuck = (need > limit[tier] + TOLERANCE).all(axis=1)
        of_smallest = need[np.arange(len(tier)), np.isfinite(need).argmax(axis=1)]
        cover[tier[stuck]] = np.minimum(of_smallest, need.min(axis=1) + _SPARE_COVER)[stuck]
        end[need > np.fmax(limit[tier], cover[tier, None]) + TOLERANCE] = np.inf
        shallowest[tier] = end.min(axis=1)
        np.maximum.at(level, tree.next_pipe[tier], np.minimum.accumulate(end - free.offset, axis=1))
        np.maximum.at(deepest, tree.next_pipe[tier], np.minimum.accumulate(end, axis=1))
    return cover, shallowest
