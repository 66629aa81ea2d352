"""The nodes and links of a SWMM model, in SI."""

from __future__ import annotations

from dataclasses import dataclass

from gpusewer.errors import InputError
from gpusewer.model.units import FLOW, FOOT
from gpusewer.swmm.text import InputFile, Row

# For each kind of link, the tokens that hold the level of its start and its end.
LEVEL_TOKENS = {"CONDUIT": (5, 6), "WEIR": (4,), "ORIFICE": (4,), "OUTLET": (3,), "PUMP": ()}
_DIVIDER_DEPTH = {"OVERFLOW": 4, "CUTOFF": 5, "TABULAR": 5, "WEIR": 7}


def plain(name: str) -> str:
    """A name as valid text: a byte that its encoding does not define becomes the character with its number."""
    return name if name.isascii() else "".join(chr(ord(c) - 0xDC00) if "\udc80" <= c <= "\udcff" else c for c in name)


@dataclass(eq=False)
class Node:
    row: Row
    kind: str
    invert: float
    depth: float  # to the rim; 0 where the model gives none
    sealed: bool
    depth_token: int | None

    @property
    def name(self) -> str:
        return plain(self.row.tokens[0])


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
        for kind in ("JUNC", "STORAGE", "DIVIDER", "OUTFALL"):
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

    def node_in(self, row: Row, place: int) -> Node:
        if row.word(place) not in self.nodes:
            row.fail(f'there is no node "{"".join(row.tokens[place : place + 1])}"')
        return self.nodes[row.word(place)]

    def _node(self, kind: str, row: Row) -> Node:
        token = {"OUTFALL": None, "DIVIDER": _DIVIDER_DEPTH.get(row.word(3), 4)}.get(kind, 2)
        depth = row.number(token, "maximum depth", 0) * self.length_unit if token else 0
        sealed = kind == "JUNC" and row.number(4, "surcharge depth", 0) > 0
        return Node(row, kind, row.number(1, "invert") * self.length_unit, depth, sealed, token)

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
