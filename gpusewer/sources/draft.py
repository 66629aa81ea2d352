"""What `init` is asked for, and the network that a source gives before it meets a preset."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gpusewer.io.assemble import assemble
from gpusewer.io.design_table import design_bytes
from gpusewer.io.ground_table import GROUND_FILE
from gpusewer.io.problem_file import ATTACHMENTS
from gpusewer.io.schema import FORMAT, ProblemKeys, parse_keys
from gpusewer.io.table import Dialect
from gpusewer.model.design import Design
from gpusewer.model.formula import Formula
from gpusewer.model.ground import Profiles
from gpusewer.model.network import LOADS, Links, Nodes
from gpusewer.model.problem import Problem
from gpusewer.sources.office_columns import Schemas
from gpusewer.sources.presets import Preset

_SPARE_COVER = 0.5  # m over an existing pipe's, for a new one that must start lower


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
    terrain: tuple[Path, ...] = ()
    # Each names a file, a layer or a sheet, or FILE:LAYER.
    streets: str | None = None
    pipes: str | None = None
    manholes: str | None = None
    buildings: str | None = None
    boundary: str | None = None  # or WEST,SOUTH,EAST,NORTH
    along: tuple[str, ...] = ()  # kinds of highway that may have a sewer after all
    units: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # each MEANING=HEADER
    trust_values: bool = False
    outfalls: tuple[str, ...] = ()
    people: float = 4.0
    snap: float = 2.0
    dialect: Dialect = field(default_factory=Dialect)
    keep: tuple[str, ...] = ()  # names of a SWMM model's nodes and conduits
    redesign: tuple[str, ...] = ()
    pumps: bool | None = None  # None leaves it to the source
    log: Log = field(default_factory=Log)

    @cached_property
    def schemas(self) -> Schemas:
        return Schemas.named_by(self.columns)

    @cached_property
    def _keys(self) -> ProblemKeys:
        head = {"format": FORMAT, "network": {"nodes": "", "pipes": ""}}
        return parse_keys(tomllib.loads(self.preset.problem_text(head, False)), "preset")

    @property
    def smallest_pipe(self) -> float:
        return self._keys.rules.diameters_mm[0] / 1000

    def rule(self, key: str) -> float:
        """One of the preset's rules, or its "spacing" of manholes, for the smallest pipe."""
        text = self.preset.spacing if key == "spacing" else getattr(self._keys.rules, key)
        return float(Formula.parse(text, ("D", "Q"))(D=self.smallest_pipe, Q=0))


@dataclass(frozen=True)
class Draft:
    source: Path
    nodes: Nodes
    links: Links
    layout: str = "fixed"
    us_units: bool = False
    crs: str = ""
    attachments: dict[str, bytes] = field(default_factory=dict)
    profiles: Profiles = field(default_factory=Profiles.none)
    pumps: bool = True  # whether the rules allow new ones, unless the user says

    def with_existing(self, design: Design, request: Request) -> Draft:
        """A pipe that lies deeper than the rules allow today may do so again, rather than gain a pump."""
        links, ground = self.links, self.nodes.ground
        depth = np.maximum(ground[links.start] - design.invert_up, ground[links.end] - design.invert_down)
        cover = depth - request.smallest_pipe
        too_deep = (cover > request.rule("max_cover")) & ~links.rising_main
        waived = np.where(too_deep, np.ceil(10 * (cover + _SPARE_COVER)) / 10, np.nan)
        links = replace(links, waived_max_cover=np.fmax(links.waived_max_cover, waived))
        return replace(self, links=links, attachments=self.attachments | {"existing": design_bytes(design)})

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
        network |= {"ground": GROUND_FILE} if len(self.profiles) else {}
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
        pumps = self.pumps if request.pumps is None else request.pumps
        return request.preset.problem_text(head | {"network": network}, storm, pumps)

    def problem(self, request: Request) -> Problem:
        keys = parse_keys(tomllib.loads(self.problem_text(request)), str(self.source))
        return assemble(keys, self.nodes, self.links, str(self.source), self.attachments, self.profiles)
