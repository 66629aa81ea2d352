"""Where each pipe may lie at each diameter: every rule and lock, as limits on two depths below ground."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gpusewer.errors import InputError
from gpusewer.model.formula import Formula
from gpusewer.model.problem import CLEANSING_RULES
from gpusewer.model.tree import Tree
from gpusewer.physics.hydraulics import slope_windows
from gpusewer.physics.limits import (
    DEEPEST,
    DOUBLE,
    DepthLimits,
    Interval,
    covered_depths,
    depth_limits,
    depth_misfit,
    slope_misfit,
)
from gpusewer.physics.stations import Stations

TOLERANCE = DOUBLE.depth
# Levels are written to a micrometre, which must not take a very small fall below its limit.
_SMALL_FALL, _FALL_MARGIN = 2e-3, 2e-6
_windows: WeakKeyDictionary[Tree, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Lattice:
    """Moves depths so that inverts lie on multiples of a step. Ends are 0 (up) and 1 (down)."""

    step: float  # 0 leaves all as they are
    ground: np.ndarray  # (ends, pipes)
    pinned: np.ndarray  # levels that a rule or a lock fixes stay where they are

    def deeper(self, depth: np.ndarray, end: int, pipes: Any = slice(None), direction: int = 1) -> np.ndarray:
        if not self.step:
            return depth
        ground, step = self.ground[end, pipes], direction * self.step
        moved = ground - np.floor((ground - depth.T + direction * 1e-10) / step) * step
        return np.where(self.pinned[end, pipes], depth.T, moved).T

    def shallower(self, depth: np.ndarray, end: int) -> np.ndarray:
        return self.deeper(depth, end, direction=-1)


@dataclass(frozen=True, eq=False)
class GroundBetween:
    """The points of ground between manholes, by pipe."""

    pipe: np.ndarray
    share: np.ndarray  # of the way from the pipe's start
    bulge: np.ndarray  # m above the straight line between the two manholes

    @classmethod
    def of(cls, tree: Tree) -> GroundBetween:
        relief = tree.problem.relief
        pipe_of_link = np.full(len(tree.problem.links), -1)
        pipe_of_link[tree.link] = np.arange(len(tree))
        pipe = pipe_of_link[relief.profiles.link]
        kept = (pipe >= 0) & (relief.share > 0) & (relief.share < 1)
        share = np.where(tree.turned[pipe[kept]], 1 - relief.share[kept], relief.share[kept])
        return cls(pipe[kept], share, relief.bulge[kept])


@dataclass(frozen=True, eq=False)
class Corridor(DepthLimits):
    """Arrays are (pipes, diameters), in metres.

    The limits are tight: from any start between `shallowest_start` and `deepest_start`, an allowed size has a valid end.
    Cover between the manholes ties a pipe's two ends together. With `along`, each end gives up enough room to keep
    it whatever the other does, which loses some valid designs. Without, keeping it is left to the user.
    """

    tree: Tree  # the gravity part
    along: bool
    top: np.ndarray  # the limits on cover, as depths to the invert at any point
    bottom: np.ndarray
    misfit: np.ndarray  # 0 where the size is allowed
    lattice: Lattice

    @classmethod
    def of(cls, tree: Tree, margin: bool = True, step: float = 0.0, along: bool = True) -> Corridor:
        """Designs keep the `margin` on very small falls; a bound must not. Inverts lie on multiples of `step`."""
        tree = tree.gravity
        rules, links = tree.problem.rules, tree.problem.links
        cover = _cover_limits(tree)
        start, end = _end_limits(tree, cover, along)
        pinned = np.array([(depths.most - depths.least < 1e-9).all(axis=1) for depths in (start, end)])
        lattice = Lattice(step, tree.problem.nodes.ground[[tree.up, tree.down]], pinned)
        fall = _fall_limits(tree, margin, lattice)
        end = Interval(lattice.deeper(end.least, 1), lattice.shallower(end.most, 1))
        limits = depth_limits(start, end, fall, ground_fall(tree)[:, None])
        misfit = slope_misfit(fall) + (np.abs(links.lock_diameter[tree.link, None] - rules.catalogue) > 1e-6)
        misfit += rules.catalogue < links.min_diameter[tree.link, None] - 1e-6
        if np.isfinite(rules.max_drop):
            _lower_feeders(tree, limits, misfit)
        shallowest_start = lattice.deeper(limits.shallowest_start, 0)
        limits = replace(
            limits,
            shallowest_start=shallowest_start,
            shallowest_end=lattice.deeper(limits.highest_end(shallowest_start), 1),
            deepest_start=lattice.shallower(limits.deepest_start, 0),
        )
        top, bottom = covered_depths(cover, rules.catalogue, 0, 0)
        misfit += depth_misfit(limits)
        return cls(**vars(limits), tree=tree, along=along, top=top, bottom=bottom, misfit=misfit, lattice=lattice)

    @property
    def outer(self) -> Corridor:
        """The corridor that leaves the cover between manholes to its user."""
        return self._outer if self.along and self.has_ground_between.any() else self

    @cached_property
    def _outer(self) -> Corridor:
        return Corridor.of(self.tree, step=self.lattice.step, along=False)

    @cached_property
    def between(self) -> GroundBetween:
        return GroundBetween.of(self.tree)

    @cached_property
    def has_ground_between(self) -> np.ndarray:
        return np.bincount(self.between.pipe, minlength=len(self.tree)) > 0

    @cached_property
    def mean_bulge(self) -> np.ndarray:
        """What each pipe's true mean depth has over the mean of its two ends."""
        return self.tree.problem.relief.mean_bulge[self.tree.link]

    def start_limits(self, pipe: int, size: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lines such that lowest + gradient × end ≤ start ≤ highest + gradient × end keeps slope and cover all along.

        The answer is (gradient, lowest, highest), with the lines on the last axis. `size` is a number or a column.
        """
        points = slice(*np.searchsorted(self.between.pipe, [pipe, pipe + 1]))
        share, bulge = self.between.share[points], self.between.bulge[points]
        lowest = np.hstack([-self.most_deepening[pipe, size], (self.top[pipe, size] - bulge) / (1 - share)])
        highest = np.hstack([-self.least_deepening[pipe, size], (self.bottom[pipe, size] - bulge) / (1 - share)])
        return np.append(1.0, -share / (1 - share)), lowest, highest

    @cached_property
    def fixed_cost(self) -> float:
        """What no size or level changes: optional outfalls, and stations that only rising mains feed."""
        tree = self.tree
        return tree.outfall_cost * (1 + tree.problem.costs.maintenance) + Stations.of(tree).unfed_cost

    @cached_property
    def allowed(self) -> np.ndarray:
        """Sizes that fit the pipe, and that leave a size for every pipe above and below it."""
        tree, allowed = self.tree, self.misfit == 0
        places = np.arange(allowed.shape[1])
        least, most = np.zeros(len(tree) + 1, dtype=int), np.full(len(tree) + 1, places[-1])
        for tier in tree.tiers:
            allowed[tier] &= places >= least[tier, None]
            np.maximum.at(least, tree.next_pipe[tier], allowed[tier].argmax(axis=1))
        for tier in reversed(tree.tiers):
            allowed[tier] &= places <= most[tree.next_pipe[tier], None]
            most[tier] = places[-1] - allowed[tier, ::-1].argmax(axis=1)
        return allowed

    @cached_property
    def size_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The smallest and largest allowed place in the catalogue; the least bad one where none is allowed."""
        allowed, fallback = self.allowed, self.misfit.argmin(axis=1)
        ends = allowed.argmax(axis=1), allowed.shape[1] - 1 - allowed[:, ::-1].argmax(axis=1)
        return np.where(allowed.any(axis=1), ends[0], fallback), np.where(allowed.any(axis=1), ends[1], fallback)

    @cached_property
    def may_pump(self) -> np.ndarray:
        tree = self.tree
        fed = np.bincount(tree.next_pipe + 1, minlength=len(tree) + 1)[1:] > 0
        return fed & _pump_allowed(tree, tree.up)

    @cached_property
    def outfall_depth(self) -> np.ndarray:
        """A pipe that ends deeper than this needs a lift into its outfall; infinite where none can be needed."""
        return np.where(_pump_allowed(self.tree, self.tree.down), _outfall_depth(self.tree), np.inf)

    @cached_property
    def has_manhole(self) -> np.ndarray:
        """Whether the manhole at a pipe's start is priced with that pipe."""
        tree = self.tree
        return ~(tree.cut & tree.problem.cuts_share_manholes) | (tree.station[tree.up] >= 0)

    def cut_depths(self, starts: np.ndarray) -> np.ndarray:
        """For each pipe, the deepest of these starts among the cut pipes that share its manhole."""
        tree, depth = self.tree, np.full(len(self.tree.problem.nodes), -np.inf)
        np.maximum.at(depth, tree.up[~self.has_manhole], starts[~self.has_manhole])
        return np.where(tree.cut, -np.inf, depth[tree.up])

    @cached_property
    def offset(self) -> np.ndarray:
        """For each size, how far above the invert lies the level that the junction rule looks at."""
        rules = self.tree.problem.rules
        return rules.catalogue * (rules.junction == "crown")

    @cached_property
    def reference_cost(self) -> float:
        """Roughly what the pipes and manholes cost at least. Refuses a price that is not finite for some pipe."""
        tree, prices = self.tree, self.tree.problem.costs
        at = {"D": tree.problem.rules.catalogue, "Q": tree.flow[:, None], "L": tree.length[:, None]}
        mean = (self.shallowest_start + self.shallowest_end) / 2 + self.mean_bulge[:, None]
        pipes = self._finite(prices.pipe, self.allowed, depth=mean, **at) * at["L"]
        cost = np.abs(pipes) + np.abs(self._finite(prices.manhole, self.allowed, depth=self.shallowest_start, **at))
        self._finite(prices.drop, self.allowed, height=np.array(tree.problem.rules.drop_threshold + 0.5), **at)
        for price in (prices.pump, prices.pump_operation):
            self._finite(price, self.allowed & self.may_pump[:, None], height=np.array(1.0), **at)
        return float(np.nan_to_num(cost[np.arange(len(tree)), self.size_range[0]], posinf=0).sum()) or 1.0

    def _finite(self, price: Formula, where: np.ndarray, **values: np.ndarray) -> np.ndarray:
        result = price.unchecked(**values)
        sound = np.isfinite(result) | ~where
        try:
            price.require(sound, "gives no finite number", **values)
        except InputError as error:
            raise InputError(
                f"{str(error)[:-1]}, for pipe {self.tree.names[int(sound.all(axis=1).argmin())]}."
            ) from None
        return result


def ground_fall(tree: Tree) -> np.ndarray:
    return tree.problem.nodes.ground[tree.up] - tree.problem.nodes.ground[tree.down]


def _slope_windows(tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    rules, waived = tree.problem.rules, tree.problem.links.waived_max_slope[tree.link]
    least, most = slope_windows(rules, tree.flow)
    flattest = tree.problem.links.waived_min_slope[tree.link]
    if len(pipes := np.flatnonzero(~np.isnan(flattest))):
        no_cleansing: dict[str, Any] = dict.fromkeys(CLEANSING_RULES)
        unclean = slope_windows(replace(rules, **no_cleansing), tree.flow[pipes])
        least[pipes] = np.minimum(least[pipes], np.maximum(unclean[0], flattest[pipes, None]))
        most[pipes] = np.maximum(most[pipes], unclean[1])
    if len(pipes := np.flatnonzero(~np.isnan(waived))):
        hydraulic = slope_windows(replace(rules, max_slope=None), tree.flow[pipes])[1]
        most[pipes] = np.maximum(most[pipes], np.minimum(hydraulic, waived[pipes, None]))
    return least, most


def _fall_limits(tree: Tree, margin: bool, lattice: Lattice) -> Interval:
    if tree not in _windows:
        _windows[tree] = _slope_windows(tree)
    least, most = (slope * tree.length[:, None] for slope in _windows[tree])
    if margin:
        least = np.where(least < _SMALL_FALL, least + _FALL_MARGIN, least)
    if step := lattice.step:
        free = ~lattice.pinned.any(axis=0)
        least[free] = np.ceil(least[free] / step - 1e-10) * step
        most[free] = np.floor(most[free] / step + 1e-10) * step
    return Interval(least, most)


def _lower_feeders(tree: Tree, limits: DepthLimits, misfit: np.ndarray) -> None:
    """No pipe may end more than the greatest drop above the shallowest start of the next."""
    for tier in reversed(tree.tiers):
        feeding = tier[tree.next_pipe[tier] >= 0]
        below = tree.next_pipe[feeding]
        start = np.where(misfit[below] > 0, np.inf, limits.shallowest_start[below]).min(axis=1)
        start[np.isinf(start)] = -np.inf
        end = np.maximum(limits.shallowest_end[feeding], start[:, None] - tree.problem.rules.max_drop)
        limits.shallowest_end[feeding] = end
        limits.shallowest_start[feeding] = limits.at(feeding).highest_start(end)


def _at_outfall(tree: Tree) -> np.ndarray:
    """Pipes that end at a true outfall, and not at a station."""
    return (tree.next_pipe < 0) & (tree.station[tree.down] < 0)


def _outfall_depth(tree: Tree) -> np.ndarray:
    nodes = tree.problem.nodes
    depth = np.fmin((nodes.ground - nodes.outfall_level)[tree.down], np.inf)
    return np.where(_at_outfall(tree), depth, np.inf)


def _pump_allowed(tree: Tree, node: np.ndarray) -> np.ndarray:
    """For each pipe, whether its water may be lifted at this node."""
    problem = tree.problem
    allowed = problem.rules.pumps & ~problem.nodes.no_pump[node]
    return allowed & tree.wet if problem.pumps_need_flow else allowed


def _cover_limits(tree: Tree) -> Interval:
    rules = tree.problem.rules
    at = {"D": rules.catalogue, "Q": tree.flow[:, None]}
    least = np.fmin(rules.min_cover(**at), tree.problem.links.waived_min_cover[tree.link, None])
    if not rules.max_cover:
        return Interval(least, np.broadcast_to(DEEPEST - rules.catalogue, least.shape))
    return Interval(least, np.fmax(rules.max_cover(**at), tree.problem.links.waived_max_cover[tree.link, None]))


def _end_limits(tree: Tree, cover: Interval, along: bool) -> tuple[Interval, Interval]:
    """The depths that the start and the end may have, each on its own."""
    rules, nodes, links, relief = tree.problem.rules, tree.problem.nodes, tree.problem.links, tree.problem.relief
    sag, hump = (tree.by_end(allowance) * along for allowance in (relief.sag, relief.hump))

    def depths(side: int, node: np.ndarray, locked: np.ndarray, capped: np.ndarray) -> Interval:
        highest = np.fmin(locked, np.where(capped, nodes.max_invert[node], np.nan))
        lowest = np.fmax(locked, nodes.min_invert[node])
        ground = nodes.ground[node]
        covered = covered_depths(cover, rules.catalogue, sag[:, side, None], hump[:, side, None])
        return covered.overlap(Interval((ground - highest)[:, None], (ground - lowest)[:, None]))

    start = depths(0, tree.up, links.lock_invert_up[tree.link], ~tree.cut)
    end = depths(1, tree.down, links.lock_invert_down[tree.link], tree.next_pipe < 0)
    end = end.overlap(Interval(np.nan, (nodes.ground[tree.down] - links.min_invert_down[tree.link])[:, None]))
    if rules.outfall_cover:
        exact = rules.outfall_cover(D=rules.catalogue, Q=tree.flow[:, None]) + rules.catalogue
        exact = np.where(_at_outfall(tree)[:, None], exact, np.nan)
        end = end.overlap(Interval(exact, exact))
    reach = _outfall_depth(tree) + np.where(_pump_allowed(tree, tree.down), rules.max_lift, 0)
    if len(stations := Stations.of(tree)):
        sump = stations.max_head - np.minimum(stations.least_head, DEEPEST)
        reach = np.where(tree.station[tree.down] >= 0, sump[tree.station[tree.down]], reach)
    return start, Interval(end.least, np.minimum(end.most, reach[:, None]))
