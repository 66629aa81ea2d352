"""A DXF drawing: the plan in three dimensions, and under it a long section of every run of pipe."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.errors import require_extra
from gpusewer.export.dxf_entities import Anchor, Entities, literal
from gpusewer.export.placing import map_positions
from gpusewer.model.units import SHOWN, SURVEY_FOOT
from gpusewer.report.engine import water_levels, water_line
from gpusewer.report.geometry import bends, distance_to_outfall, runs

EXAGGERATION = 10
# With AutoCAD's colour numbers.
_LAYERS = {
    "PLAN-PIPES": 5,
    "PLAN-RISING-MAINS": 1,
    "PLAN-MANHOLES": 7,
    "PLAN-PUMPS": 1,
    "PLAN-DROPS": 30,
    "PLAN-OUTFALLS": 3,
    "PLAN-TEXT": 8,
    "SECTION-GROUND": 34,
    "SECTION-PIPES": 7,
    "SECTION-WATER": 5,
    "SECTION-HIGHEST-WATER": 4,
    "SECTION-MANHOLES": 8,
    "SECTION-TEXT": 8,
}
_ROWS = ("Ground", "Invert", "Depth", "Chainage", "Pipe, cover")
_ROW_HEIGHT = 9  # text heights, as are the other distances of a section
_US_SURVEY_FEET = 21  # $INSUNITS


class _Drawing:
    def __init__(self, audit: Audit) -> None:
        self.s = s = audit._survey
        self.tree, self.nodes, self.units = s.tree, s.problem.nodes, SHOWN[s.problem.units]
        self.highest_water = water_line(s, water_levels(audit))
        self.place, crs = map_positions(self.tree)
        self.unit = crs.axis_info[0].unit_conversion_factor if crs else self.units["length"].factor
        ezdxf = require_extra("ezdxf", "cad")
        feet = _US_SURVEY_FEET if math.isclose(self.unit, SURVEY_FOOT, rel_tol=1e-8) else ezdxf.units.FT
        self.document = ezdxf.new("R2013", units=ezdxf.units.M if self.unit == 1 else feet)
        self.document.header["$MEASUREMENT"] = int(self.unit == 1)
        for name, colour in _LAYERS.items():
            self.document.layers.add(name, color=colour)
        self.height = float(np.median(self.tree.length)) / self.unit / 30
        self.out = Entities(self.document, self.height)
        self.node_names = [literal(name) for name in self.nodes.names]
        size = self.units["diameter"]
        self.labels = [
            f"{literal(name)} Ø{size.show(diameter)} {'rising main' if is_main else f'{slope:.2%}'}"
            for name, diameter, slope, is_main in zip(
                self.tree.names, s.diameter.tolist(), s.slope.tolist(), s.main.tolist(), strict=True
            )
        ]

    def route(self, pipe: int, corners: np.ndarray) -> np.ndarray:
        """Rows of x, y and invert, at every point of ground on the pipe's way. `corners` are as from `bends`."""
        tree, trench, points = self.tree, self.s.trench, self.s.trench.points_of(pipe)
        chainage = np.concatenate([[0], corners[:, 2], tree.length[pipe : pipe + 1]])
        line = np.vstack([self.place[tree.up[pipe]], corners[:, :2] / self.unit, self.place[tree.down[pipe]]])
        x, y = (np.interp(trench.chainage[points], chainage, axis) for axis in line.T)
        return np.column_stack([x, y, (trench.ground[points] - trench.depth[points]) / self.unit])

    def plan(self) -> None:
        s, tree, corners = self.s, self.tree, bends(self.tree)
        starts = np.column_stack([self.place[tree.up], s.invert_up / self.unit]).tolist()
        ends = np.column_stack([self.place[tree.down], s.invert_down / self.unit]).tolist()
        for pipe, (label, start, end) in enumerate(zip(self.labels, starts, ends, strict=True)):
            if s.main[pipe] or pipe in corners:
                route = self.route(pipe, corners.get(pipe, np.empty((0, 3)))).tolist()
                self.out.route("PLAN-RISING-MAINS" if s.main[pipe] else "PLAN-PIPES", route)
                start, end = route[len(route) // 2 - 1 :][:2]  # its label stands half way
            else:
                self.out.line("PLAN-PIPES", start, end)
            angle = math.degrees(math.atan2(end[1] - start[1], end[0] - start[0]))
            text, angle = (f"{label} >", angle) if abs(angle) <= 90 else (f"< {label}", angle + 180)
            self.out.text("PLAN-TEXT", text, (start[0] + end[0]) / 2, (start[1] + end[1]) / 2, angle)
        self._manholes()

    def _manholes(self) -> None:
        s, tree, h = self.s, self.tree, self.height
        rims = np.column_stack([self.place, self.nodes.ground / self.unit]).tolist()
        marks = {
            "PLAN-MANHOLES": np.flatnonzero(tree.in_use),
            "PLAN-DROPS": tree.down[s.dropped],
            "PLAN-PUMPS": np.append(tree.up[s.pumped | s.main], tree.down[s.lifted_out]),
            "PLAN-OUTFALLS": tree.down[s.at_outfall],
        }
        for ring, (layer, nodes) in enumerate(marks.items()):
            for x, y, z in (rims[node] for node in np.unique(nodes).tolist()):
                self.out.circle(layer, x, y, z, h * (0.4 + 0.25 * ring))
        for node in np.flatnonzero(tree.in_use).tolist():
            x, y, _ = rims[node]
            self.out.text("PLAN-TEXT", self.node_names[node], x + 1.5 * h, y - 1.5 * h, anchor=Anchor.TOP_LEFT)


class _Pipe(NamedTuple):
    """One pipe of a long section, in m."""

    start: int
    end: int
    length: float
    diameter: float
    water: float  # its depth
    invert_up: float
    invert_down: float
    covers: str
    highest_water: list[float]
    chainage: list[float]  # of the points at which the ground is known
    ground: list[float]
    laid: list[tuple[float, float]]  # chainage and invert


def _pipes(drawing: _Drawing) -> Iterator[_Pipe]:
    s, tree, trench, level = drawing.s, drawing.tree, drawing.s.trench, drawing.units["level"]
    first = np.searchsorted(trench.pipe, np.arange(len(tree) + 1)).tolist()
    chainage, ground, invert = (
        each.tolist() for each in (trench.chainage, trench.ground, trench.ground - trench.depth)
    )
    columns = (tree.up, tree.down, tree.length, s.diameter, s.fill * s.diameter, s.invert_up, s.invert_down)
    covers = zip(s.least_cover.tolist(), s.greatest_cover.tolist(), strict=True)
    rows: Iterator[Any] = zip(*(each.tolist() for each in columns), strict=True)
    for row, (least, most), water, is_main, (a, b) in zip(
        rows, covers, drawing.highest_water.tolist(), s.main.tolist(), pairwise(first), strict=True
    ):
        laid = [(chainage[point], invert[point]) for point in (range(a, b) if is_main else (a, b - 1))]
        yield _Pipe._make((*row, f"{level.show(least)} to {level.show(most)}", water, chainage[a:b], ground[a:b], laid))


class _Section:
    """Of one run of pipe, drawn downwards from `top`."""

    def __init__(self, drawing: _Drawing, pipes: dict[int, _Pipe], left: float, top: float) -> None:
        self.drawing, self.out, self.h, self.level = drawing, drawing.out, drawing.height, drawing.units["level"]
        self.pipes, self.left, self.top = pipes, left, top
        self.chainage = list(accumulate((pipe.length for pipe in pipes.values()), initial=0.0))
        self.highest = max(max(pipe.ground) for pipe in pipes.values())
        self.foot = self.y(min(invert for pipe in pipes.values() for _, invert in pipe.laid)) - 2 * self.h

    def x(self, chainage: float) -> float:
        return self.left + chainage / self.drawing.unit

    def y(self, level: float) -> float:
        return self.top - 6 * self.h + (level - self.highest) * EXAGGERATION / self.drawing.unit

    def _figure(self, text: str, x: float, row: str) -> None:
        y = self.foot - (_ROWS.index(row) + 0.5) * _ROW_HEIGHT * self.h
        self.out.text("SECTION-TEXT", text, x, y, 90, Anchor.MIDDLE_CENTRE)

    def _frame(self) -> None:
        first, last, names = next(iter(self.pipes)), next(reversed(self.pipes.values())), self.drawing.node_names
        title = (
            f"From pipe {literal(self.drawing.tree.names[first])} to node {names[last.end]}, heights × {EXAGGERATION}"
        )
        self.out.text("SECTION-TEXT", title, self.left, self.top, anchor=Anchor.TOP_LEFT)
        left, right = self.left - 12 * self.h, self.x(self.chainage[-1]) + 2 * self.h
        for row, title in enumerate(_ROWS):
            y = self.foot - _ROW_HEIGHT * self.h * row
            self.out.flat_line("SECTION-TEXT", [(left, y), (right, y)])
            self.out.text("SECTION-TEXT", title, left, y - 2 * self.h, anchor=Anchor.TOP_LEFT)

    def _pipe(self, label: str, pipe: _Pipe, start: float) -> None:
        for layer, rise in (("SECTION-PIPES", 0), ("SECTION-PIPES", pipe.diameter), ("SECTION-WATER", pipe.water)):
            self.out.flat_line(layer, [(self.x(start + at), self.y(invert + rise)) for at, invert in pipe.laid])
        left, right = self.x(start), self.x(start + pipe.length)
        if math.isfinite(sum(pipe.highest_water)):
            self.out.flat_line(
                "SECTION-HIGHEST-WATER", zip((left, right), map(self.y, pipe.highest_water), strict=True)
            )
        self._figure(self.level.show(pipe.invert_up), left + 0.8 * self.h, "Invert")
        self._figure(self.level.show(pipe.invert_down), right - 0.8 * self.h, "Invert")
        self.out.text("SECTION-TEXT", label, (left + right) / 2, self.foot - 39 * self.h)
        self.out.text("SECTION-TEXT", pipe.covers, (left + right) / 2, self.foot - 41.5 * self.h)

    def _manhole(self, node: int, chainage: float, rim: float, floor: float) -> None:
        x = self.x(chainage)
        self.out.flat_line("SECTION-MANHOLES", [(x, self.y(floor)), (x, self.y(rim))])
        self.out.text("SECTION-TEXT", self.drawing.node_names[node], x, self.y(rim) + self.h)
        self._figure(self.level.show(rim), x, "Ground")
        self._figure(self.level.show(rim - floor), x, "Depth")
        self._figure(self.drawing.units["length"].show(chainage), x, "Chainage")

    def draw(self) -> float:
        """Returns where the next one may start."""
        self._frame()
        surface: list[tuple[float, float]] = []
        arriving = math.inf
        for (row, pipe), start in zip(self.pipes.items(), self.chainage, strict=False):
            points = zip(pipe.chainage, pipe.ground, strict=True)
            surface += [(self.x(start + at), self.y(level)) for at, level in points][bool(surface) :]
            self._pipe(self.drawing.labels[row], pipe, start)
            self._manhole(pipe.start, start, pipe.ground[0], min(arriving, pipe.invert_up))
            arriving = pipe.invert_down
        self._manhole(pipe.end, self.chainage[-1], pipe.ground[-1], arriving)
        self.out.flat_line("SECTION-GROUND", surface)
        return self.foot - 49 * self.h


def write_dxf(path: Path, audit: Audit) -> None:
    drawing = _Drawing(audit)
    drawing.plan()
    left, top = (drawing.place.min(axis=0) - [0, 20 * drawing.height]).tolist()
    pipes = list(_pipes(drawing))
    for run in runs(drawing.tree):
        top = _Section(drawing, {row: pipes[row] for row in run}, left, top).draw()
    east = max(drawing.place[:, 0].max(), left + distance_to_outfall(drawing.tree).max() / drawing.unit)
    drawing.document.modelspace().reset_extents(
        (left - 12 * drawing.height, top, 0), (east, drawing.place[:, 1].max(), 0)
    )
    drawing.document.set_modelspace_vport(
        1.2 * float(np.ptp(drawing.place, axis=0).max()), tuple(drawing.place.mean(axis=0))
    )
    drawing.out.save(path)
