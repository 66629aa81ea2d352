"""Where a new sewer does not fit between the levels round an existing one: waivers that let it lie as that one does."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import TOLERANCE, Corridor
from gpusewer.sizing.feasibility import any_levels

_LEAST_SLOPE = 1e-4  # where the existing pipe is level, or rises
_COVER_SHARES = (0.8, 0.6, 0.45, 0.3)  # of the least cover, for a pipe that must be larger than the existing one
_EXTRA_DEPTH = 1.5  # m of cover over the existing pipe's, for the same reason


class Fitted(NamedTuple):
    problem: Problem
    stuck: np.ndarray  # rows of the pipes that still cannot be laid


def _offers(tree: Tree, existing: Design) -> list[dict[str, np.ndarray]]:
    """Columns of waivers with a value for each pipe, from the mildest on."""
    rules, ground = tree.problem.rules, tree.problem.nodes.ground
    row_of = {name: row for row, name in enumerate(existing.pipes)}
    rows = np.array([row_of.get(name, -1) for name in tree.names])
    size, up, down = (
        np.where(rows < 0, np.nan, column[rows])
        for column in (existing.diameter, existing.invert_up, existing.invert_down)
    )
    covers = np.array([ground[tree.up] - up, ground[tree.down] - down]) - size
    slope = np.maximum((up - down) / tree.length, _LEAST_SLOPE)
    usual = rules.min_cover(D=rules.diameters[0], Q=tree.flow)
    shallowest = np.maximum(np.floor(100 * covers.min(axis=0)) / 100, 0)
    return [
        {"waived_min_cover": np.where(shallowest < usual, shallowest, np.nan)},
        {"waived_min_slope": np.floor(1e6 * slope) / 1e6, "waived_max_slope": np.ceil(100 * slope) / 100},
        {"waived_max_cover": np.ceil(10 * (covers.max(axis=0) + _EXTRA_DEPTH)) / 10},
        *({"waived_min_cover": np.where(rows < 0, np.nan, (share * usual).round(2))} for share in _COVER_SHARES),
    ]


def _granted(tree: Tree, offers: list[dict[str, np.ndarray]], taken: np.ndarray) -> Problem:
    """Each pipe gets as many of the offers as it has taken."""
    links = tree.problem.links
    columns: dict[str, Any] = {}
    for rung, offer in enumerate(offers):
        for column, values in offer.items():
            given = columns.setdefault(column, getattr(links, column).copy())
            rows, wider = tree.link[taken > rung], np.fmin if "min" in column else np.fmax
            given[rows] = wider(given[rows], values[taken > rung])
    return replace(tree.problem, links=replace(links, **columns))


def _only_those_that_ease(problem: Problem, tree: Tree) -> Problem:
    """So that the pipe table shows no waiver which allows nothing."""
    rules, links = problem.rules, problem.links
    at, columns = {"D": rules.catalogue, "Q": tree.flow[:, None]}, {}
    for column, rule in (("waived_max_slope", rules.max_slope), ("waived_max_cover", rules.max_cover)):
        columns[column] = values = getattr(links, column).copy()
        limit = np.broadcast_to(rule(**at), (len(tree), len(rules.diameters))).min(axis=1) if rule else np.inf
        values[tree.link[values[tree.link] <= limit]] = np.nan
    return replace(problem, links=replace(links, **columns))


def _holding_down(corridor: Corridor) -> np.ndarray:
    """For each pipe the feeder that keeps it from starting as high as it could, or -1."""
    tree = corridor.tree
    level, holder = np.full(len(tree) + 1, -np.inf), np.full(len(tree) + 1, -1)
    for tier in tree.tiers:
        limits, below = corridor.at(tier), tree.next_pipe[tier]
        forced = level[tier, None] + corridor.offset
        end = limits.highest_end(np.maximum(limits.shallowest_start, forced)) - corridor.offset
        least_bad = corridor.misfit[tier] == corridor.misfit[tier].min(axis=1, keepdims=True)
        size = np.where(least_bad, end, np.inf).argmin(axis=1)
        chosen = np.arange(len(tier)), size
        holder[tier[forced[chosen] <= limits.shallowest_start[chosen] + TOLERANCE]] = -1
        np.maximum.at(level, below, end[chosen])
        deepest = end[chosen] == level[below]
        holder[below[deepest]] = tier[deepest]
    return holder[:-1]


def _stuck(corridor: Corridor, backend: Backend) -> np.ndarray:
    no_size = np.flatnonzero((corridor.misfit > 0).all(axis=1))
    return no_size if len(no_size) else any_levels(corridor, backend)[1]


def fit_between_levels(problem: Problem, existing: Design | None, backend: Backend) -> Fitted:
    """Waivers go to each stuck pipe and to the run that holds it down, a rung at a time, if the rules allow waivers."""
    whole = Tree.fixed(problem)
    tree = whole.gravity
    offers = _offers(tree, existing) if existing and problem.rules.waivers else []
    taken, corridor = np.zeros(len(tree), dtype=int), Corridor.of(whole)
    while len(stuck := _stuck(corridor, backend)):
        holder, before, lost = _holding_down(corridor), taken.copy(), []
        for pipe in stuck.tolist():
            run = [pipe]
            while holder[run[-1]] >= 0 and (corridor.misfit[pipe] == 0).any():
                run.append(holder[run[-1]])
            rung = before[run].min()
            if rung == len(offers):
                lost.append(pipe)
            taken[run] = np.maximum(taken[run], min(rung + 1, len(offers)))
        if len(lost) == len(stuck):
            return Fitted(problem, tree.link[lost])
        problem = _only_those_that_ease(_granted(tree, offers, taken), tree)
        corridor = Corridor.of(replace(whole, problem=problem))
    return Fitted(problem, stuck)
