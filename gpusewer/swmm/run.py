"""What a run of EPA's engine showed, in SI."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from gpusewer.model.units import INCH
from gpusewer.swmm.model import Model, Node
from gpusewer.swmm.text import Row

MOST_CONTINUITY_PERCENT = 10.0  # a run that makes or loses more of its water is not trusted


@dataclass(frozen=True)
class NodeOutcome:
    highest_level: float  # m
    highest_second: float  # when it first got there, from the start
    flooded: bool
    flood_volume: float  # m³
    surcharged: bool  # water stood above its highest crown
    peak_overflow: float  # m³/s
    overflow_second: float  # of that peak, from the start
    peak_load: float  # m³/s that did not come through a link
    inflow_second: float  # of its greatest inflow


@dataclass(frozen=True)
class LinkOutcome:
    """Depths are at mid-length."""

    peak_flow: float  # m³/s, either way
    peak_depth: float  # m
    peak_velocity: float  # m/s
    last_flow: float
    last_depth: float


def engine_name(model: Model, row: Row) -> str:
    """As engine_process.py gives it."""
    return row.tokens[0].encode(model.file.encoding, "surrogateescape").upper().hex()


@dataclass(frozen=True)
class Run:
    """Nodes and links are found by the key of their row."""

    nodes: dict[str, NodeOutcome]
    links: dict[str, LinkOutcome]
    continuity_percent: float
    rain_depth: float  # m, the mean over its subcatchments
    start: datetime
    mean_step: float  # s
    seconds: np.ndarray  # of each sample
    levels: dict[str, np.ndarray]  # m, at each sample, of the nodes that were watched
    volume_in: np.ndarray  # m³ of all loads, up to each sample
    loads: dict[str, np.ndarray]  # m³/s at each sample, of the nodes that have any, if they were noted
    peak_outflows: dict[str, float]  # m³/s, likewise

    @property
    def is_finite(self) -> bool:
        nodes = [node.highest_level + node.flood_volume for node in self.nodes.values()]
        return bool(
            np.isfinite([self.continuity_percent, *nodes, *(each.peak_flow for each in self.links.values())]).all()
        )

    @property
    def is_sound(self) -> bool:
        return self.is_finite and abs(self.continuity_percent) <= MOST_CONTINUITY_PERCENT

    @classmethod
    def of(cls, model: Model, results: dict[str, Any], loads: np.ndarray) -> Run:
        metres, flow = model.length_unit, model.flow_unit

        def node_outcome(node: Node) -> NodeOutcome:
            given = results["nodes"][engine_name(model, node.row)]
            return NodeOutcome(
                highest_level=node.invert + given["depth"] * metres,
                highest_second=given["depth_second"],
                flooded=given["flooded"],
                flood_volume=given["flood_volume"] * metres**3,
                surcharged=given["surcharged"],
                peak_overflow=given["overflow"] * flow,
                overflow_second=given["overflow_second"],
                peak_load=given["load"] * flow,
                inflow_second=given["inflow_second"],
            )

        def link_outcome(row: Row) -> LinkOutcome:
            given = results["links"][engine_name(model, row)]
            return LinkOutcome(
                peak_flow=given["peak_flow"] * flow,
                peak_depth=given["peak_depth"] * metres,
                peak_velocity=given["peak_velocity"] * metres,
                last_flow=given["flow"] * flow,
                last_depth=given["depth"] * metres,
            )

        key_of = {engine_name(model, node.row): key for key, node in model.nodes.items()}
        by_node = zip(results["nodes"], loads.reshape(-1, len(results["nodes"])).T, strict=True)
        return cls(
            nodes={key: node_outcome(node) for key, node in model.nodes.items()},
            links={key: link_outcome(link.row) for key, link in model.links.items()},
            continuity_percent=results["continuity"],
            rain_depth=results["rain"] * (INCH if model.us else 1e-3),
            start=datetime.fromisoformat(results["start"]),
            mean_step=results["mean_step"],
            seconds=np.array(results["seconds"]),
            levels={key_of[name]: np.array(levels) * metres for name, levels in results["levels"].items()},
            volume_in=np.array(results["volume_in"]) * metres**3,
            loads={key_of[name]: flows * flow for name, flows in by_node if flows.any()},
            peak_outflows={key_of[name]: peak * flow for name, peak in results["peak_outflows"].items()},
        )
