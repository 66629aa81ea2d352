"""Why a layout has no design: the pipes and limits that conflict, and the smallest changes that would do."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from gpusewer.audit.check import check
from gpusewer.audit.rules import limits
from gpusewer.audit.survey import Survey
from gpusewer.backends.base import Backend
from gpusewer.errors import InputError, some_of
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.physics.stations import Stations
from gpusewer.sizing.exact import Audited
from gpusewer.sizing.feasibility import any_levels
from gpusewer.sizing.relaxations import Change, possible_changes

_NEEDS = {
    "cover": "{value:.2f} m of cover {place}; the limit is {limit:g} m",
    "velocity": "a velocity of {value:.2f} m/s; the limit is {limit:g} m/s",
    "shear": "a tractive stress of {value:.2f} Pa; the limit is {limit:g} Pa",
    "fill": "a fill of {value:.2f}; the limit is {limit:g}",
    "slope": "a slope of {value:.4f}; the limit is {limit:g}",
    "lift": "a lift of {value:.2f} m at node {node}; the limit is {limit:g} m",
    "drop": "a drop of {value:.2f} m at node {node}; the limit is {limit:g} m",
    "head": "a head of {value:.1f} m; the limit is {limit:g} m",
    "mm": "a diameter of {value:g} mm; {rule} gives {limit:g} mm",
    "m": "an invert of {value:.3f} m at node {node}; {rule} is {limit:.3f} m",
    "junction": "a pump at node {node}, and the rules allow none",
    "pump": "a pump at node {node}, where no_pump forbids one",
    "idle_pump": "a pump at node {node}, and none is built for a pipe that no water reaches",
}


class _Trial:
    def __init__(self, tree: Tree, backend: Backend) -> None:
        self.tree, self.backend = tree, backend

    def stuck(self, problem: Problem) -> np.ndarray:
        tree = replace(self.tree, problem=problem)
        corridor, stations, mains = Corridor.of(tree), Stations.of(tree), np.flatnonzero(tree.main)
        stuck = any_levels(corridor, self.backend)[1]
        blamed = np.flatnonzero(~tree.main)[stuck]
        # A sewer that cannot arrive high enough for its station's head, even at the least cover, is not at fault.
        for place, sewer in enumerate(stuck):
            station = tree.station[corridor.tree.down[sewer]]
            if station >= 0 and stations.least_head[station] + corridor.top[sewer].min() > stations.max_head[station]:
                blamed[place] = mains[station]
        return np.union1d(blamed, mains[stations.impossible])

    def design(self, problem: Problem) -> Audited | None:
        tree = replace(self.tree, problem=problem)
        try:
            levels = any_levels(Corridor.of(tree), self.backend)[0]
            found = Audited.of(tree, levels) if levels else None
        except InputError:  # a formula that is not finite outside the original limits
            return None
        return found if found and found.audit.feasible else None

    def solvable(self, problem: Problem) -> bool:
        return self.design(problem) is not None

    def need(self, change: Change, problem: Problem) -> str:
        """What the design that the change allows asks of the problem as it is."""
        found, tree = self.design(change.apply(problem)), self.tree
        if not found:
            return ""
        binding = np.isin(np.arange(len(tree)), self.stuck(change.nearly(problem)))
        survey = check(problem, found.design, strict=True)._survey
        broken = [
            (not binding[pipe], limit.room[pipe], pipe, limit)
            for limit in limits(survey)
            for pipe in np.flatnonzero(limit.broken)
        ]
        if not broken:
            return ""
        _, _, pipe, limit = min(broken, key=lambda each: each[:2])
        node, place = _where(survey, int(pipe), limit.end)
        wording = _NEEDS.get(limit.rule) or _NEEDS[limit.rule.rpartition("_")[2]]
        needs = wording.format(
            value=limit.value[pipe], limit=limit.limit[pipe], node=node, place=place, rule=limit.rule
        )
        return f"Pipe {tree.names[pipe]} needs {needs}. "


def _where(survey: Survey, pipe: int, end: str) -> tuple[str, str]:
    """The nearest node to the place at which a limit binds, and that place in words."""
    tree, points = survey.tree, survey.trench.points_of(pipe)
    depth, chainage = survey.trench.depth[points], survey.trench.chainage[points]
    point = {"up": 0, "shallowest": int(depth.argmin()), "deepest": int(depth.argmax())}.get(end, len(depth) - 1)
    node = survey.problem.nodes.names[tree.down[pipe] if point == len(depth) - 1 else tree.up[pipe]]
    return node, f"at node {node}" if point in (0, len(depth) - 1) else f"{chainage[point]:.0f} m from node {node}"


def _applied(changes: list[Change], problem: Problem) -> Problem:
    return reduce(lambda so_far, change: change.apply(so_far), changes, problem)


def remedies(tree: Tree, backend: Backend) -> list[list[Change]]:
    """Sets of changes, any one of which gives a design: single changes where there are any."""
    trial, problem = _Trial(tree, backend), tree.problem
    changes = list(possible_changes(problem))
    singles = [
        [change.smallest(problem, trial.solvable)] for change in changes if trial.solvable(change.apply(problem))
    ]
    if singles:
        return singles
    # A deeper outfall is the one change that can also rule a design out.
    for kept in (changes, [change for change in changes if getattr(change, "key", "") != "outfall_cover"]):
        if trial.solvable(_applied(kept, problem)):
            for change in reversed(kept.copy()):
                others = [other for other in kept if other is not change]
                kept = others if trial.solvable(_applied(others, problem)) else kept
            for place, change in enumerate(kept):
                kept[place] = change.smallest(_applied(kept[:place] + kept[place + 1 :], problem), trial.solvable)
            return [kept]
    return []


def explain(tree: Tree, backend: Backend) -> str:
    trial, problem, lines = _Trial(tree, backend), tree.problem, []
    if len(stuck := trial.stuck(problem)):
        lines.append(f"Pipe {some_of(tree.names[pipe] for pipe in stuck)} cannot be laid within the rules.")
    found = remedies(tree, backend)
    if not found:
        lines.append("No change to a limit gives a design. Check the flows, lengths and ground levels there.")
    else:
        lines.append("These changes together would do:" if len(found[0]) > 1 else "Any one of these changes would do:")
    for changes in found:
        for change in changes:
            rest = _applied([other for other in changes if other is not change], problem)
            lines.append(f"- {trial.need(change, rest)}To allow it, {change}")
    return "\n".join(lines)
