"""The nodes and links of a SWMM model, in SI."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.errors import InputError
from gpusewer.model.units import FLOW, FOOT
from gpusewer.swmm.text import InputFile, Row

# For each kind of link, the tokens that hold the level of its start and its end.
LEVEL_TOKENS = {"CONDUIT": (5, 6), "WEIR": (4,), "ORIFICE": (4,), "OUTLET": (3,), "PUMP": ()}
NODE_SECTIONS = ("JUNC", "STORAGE", "DIVIDER", "OUTFALL")
OPEN_SHAPES = ("STREET", "IRREGULAR", "RECT_OPEN", "TRAPEZOIDAL", "TRIANGULAR", "PARABOLIC")
FLOW_LIMIT_TOKEN = 8  # of a conduit
_DIVIDER_DEPTH = {"OVERFLOW": 4, "CUTOFF": 5, "TABULAR": 5, "WEIR": 7}


def plain(name: str) -> str:
    """A name as valid text: a byte that its encoding does not define becomes the character with its number."""
    return name if name.isascii() else "".join(chr(ord(c) - 0xDC00) if "\udc80" <= c <= "\udcff" else c for c in name)


def link_count(file: InputFile) -> int:
    """Without the time that it takes to read a model."""
    return sum(len(file.sections[section]) for section in LEVEL_TOKENS)


@dataclass(eq=False)
class Node:
    row: Row
    kind: str
    invert: float
    depth: float  # to the rim; 0 where the model gives none
    surcharge_depth: float  # of water over the rim that a bolted cover holds
    depth_token: int | None
    start_depth: float  # of water

    @property
    def name(self) -> str:
        return plain(self.row.tokens[0])

    @property
    def flood_level(self) -> float:
        return self.invert + self.depth + self.surcharge_depth

    @property
    def has_stage(self) -> bool:
        """Whether it is an outfall with a water level of its own."""
        return self.kind == "OUTFALL" and self.row.word(2) in ("FIXED", "TIDAL", "TIMESERIES")

    @property
    def sealed(self) -> bool:
        return self.kind == "JUNC" and self.surcharge_depth > 0


@dataclass(eq=False)
class Link:
    row: Row
    kind: str
    ends: tuple[Node, Node]
    levels: tuple[float, float]
    length: float = 0.0
    section: Row | None = None
    shape: str = ""
    height: float = 0.0
    barrels: float = 1
    losses: Row | None = None

    @property
    def loss_coefficient(self) -> float:
        """Velocity heads lost at its entry, at its exit and along it."""
        return sum(self.losses.number(token, "loss coefficient", 0) for token in (1, 2, 3)) if self.losses else 0.0

    @property
    def runs_both_ways(self) -> bool:
        has_flap_gate = self.losses is not None and self.losses.word(4) == "YES"
        return self.kind != "PUMP" and not has_flap_gate

    @property
    def name(self) -> str:
        return plain(self.row.tokens[0])


class Model:
    def __init__(self, file: InputFile) -> None:
        self.file, self.flow_units = file, file.option("FLOW_UNITS", "CFS")
        if self.flow_units not in ("CFS", "GPM", "MGD", "CMS", "LPS", "MLD"):
            raise InputError(
                f'{file.source}: FLOW_UNITS is "{self.flow_units}"; SWMM knows CFS, GPM, MGD, CMS, LPS and MLD'
            )
        self.flow_unit, self.us = FLOW[self.flow_units.lower()], self.flow_units in ("CFS", "GPM", "MGD")
        self.length_unit = FOOT if self.us else 1.0
        self.offsets_are_levels = file.option("LINK_OFFSETS", "DEPTH").startswith("ELEV")
        self.nodes: dict[str, Node] = {}
        self.links: dict[str, Link] = {}
        for kind in NODE_SECTIONS:
            for row in file.sections[kind]:
                if self.nodes.setdefault(row.key, node := self._node(kind, row)) is not node:
                    row.fail(f"node {node.name} is given twice")
        for kind in LEVEL_TOKENS:
            for row in file.sections[kind]:
                if self.links.setdefault(row.key, link := self._link(kind, row)) is not link:
                    row.fail(f"link {link.name} is given twice")
        for row in file.sections["XSECT"]:
            if (link := self.links.get(row.key)) and link.kind != "PUMP":  # type: ignore[assignment]
                link.section, link.shape = row, row.word(1)
                if link.shape not in ("IRREGULAR", "STREET", "DUMMY"):
                    link.height = row.number(2, "height") * self.length_unit
                    link.barrels = (
                        row.number(6, "barrels", 1) if link.shape == "CIRCULAR" and link.kind == "CONDUIT" else 1
                    )
        for row in file.sections["LOSS"]:
            if row.key in self.links:
                self.links[row.key].losses = row

    @property
    def has_variable_step(self) -> bool:
        given = [row for row in self.file.sections["OPTION"] if row.key == "VARIABLE_STEP"]
        return not given or given[-1].number(1, "factor", 0) > 0

    def length_text(self, metres: float) -> str:
        return np.format_float_positional(round(metres / self.length_unit, 6) + 0.0, trim="-")

    def node_in(self, row: Row, place: int) -> Node:
        if row.word(place) not in self.nodes:
            row.fail(f'there is no node "{"".join(row.tokens[place : place + 1])}"')
        return self.nodes[row.word(place)]

    def _node(self, kind: str, row: Row) -> Node:
        token = {"OUTFALL": None, "DIVIDER": _DIVIDER_DEPTH.get(row.word(3), 4)}.get(kind, 2)
        invert = row.number(1, "invert") * self.length_unit
        if token is None:
            return Node(row, kind, invert, depth=0, surcharge_depth=0, depth_token=None, start_depth=0)
        surcharge_token = (6 if row.word(4) == "TABULAR" else 8) if kind == "STORAGE" else token + 2
        return Node(
            row,
            kind,
            invert,
            depth=row.number(token, "maximum depth", 0) * self.length_unit,
            surcharge_depth=row.number(surcharge_token, "surcharge depth", 0) * self.length_unit,
            depth_token=token,
            start_depth=row.number(token + 1, "initial depth", 0) * self.length_unit,
        )

    def _link(self, kind: str, row: Row) -> Link:
        ends = self.node_in(row, 1), self.node_in(row, 2)
        levels = [node.invert for node in ends]
        for end, token in enumerate(LEVEL_TOKENS[kind]):
            if row.word(token) not in ("*", ""):
                # The engine raises an end that lies below its node.
                given = row.number(token, "offset") * self.length_unit
                levels[end] = max(levels[end], given if self.offsets_are_levels else levels[end] + given)
        length = row.number(3, "length") * self.length_unit if kind == "CONDUIT" else 0
        return Link(row, kind, ends, (levels[0], levels[1]), length)
