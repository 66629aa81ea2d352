"""The SWMM model that a problem came from, with the designed conduits and their nodes changed."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from gpusewer.audit.survey import Survey
from gpusewer.errors import InputError
from gpusewer.export.names import SwmmNames
from gpusewer.export.swmm_new import manning_n
from gpusewer.export.swmm_station import ModelUnits, Station, cell_text, well_floor
from gpusewer.model.units import INCH
from gpusewer.swmm.model import LEVEL_TOKENS, Link, Model, Node
from gpusewer.swmm.text import InputFile, Row, quoted, section_of

_MAIN_ROUGHNESS_MM = 0.3  # for a model whose force mains follow Darcy-Weisbach; about a Hazen-Williams C of 120


class _Editor:
    def __init__(self, s: Survey) -> None:
        self.s, self.file = s, InputFile(s.problem.attachments["swmm"], "the source model")
        self.model = model = Model(self.file)
        self.node_names, self.link_names = SwmmNames(model.nodes), SwmmNames(model.links)
        self.coordinates = {row.key: row.tokens[1:3] for row in self.file.sections["COORDINATE"]}
        nodes, links = ({each.name.strip(): each for each in table.values()} for table in (model.nodes, model.links))
        try:
            self.nodes: list[Node] = [nodes[name] for name in s.problem.nodes.names]  # type: ignore[misc]
            self.links: list[Link] = [links[name] for name in s.tree.names]  # type: ignore[misc]
        except KeyError as error:
            raise InputError(
                f'the source model has no {error}. To export a new model, remove "swmm" from [network].'
            ) from None
        self.kept_ends: defaultdict[Node, list[tuple[Link, int]]] = defaultdict(list)
        for link in set(model.links.values()) - set(self.links):
            for end, node in enumerate(link.ends):
                self.kept_ends[node].append((link, end))

    def length(self, metres: float) -> str:
        return np.format_float_positional(round(metres / self.model.length_unit, 6) + 0.0, trim="-")

    def offset(self, level: float, invert: float) -> str:
        return self.length(level if self.model.offsets_are_levels else max(level - invert, 0))

    def move(self, node: Node, invert: float, ground: float) -> float:
        """Links that stay keep their own levels, so a node that one meets is never raised."""
        invert = min(invert, node.invert) if self.kept_ends[node] else invert
        if abs(invert - node.invert) > 1e-6:
            self.file.change(node.row, 1, self.length(invert))
            for link, end in self.kept_ends[node]:
                for token in LEVEL_TOKENS[link.kind][end : end + 1]:
                    if not self.model.offsets_are_levels or link.row.word(token) in ("*", ""):
                        self.file.change(link.row, token, self.offset(link.levels[end], invert))
        if node.depth_token and abs(ground - invert - node.depth) > 1e-6:
            self.file.change(node.row, node.depth_token, self.length(ground - invert))
            # The engine refuses water that starts above the rim.
            if water := node.row.number(node.depth_token + 1, "initial depth", 0) * self.model.length_unit:
                self.file.change(
                    node.row, node.depth_token + 1, self.length(max(min(node.invert + water, ground) - invert, 0))
                )
        return invert

    def wet_well(self, node: Node, lowest: float, ground: float) -> tuple[str, float]:
        name, invert = self.node_names.claim(f"{node.row.tokens[0]}.well"), lowest - 0.5
        self.file.add("JUNC", "JUNCTIONS", f"{name} {self.length(invert)} {self.length(ground - invert)} 0 0 0")
        self.file.add(
            "PUMP",
            "PUMPS",
            f"{self.link_names.claim(f'{node.row.tokens[0]}.pump')} {name} {quoted(node.row.tokens[0])} * ON 0 0",
        )
        if place := self.coordinates.get(node.row.key):
            self.file.add("COORDINATE", "COORDINATES", " ".join([name, *place]))
        return name, invert

    def add(self, header: str, cells: tuple[str | float, ...]) -> None:
        self.file.add(section_of(header), header, " ".join(map(cell_text, cells)))

    def station(self, pipe: int, end: tuple[str, float]) -> tuple[tuple[str, float], tuple[str, float]]:
        """Makes the main's first node a wet well with a pump. Returns the main's new ends, with their inverts."""
        s, node, model = self.s, self.nodes[self.s.tree.up[pipe]], self.model
        units = ModelUnits(model.length_unit, model.flow_unit, model.offsets_are_levels)
        station = Station(s, pipe, quoted(node.row.tokens[0]), self.node_names, self.link_names)
        if node.kind == "JUNC":
            self.file.lines[node.row.line] = self.file.newline
            floor = well_floor(s, pipe)
            self.add(*station.well_row(min(floor, node.invert) if self.kept_ends[node] else floor, units))
        curve = SwmmNames(row.tokens[0] for row in self.file.sections["CURVE"]).claim(station.pump)
        for header, cells in station.rows(*end, curve, units):
            self.add(header, cells)
        for name, beside in ((station.outlet, node), (station.chamber, self.nodes[s.tree.down[pipe]])):
            if place := self.coordinates.get(beside.row.key):
                self.add("COORDINATES", (name, *place))
        return (station.outlet, s.invert_up[pipe]), (station.chamber, s.invert_down[pipe])

    def force_main(self, section: Row) -> None:
        by_roughness = self.file.option("FORCE_MAIN_EQUATION", "H-W") == "D-W"
        roughness = _MAIN_ROUGHNESS_MM / (1000 * INCH if self.model.us else 1)
        self.file.change(section, 1, "FORCE_MAIN")
        self.file.change(
            section, 3, f"{roughness if by_roughness else self.s.problem.rules.mains.hazen_williams_c:.6g}"
        )

    def edit(self) -> InputFile:
        s, tree, file = self.s, self.s.tree, self.file
        lowest = np.full(len(self.nodes), np.inf)
        np.minimum.at(lowest, tree.up, s.invert_up)
        lifted = s.lifted_out | (s.pumped[tree.next_pipe] & ~s.at_outfall)
        np.minimum.at(lowest, tree.down[~lifted], s.invert_down[~lifted])
        for pipe in np.flatnonzero(s.main).tolist():
            lowest[tree.up[pipe]] = well_floor(s, pipe)
        at, wells = [], {}
        for place, (node, ground) in enumerate(zip(self.nodes, s.problem.nodes.ground.tolist(), strict=True)):
            stays = tree.outfall[place] and lowest[place] > node.invert - 1e-6
            at.append(
                (quoted(node.row.tokens[0]), node.invert if stays else self.move(node, float(lowest[place]), ground))
            )
            if pipes := [pipe for pipe in tree.arrivals[place] if lifted[pipe]]:
                wells[place] = self.wet_well(node, float(s.invert_down[pipes].min()), ground)
        for pipe, (link, n) in enumerate(zip(self.links, manning_n(s).tolist(), strict=True)):
            ends = at[tree.up[pipe]], wells[tree.down[pipe]] if lifted[pipe] else at[tree.down[pipe]]
            if s.main[pipe]:
                ends = self.station(pipe, ends[1])
            for token, (name, invert), level in zip(
                (1, 2), ends, (s.invert_up[pipe], s.invert_down[pipe]), strict=True
            ):
                if name.strip('"').upper() != link.row.tokens[token].upper():
                    file.change(link.row, token, name)
                file.change(link.row, token + 4, self.offset(level, invert))
            file.change(link.row, 4, f"{n:.6g}")
            if link.section:
                file.change(link.section, 2, self.length(s.diameter[pipe]))
                if s.main[pipe]:
                    self.force_main(link.section)
        return file


def edited_model(s: Survey) -> InputFile:
    return _Editor(s).edit()
