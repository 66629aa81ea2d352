"""Pumping stations with rising mains, as the optimisers see them: a price for each depth of the sump."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from gpusewer.model.design import Design
from gpusewer.model.problem import DEPTH_DECIMALS, Costs, MainRules, Problem
from gpusewer.model.tree import Tree

_HAZEN_WILLIAMS = 10.67  # in SI
_FLOW_POWER, _DIAMETER_POWER = 1.852, 4.87
_SAME_SIZE = 1e-6  # m
_ROUNDING = 1e-9  # as a share of a velocity, and in metres of head
_of_tree: WeakKeyDictionary[Tree, Stations] = WeakKeyDictionary()


def resistance(rules: MainRules) -> np.ndarray:
    """For each size, the head that a metre loses by Hazen-Williams, over the flow to the power 1.852."""
    return _HAZEN_WILLIAMS / (rules.hazen_williams_c**_FLOW_POWER * rules.catalogue**_DIAMETER_POWER)  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Stations:
    """Arrays are (stations, sizes of main), but `rate`, `max_head` and `fed` have one entry a station."""

    costs: Costs
    rate: np.ndarray  # m³/s
    max_head: np.ndarray  # m
    fed: np.ndarray  # bool; else no sewer arrives, and the sump lies at the main's own start
    depth: np.ndarray  # m from the ground to the main's invert
    price: np.ndarray  # of the main over its life; infinite for a size that breaks a limit on velocity, or a lock
    extra_head: np.ndarray  # m; the head less the sump's depth

    @classmethod
    def of(cls, tree: Tree) -> Stations:
        tree = tree.whole
        if tree not in _of_tree:
            mains = np.flatnonzero(tree.main)
            fed = np.isin(tree.up[mains], tree.down[~tree.main])
            at_outfall = tree.next_pipe[mains] < 0
            _of_tree[tree] = cls.on_links(tree.problem, tree.link[mains], tree.flow[mains], at_outfall, fed)
        return _of_tree[tree]

    @classmethod
    def on_links(
        cls, problem: Problem, link: np.ndarray, rate: np.ndarray, at_outfall: np.ndarray, fed: np.ndarray
    ) -> Stations:
        rules, links, nodes = problem.rules.mains, problem.links, problem.nodes
        size, flow, length = rules.catalogue, rate[:, None], links.length[link, None]
        cover = problem.rules.min_cover(D=size, Q=flow)
        outfall_level = np.where(at_outfall, nodes.outfall_level[links.end[link]], np.nan)
        summit = np.fmax(problem.relief.highest[link, None] - cover, outfall_level[:, None])
        friction = length * flow**_FLOW_POWER * resistance(rules)
        velocity = flow / rules.areas
        fits = (velocity >= rules.min_velocity * (1 - _ROUNDING)) & (velocity <= rules.max_velocity * (1 + _ROUNDING))
        fits &= ~(np.abs(links.lock_diameter[link, None] - size) > _SAME_SIZE)
        at = {"D": size, "Q": flow, "L": length, "depth": (cover + size).round(DEPTH_DECIMALS)}
        price = length * problem.costs.main_by_the_metre.unchecked(**at)
        problem.costs.rising_main.require(np.isfinite(price) | ~fits, "gives no finite number", **at)
        return cls(
            costs=problem.costs,
            rate=rate,
            max_head=np.fmax(rules.max_head, links.waived_max_head[link]),
            fed=fed,
            depth=cover + size,
            price=np.where(fits, price, np.inf),
            extra_head=summit - nodes.ground[links.start[link], None] + friction,
        )

    def __len__(self) -> int:
        return len(self.rate)

    @property
    def least_head(self) -> np.ndarray:
        """Over the sizes that fit, less the depth of the deepest sewer that arrives. Infinite where none fits."""
        head = self.extra_head + self.depth * ~self.fed[:, None]
        return np.where(np.isfinite(self.price), head, np.inf).min(axis=1)

    @property
    def impossible(self) -> np.ndarray:
        """Stations that break a limit whatever the levels of the sewers."""
        return np.isinf(self.least_head) | (~self.fed & (self.least_head > self.max_head + _ROUNDING))

    @property
    def deepest_sump(self) -> np.ndarray:
        """For each size. That of least head has no limit here: the sewers that arrive keep it, or answer for it."""
        head = np.where(np.isfinite(self.price), self.extra_head + self.depth * ~self.fed[:, None], np.inf)
        deepest = self.max_head[:, None] - self.extra_head + _ROUNDING
        deepest[np.arange(len(self)), head.argmin(axis=1)] = np.inf
        return deepest

    def _by_size(self, station: np.ndarray | int, sump: ArrayLike, pump_floor: float = np.inf) -> np.ndarray:
        depth = np.where(self.fed[station, None], np.asarray(sump)[..., None], self.depth[station])
        head = np.maximum(depth + self.extra_head[station], 0).round(DEPTH_DECIMALS)
        pump = self.costs.whole_life["pump"].unchecked(Q=self.rate[station, None], height=head)
        fits = np.isfinite(self.price[station]) & (depth <= self.deepest_sump[station])
        return np.where(fits, self.price[station] + np.minimum(pump, pump_floor), np.inf)

    def cost(self, station: np.ndarray | int, sump: ArrayLike, pump_floor: float = np.inf) -> np.ndarray:
        """Of the pump and the cheapest main, where the deepest sewer arrives this deep."""
        return self._by_size(station, sump, pump_floor).min(axis=-1)

    def cheapest_size(self, sump: np.ndarray) -> np.ndarray:
        return self._by_size(np.arange(len(self)), sump).argmin(axis=-1)

    @property
    def unfed_cost(self) -> float:
        unfed = np.flatnonzero(~self.fed)
        return float(self.cost(unfed, np.zeros(len(unfed))).sum())


def whole_design(tree: Tree, diameter: np.ndarray, depth_up: np.ndarray, depth_down: np.ndarray) -> Design:
    """The design with these gravity pipes, and the cheapest rising mains that go with them."""
    whole = tree.whole
    if not whole.main.any():
        return whole.design(diameter, depth_up, depth_down)
    stations = Stations.of(whole)
    deepest = np.zeros(len(whole.problem.nodes))
    np.maximum.at(deepest, whole.gravity.down, depth_down)
    size = stations.cheapest_size(deepest[whole.up[whole.main]])
    main_depth = stations.depth[np.arange(len(stations)), size]
    columns = np.empty((3, len(whole)))
    columns[:, ~whole.main] = diameter, depth_up, depth_down
    columns[:, whole.main] = whole.problem.rules.mains.catalogue[size], main_depth, main_depth
    return whole.design(*columns)
