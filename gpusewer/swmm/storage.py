"""Tells a pond or a tank from a manhole that is drawn as a storage node."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from gpusewer.swmm.curves import read_curves, storage_areas
from gpusewer.swmm.model import Model, Node

_CHAMBER_AREA = 7.0  # m²; a manhole 3 m across
_WALKWAY = 1.0  # m by which a manhole is wider than its largest pipe
# Some programs widen a manhole above its floor, to stand for the side pipes that the model leaves out.
_MOST_AREA_AT_RIM, _MOST_SIDE_VOLUME = 60.0, 500.0  # m², m³
_POINTS = 101


def ponds_and_tanks(model: Model) -> set[Node]:
    curves, unit, found = read_curves(model), model.length_unit, set()
    largest_pipe: defaultdict[Node, float] = defaultdict(float)
    for link in model.links.values():
        for node in link.ends if link.kind == "CONDUIT" else ():
            largest_pipe[node] = max(largest_pipe[node], link.height)
    for node in model.nodes.values():
        if node.kind != "STORAGE":
            continue
        areas = storage_areas(node, np.linspace(0, node.depth / unit, _POINTS), curves) * unit**2
        chamber = max(_CHAMBER_AREA, math.pi / 4 * (largest_pipe[node] + _WALKWAY) ** 2)
        is_shaft = areas[0] <= chamber and areas[-1] <= max(chamber, _MOST_AREA_AT_RIM)
        if not is_shaft or (areas.mean() - chamber) * node.depth > _MOST_SIDE_VOLUME:
            found.add(node)
    return found
