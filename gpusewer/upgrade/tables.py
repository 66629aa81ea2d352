"""design.csv and nodes.csv of an upgrade."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.io.columns import DESIGN, Column
from gpusewer.io.design_table import DESIGN_FILE
from gpusewer.io.network_tables import unique_names, write_columns
from gpusewer.io.table import Dialect, read_table
from gpusewer.io.text import read_bytes
from gpusewer.model.network import name_column
from gpusewer.sources.swmm_ground import given_positions
from gpusewer.upgrade.audit import UpgradeAudit
from gpusewer.upgrade.problem import Upgrade, UpgradeProblem, named

NODES_FILE = "nodes.csv"
_PIPE_COLUMNS = [column for column in DESIGN if column.key in ("pipe", "diameter")]
_NODE_COLUMNS = [Column("node", kind="name", required=True), Column("tank_m3", least=0)]
_AS_IT_WAS = 1e-5  # m
_DECIMALS = 7
Columns = dict[str, np.ndarray]


def _columns(rows: list[dict[str, Any]]) -> Columns:
    cells = {header: [row[header] for row in rows] for header in rows[0]}
    return {header: name_column(each) if isinstance(each[0], str) else np.array(each) for header, each in cells.items()}


def pipe_columns(after: UpgradeAudit) -> Columns:
    """A row for each conduit. A shape that is not a circle has its height for a diameter."""
    changes, site = after._changes, after._changes.problem.site
    rows = []
    for conduit, flow in zip(site.conduits, after._found.peak_flow.tolist(), strict=False):
        covers = [
            math.nan if node.kind == "OUTFALL" else node.invert + site.rims[node] - level - changes.height(conduit)
            for node, level in zip(conduit.ends, conduit.levels, strict=True)
        ]
        row = {"pipe": conduit.name, "from": conduit.ends[0].name, "to": conduit.ends[1].name}
        rows.append(
            row
            | {
                "replaced": conduit in changes.pipes,
                "shape": conduit.shape,
                "old_diameter_mm": 1000 * conduit.height,
                "diameter_mm": 1000 * changes.height(conduit),
                "invert_up_m": conduit.levels[0],
                "invert_down_m": conduit.levels[1],
                "length_m": conduit.length,
                "flow_m3s": flow,
                "slope": (conduit.levels[0] - conduit.levels[1]) / conduit.length,
                "cover_up_m": covers[0],
                "cover_down_m": covers[1],
                "cost": changes.pipe_costs.get(conduit, 0.0),
            }
        )
    return _columns(rows)


def node_columns(before: UpgradeAudit, after: UpgradeAudit) -> Columns:
    changes, site = after._changes, after._changes.problem.site
    places = given_positions(site.model)[0]
    return _columns(
        [
            {
                "node": node.name,
                "x_m": places[node][0] if node in places else math.nan,
                "y_m": places[node][1] if node in places else math.nan,
                "outfall": node.kind == "OUTFALL",
                "invert_m": node.invert,
                "ground_m": math.nan if node.kind == "OUTFALL" else node.invert + site.rims[node],
                "tank_m3": changes.tanks.get(node, math.nan),
                "water_before_m": node.invert + before._found.peak_depth[place],
                "water_m": node.invert + after._found.peak_depth[place],
                "flood_before_m3": before.floods.get(node.name, 0.0),
                "flood_m3": after.floods.get(node.name, 0.0),
            }
            for place, node in enumerate(site.nodes)
        ]
    )


def write_table(path: Path, columns: Columns) -> None:
    rounded = {
        header: each.round(_DECIMALS) + 0.0 if each.dtype.kind == "f" else each for header, each in columns.items()
    }
    write_columns(path, rounded)


def read_upgrade(problem: UpgradeProblem, path: Path, dialect: Dialect) -> Upgrade:
    """From a table of pipes and diameters, or from a result's folder, whose nodes.csv has the tanks."""
    file = path / DESIGN_FILE if path.is_dir() else path
    table, pipes, tanks = read_table(read_bytes(file), str(file), _PIPE_COLUMNS, dialect, quiet=True), {}, {}
    for row, (name, size) in enumerate(
        zip(unique_names(table, "pipe"), table.values("diameter").tolist(), strict=True)
    ):
        link = named(problem.model.links, name, "link", table.place(row))
        if abs(size - link.height) > _AS_IT_WAS:
            pipes[link.name] = round(size, 10)
    if problem.tanks and (nodes := file.with_name(NODES_FILE)).is_file():
        table = read_table(read_bytes(nodes), str(nodes), _NODE_COLUMNS, dialect, quiet=True)
        volumes = table.values("tank_m3").tolist() if "tank_m3" in table else []
        tanks = {name: volume for name, volume in zip(unique_names(table, "node"), volumes, strict=False) if volume > 0}
    return Upgrade(pipes, tanks)
