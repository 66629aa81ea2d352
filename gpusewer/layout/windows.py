"""The limits on slope and cover of every size, tabulated over all flows that a layout can bring to a pipe."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusewer.errors import InputError
from gpusewer.model.network import LOADS
from gpusewer.model.problem import FLOW_DECIMALS, Problem
from gpusewer.physics.hydraulics import slope_windows
from gpusewer.physics.limits import DEEPEST

WINDOW = ("least_slope", "most_slope", "min_cover", "max_cover", "outfall_cover", "hydraulic_slope")
_ERROR = 2e-5  # allowed between knots, as a share
_MOST_KNOTS = 20_000
_STEEP = 10.0  # no sewer is laid near this slope, so windows need not be exact beyond it
# As shares of a flow: knots this close pin a jump, and in float32 the jump lies between these distances from its edge.
_JUMP = 2e-5
_BESIDE_THE_EDGE = np.array([3e-6, 4e-6])
_ROUND_DIGITS = 6


class Windows(NamedTuple):
    flows: np.ndarray  # m³/s, the knots
    table: np.ndarray  # (knots, sizes, WINDOW)

    def for_float32(self) -> Windows:
        """Rules jump at round flows, and pipes carry round flows.

        So each jump moves off its edge, further than rounding reaches.
        """
        flows, kept = self.flows.copy(), np.ones(len(self.flows), dtype=bool)
        close = np.diff(self.flows) < _JUMP * self.flows[1:]
        for first, last in np.flatnonzero(np.diff(close, prepend=False, append=False)).reshape(-1, 2):
            changes = np.abs(np.diff(self.table[first : last + 1], axis=0)).sum(axis=(1, 2))
            before = first + int(changes.argmax())  # the last knot before the jump
            edge = self.flows[before]
            is_before = float(f"{edge:.{_ROUND_DIGITS}g}") <= edge * (1 + np.finfo(float).eps)
            flows[[first, last]] = edge * (1 + _BESIDE_THE_EDGE if is_before else 1 - _BESIDE_THE_EDGE[::-1])
            kept[first + 1 : last] = False
        return Windows(flows[kept], self.table[kept])


def _windows(problem: Problem, flow: np.ndarray) -> np.ndarray:
    """(flows, sizes, WINDOW)"""
    rules = problem.rules
    least, most = slope_windows(rules, flow)
    waives_slopes = not np.isnan(problem.links.waived_max_slope).all()
    hydraulic = slope_windows(replace(rules, max_slope=None), flow)[1] if waives_slopes else most
    at = {"D": rules.catalogue, "Q": flow[:, None]}
    covers = [
        limit(**at) if limit else np.full(least.shape, DEEPEST)
        for limit in (rules.min_cover, rules.max_cover, rules.outfall_cover)
    ]
    slopes = np.minimum(least, 2 * _STEEP), np.minimum(most, _STEEP)
    return np.stack([*slopes, *covers, np.minimum(hydraulic, _STEEP)], axis=2)


def _largest_flow(problem: Problem) -> float:
    total = problem.nodes.loads.sum(axis=0) + problem.links.loads.sum(axis=0)
    shares = np.linspace(0, 1, 65)[1:]
    flow = problem.flow.design_flow(reach=0, **{name: load * shares for name, load in zip(LOADS, total, strict=True)})
    largest = max(float(flow.max()), problem.flow.min_flow, 1e-6)
    # Each station may pump more than reaches it.
    stations = np.unique(problem.links.start[problem.links.rising_main])
    locked = problem.links.lock_diameter[problem.links.rising_main]
    least_rate = problem.rules.mains.pump_rate(np.zeros(len(locked)), locked).max(initial=0)
    return 2 * (largest + len(stations) * max(least_rate, problem.flow.min_flow))


def tabulate_windows(problem: Problem) -> Windows:
    """Knots are added where a straight line is not close enough, which also pins every jump in a rule."""
    flows = np.append(0, np.geomspace(1e-6, 1, 400) * _largest_flow(problem))
    flows = np.unique(np.maximum(flows, problem.flow.min_flow).round(FLOW_DECIMALS))
    try:
        table = _windows(problem, flows)
    except InputError:  # a rule such as 0.0055 × Q^-0.47 has no value for a dry pipe, which the layout may not have
        table = _windows(problem, flows := flows[1:])
    doubtful = np.arange(len(flows) - 1)
    # No pipe carries less than the least load but more than nothing, so no knots are needed there.
    loads = np.vstack([problem.nodes.loads, problem.links.loads])
    single = problem.flow.design_flow.unchecked(
        reach=problem.links.length.sum(), **dict(zip(LOADS, loads.T, strict=True))
    )
    doubtful = doubtful[flows[doubtful + 1] >= np.min(single[single > 0], initial=flows[-1]) / 4]
    while len(doubtful) and len(flows) < _MOST_KNOTS:
        middle = ((flows[doubtful] + flows[doubtful + 1]) / 2).round(FLOW_DECIMALS)
        found, line = _windows(problem, middle), (table[doubtful] + table[doubtful + 1]) / 2
        steep = np.maximum(found - 0.5, 0) * [name.endswith("slope") for name in WINDOW]
        wrong = np.abs(found - line) > _ERROR * np.abs(found) + 1e-8 + 1e-2 * steep
        split = wrong.any(axis=(1, 2)) & (middle > flows[doubtful]) & (middle < flows[doubtful + 1])
        places = doubtful[split] + 1
        flows, table = np.insert(flows, places, middle[split]), np.insert(table, places, found[split], axis=0)
        added = places + np.arange(len(places))
        doubtful = np.column_stack([added - 1, added]).ravel()
    return Windows(flows, table)
