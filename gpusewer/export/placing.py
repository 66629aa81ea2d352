"""Positions in the units of the problem's own CRS."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusewer.errors import InputError, note, require_extra
from gpusewer.model.tree import Tree
from gpusewer.model.units import SHOWN
from gpusewer.report.geometry import has_coordinates, pipe_lines, positions


def map_positions(tree: Tree) -> tuple[np.ndarray, Any]:
    """With the CRS, or None where the problem has none."""
    if not has_coordinates(tree):
        note("The nodes have no coordinates, so they are placed as a schematic.")
    if not tree.problem.crs or not has_coordinates(tree):
        return positions(tree) / SHOWN[tree.problem.units]["length"].factor, None
    pyproj = require_extra("pyproj", "gis")
    try:
        crs = pyproj.CRS(tree.problem.crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"network.crs is not a known CRS: {error}") from None
    if crs.is_geographic:
        raise InputError(f"network.crs is {crs.name}, which is in degrees, but x_m and y_m are in metres")
    return positions(tree) / crs.axis_info[0].unit_conversion_factor, crs


def map_lines(tree: Tree, place: np.ndarray, crs: Any) -> list[np.ndarray]:
    """Each pipe's line, for what `map_positions` gave."""
    metres = crs.axis_info[0].unit_conversion_factor if crs else SHOWN[tree.problem.units]["length"].factor
    return pipe_lines(tree, place[tree.up], place[tree.down], metres)
