"""What can be measured on a design before any rule or price is applied."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.audit.flow import WATER_WEIGHT, design_flows, friction_law, normal_flow, section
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
    """Arrays have one entry a pipe, in the order of the problem's pipe table."""

    def __init__(self, problem: Problem, design: Design, allowance: Allowance) -> None:
        self.problem, self.allowance = problem, allowance
        self.tree, rows = Tree.of_design(problem, design)
        tree, nodes, rules = self.tree, problem.nodes, problem.rules
        given, self.invert_up, self.invert_down = (
            np.asarray(column, dtype=np.float64)[rows]
            for column in (design.diameter, design.invert_up, design.invert_down)
        )
        sound = np.isfinite(given + self.invert_up + self.invert_down) & (given > 0)
        if not sound.all():
            raise InputError(f"pipe {tree.names[int(sound.argmin())]} needs a diameter above 0 and two finite levels")
        nearest = rules.catalogue[np.abs(given[:, None] - rules.catalogue).argmin(axis=1)]
        self.in_catalogue = np.abs(nearest - given) <= 1e-6
        self.diameter = np.where(self.in_catalogue, nearest, given)

        self.flow = design_flows(tree)
        self.slope = (self.invert_up - self.invert_down) / tree.length
        self.law = friction_law(rules, self.diameter, self.flow, self.slope)
        self.fill, self.velocity = normal_flow(self.law, self.diameter, self.flow)
        self.shear = WATER_WEIGHT * section(self.diameter, self.fill)[1] * self.slope
        self.depth_up = nodes.ground[tree.up] - self.invert_up
        self.depth_down = nodes.ground[tree.down] - self.invert_down
        self.cover_up, self.cover_down = self.depth_up - self.diameter, self.depth_down - self.diameter
        self._measure_junctions()

    def over_feeders(self, reduce: np.ufunc, values: np.ndarray, empty: float) -> np.ndarray:
        result = np.full(len(values), empty)
        feeding = self.tree.next_pipe >= 0
        reduce.at(result, self.tree.next_pipe[feeding], values[feeding])
        return result

    def _measure_junctions(self) -> None:
        tree, rules, slack = self.tree, self.problem.rules, self.allowance.level
        offset = self.diameter if rules.junction == "crown" else 0
        self.highest_start = self.over_feeders(np.minimum, self.invert_down + offset, np.inf) - offset
        self.pumped = self.invert_up > self.highest_start + slack
        lowest_feeder = self.over_feeders(np.minimum, self.invert_down, np.inf)
        self.pump_height = np.where(self.pumped, np.maximum(self.invert_up - lowest_feeder, 0), 0.0)

        self.at_outfall = tree.next_pipe < 0
        self.step_down = np.where(self.at_outfall, 0.0, self.invert_down - self.invert_up[tree.next_pipe])
        self.dropped = self.step_down > rules.drop_threshold + slack
        self.drop_height = np.where(self.dropped, self.step_down, 0.0)

        shortfall = self.problem.nodes.outfall_level[tree.down] - self.invert_down
        self.lifted_out = self.at_outfall & (shortfall > slack)
        self.outfall_lift = np.where(self.lifted_out, shortfall, 0.0)
