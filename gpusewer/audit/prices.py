"""The price of every pipe, manhole, drop and pump of a surveyed design."""

from __future__ import annotations

import math

import numpy as np

from gpusewer.audit.survey import Survey
from gpusewer.model.formula import Formula
from gpusewer.model.problem import DEPTH_DECIMALS


class Bill:
    """Arrays have one entry a pipe, but those named `manhole_*` one a manhole."""

    def __init__(self, s: Survey) -> None:
        costs, tree = s.problem.costs, s.tree
        mean_depth = s.trench.mean_depth.copy()
        mean_depth[s.main] = s.main_depth
        self.mean_depth = mean_depth.round(DEPTH_DECIMALS)
        self.pipes = np.zeros(len(tree))
        for price, kind in ((costs.pipe, ~s.main), (costs.rising_main, s.main)):
            length = tree.length[kind]
            self.pipes[kind] = length * price(D=s.diameter[kind], Q=s.flow[kind], L=length, depth=self.mean_depth[kind])
        self.drops = _where_built(costs.drop, s.dropped, s.drop_height, D=s.diameter, Q=s.flow)
        self.pumps, self.operation = (
            _where_built(price, s.pumped | s.main, s.pump_height, Q=s.flow)
            + _where_built(price, s.lifted_out, s.outfall_lift, Q=s.flow)
            for price in (costs.pump, costs.pump_operation)
        )
        self._price_manholes(s)
        built = {
            "pipes": math.fsum(self.pipes[~s.main]),
            "manholes": math.fsum(self.manhole_cost),
            "drops": math.fsum(self.drops),
            "pumps": math.fsum(self.pumps),
        }
        if s.problem.links.rising_main.any():
            built["rising_mains"] = math.fsum(self.pipes[s.main])
        if s.problem.nodes.optional.any():
            built["outfalls"] = tree.outfall_cost
        upkeep = {"maintenance": costs.maintenance * math.fsum(built.values()), "operation": math.fsum(self.operation)}
        self.breakdown = built | upkeep

    def _price_manholes(self, s: Survey) -> None:
        """A station's well is priced as an outfall's manhole is. Where only rising mains meet, there is none to price."""
        tree, count, sewer = s.tree, len(s.problem.nodes), ~s.main
        apart = tree.cut & ((s.problem.costs.manholes == "per-pipe") | (tree.station[tree.up] >= 0))
        ending = sewer & (s.at_outfall | s.at_station)
        draining = sewer & ~tree.cut
        depth, diameter, length = np.full(count, -np.inf), np.zeros(count), np.zeros(count)
        np.maximum.at(depth, tree.down[sewer], s.depth_down[sewer])
        np.maximum.at(depth, tree.up[sewer & ~apart], s.depth_up[sewer & ~apart])
        np.maximum.at(diameter, tree.down[ending], s.diameter[ending])
        diameter[tree.up[draining]] = s.diameter[draining]
        length[tree.up[draining]] = tree.length[draining]
        has_sewer = np.isfinite(depth)
        for nodes, depths in ((tree.up, s.depth_up), (tree.down, s.depth_down)):
            bare = s.main & ~has_sewer[nodes]
            np.maximum.at(depth, nodes[bare], depths[bare])
        used = np.flatnonzero(np.isfinite(depth))
        self.manhole_node = np.concatenate([used, tree.up[apart]])
        self.manhole_pipe = np.concatenate([tree.drain[used], np.flatnonzero(apart)])  # -1 at an outfall
        self.manhole_depth = np.concatenate([depth[used], s.depth_up[apart]]).round(DEPTH_DECIMALS)
        priced = np.concatenate([has_sewer[used], apart[apart]])
        self.manhole_cost = np.zeros(len(priced))
        self.manhole_cost[priced] = s.problem.costs.manhole(
            D=np.concatenate([diameter[used], s.diameter[apart]])[priced],
            L=np.concatenate([length[used], tree.length[apart]])[priced],
            depth=self.manhole_depth[priced],
        )


def _where_built(price: Formula, built: np.ndarray, height: np.ndarray, **others: np.ndarray) -> np.ndarray:
    cost = np.zeros(len(built))
    cost[built] = price(height=height[built].round(DEPTH_DECIMALS), **{k: v[built] for k, v in others.items()})
    return cost
