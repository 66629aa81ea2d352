"""One pass of the label method: what it is asked, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpusewer.model.problem import Costs
from gpusewer.physics.corridor import Corridor
from gpusewer.sizing.floors import Floors


@dataclass(frozen=True, eq=False)
class Task:
    corridor: Corridor
    most_labels: int  # for one pipe
    lift_steps: int = 1  # levels to which a pump may lift
    optimistic: bool = False  # relax whatever is not exact, so that the total is a lower bound
    floors: Floors = field(default_factory=Floors)

    @property
    def costs(self) -> Costs:
        problem = self.corridor.tree.problem
        return problem.costs if self.optimistic else problem.search_costs

    @property
    def prices_drops(self) -> bool:
        return not self.optimistic and self.corridor.tree.problem.costs.drop.constant != 0

    @cached_property
    def cut_depth(self) -> np.ndarray:
        return self.corridor.cut_depths(
            np.where(self.corridor.allowed, self.corridor.shallowest_start, np.inf).min(axis=1)
        )

    @cached_property
    def outfalls(self) -> list[list[int]]:
        tree = self.corridor.tree
        return [tree.arrivals[node] for node in np.flatnonzero(tree.outfall) if tree.arrivals[node]]

    def station_of(self, arrivals: list[int]) -> int:
        """The station at which these pipes end, or -1 at an outfall."""
        tree = self.corridor.tree
        return int(tree.station[tree.down[arrivals[0]]])

    def pump_floor(self, station: int) -> float:
        return float(self.floors.station[station]) if len(self.floors.station) else np.inf


@dataclass(frozen=True, eq=False)
class Choices:
    total: float  # infinite where the layout has no design
    size: np.ndarray  # then -1 at each pipe that cannot be laid although its feeders can
    pumped: np.ndarray
    start: np.ndarray
