"""The schedules and quantities of a design, in the units that its problem asks for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.audit.rules import limits
from gpusewer.audit.survey import Survey
from gpusewer.model.units import SHOWN
from gpusewer.report.engine import water_levels

_NEVER_BINDS = ("diameters_mm", "progressive_diameter", "junction", "no_pump")
_DEPTH_BANDS = {"si": (1.5, 2, 3, 4, 6, 8), "us": (6, 8, 10, 15, 20, 25)}


@dataclass(frozen=True)
class Column:
    key: str
    title: str
    values: Sequence[Any] | np.ndarray
    decimals: int | None = None  # None for text
    suffix: str = ""  # the unit, as part of a field's name

    def cells(self, extra_decimals: int = 0) -> list[Any]:
        if self.decimals is None:
            return list(self.values)
        return (np.round(np.asarray(self.values, dtype=float), self.decimals + extra_decimals) + 0.0).tolist()


def _measured(s: Survey, key: str, title: str, values: np.ndarray, quantity: str) -> Column:
    unit = SHOWN[s.problem.units][quantity]
    return Column(key, f"{title} ({unit.label})", values / unit.factor, unit.decimals, f"_{unit.suffix}")


def binding_limits(s: Survey) -> list[str]:
    """For each pipe, the limits that it has no room left on."""
    binds = {"feeder level": np.abs(s.highest_start - s.invert_up) < 1e-3}
    for limit in limits(s):
        if limit.rule not in _NEVER_BINDS:
            near = np.abs(limit.room) <= (1e-3 if limit.end else 2e-3 * np.abs(limit.limit))
            binds[limit.rule] = binds.get(limit.rule, False) | (near & ((limit.limit != 0) | bool(limit.end)))
    patterns, kind = np.unique(np.packbits(list(binds.values()), axis=0), axis=1, return_inverse=True)
    texts = [
        ", ".join(name for name, on in zip(binds, np.unpackbits(pattern), strict=False) if on) for pattern in patterns.T
    ]
    return [texts[each] for each in kind.ravel().tolist()]


def pipe_schedule(audit: Audit) -> list[Column]:
    s, names = audit._survey, audit._survey.problem.nodes.names
    return [
        Column("pipe", "Pipe", s.tree.names),
        Column("from", "From", [names[node] for node in s.tree.up.tolist()]),
        Column("to", "To", [names[node] for node in s.tree.down.tolist()]),
        Column("cut", "Cut", ["yes" if cut else "" for cut in s.tree.cut.tolist()]),
        Column("rising_main", "Rising main", ["yes" if main else "" for main in s.main.tolist()]),
        _measured(s, "length", "Length", s.tree.length, "length"),
        _measured(s, "diameter", "Diameter", s.diameter, "diameter"),
        _measured(s, "invert_up", "Invert up", s.invert_up, "level"),
        _measured(s, "invert_down", "Invert down", s.invert_down, "level"),
        Column("slope", "Slope (%)", 100 * s.slope, 3, "_percent"),
        _measured(s, "flow", "Flow", s.flow, "flow"),
        _measured(s, "velocity", "Velocity", s.velocity, "velocity"),
        Column("fill", "Fill", s.fill, 2),
        _measured(s, "cover_up", "Cover up", s.cover_up, "level"),
        _measured(s, "cover_down", "Cover down", s.cover_down, "level"),
        _measured(s, "least_cover", "Least cover", s.least_cover, "level"),
        _measured(s, "greatest_cover", "Greatest cover", s.greatest_cover, "level"),
        _measured(s, "pump_height", "Pump", s.pump_height, "level"),
        _measured(s, "drop_height", "Drop", s.drop_height, "level"),
        _measured(s, "outfall_lift", "Outfall lift", s.outfall_lift, "level"),
        Column("cost", "Cost", audit._bill.pipes, 0),
        Column("binds", "Binding limits", binding_limits(s)),
    ]


def manhole_schedule(audit: Audit) -> list[Column]:
    s, bill, nodes = audit._survey, audit._bill, audit._survey.problem.nodes
    node, pipe = bill.manhole_node, bill.manhole_pipe
    kinds = {
        "outfall": pipe < 0,
        "head of a cut pipe": s.tree.cut[pipe],
        "pumping station": s.main[pipe],
        "pump": s.pumped[pipe],
        "drop": np.isin(node, s.tree.down[s.dropped]),
    }
    levels = water_levels(audit)
    water = np.array([levels[nodes.names[each]] for each in node.tolist()] if levels else [])
    return [
        Column("node", "Node", [nodes.names[each] for each in node.tolist()]),
        Column("kind", "Kind", np.select(list(kinds.values()), list(kinds), "manhole").tolist()),
        Column("drain", "Drains through", [s.tree.names[each] if each >= 0 else "" for each in pipe.tolist()]),
        _measured(s, "ground", "Ground", nodes.ground[node], "level"),
        _measured(s, "invert", "Invert", nodes.ground[node] - bill.manhole_depth, "level"),
        _measured(s, "depth", "Depth", bill.manhole_depth, "level"),
        Column("cost", "Cost", bill.manhole_cost, 0),
        *([_measured(s, "highest_water", "Highest water in SWMM", water, "level")] if levels else []),
    ]


def flood_schedule(audit: Audit) -> list[Column]:
    """The nodes that flood in the engine."""
    s, floods = audit._survey, audit._engine.floods if audit._engine else ()
    columns = [
        Column("node", "Node", [flood.node for flood in floods]),
        Column("part", "Part", ["designed" if flood.designed else "stays as it is" for flood in floods]),
        _measured(s, "after", "With the design", np.array([flood.volume_m3 for flood in floods]), "volume"),
    ]
    if all(flood.before_m3 is not None for flood in floods):
        columns.append(_measured(s, "before", "Before", np.array([flood.before_m3 for flood in floods]), "volume"))
    return columns


def station_schedule(audit: Audit) -> list[Column]:
    """The stations with rising mains."""
    s, bill, names, main = audit._survey, audit._bill, audit._survey.problem.nodes.names, audit._survey.main
    return [
        Column("node", "Station", [names[node] for node in s.tree.up[main].tolist()]),
        Column("pipe", "Rising main", [s.tree.names[pipe] for pipe in np.flatnonzero(main).tolist()]),
        Column("to", "To", [names[node] for node in s.tree.down[main].tolist()]),
        _measured(s, "length", "Length", s.tree.length[main], "length"),
        _measured(s, "diameter", "Diameter", s.diameter[main], "diameter"),
        _measured(s, "flow", "Pump rate", s.flow[main], "flow"),
        _measured(s, "velocity", "Velocity", s.velocity[main], "velocity"),
        _measured(s, "sump", "Sump level", s.sump, "level"),
        _measured(s, "summit", "Highest crown", s.summit, "level"),
        _measured(s, "friction", "Friction", s.friction, "level"),
        _measured(s, "head", "Head", s.pump_height[main], "level"),
        Column("cost", "Station's cost", bill.pumps[main], 0),
        Column("operation", "Operation", bill.operation[main], 0),
    ]


def quantities(audit: Audit) -> list[Column]:
    """Length of pipe by kind, diameter and by mean depth to the invert."""
    s, bill = audit._survey, audit._bill
    unit, edges = SHOWN[s.problem.units]["length"], _DEPTH_BANDS[s.problem.units]
    kinds, row = np.unique(np.column_stack([s.main, s.diameter]), axis=0, return_inverse=True)
    sizes, row = kinds[:, 1], row.ravel()
    kind = (
        [Column("kind", "Kind", ["rising main" if main else "sewer" for main in kinds[:, 0]])] if s.main.any() else []
    )
    band = np.searchsorted(edges, bill.mean_depth / unit.factor)
    titles = [f"To {edge:g} {unit.label} deep" for edge in edges] + [f"Over {edges[-1]:g} {unit.label} deep"]
    lengths = [
        _measured(s, "", titles[b], np.bincount(row, s.tree.length * (band == b)), "length") for b in np.unique(band)
    ]
    return [
        *kind,
        _measured(s, "diameter", "Diameter", sizes, "diameter"),
        Column("pipes", "Pipes", np.bincount(row), 0),
        *lengths,
        _measured(s, "length", "All depths", np.bincount(row, s.tree.length), "length"),
        Column("cost", "Cost", np.bincount(row, bill.pipes), 0),
    ]
