"""A model that starts with empty pipes against a high outfall has a surge in its first minutes, which no sewer sees."""

from __future__ import annotations

from collections.abc import Mapping

from gpusewer.model.walks import reachable
from gpusewer.swmm.model import Model, Node
from gpusewer.swmm.storage import ponds_and_tanks

_LEAST_STEP = 0.05  # m; a smaller one makes no surge


def open_to_the_water(model: Model) -> list[Node]:
    """Outfalls with a water level of their own and no flap gate."""
    return [node for node in model.nodes.values() if node.has_stage and node.row.word(4) != "YES"]


def starting_too_dry(model: Model, levels: Mapping[str, float]) -> dict[Node, float]:
    """The manholes that the water at these outfalls would run back into, with its level. Outfalls go by name."""
    conduits = [link for link in model.links.values() if link.kind == "CONDUIT" and link.runs_both_ways]
    barriers = ponds_and_tanks(model) | {node for node in model.nodes.values() if node.kind == "OUTFALL"}
    found: dict[Node, float] = {}
    for outfall in (node for node in open_to_the_water(model) if node.name in levels):
        level = levels[outfall.name]
        drowned = [link.ends for link in conduits if max(link.levels) < level]
        steps = [(start, end) for ends in drowned for start, end in (ends, ends[::-1]) if end not in barriers]
        for node in reachable(steps, [outfall]) - {outfall}:
            found[node] = max(level, found.get(node, level))
    in_order = ((node, found[node]) for node in model.nodes.values() if node in found)
    return {node: level for node, level in in_order if level > node.invert + node.start_depth + _LEAST_STEP}


def start_wet(model: Model, levels: Mapping[str, float]) -> None:
    """Edits the model's file. The engine refuses water that starts above a rim."""
    for node, level in starting_too_dry(model, levels).items():
        if node.depth_token and node.depth:
            depth = min(level - node.invert, node.depth)
            model.file.change(node.row, node.depth_token + 1, model.length_text(depth))
