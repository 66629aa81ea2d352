"""Holds what storms did against what the problem asks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusewer.storm.variants import Outcomes
from gpusewer.swmm.run import MOST_CONTINUITY_PERCENT
from gpusewer.upgrade.problem import UpgradeProblem

# A violation is in m³ of flooding. Other shortfalls count as this much for each of their own units.
_FOR_A_METRE_OF_FREEBOARD = 100.0
_FOR_A_FLOW = 1000.0  # m³/s over the limit at an outfall
_FREEBOARD_TOLERANCE = 1e-3  # m


class Assessment(NamedTuple):
    """Over all storms. The last axis is the candidates."""

    violation: np.ndarray  # infinite where it is unstable
    flood_volume: np.ndarray  # m³, summed
    excess_outflow: np.ndarray  # m³/s over the limits, summed
    freeboard: np.ndarray  # m, the least
    peak_outflow: np.ndarray  # m³/s, the greatest at any outfall
    balance: np.ndarray  # the worst share of the water that was lost, or made if it is negative
    unstable: np.ndarray
    distress: np.ndarray  # each node's part of the violation
    peak_depth: np.ndarray  # m, at each node
    peak_flow: np.ndarray  # m³/s, in each link

    def of(self, candidate: int) -> Assessment:
        return Assessment(*(array[..., candidate] for array in self))


class Aim:
    def __init__(self, problem: UpgradeProblem, margin: np.ndarray | float = 0.0) -> None:
        """`margin` is further freeboard in m, for each node."""
        site = problem.site
        self.least_freeboard = np.zeros(len(site.nodes)) + problem.keys.rules.min_freeboard + margin
        self.counts = np.array([node.kind != "OUTFALL" and node not in problem.may_flood for node in site.nodes])
        self.flood_depth = np.array(site.flood_depths)
        self.most_outflow = np.array([problem.most_outflows.get(node, np.inf) for node in site.nodes])

    def assess(self, storms: Sequence[Outcomes]) -> Assessment:
        depth, flood, outflow, flow, balances, _ = (np.array(each, dtype=float) for each in zip(*storms, strict=True))
        counts, peak_depth, peak_outflow = self.counts[:, None], depth.max(axis=0), outflow.max(axis=0)
        with np.errstate(invalid="ignore"):
            flood = np.where(counts, flood.sum(axis=0), 0)
            freeboard = np.where(counts, self.flood_depth[:, None] - peak_depth, np.inf)
            missing = np.maximum(self.least_freeboard[:, None] - _FREEBOARD_TOLERANCE - np.maximum(freeboard, 0), 0)
            excess = np.maximum(peak_outflow - self.most_outflow[:, None], 0)
            distress = flood + _FOR_A_METRE_OF_FREEBOARD * missing + _FOR_A_FLOW * excess
            balance = np.take_along_axis(balances, np.abs(balances).argmax(axis=0)[None], axis=0)[0]
            is_finite = np.isfinite(peak_depth.sum(axis=0) + flow.sum(axis=(0, 1)) + distress.sum(axis=0))
            unstable = ~(is_finite & (100 * np.abs(balance) <= MOST_CONTINUITY_PERCENT))
        return Assessment(
            violation=np.where(unstable, np.inf, distress.sum(axis=0)),
            flood_volume=flood.sum(axis=0),
            excess_outflow=excess.sum(axis=0),
            freeboard=freeboard.min(axis=0),
            peak_outflow=peak_outflow.max(axis=0),
            balance=balance,
            unstable=unstable,
            distress=distress,
            peak_depth=peak_depth,
            peak_flow=flow.max(axis=0),
        )
