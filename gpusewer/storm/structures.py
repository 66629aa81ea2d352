"""The weirs, orifices and pumps of a model, and its curves, as rows of the kernel's tables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpusewer.model.units import FOOT
from gpusewer.storm.program import FAR, GRAVITY, StructureKind
from gpusewer.swmm.curves import Curve
from gpusewer.swmm.model import Link, Model, Node

_LEAST_SURFACE_LENGTH = 200 * FOOT
_SHARP_CREST = 0.414  # a weir's coefficient over √(2g)
_CONTRACTION = 0.1  # of the head, for each end of a weir
_SIDE_WEIR = {"crest_power": 0.83, "head_power": 1.67, "submergence_power": 5 / 3}
PUMP_KINDS = {"PUMP1": "VOLUME_PUMP", "PUMP2": "DEPTH_PUMP", "PUMP3": "HEAD_PUMP", "PUMP4": "DEPTH_PUMP"}
PUMP_KINDS["PUMP5"] = PUMP_KINDS["PUMP3"]  # without control rules it runs at full speed
Record = dict[str, Any]


class Segments:
    """Gathers the pieces of all curves. Each method gives a `Curve` of the kernel's."""

    def __init__(self) -> None:
        self.rows: list[Record] = []

    def _add(self, starts: np.ndarray, spans: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> Record:
        first, names = len(self.rows), ("from", "span", "value", "slope")
        self.rows += [dict(zip(names, row, strict=True)) for row in zip(starts, spans, values, slopes, strict=True)]
        return {"first": first, "count": len(starts)}

    def straight(self, x: np.ndarray, y: np.ndarray) -> Record:
        """From point to point, and level beyond the last."""
        spans, slopes = np.append(np.diff(x), FAR), np.append(np.diff(y) / np.maximum(np.diff(x), 1 / FAR), 0)
        bends = np.append(True, ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-6, atol=1e-9))
        return self._add(x[bends], np.add.reduceat(spans, np.flatnonzero(bends)), y[bends], slopes[bends])

    def stepped(self, x: np.ndarray, y: np.ndarray) -> Record:
        """Each value holds up to its own x."""
        return self._add(np.append(0, x[:-1]), np.zeros(len(x)), y, np.zeros(len(x)))


def is_gated_outfall(node: Node) -> bool:
    return node.kind == "OUTFALL" and node.row.word(4 if node.has_stage else 3) == "YES"


def sill_of(link: Link) -> float:
    """In m above the invert of its start. The engine raises one that lies below the invert of its end."""
    return max(link.levels[0], link.ends[1].invert) - link.ends[0].invert


def _optional(link: Link, token: int, what: str) -> float:
    return 0.0 if link.row.word(token) == "*" else link.row.number(token, what, 0)


def _opening(link: Link, width: float) -> Record:
    has_flap_gate = link.row.word(6) == "YES"
    return {
        "has_flap_gate": has_flap_gate,
        "passes_forward": not is_gated_outfall(link.ends[0]),
        "passes_back": not has_flap_gate and not is_gated_outfall(link.ends[1]),
        "sill": sill_of(link),
        "height": link.height,
        "width": width,
    }


def _weir(link: Link, length_unit: float) -> Record:
    assert link.section
    kind, height = link.row.word(3), link.height
    width, side_slope = link.section.number(3, "width", 0) * length_unit, 0.0
    in_si = math.sqrt(length_unit)
    coefficient, notch = link.row.number(5, "coefficient") * in_si, 0.0
    if kind == "V-NOTCH":
        width, side_slope = 0.0, width / 2 / height
        coefficient, notch = 0.0, coefficient * side_slope
    elif kind == "TRAPEZOIDAL":
        side_slope = (link.section.number(4, "slope", 0) + link.section.number(5, "slope", 0)) / 2
        notch = _optional(link, 8, "coefficient") * in_si * side_slope
    contraction = _CONTRACTION * _optional(link, 7, "end contractions") * (kind in ("TRANSVERSE", "SIDEFLOW"))
    back = forward = {"coefficient": coefficient, "crest_power": 1.0, "head_power": 1.5, "submergence_power": 1.5}
    if kind == "SIDEFLOW":
        forward, back = forward | _SIDE_WEIR, back | {"submergence_power": _SIDE_WEIR["submergence_power"]}
    crest = max(width - contraction * height, 0) ** forward["crest_power"]
    full_flow = coefficient * crest * height ** forward["head_power"] + notch * height**2.5
    return _opening(link, width) | {
        "can_surcharge": link.row.word(9) != "NO",
        "side_slope": side_slope,
        "area": (width + side_slope * height) * height,
        "contraction": contraction,
        "notch_coefficient": notch,
        "orifice_coefficient": full_flow / math.sqrt(height / 2),
        "forward": forward,
        "back": back,
    }


def _orifice(link: Link, length_unit: float, step_seconds: float) -> Record:
    assert link.section
    height, is_round, discharge = link.height, link.shape == "CIRCULAR", link.row.number(5, "coefficient")
    width = height if is_round else link.section.number(3, "width") * length_unit
    area, rim = (math.pi / 4 * height**2, math.pi * height) if is_round else (height * width, 2 * (height + width))
    coefficient = discharge * area * math.sqrt(2 * GRAVITY)
    in_the_floor = link.row.word(3) == "BOTTOM"
    weir_head = max(discharge / _SHARP_CREST * area / rim, 1 / FAR) if in_the_floor else height
    return _opening(link, width) | {
        "is_round": is_round,
        "area": area,
        "orifice_coefficient": coefficient,
        "weir_head": weir_head,
        "weir_flow": coefficient * math.sqrt(weir_head if in_the_floor else height / 2),
        "surface_length": max(_LEAST_SURFACE_LENGTH, 2 * step_seconds * math.sqrt(GRAVITY * height)),
    }


def _pump(link: Link, model: Model, curve: Curve | None, segments: Segments) -> Record:
    unit = model.length_unit
    pump: Record = {
        "on_depth": link.row.number(5, "startup depth", 0) * unit,
        "off_depth": link.row.number(6, "shutoff depth", 0) * unit,
    }
    if curve is None:
        return {"kind": StructureKind.IDEAL_PUMP, "pump": pump}
    pieces = segments.stepped if curve.kind in ("PUMP1", "PUMP2") else segments.straight
    pump["curve"] = pieces(curve.x * unit ** (3 if curve.kind == "PUMP1" else 1), curve.y * model.flow_unit)
    return {"kind": StructureKind[PUMP_KINDS[curve.kind]], "pump": pump}


def structure_row(link: Link, model: Model, curves: dict[str, Curve], segments: Segments, step: float) -> Record:
    """But for its nodes."""
    if link.kind == "PUMP":
        return _pump(link, model, curves.get(link.row.word(3)), segments)
    if link.kind == "WEIR":
        return {"kind": StructureKind.WEIR, "opening": _weir(link, model.length_unit)}
    kind = StructureKind.BOTTOM_ORIFICE if link.row.word(3) == "BOTTOM" else StructureKind.SIDE_ORIFICE
    return {"kind": kind, "opening": _orifice(link, model.length_unit, step)}
