"""A problem: a network, how its loads become design flows, the rules, and the prices."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from gpusewer.model.expression import Node, apply, number, rename, variable
from gpusewer.model.formula import Formula
from gpusewer.model.network import Links, Nodes

MAX_FILL = 0.938  # a circular pipe carries most at this depth
MAX_DIAMETERS = 64
# Flows and priced depths are rounded, so that 3 × 0.005 is 0.015 and 0.8 + 0.2 is 1 when a formula tests them.
FLOW_DECIMALS = 12
DEPTH_DECIMALS = 9

LayoutKind = Literal["fixed", "all-links", "spanning-tree"]


@dataclass(frozen=True)
class Flow:
    peak_factor: Formula  # in Q (mean flow, m³/s) and P (people)
    per_person: float  # m³/s
    return_factor: float
    min_flow: float  # m³/s
    intensity: Formula  # mm/h, in t (minutes)
    inlet_time: float  # minutes
    travel_velocity: float  # m/s

    @cached_property
    def design_flow(self) -> Formula:
        """The design flow in the accumulated loads and `reach`, the longest path to the pipe's start in m."""
        people, area = variable("population"), variable("area")
        mean = apply("add", variable("inflow"), apply("mul", people, number(self.per_person * self.return_factor)))
        mean = _rounded(mean)
        sewage = apply("if", mean, apply("mul", mean, rename(self.peak_factor.root, Q=mean, P=people)), number(0))
        minutes = apply(
            "add", number(self.inlet_time), apply("div", variable("reach"), number(60 * self.travel_velocity))
        )
        storm = apply("mul", apply("div", area, number(360)), rename(self.intensity.root, t=minutes))
        total = apply("add", apply("add", sewage, variable("infiltration")), storm)
        return Formula("design flow", total, f"{self.peak_factor.place} or flow.intensity_mm_h")


def _rounded(flow: Node) -> Node:
    scale = number(10**FLOW_DECIMALS)
    return apply("div", apply("floor", apply("add", apply("mul", flow, scale), number(0.5))), scale)


@dataclass(frozen=True)
class Rules:
    """Each formula is in D (m) and Q (m³/s); None means no limit."""

    diameters: tuple[float, ...]  # m, rising
    manning_n: Formula
    roughness: Formula | None  # mm; selects Colebrook-White
    min_velocity: Formula | None  # m/s
    max_velocity: Formula | None
    min_full_velocity: Formula | None  # m/s, flowing full
    low_flow: Formula | None  # m³/s
    min_low_velocity: Formula | None  # m/s, at the low flow
    min_shear: Formula | None  # Pa
    min_fill: Formula
    max_fill: Formula
    min_slope: Formula | None
    max_slope: Formula | None
    min_cover: Formula  # m
    max_cover: Formula | None
    outfall_cover: Formula | None
    junction: Literal["invert", "crown"]
    pumps: bool
    max_lift: float  # m; may be infinite
    drop_threshold: float  # m
    max_drop: float  # m; may be infinite

    @cached_property
    def catalogue(self) -> np.ndarray:
        return np.array(self.diameters)


@dataclass(frozen=True)
class Costs:
    pipe: Formula  # per metre, in D, Q, L, depth
    manhole: Formula  # in D, L, depth
    manholes: Literal["per-node", "per-pipe"]
    drop: Formula  # in D, Q, height
    pump: Formula  # in Q, height
    pump_operation: Formula
    maintenance: float

    @cached_property
    def whole_life(self) -> dict[str, Formula]:
        """What one pipe, manhole, drop and pump add to the total, with maintenance and operation."""
        share = number(1 + self.maintenance)
        roots = {
            "pipe": apply("mul", self.pipe.root, apply("mul", share, variable("L"))),
            "manhole": self.manhole.root,
            "drop": self.drop.root,
            "pump": self.pump.root,
        }
        if self.maintenance:
            roots |= {name: apply("mul", share, roots[name]) for name in ("manhole", "drop", "pump")}
        roots["pump"] = apply("add", roots["pump"], self.pump_operation.root)
        return {name: Formula(name, root, getattr(self, name).place) for name, root in roots.items()}

    @cached_property
    def per_unit(self) -> dict[str, Formula]:
        """The same, but a pipe by the metre."""
        metre = apply("mul", self.pipe.root, number(1 + self.maintenance))
        return self.whole_life | {"pipe": Formula("pipe", metre, self.pipe.place)}


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A sewer design problem. Get one from `gpusewer.load`; only `name`, `currency` and `layout` are public."""

    name: str
    currency: str
    layout: LayoutKind
    nodes: Nodes
    links: Links
    flow: Flow
    rules: Rules
    costs: Costs
    units: Literal["si", "us"] = "si"  # of what is shown; the model is SI
    crs: str = ""
    assumptions: tuple[str, ...] = ()
    # Files that travel with the problem, by key: the SWMM model that it came from, and the existing design.
    attachments: dict[str, bytes] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {len(self.links)} pipes, {self.layout} layout>"

    @property
    def cuts_share_manholes(self) -> bool:
        return self.costs.manholes == "per-node"
