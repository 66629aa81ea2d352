"""design.csv."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.io.columns import DESIGN
from gpusewer.io.grids import csv_bytes, guard, write_csv
from gpusewer.io.network_tables import cells_of, unique_names
from gpusewer.io.table import Dialect, read_table
from gpusewer.io.text import read_bytes
from gpusewer.model.design import Design, written_levels
from gpusewer.model.problem import Problem
from gpusewer.model.units import SHOWN

DESIGN_FILE = "design.csv"


def read_design(path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None) -> Design:
    """Reads a design table (CSV or xlsx), or the one in a result folder."""
    file = Path(path) / DESIGN_FILE if Path(path).is_dir() else Path(path)
    return parse_design(read_bytes(file), str(file), Dialect(encoding, decimal))


def parse_design(data: bytes, source: str, dialect: Dialect) -> Design:
    table = read_table(data, source, DESIGN, dialect, quiet=True)
    pipes, starts, ends = (
        tuple(column) for column in (unique_names(table, "pipe"), table.values("from"), table.values("to"))
    )
    cut = table.values("cut") if "cut" in table else np.zeros(len(table), dtype=bool)
    sizes_and_levels = [table.values(key) for key in ("diameter", "invert_up", "invert_down")]
    mains = table.values("rising_main") if "rising_main" in table else None
    return Design(pipes, starts, ends, cut, *sizes_and_levels, rising_main=mains)  # type: ignore[misc]


def existing_design(problem: Problem) -> Design | None:
    data = problem.attachments.get("existing")
    return None if data is None else parse_design(data, "the existing design", Dialect())


def _fixed(values: np.ndarray, decimals: int) -> list[str]:
    return [f"{value:.{decimals}f}" for value in (values.round(decimals) + 0.0).tolist()]


def defining_columns(design: Design) -> dict[str, Iterable[str]]:
    up, down = written_levels(design.invert_up), written_levels(design.invert_down)
    return {
        "pipe": map(guard, design.pipes),
        "from": map(guard, design.from_nodes),
        "to": map(guard, design.to_nodes),
        "cut": cells_of(design.cut),
        "diameter_mm": [f"{size * 1000:.10g}" for size in design.diameter.tolist()],
        "invert_up_m": _fixed(up, 6),
        "invert_down_m": _fixed(down, 6),
    }


def design_bytes(design: Design) -> bytes:
    return csv_bytes(defining_columns(design))


def _reported(audit: Audit) -> dict[str, tuple[np.ndarray, int]]:
    """The further columns, each with its decimals in a file."""
    s, bill = audit._survey, audit._bill
    reported = {
        "length_m": (s.tree.length, 3),
        "flow_m3s": (s.flow, 6),
        "slope": (s.slope, 7),
        "velocity_mps": (s.velocity, 3),
        "fill": (s.fill, 4),
        "cover_up_m": (s.cover_up, 3),
        "cover_down_m": (s.cover_down, 3),
        "pump_height_m": (s.pump_height, 3),
        "drop_height_m": (s.drop_height, 3),
        "outfall_lift_m": (s.outfall_lift, 3),
        "cost": (bill.pipes, 2),
        "least_cover_m": (s.least_cover, 3),
        "greatest_cover_m": (s.greatest_cover, 3),
    }
    if s.problem.units == "us":
        for name, values, quantity in (
            ("diameter", s.diameter, "diameter"),
            ("invert_up", s.invert_up, "level"),
            ("invert_down", s.invert_down, "level"),
            ("length", s.tree.length, "length"),
            ("flow", s.flow, "flow"),
            ("velocity", s.velocity, "velocity"),
            ("cover_up", s.cover_up, "level"),
            ("cover_down", s.cover_down, "level"),
        ):
            unit = SHOWN["us"][quantity]
            reported[f"{name}_{unit.suffix}"] = values / unit.factor, unit.decimals + 2
    return reported


def design_columns(audit: Audit) -> dict[str, np.ndarray]:
    """Those of the file, unrounded."""
    return audit._survey.design.table | {header: values.copy() for header, (values, _) in _reported(audit).items()}


def write_design(path: Path, audit: Audit) -> None:
    s = audit._survey
    figures = {header: _fixed(*column) for header, column in _reported(audit).items()}
    write_csv(path, defining_columns(s.design) | figures | {"rising_main": cells_of(s.main)})
