"""What can be measured on a design before any rule or price is applied."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusewer.audit.cover import measure_trench
from gpusewer.audit.flow import WATER_WEIGHT, design_flows, friction_law, hazen_williams_loss, normal_flow, section
from gpusewer.errors import InputError
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree


@dataclass(frozen=True)
class Allowance:
    level: float  # m
    share: float  # of a limit on velocity, fill or slope


ROUNDED_FILE = Allowance(1e-4, 1e-3)
FLOAT64 = Allowance(1e-9, 1e-8)


class Survey:
    """Arrays have one entry a pipe, in the order of the problem's pipe table.

    `main_depth`, `sump`, `summit` and `friction` have one entry a rising main.
    """

    def __init__(self, problem: Problem, design: Design, allowance: Allowance) -> None:
        self.problem, self.allowance = problem, allowance
        self.tree, rows = Tree.of_design(problem, design)
        tree, nodes, rules = self.tree, problem.nodes, problem.rules
        self.main = tree.main
        given, self.invert_up, self.invert_down = (
            np.asarray(column, dtype=np.float64)[rows]
            for column in (design.diameter, design.invert_up, design.invert_down)
        )
        sound = np.isfinite(given + self.invert_up + self.invert_down) & (given > 0)
        if not sound.all():
            raise InputError(f"pipe {tree.names[int(sound.argmin())]} needs a diameter above 0 and two finite levels")
        self.nearest_size = np.where(
            self.main, _nearest(given, rules.mains.catalogue), _nearest(given, rules.catalogue)
        )
        self.in_catalogue = np.abs(self.nearest_size - given) <= 1e-6
        self.diameter = np.where(self.in_catalogue, self.nearest_size, given)

        self.flow, self.wet = design_flows(tree)
        self.slope = (self.invert_up - self.invert_down) / tree.length
        self.law = friction_law(rules, self.diameter, self.flow, self.slope)
        self.depth_up = nodes.ground[tree.up] - self.invert_up
        self.depth_down = nodes.ground[tree.down] - self.invert_down
        self.cover_up, self.cover_down = self.depth_up - self.diameter, self.depth_down - self.diameter
        self.trench = measure_trench(tree, self.depth_up, self.depth_down)
        self.least_cover = self.trench.shallowest - self.diameter
        self.greatest_cover = self.trench.deepest - self.diameter
        self._measure_junctions()
        self._measure_mains()

    @property
    def design(self) -> Design:
        """In the order of the pipe table, with its sizes as in the catalogue."""
        return self.tree.design(self.diameter, self.depth_up, self.depth_down)

    @property
    def ends_in_a_lift(self) -> np.ndarray:
        """Whether its water is pumped up in the manhole or the outfall that it reaches."""
        return self.lifted_out | (self.pumped[self.tree.next_pipe] & ~self.at_outfall)

    @cached_property
    def fill(self) -> np.ndarray:
        return np.where(self.main, 1.0, normal_flow(self.law, self.diameter, self.flow)[0])

    @cached_property
    def velocity(self) -> np.ndarray:
        area = section(self.diameter, self.fill)[0]
        return np.divide(self.flow, area, out=np.zeros(len(area)), where=self.flow > 0)

    @cached_property
    def shear(self) -> np.ndarray:
        return WATER_WEIGHT * section(self.diameter, self.fill)[1] * self.slope

    @property
    def pump_count(self) -> int:
        return int(self.pumped.sum() + self.lifted_out.sum() + self.main.sum())

    def over_feeders(self, reduce: np.ufunc, values: np.ndarray, empty: float) -> np.ndarray:
        """Over the gravity pipes that feed each pipe. A rising main puts no limit on what lies below it."""
        result = np.full(len(values), empty)
        feeding = (self.tree.next_pipe >= 0) & ~self.main
        reduce.at(result, self.tree.next_pipe[feeding], values[feeding])
        return result

    def _measure_junctions(self) -> None:
        tree, rules, slack = self.tree, self.problem.rules, self.allowance.level
        offset = self.diameter if rules.junction == "crown" else 0
        self.highest_start = self.over_feeders(np.minimum, self.invert_down + offset, np.inf) - offset
        self.highest_start[self.main] = np.inf
        self.pumped = self.invert_up > self.highest_start + slack  # within the manhole
        self.lowest_feeder = self.over_feeders(np.minimum, self.invert_down, np.inf)
        self.pump_height = np.where(self.pumped, np.maximum(self.invert_up - self.lowest_feeder, 0), 0.0)

        self.at_outfall = tree.next_pipe < 0
        self.at_station = ~self.at_outfall & self.main[tree.next_pipe]
        joins_a_sewer = ~(self.at_outfall | self.at_station | self.main)
        self.step_down = np.where(joins_a_sewer, self.invert_down - self.invert_up[tree.next_pipe], 0.0)
        self.dropped = self.step_down > rules.drop_threshold + slack
        self.drop_height = np.where(self.dropped, self.step_down, 0.0)

        shortfall = self.problem.nodes.outfall_level[tree.down] - self.invert_down
        self.lifted_out = self.at_outfall & ~self.main & (shortfall > slack)
        self.outfall_lift = np.where(self.lifted_out, shortfall, 0.0)

    def _measure_mains(self) -> None:
        """A main's head and price are those at the least cover. The head becomes its `pump_height`."""
        tree, rules, nodes, main = self.tree, self.problem.rules, self.problem.nodes, self.main
        diameter, flow = self.diameter[main], self.flow[main]
        cover = rules.min_cover(D=diameter, Q=flow)
        self.main_depth = cover + diameter
        lowest_feeder = self.lowest_feeder[main]
        self.sump = np.where(np.isfinite(lowest_feeder), lowest_feeder, nodes.ground[tree.up[main]] - self.main_depth)
        outfall_level = np.where(self.at_outfall, nodes.outfall_level[tree.down], np.nan)[main]
        self.summit = np.fmax(self.trench.highest_ground[main] - cover, outfall_level)
        self.friction = hazen_williams_loss(rules.mains, diameter, flow, tree.length[main])
        self.pump_height[main] = np.maximum(self.summit - self.sump + self.friction, 0)


def _nearest(sizes: np.ndarray, catalogue: np.ndarray) -> np.ndarray:
    return catalogue[np.abs(sizes[:, None] - catalogue).argmin(axis=1)]  # type: ignore[no-any-return]
