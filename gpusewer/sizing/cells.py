"""The levels that gpusewer/sizing/grid.py chooses among, with their limits and prices.

For a design, a cell is one level. For a bound it is every level within half a step of that, and gets their best case;
and where the rules allow more depth than the grid holds, a node's last cell is open: it stands for all below it too.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpusewer.model.problem import DEPTH_DECIMALS
from gpusewer.physics.corridor import Corridor
from gpusewer.physics.stations import Stations
from gpusewer.sizing.floors import Floors
from gpusewer.sizing.intervals import Enclosure, enclose
from gpusewer.sizing.levels import Levels

_STEPS = (0.01, 0.02, 0.025, 0.05, 0.1)  # m
# Times the work that is asked for. The finest step gains little, and the coarsest is better than none.
_WORK_SHARES = (0.1, 1, 1, 1, 10)
_BELOW_KNOWN = 6.0  # m that the grid reaches below a known design, or below the least cover
_ROUNDING = 1e-9  # m


@dataclass(frozen=True, eq=False)
class Cells:
    corridor: Corridor
    step: float  # m; levels are multiples of it
    shallowest: np.ndarray  # for each node, the depths that the grid spans
    deepest: np.ndarray
    limit: np.ndarray  # and the greatest depth that the rules allow there
    slack: float = 0.0  # steps by which a limit between two levels may be passed
    floors: Floors | None = None  # given for a bound, whose slack is 1
    _depths: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, corridor: Corridor, known: Levels | None, work: float) -> Cells | None:
        """The finest grid within this many sizes × starts × ends over all pipes; None if even the coarsest is not."""
        c, tree, count = corridor, corridor.tree, len(corridor.tree.problem.nodes)
        shallowest = np.full(count, np.inf)
        needed, limit = np.full((2, count), -np.inf)
        for node, top, bottom, depth in (
            (tree.up, c.shallowest_start, c.deepest_start, known.up if known else None),
            (tree.down, c.shallowest_end, c.deepest_end, known.down if known else None),
        ):
            highest = np.where(c.allowed, top, np.inf).min(axis=1)
            np.minimum.at(shallowest, node, highest)
            np.maximum.at(needed, node, highest if depth is None else depth)
            np.maximum.at(limit, node, np.where(c.allowed, bottom, -np.inf).max(axis=1))
        deepest = np.minimum(limit, needed + _BELOW_KNOWN)
        span = deepest - shallowest
        area = float(c.allowed.sum(axis=1) @ (span[tree.up] * span[tree.down]))
        steps = (step for step, share in zip(_STEPS, _WORK_SHARES, strict=True) if area <= share * work * step**2)
        step = next(steps, None)
        return None if step is None else cls(corridor, step, shallowest, deepest, limit)

    @cached_property
    def play(self) -> float:
        """Metres by which a limit on the difference of two levels may be passed."""
        return self.slack * self.step + _ROUNDING * (-1 if self.floors else 1)  # two cells differ by under a step

    @property
    def _half(self) -> float:
        return self.slack * self.step / 2 + _ROUNDING

    def depths(self, node: int) -> np.ndarray:
        if node not in self._depths:
            ground = self.corridor.tree.problem.nodes.ground[node]
            first = np.floor((self.shallowest[node] - ground) / self.step)
            last = np.ceil((self.deepest[node] - ground) / self.step)
            self._depths[node] = ground + np.arange(first, last + 1) * self.step
        return self._depths[node]

    def is_open(self, node: int) -> bool:
        return bool(self.floors and self.deepest[node] < self.limit[node])

    def inside(self, node: int, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        """(sizes, levels). A lock between two levels, or a pipe below the last, gets the nearest."""
        depths = self.depths(node)
        outside = np.maximum(top[:, None] - depths, depths - bottom[:, None])
        return outside <= np.maximum(self._half, outside.min(axis=1, keepdims=True))

    def start_window(self, pipe: int, sizes: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shallowest and deepest start for each size and end."""
        gradient, lowest, highest = self.corridor.start_limits(pipe, sizes[:, None])
        play = (1 + np.abs(gradient)) * self.slack * self.step / 2 + _ROUNDING
        shift = gradient[:, None] * ends
        return ((lowest - play)[..., None] + shift).max(axis=1), ((highest + play)[..., None] + shift).min(axis=1)

    def _price(self, name: str, at: dict[str, np.ndarray], x: np.ndarray, width: float, or_more: bool) -> np.ndarray:
        """At each rising depth or height `x`. A bound takes the least within `width` of it, or at any greater one."""
        problem = self.corridor.tree.problem
        if not self.floors:
            x = x.round(DEPTH_DECIMALS)
            return np.fmin(problem.search_costs.per_unit[name].unchecked(depth=x, height=x, **at), np.inf)
        low, high = x - width, x + width
        if name in ("drop", "pump"):
            low, high = np.maximum(low, 0), np.maximum(high, 0)
        if or_more:
            high[-1] = max(high[-1], self.limit.max() + np.abs(self.corridor.mean_bulge).max())
        variables = {key: Enclosure((value, value)) for key, value in at.items()}
        variables["depth"] = variables["height"] = Enclosure((low, high))
        shape = np.broadcast_shapes(x.shape, *(np.shape(value) for value in at.values()))
        least = np.broadcast_to(enclose(problem.costs.per_unit[name].root, variables).value[0], shape)
        return np.minimum.accumulate(least[..., ::-1], axis=-1)[..., ::-1] if or_more else least

    def _of_pipe(self, pipe: int, sizes: np.ndarray) -> dict[str, np.ndarray]:
        tree = self.corridor.tree
        return {"D": tree.problem.rules.catalogue[sizes, None], "Q": tree.flow[pipe], "L": tree.length[pipe]}

    def pipe_price(self, pipe: int, sizes: np.ndarray, mean: np.ndarray, or_more: bool = False) -> np.ndarray:
        at = self._of_pipe(pipe, sizes)
        return at["L"] * self._price("pipe", at, mean + self.corridor.mean_bulge[pipe], self._half, or_more)

    def drop_price(self, feeder: int, sizes: np.ndarray, height: np.ndarray) -> np.ndarray:
        problem = self.corridor.tree.problem
        if problem.costs.drop.constant == 0:
            return np.zeros((1, len(height)))
        price = self._price("drop", self._of_pipe(feeder, sizes), height, 2 * self._half, False)
        return np.where(height > problem.rules.drop_threshold + self.play, price, 0)

    def pump_price(self, pipe: int, height: np.ndarray, or_more: bool = False) -> np.ndarray:
        return self._price("pump", {"Q": self.corridor.tree.flow[pipe]}, height, 2 * self._half, or_more)

    def _manholes(self, node: int, at: dict[str, np.ndarray], least_depth: float) -> np.ndarray:
        depths = np.maximum(self.depths(node), least_depth)
        shared = least_depth > -np.inf  # so a cut pipe may make it deeper
        price = self._price("manhole", at, depths, self._half, shared).copy()
        if self.is_open(node):
            price[:, -1] = self._price("manhole", at, depths, self._half, True)[:, -1]
        return price

    @cached_property
    def _cut_depth(self) -> np.ndarray:
        return self.corridor.cut_depths(
            np.where(self.corridor.allowed, self.corridor.shallowest_start, np.inf).min(axis=1)
        )

    def manhole_price(self, pipe: int, sizes: np.ndarray) -> np.ndarray:
        """At the pipe's start, for each size and depth."""
        node = self.corridor.tree.up[pipe]
        if not self.corridor.has_manhole[pipe]:
            return np.zeros((len(sizes), len(self.depths(node))))
        return self._manholes(node, self._of_pipe(pipe, sizes), self._cut_depth[pipe])

    def outfall_lift_price(self, pipe: int) -> np.ndarray | float:
        if np.isinf(self.corridor.outfall_depth[pipe]):
            return 0.0
        node = self.corridor.tree.down[pipe]
        lift = self.depths(node) - self.corridor.outfall_depth[pipe]
        price = self.pump_price(pipe, lift).copy()
        if self.is_open(node):
            price[-1] = self.pump_price(pipe, lift, or_more=True)[-1]
        return np.where(lift > self._half, price, 0)

    def outlet_price(self, node: int, sizes: np.ndarray) -> np.ndarray:
        """Of the manhole at an outfall or a station, and of the station itself, for each size and depth."""
        tree = self.corridor.tree
        price = self._manholes(node, {"D": tree.problem.rules.catalogue[sizes, None], "L": np.array(0.0)}, -np.inf)
        if (station := int(tree.station[node])) < 0:
            return price
        if not self.floors:
            return price + Stations.of(tree).cost(station, self.depths(node))
        return price + Stations.of(tree).cost(station, self.depths(node) - self._half, self.floors.station[station])
