"""The ground levels and positions of a SWMM model's nodes, and what is guessed where the model has none."""

from __future__ import annotations

import math

import numpy as np

from gpusewer.errors import InputError
from gpusewer.swmm.drainage import Arc, Drainage
from gpusewer.swmm.model import Model, Node

NOWHERE = np.array([math.nan, math.nan])
_OUTFALL_SLOPE = 0.02  # the most that the ground is assumed to fall towards an outfall
_ROOM_TO_GROW = 2.0  # times its present size, for a pipe that comes out of a bank
_MOST_OVERSTAND = 1.0  # m of a crown over a rim
_BESIDE = 0.7  # of a link's length: how far east and north of its only known neighbour a node is put


def ground_levels(drainage: Drainage, cover: float, open_water: set[Node]) -> dict[Node, float]:
    """At outfalls and in `open_water` a pipe comes out of a bank, whose height no model gives."""
    ground: dict[Node, float] = {}
    for node in reversed(drainage.main):
        arriving = [arc for arc in drainage.arriving[node] if arc.link.kind == "CONDUIT"]
        leaving = [arc for arc in drainage.leaving[node] if arc.link.kind == "CONDUIT"]
        crowns = [arc.levels[end] + _height(arc, cover) for arcs, end in ((arriving, 1), (leaving, 0)) for arc in arcs]
        ground[node] = max([node.invert + node.depth, *crowns]) + cover * (node.depth <= 0)
        roads = [arc.levels[arc.ends.index(node)] for arc in arriving + leaving if arc in drainage.streets]
        ground[node] = min(roads) if roads and node.kind != "OUTFALL" else ground[node]
        if node.kind == "OUTFALL" or node in open_water:
            banks = [_bank(arc, ground[arc.ends[0]], cover) for arc in arriving if arc.ends[0] in ground]
            ground[node] = max([ground[node], *banks])
    return ground


def _height(arc: Arc, cover: float) -> float:
    """A conduit that stands far out of its own manhole is a stand-in for "large", and says nothing of the ground."""
    rooms = [node.invert + node.depth - level for node, level in zip(arc.ends, arc.levels, strict=True) if node.depth]
    if rooms and arc.link.height > max(rooms) + _MOST_OVERSTAND:
        return max(max(rooms) - cover, 0)
    return arc.link.height


def _bank(arc: Arc, ground_above: float, cover: float) -> float:
    """High enough not to limit the pipe's size sooner than the last manhole does."""
    roomy = min(ground_above, arc.ends[1].invert + _ROOM_TO_GROW * _height(arc, cover) + cover)
    return max(roomy, ground_above - _OUTFALL_SLOPE * arc.link.length) if arc.ends[1].kind == "OUTFALL" else roomy


def given_positions(model: Model) -> tuple[dict[Node, np.ndarray], list[str]]:
    """In m, with what is wrong with each row that cannot be read. The engine does not read them at all."""
    places, faults = {}, []
    for row in model.file.sections["COORDINATE"]:
        try:
            place = np.array([row.number(1, "x"), row.number(2, "y")]) * model.length_unit
        except InputError as error:
            faults.append(str(error).removeprefix(f"{row.source}, "))
            continue
        if row.key in model.nodes:
            places[model.nodes[row.key]] = place
    return places, faults


def fill_positions(drainage: Drainage, places: dict[Node, np.ndarray]) -> list[Node]:
    """Puts each node that has none among its neighbours, so that the plan stays to scale. Returns those nodes."""
    missing, filled = [node for node in drainage.main if node not in places], []
    if len(missing) > len(places):
        return []
    for node in [*missing, *reversed(missing)]:
        arcs = drainage.arriving[node] + drainage.leaving[node]
        known = [(places[end], arc.link.length) for arc in arcs for end in arc.ends if end in places]
        if known and node not in places:
            offset = _BESIDE * known[0][1] if len(known) == 1 else 0
            places[node] = np.mean([place for place, _ in known], axis=0) + offset
            filled.append(node)
    return filled
