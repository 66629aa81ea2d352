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
        self.mean_depth = ((s.depth_up + s.depth_down) / 2).round(DEPTH_DECIMALS)
        self.pipes = costs.pipe(D=s.diameter, Q=s.flow, L=tree.length, depth=self.mean_depth) * tree.length
        self.drops = _where_built(costs.drop, s.dropped, s.drop_height, D=s.diameter, Q=s.flow)
        self.pumps, self.operation = (
            _where_built(price, s.pumped, s.pump_height, Q=s.flow)
            + _where_built(price, s.lifted_out, s.outfall_lift, Q=s.flow)
            for price in (costs.pump, costs.pump_operation)
        )
        self._price_manholes(s)
        built = {
            "pipes": math.fsum(self.pipes),
            "manholes": math.fsum(self.manhole_cost),
            "drops": math.fsum(self.drops),
            "pumps": math.fsum(self.pumps),
        }
        if s.problem.nodes.optional.any():
            built["outfalls"] = tree.outfall_cost
        upkeep = {"maintenance": costs.maintenance * math.fsum(built.values()), "operation": math.fsum(self.operation)}
        self.breakdown = built | upkeep

    def _price_manholes(self, s: Survey) -> None:
        tree, count = s.tree, len(s.problem.nodes)
        apart = tree.cut & (s.problem.costs.manholes == "per-pipe")
        depth, diameter, length = np.full(count, -np.inf), np.zeros(count), np.zeros(count)
        np.maximum.at(depth, tree.down, s.depth_down)
        np.maximum.at(depth, tree.up[~apart], s.depth_up[~apart])
        np.maximum.at(diameter, tree.down[s.at_outfall], s.diameter[s.at_outfall])
        diameter[tree.up[~tree.cut]], length[tree.up[~tree.cut]] = s.diameter[~tree.cut], tree.length[~tree.cut]
        used = np.flatnonzero(np.isfinite(depth))
        self.manhole_node = np.concatenate([used, tree.up[apart]])
        self.manhole_pipe = np.concatenate([tree.drain[used], np.flatnonzero(apart)])  # -1 at an outfall
        self.manhole_depth = np.concatenate([depth[used], s.depth_up[apart]]).round(DEPTH_DECIMALS)
        self.manhole_cost = s.problem.costs.manhole(
            D=np.concatenate([diameter[used], s.diameter[apart]]),
            L=np.concatenate([length[used], tree.length[apart]]),
            depth=self.manhole_depth,
        )


def _where_built(price: Formula, built: np.ndarray, height: np.ndarray, **others: np.ndarray) -> np.ndarray:
    cost = np.zeros(len(built))
    cost[built] = price(height=height[built].round(DEPTH_DECIMALS), **{k: v[built] for k, v in others.items()})
    return cost
