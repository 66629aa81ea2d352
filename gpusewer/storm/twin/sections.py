"""The state of the candidates, the geometry of flow in a conduit, and the curves of storage and pumps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.storm.program import CIRCLE, GRAVITY, TRACE_FLOW, Cells, LinkCell, NodeCell, RunCell
from gpusewer.storm.sections import TABLE_STEPS

RELAXATION, FULL_ROUNDS = 0.5, 2
_TURNING_FLOW = 10 * TRACE_FLOW
_CIRCLE_CURVE = (2.71875464, -3.96376586, 2.89346418, -1.69765273, 1.0)
_END_WIDENING = 14.3


class State(NamedTuple):
    nodes: Cells
    links: Cells
    conduits: Cells  # the first of the links
    run: Cells

    @classmethod
    def of(cls, network: Fields, nodes: np.ndarray, links: np.ndarray, run: np.ndarray) -> State:
        conduits = Cells(links[: network.conduit_count], LinkCell)
        return cls(Cells(nodes, NodeCell), Cells(links, LinkCell), conduits, Cells(run, RunCell))


class Round(NamedTuple):
    step: np.ndarray  # s
    live: np.ndarray
    number: int

    def moves(self, nodes: Cells, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return self.live & (nodes.unsettled[start] + nodes.unsettled[end] > 0) | (self.number < FULL_ROUNDS)  # type: ignore[no-any-return]

    def relaxed(self, flow: np.ndarray, last: np.ndarray) -> np.ndarray:
        if self.number == 0:
            return flow
        mean = last + RELAXATION * (flow - last)
        return np.where(mean * last < 0, np.sign(mean) * _TURNING_FLOW, mean)


class Wetted(NamedTuple):
    """As shares of the full section's."""

    area: np.ndarray
    width: np.ndarray
    radius: np.ndarray


def in_circle(fill: np.ndarray) -> Wetted:
    square, rise = fill - fill * fill, 2 * fill - 1
    half_width, curve = np.sqrt(square), np.zeros_like(fill)
    for coefficient in _CIRCLE_CURVE:
        curve = coefficient + half_width * curve
    area = fill + rise * square * curve
    perimeter = area - 2 / math.pi * rise * half_width
    return Wetted(area, np.minimum(2 * half_width, _END_WIDENING * square), area / perimeter)


def _tabulated(tables: np.ndarray, section: np.ndarray, share: np.ndarray) -> np.ndarray:
    position = share * TABLE_STEPS
    place = np.clip(np.nan_to_num(position), 0, TABLE_STEPS - 1).astype(np.int16)
    below, above = tables[section[:, None], place], tables[section[:, None], place + 1]
    return below + (position - place) * (above - below)  # type: ignore[no-any-return]


def wetted(network: Fields, fill: np.ndarray) -> Wetted:
    """Of every conduit, at a fill of at most 1."""
    found, section = in_circle(fill), network.conduits["section"]
    if len(others := np.flatnonzero(section != CIRCLE)):
        for name, values in found._asdict().items():
            values[others] = _tabulated(network.sections[name], section[others], fill[others])
    return found


class FreeFills(NamedTuple):
    lower: np.ndarray
    higher: np.ndarray
    normal: np.ndarray


def free_fills(network: Fields, conduits: Cells, places: np.ndarray | slice = slice(None)) -> FreeFills:
    flow, area, full_flow = np.abs(conduits.flow[places]), conduits.full_area[places], conduits.full_flow[places]
    section = network.conduits["section"][places]
    measure = np.sqrt(flow / (area * np.sqrt(GRAVITY * area / conduits.full_width[places])))
    critical = _tabulated(network.sections["critical_fill"], section, measure / (1 + measure))
    part_full = _tabulated(network.sections["normal_fill"], section, np.sqrt(np.minimum(flow / full_flow, 1)))
    normal = np.where(flow < full_flow, part_full, 1)
    return FreeFills(np.minimum(critical, normal), np.maximum(critical, normal), normal)


class OnCurve(NamedTuple):
    value: np.ndarray
    slope: np.ndarray
    integral: np.ndarray


def on_curve(network: Fields, curve: np.void, x: np.ndarray) -> OnCurve:
    pieces = network.segments[curve["first"] :][: curve["count"]]
    if not len(pieces):
        return OnCurve(*np.zeros((3, len(x)), dtype=x.dtype))
    along = np.clip(x - pieces["from"][:, None], 0, pieces["span"][:, None])
    integral = ((pieces["value"][:, None] + 0.5 * pieces["slope"][:, None] * along) * along).sum(axis=0)
    last = np.maximum(np.searchsorted(pieces["from"], x, side="right") - 1, 0)
    slope = pieces["slope"][last]
    return OnCurve(pieces["value"][last] + slope * along[last, np.arange(len(x))], slope, integral)
