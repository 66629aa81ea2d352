"""A new SWMM model in which every pipe carries its design flow, steadily.

Peaked flows do not add up, so each node takes in its pipe's design flow less its feeders'. That can be below zero.
"""

from __future__ import annotations

import datetime
import json
from collections import defaultdict

import numpy as np

from gpusewer.audit.flow import section
from gpusewer.audit.survey import Survey
from gpusewer.export.names import SwmmNames
from gpusewer.export.swmm_station import MANNING_N, ModelUnits, Station, cell_text, well_floor
from gpusewer.report.geometry import bends, positions

_START = datetime.datetime(2000, 1, 1)
_UNITS = ModelUnits(length=1.0, flow=1e-3, offsets_are_levels=True)
_ORDER = (
    "TITLE",
    "OPTIONS",
    "JUNCTIONS",
    "OUTFALLS",
    "STORAGE",
    "CONDUITS",
    "PUMPS",
    "WEIRS",
    "XSECTIONS",
    "INFLOWS",
    "CURVES",
    "REPORT",
    "COORDINATES",
    "VERTICES",
)


def manning_n(s: Survey) -> np.ndarray:
    """Under Colebrook-White, the n that gives the same velocity at the design flow."""
    if s.problem.rules.roughness is None:
        return np.where(s.main, MANNING_N, s.problem.rules.manning_n(D=s.diameter, Q=s.flow))
    radius = section(s.diameter, np.where(s.flow > 0, s.fill, 1))[1]
    with np.errstate(all="ignore"):
        n = np.nan_to_num(radius ** (2 / 3) * np.sqrt(s.slope) / s.law(radius), nan=0.013, posinf=0.013)
    return np.where(s.main, MANNING_N, n)


class NewModel:
    def __init__(self, s: Survey, outfall_level: float | None = None) -> None:
        self.s, self.outfall_level, self.place = s, outfall_level, positions(s.tree)
        self.rows: defaultdict[str, list[str]] = defaultdict(list)
        self._node_names, self._link_names = SwmmNames(), SwmmNames()
        tree, nodes = s.tree, s.problem.nodes
        self.own_names = own = [self._node_names.claim(name) for name in nodes.names]
        self.conduits = [self._link_names.claim(name) for name in tree.names]
        self.manholes: dict[str, str] = {}  # each junction with the node that it stands for
        self._inverts: dict[str, float] = {}
        self._bends = bends(tree)
        ends: dict[int, str] = {}
        stations: dict[int, Station] = {}
        starts, water = {}, s.fill * s.diameter
        for pipe, node in enumerate(tree.up.tolist()):
            feeders, name = tree.feeders[pipe], own[node]
            if tree.cut[pipe]:
                name = self._node_names.claim(f"{name}.{self.conduits[pipe]}")
            end = self._wet_well(node, name, feeders) if s.pumped[pipe] else name
            if s.main[pipe]:
                stations[pipe] = self._well(name, node, pipe)
            else:
                self._junction(name, node, s.invert_up[pipe], water[pipe], s.invert_up[pipe] + s.diameter[pipe])
                starts[pipe] = name
            ends |= dict.fromkeys(feeders, end)
            if inflow := round(s.flow[pipe] - s.flow[feeders].sum(), 9):
                self._add("INFLOWS", name, "FLOW", '""', "FLOW", 1, 1, 1000 * inflow)
        for node in np.flatnonzero(tree.outfall).tolist():
            for count, pipe in enumerate(tree.arrivals[node]):  # the engine allows an outfall one link
                name = self._node_names.claim(own[node]) if count else own[node]
                self._outfall(name, node, np.fmax(s.invert_down[pipe], nodes.outfall_level[node]))
                ends[pipe] = self._wet_well(node, name, [pipe]) if s.lifted_out[pipe] else name
        for pipe, (name, n) in enumerate(zip(self.conduits, manning_n(s).tolist(), strict=True)):
            self._rename_note("CONDUITS", name, tree.names[pipe])
            if s.main[pipe]:
                self._force_main(name, stations[pipe], ends[pipe])
                continue
            self._add(
                "CONDUITS",
                name,
                starts[pipe],
                ends[pipe],
                tree.length[pipe],
                n,
                s.invert_up[pipe],
                s.invert_down[pipe],
                1000 * s.flow[pipe],
                0,
            )
            self._add("XSECTIONS", name, "CIRCULAR", s.diameter[pipe], 0, 0, 0, 1)
        self._options()

    def _add(self, section: str, *cells: str | float) -> None:
        self.rows[section].append(" ".join(f"{cell_text(cell):<12}" for cell in cells).rstrip())

    def _rename_note(self, section: str, name: str, original: str) -> None:
        if name != original:
            self.rows[section].append(f";{json.dumps(original[:100])}")

    def _junction(self, name: str, node: int, invert: float, water: float, top: float) -> None:
        nodes = self.s.problem.nodes
        self.manholes[name], self._inverts[name] = nodes.names[node], invert
        self._rename_note("JUNCTIONS", name, nodes.names[node])
        self._add("JUNCTIONS", name, invert, max(nodes.ground[node], top) - invert, water, 0, 0)
        self._add("COORDINATES", name, *self.place[node])

    def _outfall(self, name: str, node: int, invert: float) -> None:
        self._inverts[name] = invert
        self._rename_note("OUTFALLS", name, self.s.problem.nodes.names[node])
        self._add(
            "OUTFALLS", name, invert, *(["FREE"] if self.outfall_level is None else ["FIXED", self.outfall_level]), "NO"
        )
        self._add("COORDINATES", name, *self.place[node])

    def _wet_well(self, node: int, outlet: str, feeders: list[int]) -> str:
        """An ideal pump passes on whatever arrives. The well's floor lies below the pipes, so that they discharge freely."""
        name, lowest = self._node_names.claim(f"{outlet}.well"), float(self.s.invert_down[feeders].min())
        self._junction(name, node, lowest - 0.5, 0, lowest)
        self._add("PUMPS", self._link_names.claim(f"{outlet}.pump"), name, outlet, "*", "ON", 0, 0)
        return name

    def _well(self, name: str, node: int, pipe: int) -> Station:
        station, floor = Station(self.s, pipe, name, self._node_names, self._link_names), well_floor(self.s, pipe)
        self.manholes[name], self._inverts[name] = self.s.problem.nodes.names[node], floor
        self._rename_note("STORAGE", name, self.manholes[name])
        header, cells = station.well_row(floor, _UNITS)
        self._add(header, *cells)
        self._add("COORDINATES", name, *self.place[node])
        return station

    def _force_main(self, name: str, station: Station, end: str) -> None:
        s, pipe = self.s, station.pipe
        for header, cells in station.rows(end, self._inverts[end], station.pump, _UNITS):
            self._add(header, *cells)
        levels = s.invert_up[pipe], s.invert_down[pipe]
        self._add("CONDUITS", name, station.outlet, station.chamber, s.tree.length[pipe], MANNING_N, *levels, 0, 0)
        self._add("XSECTIONS", name, "FORCE_MAIN", s.diameter[pipe], s.problem.rules.mains.hazen_williams_c, 0, 0, 1)
        self._add("COORDINATES", station.outlet, *self.place[s.tree.up[pipe]])
        self._add("COORDINATES", station.chamber, *self.place[s.tree.down[pipe]])
        for x, y, _ in self._bends.get(pipe, ()):
            self._add("VERTICES", name, x, y)

    def _options(self) -> None:
        s, tree = self.s, self.s.tree
        travel = np.zeros(len(tree) + 1)
        for tier in reversed(tree.tiers):
            travel[tier] = travel[tree.next_pipe[tier]] + tree.length[tier] / np.maximum(s.velocity[tier], 0.2)
        end = _START + datetime.timedelta(hours=int(np.clip(np.ceil(5 * travel.max() / 3600), 2, 48)))
        wave = np.sqrt(9.81 * s.diameter) + s.velocity
        options = {
            "FLOW_UNITS": "LPS",
            "FLOW_ROUTING": "DYNWAVE",
            "LINK_OFFSETS": "ELEVATION",
            "START_DATE": f"{_START:%m/%d/%Y}",
            "START_TIME": "00:00:00",
            "END_DATE": f"{end:%m/%d/%Y}",
            "END_TIME": f"{end:%H:%M:%S}",
            "REPORT_STEP": "00:15:00",
            "ROUTING_STEP": f"{np.clip(0.3 * (tree.length / wave).min(), 0.2, 2):.2f}",
            "INERTIAL_DAMPING": "PARTIAL",
            "NORMAL_FLOW_LIMITED": "BOTH",
            "ALLOW_PONDING": "NO",
        }
        if s.main.any():
            options["FORCE_MAIN_EQUATION"] = "H-W"
        for key, value in options.items():
            self._add("OPTIONS", key, value)
        self.rows["TITLE"] = [
            f"Design for {json.dumps(s.problem.name[:100]).replace(';', ',')}",
            "Inflows give each conduit its design flow, so some are negative.",
        ]
        self.rows["REPORT"] = ["NODES ALL", "LINKS ALL"]

    def to_bytes(self) -> bytes:
        return "".join(
            f"[{name}]\n" + "\n".join(self.rows[name]) + "\n\n" for name in _ORDER if self.rows[name]
        ).encode()
