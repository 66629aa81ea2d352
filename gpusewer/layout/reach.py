"""Where each size may lie in links with given directions and flows.

cuda_kernels/shared/layout/reach.cuh is the same in C++.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.layout.tables import ANY_SIZE
from gpusewer.layout.windows import WINDOW
from gpusewer.physics.limits import FAR, DepthLimits, Interval, covered_depths, depth_limits, depth_misfit, slope_misfit


class Reaches(NamedTuple):
    """One entry a pipe."""

    link: np.ndarray
    node: np.ndarray  # at its start
    head: np.ndarray  # at its end
    next_link: np.ndarray  # that drains its head, or -1
    flow: np.ndarray  # m³/s
    may_pump_out: np.ndarray  # into an outfall
    cut: bool


class Rooms(NamedTuple):
    """Arrays are (pipes, sizes), but a pipe has one outfall depth."""

    limits: DepthLimits
    misfit: np.ndarray  # 0 where the size is allowed
    least_depth: np.ndarray  # m, of its end at the least cover
    outfall_depth: np.ndarray


def _windows_at(net: Fields, flow: np.ndarray) -> dict[str, np.ndarray]:
    knot = np.clip(np.searchsorted(net.flows, flow, "right") - 1, 0, net.knot_count - 2)
    share = np.clip((flow - net.flows[knot]) / (net.flows[knot + 1] - net.flows[knot]), 0, 1)[:, None]
    low, high = net.windows[knot], net.windows[knot + 1]
    return {name: low[name] + share * (high[name] - low[name]) for name in WINDOW}


def rooms_of(net: Fields, reaches: Reaches) -> Rooms:
    own, up, down = net.links[reaches.link, None], net.nodes[reaches.node, None], net.nodes[reaches.head, None]
    as_in_table = own["nodes"][..., 0] == reaches.node[:, None]

    def by_end(name: str) -> tuple[np.ndarray, np.ndarray]:
        first, second = own[name][..., 0], own[name][..., 1]
        return np.where(as_in_table, first, second), np.where(as_in_table, second, first)

    window = _windows_at(net, reaches.flow)
    most_slope = np.maximum(window["most_slope"], np.minimum(window["hydraulic_slope"], own["waived_slope"]))
    fall = Interval(window["least_slope"] * own["length"], most_slope * own["length"])
    cover = Interval(window["min_cover"], np.maximum(window["max_cover"], own["waived_cover"]))
    covered = [covered_depths(cover, net.diameters, *each) for each in zip(by_end("sag"), by_end("hump"), strict=True)]
    locked = [Interval(*each) for each in zip(by_end("least_depth"), by_end("most_depth"), strict=True)]

    at_outfall = reaches.next_link[:, None] < 0
    joins = ~at_outfall & (net.links["rising_main"][reaches.next_link, None] == 0)
    outfall_depth = np.where(at_outfall, down["outfall_depth"], FAR)
    deepest_arrival = np.where(reaches.may_pump_out[:, None], outfall_depth + net.max_lift, outfall_depth)
    at_start = Interval(-FAR if reaches.cut else up["least_depth"], up["most_depth"])
    at_end = Interval(np.where(joins, -FAR, down["least_depth"]), np.minimum(down["most_depth"], deepest_arrival))
    start, end = covered[0].overlap(locked[0]).overlap(at_start), covered[1].overlap(locked[1]).overlap(at_end)
    if net.has_outfall_cover:
        exact = np.where(at_outfall, window["outfall_cover"] + net.diameters, np.nan)
        end = end.overlap(Interval(exact, exact))

    limits = depth_limits(start, end, fall, np.where(as_in_table, own["ground_fall"], -own["ground_fall"]))
    other_size = (own["size"] != ANY_SIZE) & (np.arange(net.size_count) != own["size"])
    return Rooms(limits, slope_misfit(fall) + depth_misfit(limits) + other_size, covered[1].least, outfall_depth[:, 0])
