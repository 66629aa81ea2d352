"""A result as a contractor would measure it: from its tables and the terrain, with nothing of the package's audit."""

import csv
import json

import numpy as np
import rasterio
from scipy.ndimage import map_coordinates


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


class Site:
    def __init__(self, result, terrain):
        self.folder, self.summary = result, json.loads((result / "summary.json").read_text())
        self.place = {
            row["node"]: np.array([float(row["x_m"]), float(row["y_m"])]) for row in rows(result / "nodes.csv")
        }
        self.pipes = rows(result / "design.csv")
        self.sewers = [pipe for pipe in self.pipes if not pipe["rising_main"]]
        self.mains = [pipe for pipe in self.pipes if pipe["rising_main"]]
        self.pumps = [pipe for pipe in self.pipes if float(pipe["pump_height_m"]) + float(pipe["outfall_lift_m"]) > 0]
        with rasterio.open(terrain) as raster:
            self._levels, self._to_cell = raster.read(1).astype(float), ~raster.transform

    def ground(self, points):
        columns, lines = np.reshape(self._to_cell, (3, 3))[:2] @ [*points.T, np.ones(len(points))]
        return map_coordinates(self._levels, [lines - 0.5, columns - 0.5], order=1, mode="nearest")

    def length(self, pipe):
        return np.hypot(*(self.place[pipe["from"]] - self.place[pipe["to"]]))

    def slope(self, pipe):
        return (float(pipe["invert_up_m"]) - float(pipe["invert_down_m"])) / self.length(pipe)

    def cover(self, pipe):
        """Every 20 cm or closer."""
        inverts = np.linspace(float(pipe["invert_up_m"]), float(pipe["invert_down_m"]), 600)
        ground = self.ground(np.linspace(self.place[pipe["from"]], self.place[pipe["to"]], 600))
        return ground - inverts - float(pipe["diameter_mm"]) / 1000

    def assert_buildable(self, least=1.0, tolerance=0.03):
        waived = {(waiver["pipe"], waiver["rule"]) for waiver in self.summary["waivers"]}
        for pipe in self.sewers:
            assert self.cover(pipe).min() >= least - tolerance, pipe
            assert self.cover(pipe).max() <= 6 + tolerance or (pipe["pipe"], "max_cover") in waived, pipe
            assert 0 < self.slope(pipe) <= 0.2001 or (pipe["pipe"], "max_slope") in waived, pipe
        assert all(float(pipe["flow_m3s"]) > 0 for pipe in self.pipes)
        assert all(float(pump["pump_height_m"]) + float(pump["outfall_lift_m"]) >= 0.25 for pump in self.pumps)
