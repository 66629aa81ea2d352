"""A model as the kernel's tables. Nodes and links keep the model's order, which has outfalls and structures last."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.model.units import FOOT
from gpusewer.storm.program import CIRCLE, FAR, GRAVITY, LinkCell, NodeKind, table_of
from gpusewer.storm.sections import Shape, circle, shape_of
from gpusewer.storm.structures import Record, Segments, is_gated_outfall, sill_of, structure_row
from gpusewer.swmm.curves import Curve, read_curves, storage_areas
from gpusewer.swmm.model import FLOW_LIMIT_TOKEN, Link, Model, Node
from gpusewer.swmm.options import RoutingOptions

_LEAST_FALL = 0.001 * FOOT
_HEAD_DAMPING = 0.6  # at a node that no link feeds
_STORAGE_FILLS = np.linspace(0, 1, 25) ** 2  # at which a formula for a surface is sampled
_INERTIA = {"NONE": (1, 0), "PARTIAL": (0, 1), "FULL": (0, 0)}  # always kept, and kept in slow flow
_HAZEN_WILLIAMS = 1.318 * FOOT**0.37  # in SI
_BARRELS_TOKEN, _START_FLOW_TOKEN = 6, 7


class Sizes(NamedTuple):
    """Of each conduit as it is, for one barrel."""

    height: np.ndarray  # m
    area: np.ndarray  # m²
    width: np.ndarray  # m
    radius: np.ndarray  # m
    barrels: np.ndarray
    length: np.ndarray  # m
    slope: np.ndarray
    roughness: np.ndarray  # Manning's n
    start_flow: np.ndarray  # m³/s, of all barrels


@dataclass(frozen=True, eq=False)
class Network:
    fields: Fields  # the kernel's `Network`, with no node's rows in a storm's series
    options: RoutingOptions
    sizes: Sizes
    start_depth: np.ndarray  # m, of each node
    pond_surface: np.ndarray  # m², of each node
    structure_crown: np.ndarray  # m; at each node, that of its highest weir or orifice
    running: np.ndarray  # whether each structure is on at the start


class _Downhill(NamedTuple):
    """A conduit, turned round if the model draws it uphill."""

    start: Node
    end: Node
    offsets: tuple[float, float]  # m
    fall: float  # m
    direction: int  # -1 if it is turned

    @classmethod
    def of(cls, link: Link, shape: Shape) -> _Downhill:
        direction = -1 if link.levels[0] < link.levels[1] else 1
        (start, end), (high, low) = link.ends[::direction], link.levels[::direction]
        offsets = high - start.invert + shape.silt, low - end.invert + shape.silt
        return cls(start, end, offsets, high - low, direction)


def _slope(link: Link, way: _Downhill, options: RoutingOptions) -> float:
    fall = max(way.fall, _LEAST_FALL)
    run = math.sqrt(link.length**2 - fall**2) if fall < link.length else link.length
    return max(fall / run, options.least_slope)


def _roughness(link: Link, slope: float) -> float:
    """A force main that is part full takes the Manning's n that gives it the same full flow."""
    if link.shape != "FORCE_MAIN":
        return link.row.number(4, "roughness")
    assert link.section
    return float(1.067 / link.section.number(3, "roughness") * (link.height / FOOT / slope) ** 0.04)


def lengthening(
    options: RoutingOptions, wave_depth: np.ndarray, full_velocity: np.ndarray, length: np.ndarray
) -> np.ndarray:
    """The factor by which the engine lengthens a conduit that a wave would cross in less than a step."""
    return np.maximum((np.sqrt(GRAVITY * wave_depth) + full_velocity) * options.lengthening_step / length, 1)  # type: ignore[no-any-return]


def _pressure_friction(link: Link, shape: Shape, slope: float, options: RoutingOptions) -> float:
    if link.shape != "FORCE_MAIN":
        return 0.0
    assert link.section
    velocity = shape.full_radius ** (2 / 3) * math.sqrt(slope) / _roughness(link, slope)
    longer = float(lengthening(options, np.array(shape.height), velocity, np.array(link.length)))
    conveyance = _HAZEN_WILLIAMS * link.section.number(3, "roughness")
    return float(GRAVITY / (conveyance**1.852 * longer * shape.full_radius**1.1667))


def _conduit_row(link: Link, way: _Downhill, model: Model, options: RoutingOptions) -> Record:
    losses = [link.losses.number(token, "loss coefficient", 0) if link.losses else 0.0 for token in (1, 2, 3)]
    entry_loss, exit_loss = losses[:2][:: way.direction]
    limit = link.row.number(FLOW_LIMIT_TOKEN, "flow limit", 0) * model.flow_unit or FAR
    shut_back = is_gated_outfall(way.end) or (not link.runs_both_ways and way.direction > 0)
    shut_forward = is_gated_outfall(way.start) or (not link.runs_both_ways and way.direction < 0)
    at_outfall, limited = "OUTFALL" in (way.start.kind, way.end.kind), options.normal_flow_limited
    return {
        "start_is_outfall": way.start.kind == "OUTFALL",
        "end_is_outfall": way.end.kind == "OUTFALL",
        "normal_if_deepening": limited in ("SLOPE", "BOTH") or (limited == "FROUDE" and at_outfall),
        "normal_if_supercritical": limited in ("FROUDE", "BOTH") and not at_outfall,
        "has_losses": any(losses),
        "has_offsets": any(way.offsets),
        "start_offset": way.offsets[0],
        "end_offset": way.offsets[1],
        "fall": way.fall,
        "entry_loss": entry_loss,
        "exit_loss": exit_loss,
        "mean_loss": losses[2],
        "least_flow": 0 if shut_back else -limit,
        "most_flow": 0 if shut_forward else limit,
    }


def _surface(node: Node, rim: float, unit: float, curves: dict[str, Curve], segments: Segments) -> Record:
    top = (rim + node.surcharge_depth) / unit
    curve = curves.get(node.row.word(5)) if node.row.word(4) == "TABULAR" else None
    depths = np.unique(np.clip([0, *curve.x, top], 0, top) if curve else top * _STORAGE_FILLS)
    return segments.straight(depths * unit, storage_areas(node, depths, curves) * unit**2)


def _node_kind(node: Node) -> int:
    if node.kind != "OUTFALL":
        return int(NodeKind.STORAGE if node.kind == "STORAGE" else NodeKind.JUNCTION)
    free = NodeKind.NORMAL_OUTFALL if node.row.word(2) == "NORMAL" else NodeKind.FREE_OUTFALL
    return int(NodeKind.STAGE_OUTFALL if node.has_stage else free)


def pond_surface_of(node: Node, model: Model, options: RoutingOptions) -> float:
    if not options.allows_ponding or node.kind == "STORAGE" or node.depth_token is None:
        return 0.0
    return node.row.number(node.depth_token + 3, "ponded area", 0) * model.length_unit**2


def rims(model: Model) -> dict[Node, float]:
    """Each node's depth in m. The engine raises a manhole's rim to the crown of its highest link."""
    found = {node: node.depth for node in model.nodes.values()}
    for link in model.links.values():
        if link.kind == "PUMP" or (link.kind == "ORIFICE" and link.row.word(3) == "BOTTOM"):
            continue
        levels = link.levels if link.kind == "CONDUIT" else (link.ends[0].invert + sill_of(link),)
        for node, level in zip(link.ends, levels, strict=False):
            if node.kind != "STORAGE" or node.surcharge_depth > 0:
                found[node] = max(found[node], level - node.invert + link.height)
    return found


class _Builder:
    def __init__(self, model: Model) -> None:
        self.model, self.options, self.curves = model, RoutingOptions.of(model), read_curves(model)
        self.place = {node: place for place, node in enumerate(model.nodes.values())}
        self.segments, self.shapes = Segments(), [circle(1.0)]
        self.section_of: dict[tuple[str, ...], int] = {}
        self.ends: dict[Node, list[Record]] = {node: [] for node in self.place}
        self.link_count = 0
        self.fed: set[Node] = set()

    def _join(self, start: Node, end: Node) -> Record:
        self.ends[start].append({"link": self.link_count, "surface_cell": LinkCell.START_SURFACE, "inward": -1})
        self.ends[end].append({"link": self.link_count, "surface_cell": LinkCell.END_SURFACE, "inward": 1})
        self.link_count += 1
        self.fed.add(end)
        return {"start": self.place[start], "end": self.place[end]}

    def _section(self, link: Link) -> tuple[int, Shape, float]:
        """Its place, its shape and the scale of that."""
        assert link.section
        if link.shape in ("CIRCULAR", "FORCE_MAIN"):
            return CIRCLE, self.shapes[CIRCLE], link.height
        key = tuple(link.section.word(token) for token in range(1, _BARRELS_TOKEN))
        if key not in self.section_of:
            shape = shape_of(link, self.model.length_unit, self.curves)
            assert shape
            self.section_of[key] = len(self.shapes)
            self.shapes.append(shape)
        return self.section_of[key], self.shapes[self.section_of[key]], 1.0

    def conduit(self, link: Link) -> tuple[Record, tuple[float, ...]]:
        """Its row, and its sizes."""
        assert link.section
        section, shape, scale = self._section(link)
        way = _Downhill.of(link, shape)
        slope = _slope(link, way, self.options)
        row = _conduit_row(link, way, self.model, self.options) | self._join(way.start, way.end)
        row |= {"section": section, "is_open": shape.is_open, "last_width": shape.last_width}
        row["pressure_friction"] = _pressure_friction(link, circle(link.height), slope, self.options)
        return row, (
            shape.height * scale,
            shape.full_area * scale**2,
            shape.full_width * scale,
            shape.full_radius * scale,
            link.section.number(_BARRELS_TOKEN, "barrels", 1),
            link.length,
            slope,
            _roughness(link, slope),
            link.row.number(_START_FLOW_TOKEN, "initial flow", 0) * self.model.flow_unit * way.direction,
        )

    def structure(self, link: Link) -> Record:
        row = structure_row(link, self.model, self.curves, self.segments, self.options.longest_step)
        return row | self._join(*link.ends) | {"fall": link.ends[0].invert - link.ends[1].invert}

    def nodes(self, pond_surface: np.ndarray) -> list[Record]:
        """After all links."""
        drained = {link.ends[0] for link in self.model.links.values()}
        rows, first_end = [], 0
        for (node, rim), pond in zip(rims(self.model).items(), pond_surface, strict=True):
            row: Record = {"kind": _node_kind(node), "first_end": first_end, "end_count": len(self.ends[node])}
            row |= {"ponds": pond > 0, "rim": rim, "sealed_depth": rim + node.surcharge_depth}
            row["head_damping"] = _HEAD_DAMPING if node in drained and node not in self.fed else 1
            if node.kind == "STORAGE":
                row["surface"] = _surface(node, rim, self.model.length_unit, self.curves, self.segments)
            rows.append(row)
            first_end += len(self.ends[node])
        return rows


def _kernel_options(options: RoutingOptions) -> Fields:
    least_inertia, slow_inertia = _INERTIA.get(options.inertial_damping, _INERTIA["PARTIAL"])
    return Fields(
        most_rounds=options.most_rounds,
        has_slot=options.has_slot,
        longest_step=options.longest_step,
        shortest_step=options.shortest_step,
        courant_share=options.courant_share,
        least_surface=options.least_surface,
        head_tolerance=options.head_tolerance,
        least_inertia=least_inertia,
        slow_inertia=slow_inertia,
    )


def make_network(model: Model) -> Network:
    """Of a model that the engine accepts, and that has nothing beyond the kernel."""
    builder, nodes = _Builder(model), list(model.nodes.values())
    others = [link for link in model.links.values() if link.kind != "CONDUIT"]
    conduits = [builder.conduit(link) for link in model.links.values() if link.kind == "CONDUIT"]
    structures = [builder.structure(link) for link in others]
    pond_surface = np.array([pond_surface_of(node, model, builder.options) for node in nodes])
    node_rows = builder.nodes(pond_surface)
    structure_crown = np.zeros(len(nodes))
    for link in (link for link in others if link.kind != "PUMP"):
        for node, sill in zip(link.ends, (sill_of(link), link.levels[0] - link.ends[0].invert), strict=True):
            structure_crown[builder.place[node]] = max(structure_crown[builder.place[node]], sill + link.height)
    fields = Fields(
        node_count=len(nodes),
        inner_count=sum(node.kind != "OUTFALL" for node in nodes),
        conduit_count=len(conduits),
        structure_count=len(structures),
        nodes=table_of("Node", node_rows),
        ends=table_of("LinkEnd", [end for ends in builder.ends.values() for end in ends]),
        conduits=table_of("Conduit", [row for row, _ in conduits]),
        structures=table_of("Structure", structures),
        sections=table_of("Section", [*(shape.tables() for shape in builder.shapes), {}]),  # lookups read past a table
        segments=table_of("Segment", builder.segments.rows),
        options=_kernel_options(builder.options),
    )
    return Network(
        fields=fields,
        options=builder.options,
        sizes=Sizes(*np.array([sizes for _, sizes in conduits]).reshape(-1, len(Sizes._fields)).T),
        start_depth=np.array([node.start_depth for node in nodes]),
        pond_surface=pond_surface,
        structure_crown=structure_crown,
        running=np.array([link.kind != "PUMP" or link.row.word(4) != "OFF" for link in others], dtype=bool),
    )
