"""The SWMM model that a problem came from, with the designed conduits and their nodes changed."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from gpusewer.audit.survey import Survey
from gpusewer.errors import InputError
from gpusewer.export.names import SwmmNames
from gpusewer.export.swmm_new import manning_n
from gpusewer.export.swmm_station import ModelUnits, Station, cell_text, well_floor
from gpusewer.model.design import written_levels
from gpusewer.model.units import INCH
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.hot_start import with_fitting_hot_start
from gpusewer.swmm.model import LEVEL_TOKENS, OPEN_SHAPES, Link, Model, Node
from gpusewer.swmm.start import start_wet
from gpusewer.swmm.text import InputFile, Row, quoted, section_of

_MAIN_ROUGHNESS_MM = 0.3  # for a model whose force mains follow Darcy-Weisbach; about a Hazen-Williams C of 120

End = tuple[str, float]  # a node's name as a token, and its invert in m


class _Editor:
    def __init__(self, s: Survey, file: InputFile) -> None:
        self.s, self.file = s, file
        # As design.csv has them, so that a result gives the same model before and after it is saved.
        self.invert_up, self.invert_down = written_levels(s.invert_up), written_levels(s.invert_down)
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
        return self.model.length_text(metres)

    def offset(self, level: float, invert: float) -> str:
        return self.length(level if self.model.offsets_are_levels else max(level - invert, 0))

    def move(self, node: Node, invert: float, ground: float, locked: bool) -> float:
        """Links that stay keep their own levels, so a node that one meets is never raised. Nor is a tank's floor."""
        if any(link.shape in OPEN_SHAPES for link, _ in self.kept_ends[node]):  # a street's water stands above the road
            ground = max(ground, node.invert + node.depth)
        invert = min(invert, node.invert) if self.kept_ends[node] or locked else invert
        if abs(invert - node.invert) > 1e-6:
            self.file.change(node.row, 1, self.length(invert))
            for link, end in self.kept_ends[node]:
                for token in LEVEL_TOKENS[link.kind][end : end + 1]:
                    if not self.model.offsets_are_levels or link.row.word(token) in ("*", ""):
                        self.file.change(link.row, token, self.offset(link.levels[end], invert))
        if node.depth_token and abs(ground - invert - node.depth) > 1e-6:
            self.file.change(node.row, node.depth_token, self.length(ground - invert))
            # The engine refuses water that starts above the rim.
            if node.start_depth:
                water = min(node.invert + node.start_depth, ground) - invert
                self.file.change(node.row, node.depth_token + 1, self.length(max(water, 0)))
        return invert

    def keep_rim(self, node: Node, arrivals: list[int]) -> None:
        """The engine raises a junction's rim to its highest crown, which a smaller pipe must not lower."""
        ends = [(self.links[pipe], self.links[pipe].ends.index(node)) for pipe in arrivals]
        old_crown = max((link.levels[end] + link.height for link, end in ends), default=-np.inf)
        crowns = [link.levels[end] + link.height for link, end in self.kept_ends[node] if link.kind == "CONDUIT"]
        crowns += (self.invert_down + self.s.diameter)[arrivals].tolist()
        if node.kind == "JUNC" and old_crown > max([node.invert + node.depth, *crowns]) + 1e-6:
            self.file.change(node.row, 2, self.length(old_crown - node.invert))

    def turn_round(self, link: Link) -> None:
        """What else depends on the direction in which a conduit is drawn."""
        if link.losses and link.losses.word(2) != link.losses.word(1):
            self.file.change(link.losses, 1, link.losses.tokens[2])
            self.file.change(link.losses, 2, link.losses.tokens[1])
        if flow := link.row.number(7, "initial flow", 0):
            self.file.change(link.row, 7, f"{-flow:g}")
        lines = [row.line for row in self.file.sections["VERTICES"] if row.key == link.row.key]
        for line, text in zip(lines, [self.file.lines[line] for line in reversed(lines)], strict=True):
            self.file.lines[line] = text.rstrip("\r\n") + self.file.newline

    def wet_well(self, node: Node, lowest: float, ground: float) -> End:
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

    def station(self, pipe: int, end: End) -> tuple[End, End]:
        """Makes the main's first node a wet well with a pump. Returns the main's new ends, with their inverts."""
        s, node, model = self.s, self.nodes[self.s.tree.up[pipe]], self.model
        units = ModelUnits(model.length_unit, model.flow_unit, model.offsets_are_levels)
        station = Station(s, pipe, quoted(node.row.tokens[0]), self.node_names, self.link_names)
        if node.kind == "JUNC":
            self.file.drop(node.row)
            floor = well_floor(s, pipe)
            self.add(*station.well_row(min(floor, node.invert) if self.kept_ends[node] else floor, units))
        curve = SwmmNames(row.tokens[0] for row in self.file.sections["CURVE"]).claim(station.pump)
        for header, cells in station.rows(*end, curve, units):
            self.add(header, cells)
        for name, beside in ((station.outlet, node), (station.chamber, self.nodes[s.tree.down[pipe]])):
            if place := self.coordinates.get(beside.row.key):
                self.add("COORDINATES", (name, *place))
        return (station.outlet, self.invert_up[pipe]), (station.chamber, self.invert_down[pipe])

    def force_main(self, section: Row) -> None:
        by_roughness = self.file.option("FORCE_MAIN_EQUATION", "H-W") == "D-W"
        roughness = _MAIN_ROUGHNESS_MM / (1000 * INCH if self.model.us else 1)
        self.file.change(section, 1, "FORCE_MAIN")
        self.file.change(
            section, 3, f"{roughness if by_roughness else self.s.problem.rules.mains.hazen_williams_c:.6g}"
        )

    def edit_nodes(self, lifted: np.ndarray) -> tuple[list[End], dict[int, End]]:
        """Returns each of the problem's nodes, and the new wet wells by their node."""
        s, tree = self.s, self.s.tree
        lowest = np.full(len(self.nodes), np.inf)
        np.minimum.at(lowest, tree.up, self.invert_up)
        np.minimum.at(lowest, tree.down[~lifted], self.invert_down[~lifted])
        for pipe in np.flatnonzero(s.main).tolist():
            lowest[tree.up[pipe]] = well_floor(s, pipe)
        locked = set(tree.up[~tree.cut & ~np.isnan(s.problem.links.lock_invert_up[tree.link])].tolist())
        ends, wells = [], {}
        for place, (node, ground) in enumerate(zip(self.nodes, s.problem.nodes.ground.tolist(), strict=True)):
            if tree.outfall[place] and lowest[place] > node.invert - 2e-6:
                self.keep_rim(node, tree.arrivals[place])
                invert = node.invert
            else:
                invert = self.move(node, float(lowest[place]), ground, place in locked)
            ends.append((quoted(node.row.tokens[0]), invert))
            if pipes := [pipe for pipe in tree.arrivals[place] if lifted[pipe]]:
                wells[place] = self.wet_well(node, float(self.invert_down[pipes].min()), ground)
        return ends, wells

    def edit_conduit(self, pipe: int, ends: tuple[End, End], roughness: float) -> None:
        s, link, file = self.s, self.links[pipe], self.file
        if link.ends[0] is not self.nodes[s.tree.up[pipe]]:
            self.turn_round(link)
        levels = self.invert_up[pipe], self.invert_down[pipe]
        for token, (name, invert), level in zip((1, 2), ends, levels, strict=True):
            if name.strip('"').upper() != link.row.tokens[token].upper():
                file.change(link.row, token, name)
            file.change_number(link.row, token + 4, self.offset(level, invert))
        file.change_number(link.row, 4, f"{roughness:.6g}")
        if link.section:
            file.change_number(link.section, 2, self.length(s.diameter[pipe]))
            if s.main[pipe]:
                self.force_main(link.section)

    def edit(self) -> None:
        s, tree = self.s, self.s.tree
        lifted = s.ends_in_a_lift
        at, wells = self.edit_nodes(lifted)
        for pipe, roughness in enumerate(manning_n(s).tolist()):
            ends = at[tree.up[pipe]], wells[tree.down[pipe]] if lifted[pipe] else at[tree.down[pipe]]
            self.edit_conduit(pipe, self.station(pipe, ends[1]) if s.main[pipe] else ends, roughness)
        for name, value in s.problem.engine.options.items():
            self.file.set_option(name, value)


def edited_model(s: Survey) -> Bundle:
    source = Bundle.attached(s.problem.attachments)
    editor = _Editor(s, source.file)
    editor.edit()
    edited = source.file.reread()
    if s.problem.engine.start_levels:
        start_wet(Model(edited), s.problem.engine.start_levels)
        edited = edited.reread()
    edited.source = "the exported model"
    return with_fitting_hot_start(replace(source, file=edited), editor.model)
