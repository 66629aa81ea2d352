"""A DXF drawing: the plan in three dimensions, and under it a long section of every run of pipe."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.errors import require_extra
from gpusewer.export.names import printable
from gpusewer.export.placing import map_positions
from gpusewer.model.units import SHOWN
from gpusewer.report.engine import water_levels, water_line
from gpusewer.report.geometry import bends, runs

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


def _literal(text: str) -> str:
    """CAD programs read %%, ^ and \\U+ in a text as codes."""
    text = printable(text)[:200].replace("^", "^ ").replace("\\", "\\U+005C")
    return text.replace("%", "%%%") if "%%" in text or "%<" in text else text


class _Drawing:
    def __init__(self, audit: Audit) -> None:
        self.s, self.ezdxf = audit._survey, require_extra("ezdxf", "cad")
        self.tree, self.nodes, self.units = self.s.tree, self.s.problem.nodes, SHOWN[self.s.problem.units]
        self.highest_water = water_line(self.s, water_levels(audit))
        self.place, crs = map_positions(self.tree)
        self.unit = crs.axis_info[0].unit_conversion_factor if crs else self.units["length"].factor
        self.document = self.ezdxf.new("R2013", units=self.ezdxf.units.M if self.unit == 1 else self.ezdxf.units.FT)
        for name, colour in _LAYERS.items():
            self.document.layers.add(name, color=colour)
        self.space, self.height = self.document.modelspace(), float(np.median(self.tree.length)) / self.unit / 30

    def line(self, layer: str, *points: Any) -> None:
        self.space.add_lwpolyline(points, dxfattribs={"layer": layer})

    def text(self, layer: str, text: str, at: Any, angle: float = 0, align: str = "BOTTOM_CENTER") -> None:
        entity = self.space.add_text(_literal(text), height=self.height, rotation=angle, dxfattribs={"layer": layer})
        entity.set_placement(tuple(at), align=self.ezdxf.enums.TextEntityAlignment[align])

    def label(self, pipe: int) -> str:
        slope = "rising main" if self.s.main[pipe] else f"{self.s.slope[pipe]:.2%}"
        return f"Ø{self.units['diameter'].show(self.s.diameter[pipe])} {slope}"

    def route(self, pipe: int, corners: np.ndarray) -> np.ndarray:
        """Rows of x, y and invert, at every point of ground on the pipe's way. `corners` are as from `bends`."""
        tree, trench, points = self.tree, self.s.trench, self.s.trench.points_of(pipe)
        chainage = np.concatenate([[0], corners[:, 2], tree.length[pipe : pipe + 1]])
        line = np.vstack([self.place[tree.up[pipe]], corners[:, :2] / self.unit, self.place[tree.down[pipe]]])
        x, y = (np.interp(trench.chainage[points], chainage, axis) for axis in line.T)
        return np.column_stack([x, y, (trench.ground[points] - trench.depth[points]) / self.unit])

    def plan(self) -> None:
        s, tree, place, corners = self.s, self.tree, self.place, bends(self.tree)
        for pipe, name in enumerate(tree.names):
            start, end = place[tree.up[pipe]], place[tree.down[pipe]]
            if s.main[pipe] or pipe in corners:
                route = self.route(pipe, corners.get(pipe, np.empty((0, 3))))
                layer = "PLAN-RISING-MAINS" if s.main[pipe] else "PLAN-PIPES"
                self.space.add_polyline3d(route.tolist(), dxfattribs={"layer": layer})
                start, end = route[len(route) // 2 - 1 :][:2, :2]  # its label stands half way
            else:
                ends = (*start, s.invert_up[pipe] / self.unit), (*end, s.invert_down[pipe] / self.unit)
                self.space.add_line(*ends, dxfattribs={"layer": "PLAN-PIPES"})
            angle = math.degrees(math.atan2(*(end - start)[::-1]))
            text = f"{name} {self.label(pipe)} >" if abs(angle) <= 90 else f"< {name} {self.label(pipe)}"
            self.text("PLAN-TEXT", text, (start + end) / 2, angle if abs(angle) <= 90 else angle + 180)
        marks = {
            "PLAN-MANHOLES": np.flatnonzero(tree.in_use),
            "PLAN-DROPS": tree.down[s.dropped],
            "PLAN-PUMPS": np.append(tree.up[s.pumped | s.main], tree.down[s.lifted_out]),
            "PLAN-OUTFALLS": tree.down[s.at_outfall],
        }
        for ring, (layer, nodes) in enumerate(marks.items()):
            for node in np.unique(nodes).tolist():
                self.space.add_circle(
                    (*place[node], self.nodes.ground[node] / self.unit),
                    self.height * (0.4 + 0.25 * ring),
                    dxfattribs={"layer": layer},
                )
        for node in np.flatnonzero(tree.in_use).tolist():
            name = self.nodes.names[node]
            self.text("PLAN-TEXT", name, place[node] + self.height * np.array([1.5, -1.5]), align="TOP_LEFT")

    def section(self, run: list[int], left: float, top: float) -> float:
        """Draws downwards from `top`, and returns where the next one may start."""
        s, tree, h, level = self.s, self.tree, self.height, self.units["level"]
        nodes, chainage = [*tree.up[run], tree.down[run[-1]]], np.append(0, np.cumsum(tree.length[run]))
        ground, xs = self.nodes.ground[nodes], left + chainage / self.unit
        trench, highest = s.trench, s.trench.highest_ground[run].max()
        points = [trench.points_of(pipe) for pipe in run]
        along = [x + trench.chainage[own] / self.unit for x, own in zip(xs, points, strict=False)]
        laid = [trench.ground[own] - trench.depth[own] for own in points]

        def y(value: Any) -> Any:
            return top - 6 * h + (value - highest) * EXAGGERATION / self.unit

        foot = y(min(inverts.min() for inverts in laid)) - 2 * h
        self.text(
            "SECTION-TEXT",
            f"From pipe {tree.names[run[0]]} to node {self.nodes.names[nodes[-1]]}, heights × {EXAGGERATION}",
            (left, top),
            align="TOP_LEFT",
        )
        surface = np.concatenate([ground[:1], *(trench.ground[own][1:] for own in points)])
        self.line("SECTION-GROUND", *zip(np.concatenate([xs[:1], *(x[1:] for x in along)]), y(surface), strict=True))
        for row, title in enumerate(("Ground", "Invert", "Depth", "Chainage", "Pipe, cover")):
            self.line("SECTION-TEXT", (left - 12 * h, foot - 9 * h * row), (xs[-1] + 2 * h, foot - 9 * h * row))
            self.text("SECTION-TEXT", title, (left - 12 * h, foot - (9 * row + 2) * h), align="TOP_LEFT")
        for place, pipe in enumerate(run):
            inverts, ends = np.array([s.invert_up[pipe], s.invert_down[pipe]]), xs[place : place + 2]
            drawn = slice(None) if s.main[pipe] else [0, -1]
            for layer, share in (("SECTION-PIPES", 0), ("SECTION-PIPES", 1), ("SECTION-WATER", s.fill[pipe])):
                self.line(
                    layer, *zip(along[place][drawn], y(laid[place][drawn] + share * s.diameter[pipe]), strict=True)
                )
            if np.isfinite(self.highest_water[pipe]).all():
                self.line("SECTION-HIGHEST-WATER", *zip(ends, y(self.highest_water[pipe]), strict=True))
            for x, invert in zip(ends + np.array([0.8, -0.8]) * h, inverts, strict=True):
                self.text("SECTION-TEXT", level.show(invert), (x, foot - 13.5 * h), 90, "MIDDLE_CENTER")
            self.text("SECTION-TEXT", f"{tree.names[pipe]} {self.label(pipe)}", (ends.mean(), foot - 39 * h))
            cover = f"{level.show(s.least_cover[pipe])} to {level.show(s.greatest_cover[pipe])}"
            self.text("SECTION-TEXT", cover, (ends.mean(), foot - 41.5 * h))
        floors = np.minimum(np.append(s.invert_up[run], np.inf), np.append(np.inf, s.invert_down[run]))
        for node, x, rim, floor, distance in zip(nodes, xs, ground, floors, chainage, strict=True):
            self.line("SECTION-MANHOLES", (x, y(floor)), (x, y(rim)))
            self.text("SECTION-TEXT", self.nodes.names[node], (x, y(rim) + h))
            figures = {4.5: level.show(rim), 22.5: level.show(rim - floor), 31.5: self.units["length"].show(distance)}
            for lines, text in figures.items():
                self.text("SECTION-TEXT", text, (x, foot - lines * h), 90, "MIDDLE_CENTER")
        return float(foot - 49 * h)


def write_dxf(path: Path, audit: Audit) -> None:
    drawing = _Drawing(audit)
    drawing.plan()
    left, top = drawing.place.min(axis=0) - [0, 20 * drawing.height]
    for run in runs(drawing.tree):
        top = drawing.section(run, left, top)
    drawing.document.set_modelspace_vport(
        1.2 * float(np.ptp(drawing.place, axis=0).max()), tuple(drawing.place.mean(axis=0))
    )
    drawing.document.saveas(path)
