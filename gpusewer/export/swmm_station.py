"""A pumping station as rows of a SWMM model: wet well, pump, force main, and the chamber that it discharges into.

The engine only treats a conduit as under pressure while both its ends are drowned, and is unstable on a steep one that
is not. So the main ends in a chamber that overflows at the level of the main's highest crown. That keeps it full, and
gives the pump the same head as the design does, although a conduit cannot rise and fall.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpusewer.audit.survey import Survey
from gpusewer.export.names import SwmmNames
from gpusewer.model.units import FOOT

MANNING_N = 0.013  # the engine uses it while a force main is not full
_SEALED = 1000.0  # m of surcharge that the pump's outlet takes before it floods
_WELL_BELOW_SUMP = 1.0  # m; so the sewers discharge freely
_DUTY_DEPTH = 0.5  # m of water in the well at which the pump delivers its rate
_RESERVE = 1.05  # times that rate, from a full well
_LEAST_AREA = 2.0  # m²
_HOLDS = 120.0  # s of the rate, up to the duty depth
_WEIR_COEFFICIENT = 1.84  # √m/s
_WEIR_HEAD, _FREEBOARD = 0.05, 1.0  # m over the chamber's weir: at the rate, and at most

Row = tuple[str, tuple[str | float, ...]]  # a section, and the cells of one of its lines


@dataclass(frozen=True)
class ModelUnits:
    length: float  # m in one
    flow: float  # m³/s in one
    offsets_are_levels: bool


class Station:
    """The caller writes the main's own conduit, from `outlet` to `chamber`."""

    def __init__(self, s: Survey, pipe: int, well: str, nodes: SwmmNames, links: SwmmNames) -> None:
        self.s, self.pipe, self.well = s, pipe, well
        self.outlet, self.chamber = nodes.claim(f"{well}.main"), nodes.claim(f"{well}.discharge")
        self.pump, self.weir = links.claim(f"{well}.pump"), links.claim(f"{well}.discharge")
        self.area = max(_LEAST_AREA, s.flow[pipe] * _HOLDS / _DUTY_DEPTH)

    def well_row(self, floor: float, units: ModelUnits) -> Row:
        """It starts empty, so that the pump starts gently."""
        return self._tank(self.well, floor, self.s.problem.nodes.ground[self.s.tree.up[self.pipe]] - floor, 0, units)

    def _tank(self, name: str, floor: float, depth: float, water: float, units: ModelUnits) -> Row:
        levels = (metres / units.length for metres in (floor, depth, water))
        return "STORAGE", (name, *levels, "FUNCTIONAL", 0, 0, self.area / units.length**2, 0, 0)

    def rows(self, end: str, end_invert: float, curve: str, units: ModelUnits) -> Iterator[Row]:
        """From the pump to the node `end`. The main starts full and at rest."""
        s, pipe, rate = self.s, self.pipe, self.s.flow[self.pipe]
        overflow = max(s.summit[np.count_nonzero(s.main[:pipe])], end_invert)
        start, floor = s.invert_up[pipe], s.invert_down[pipe]
        outlet = start, s.diameter[pipe], overflow - start, _SEALED
        yield "JUNCTIONS", (self.outlet, *(metres / units.length for metres in outlet), 0)
        yield self._tank(self.chamber, floor, overflow - floor + _FREEBOARD, overflow - floor, units)
        yield "PUMPS", (self.pump, self.well, self.outlet, curve, "ON", 0, 0)
        yield "CURVES", (curve, "PUMP4", 0, 0)
        for depth, flow in ((_DUTY_DEPTH, rate), (_WELL_BELOW_SUMP, _RESERVE * rate)):
            yield "CURVES", (curve, "", depth / units.length, flow / units.flow)
        crest = overflow if units.offsets_are_levels else overflow - floor
        coefficient = _WEIR_COEFFICIENT / (FOOT**0.5 if units.length == FOOT else 1)
        yield "WEIRS", (self.weir, self.chamber, end, "TRANSVERSE", crest / units.length, coefficient, "NO", 0, 0)
        width = rate / (_WEIR_COEFFICIENT * _WEIR_HEAD**1.5)
        yield "XSECTIONS", (self.weir, "RECT_OPEN", _FREEBOARD / units.length, width / units.length, 0, 0)


def well_floor(s: Survey, pipe: int) -> float:
    return float(s.sump[np.count_nonzero(s.main[:pipe])]) - _WELL_BELOW_SUMP


def cell_text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else np.format_float_positional(float(cell), 6, trim="-")
