"""The curves of a model, and the surface areas of its storage nodes, in the model's own units."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gpusewer.swmm.model import Model, Node


class Curve(NamedTuple):
    kind: str
    x: np.ndarray
    y: np.ndarray


def read_curves(model: Model) -> dict[str, Curve]:
    """Those that hold only numbers, by their keys."""
    kinds: dict[str, str] = {}
    words: defaultdict[str, list[str]] = defaultdict(list)
    for row in model.file.sections["CURVE"]:
        kinds.setdefault(row.key, row.word(1))
        words[row.key] += row.tokens[2 if row.word(1)[:1].isalpha() else 1 :]
    curves = {}
    for name, numbers in words.items():
        try:
            curves[name] = Curve(kinds[name], *np.array(numbers, dtype=float).reshape(-1, 2).T)
        except ValueError:
            continue
    return {name: curve for name, curve in curves.items() if len(curve.x)}


def _tabulated_areas(curve: Curve, depth: np.ndarray) -> np.ndarray:
    """As in the engine, the area grows from nothing up to the first point, and on past the last."""
    x, y = (np.append(0, values) for values in curve[1:]) if curve.x[0] > 0 else curve[1:]
    widening = max((y[-1] - y[-2]) / (x[-1] - x[-2]), 0) if len(x) > 1 and x[-1] > x[-2] else 0
    return np.interp(depth, x, y) + widening * np.maximum(depth - x[-1], 0)  # type: ignore[no-any-return]


def storage_areas(node: Node, depth: np.ndarray, curves: dict[str, Curve]) -> np.ndarray:
    """Infinite where its curve is missing."""
    row, shape = node.row, node.row.word(4)
    if shape == "TABULAR":
        return _tabulated_areas(curves[row.word(5)], depth) if row.word(5) in curves else np.full(len(depth), np.inf)
    first, second, third = (row.number(token, "shape", 0) for token in (5, 6, 7))
    if shape == "FUNCTIONAL":
        return first * np.maximum(depth, 1e-9) ** second + third
    if shape == "PARABOLIC":
        return math.pi / 4 * first * second * depth / (third or 1)
    widening = 2 * third * depth if shape in ("CONICAL", "PYRAMIDAL") else np.zeros(len(depth))
    if shape == "PYRAMIDAL":
        return (first + widening) * (second + widening)
    return math.pi / 4 * second / (first or 1) * (first + widening) ** 2
