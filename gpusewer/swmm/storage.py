"""Tells a pond or a tank from a manhole that is drawn as a storage node."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from gpusewer.swmm.model import Model, Node

_CHAMBER_AREA = 7.0  # m²; a manhole 3 m across
_WALKWAY = 1.0  # m by which a manhole is wider than its largest pipe
# Some programs widen a manhole above its floor, to stand for the side pipes that the model leaves out.
_MOST_AREA_AT_RIM, _MOST_SIDE_VOLUME = 60.0, 500.0  # m², m³
_POINTS = 101


def _curves(model: Model) -> dict[str, np.ndarray]:
    """Those that hold only numbers, as rows of x and y."""
    words: defaultdict[str, list[str]] = defaultdict(list)
    for row in model.file.sections["CURVE"]:
        words[row.key] += row.tokens[2 if row.word(1)[:1].isalpha() else 1 :]
    curves = {}
    for name, numbers in words.items():
        try:
            curves[name] = np.array(numbers, dtype=float).reshape(-1, 2)
        except ValueError:
            continue
    return curves


def _areas(node: Node, depth: np.ndarray, curves: dict[str, np.ndarray]) -> np.ndarray:
    """In the model's units. A shape that is not understood counts as large."""
    row, shape = node.row, node.row.word(4)
    if shape == "TABULAR":
        curve = curves.get(row.word(5), np.empty((0, 2)))
        return np.interp(depth, *curve.T) if len(curve) else np.full(len(depth), np.inf)
    first, second, third = (row.number(token, "shape", 0) for token in (5, 6, 7))
    if shape == "FUNCTIONAL":
        return first * np.maximum(depth, 1e-9) ** second + third
    widening = 2 * third * depth if shape in ("CONICAL", "PYRAMIDAL") else np.zeros(len(depth))
    return (first + widening) * (second + widening) * (1 if shape == "PYRAMIDAL" else math.pi / 4)


def ponds_and_tanks(model: Model) -> set[Node]:
    curves, unit, found = _curves(model), model.length_unit, set()
    largest_pipe: defaultdict[Node, float] = defaultdict(float)
    for link in model.links.values():
        for node in link.ends if link.kind == "CONDUIT" else ():
            largest_pipe[node] = max(largest_pipe[node], link.height)
    for node in model.nodes.values():
        if node.kind != "STORAGE":
            continue
        areas = _areas(node, np.linspace(0, node.depth / unit, _POINTS), curves) * unit**2
        chamber = max(_CHAMBER_AREA, math.pi / 4 * (largest_pipe[node] + _WALKWAY) ** 2)
        is_shaft = areas[0] <= chamber and areas[-1] <= max(chamber, _MOST_AREA_AT_RIM)
        if not is_shaft or (areas.mean() - chamber) * node.depth > _MOST_SIDE_VOLUME:
            found.add(node)
    return found
