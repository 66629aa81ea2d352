"""What `init` is asked for, and the network that a source gives before it meets a preset."""

from __future__ import annotations

import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gpusewer.io.assemble import assemble
from gpusewer.io.problem_file import ATTACHMENTS
from gpusewer.io.schema import FORMAT, parse_keys
from gpusewer.io.table import Dialect
from gpusewer.model.formula import Formula
from gpusewer.model.network import LOADS, Links, Nodes
from gpusewer.model.problem import Problem
from gpusewer.sources.presets import Preset


@dataclass
class Log:
    read: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    preset: Preset
    layout: str | None = None
    inflow_lps: float | None = None
    flows: str = "auto"
    terrain: Path | None = None
    buildings: Path | None = None
    outfalls: tuple[str, ...] = ()
    people: float = 4.0
    snap: float = 2.0
    dialect: Dialect = field(default_factory=Dialect)
    tell: Callable[[str], object] = str  # gets word of slow steps
    log: Log = field(default_factory=Log)

    def _rule(self, key: str) -> float:
        keys = parse_keys(
            tomllib.loads(self.preset.problem_text({"network": {"nodes": "", "pipes": ""}}, False)), "preset"
        )
        text = self.preset.spacing if key == "spacing" else getattr(keys.rules, key)
        return float(Formula.parse(text, ("D", "Q"))(D=keys.rules.diameters_mm[0] / 1000, Q=0))

    @property
    def manhole_spacing(self) -> float:
        return self._rule("spacing")

    @property
    def least_cover(self) -> float:
        return self._rule("min_cover")


@dataclass(frozen=True)
class Draft:
    source: Path
    nodes: Nodes
    links: Links
    layout: str = "fixed"
    us_units: bool = False
    crs: str = ""
    attachments: dict[str, bytes] = field(default_factory=dict)

    def with_inflow(self, inflow_lps: float | None) -> Draft:
        loads = self.nodes.loads.copy()
        loads[~self.nodes.outfall, LOADS.index("inflow")] += (inflow_lps or 0) / 1000
        return replace(self, nodes=replace(self.nodes, loads=loads))

    @property
    def has_loads(self) -> bool:
        return bool(
            self.nodes.loads[~self.nodes.outfall].any() or self.links.loads.any() or (self.links.design_flow > 0).any()
        )

    def problem_text(self, request: Request) -> str:
        network = {"nodes": "nodes.csv", "pipes": "pipes.csv", "layout": request.layout or self.layout}
        network |= ({"crs": self.crs} if self.crs else {}) | {key: ATTACHMENTS[key] for key in self.attachments}
        name = self.source.resolve().stem.encode(errors="replace").decode()
        head = {"format": FORMAT, "name": name, "currency": "USD (indicative)"}
        head |= {"units": "us" if self.us_units else request.preset.units}
        head |= {
            "assumptions": [
                request.preset.caveat,
                *request.log.assumed,
                *(f"Left out: {line}" for line in request.log.left_out),
            ]
        }
        storm = any(np.any(table.loads[:, LOADS.index("area")]) for table in (self.nodes, self.links))
        return request.preset.problem_text(head | {"network": network}, storm)

    def problem(self, request: Request) -> Problem:
        keys = parse_keys(tomllib.loads(self.problem_text(request)), str(self.source))
        return assemble(keys, self.nodes, self.links, str(self.source), self.attachments)
