"""A problem: a network, how its loads become design flows, the rules, and the prices."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gpusewer.model.expression import Node, apply, number, rename, variable
from gpusewer.model.formula import Formula
from gpusewer.model.ground import Profiles, Relief
from gpusewer.model.network import Links, Nodes
from gpusewer.model.problem_interface import ProblemInterface

MAX_FILL = 0.938  # a circular pipe carries most at this depth
MAX_DIAMETERS = 64
# Flows and priced depths are rounded, so that 3 × 0.005 is 0.015 and 0.8 + 0.2 is 1 when a formula tests them.
FLOW_DECIMALS = 12
DEPTH_DECIMALS = 9
# What a search adds for a pump that lifts less than `min_lift`, so that it builds one only as a last resort.
SMALL_LIFT_FINE = 1e12
# The rules that ask for a least slope so that a pipe cleans itself.
CLEANSING_RULES = ("min_slope", "min_velocity", "min_full_velocity", "min_low_velocity", "min_shear")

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
class MainRules:
    """The rules for rising mains."""

    diameters: tuple[float, ...]  # m, rising
    min_velocity: float  # m/s
    max_velocity: float  # m/s
    max_head: float  # m; may be infinite
    hazen_williams_c: float

    @cached_property
    def catalogue(self) -> np.ndarray:
        return np.array(self.diameters)

    @cached_property
    def areas(self) -> np.ndarray:
        return np.pi / 4 * self.catalogue**2

    def pump_rate(self, inflow: np.ndarray, locked: np.ndarray) -> np.ndarray:
        """The inflow, raised to keep the least velocity in the locked size or else the smallest that takes it.

        It does not depend on the size that is chosen, so neither do the flows in the sewers below.
        """
        smallest = np.minimum(np.searchsorted(self.areas * self.max_velocity, inflow), len(self.areas) - 1)
        area = np.where(np.isnan(locked), self.areas[smallest], np.pi / 4 * locked**2)
        return np.maximum(inflow, self.min_velocity * area).round(FLOW_DECIMALS)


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
    min_lift: float  # m; a smaller lift is valid, but a last resort
    waivers: bool  # whether a limit that the ground makes impossible may be waived at that pipe
    mains: MainRules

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
    rising_main: Formula  # per metre, in D, Q, L, depth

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

    @cached_property
    def main_by_the_metre(self) -> Formula:
        """What a metre of rising main adds to the total."""
        metre = apply("mul", self.rising_main.root, number(1 + self.maintenance))
        return Formula("rising main", metre, self.rising_main.place)


@dataclass(frozen=True)
class EngineRules:
    """For a problem that came from SWMM."""

    min_freeboard: float = 0.0  # m from the highest water up to the rim of a designed manhole
    # In the export these take the place of the model's own options.
    routing_step: float | None = None  # s
    surcharge_method: str | None = None
    inertial_damping: str | None = None
    # m, by the name of an outfall. In the export, the manholes that its water reaches start with that level.
    start_levels: dict[str, float] = field(default_factory=dict)

    @property
    def options(self) -> dict[str, str]:
        """Those that are set, as rows of [OPTIONS]."""
        options = {
            "ROUTING_STEP": self.routing_step and f"{self.routing_step:g}",
            "SURCHARGE_METHOD": self.surcharge_method,
            "INERTIAL_DAMPING": self.inertial_damping,
        }
        return {name: value for name, value in options.items() if value}


@dataclass(frozen=True, eq=False, repr=False)
class Problem(ProblemInterface):
    """A sewer design problem, from `gpusewer.load`, `from_tables` or `from_networkx`.

    Of what is defined here, only `name`, `currency` and `layout` are public.
    """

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
    profiles: Profiles = field(default_factory=Profiles.none)
    format: int = 1
    engine: EngineRules = field(default_factory=EngineRules)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {len(self.links)} pipes, {self.layout} layout>"

    @property
    def is_from_swmm(self) -> bool:
        return "swmm" in self.attachments

    @property
    def cuts_share_manholes(self) -> bool:
        return self.costs.manholes == "per-node"

    @property
    def pumps_need_flow(self) -> bool:
        """Format 1 allows a pump on a dry pipe, and keeps its designs."""
        return self.format > 1

    @cached_property
    def has_optional_links(self) -> bool:
        return self.layout != "fixed" and bool(self.links.optional.any())

    @cached_property
    def _required_mains(self) -> np.ndarray:
        return self.links.rising_main & ~self.links.optional & (self.layout != "spanning-tree")

    @cached_property
    def has_required_main(self) -> np.ndarray:
        """For each node, whether a rising main that must be built starts there."""
        return np.bincount(self.links.start[self._required_mains], minlength=len(self.nodes)) > 0

    @cached_property
    def ways_out(self) -> tuple[np.ndarray, np.ndarray]:
        """For each link of a free layout, whether it may drain its "from" node, and whether its "to" node."""
        links = self.links
        settled = (self.nodes.outfall & ~self.nodes.optional) | self.has_required_main
        offered = ~(links.rising_main & links.optional) | self.rules.pumps
        forwards = self._required_mains | (offered & ~settled[links.start])
        return forwards, ~links.directed & ~settled[links.end]

    @cached_property
    def relief(self) -> Relief:
        if not len(self.profiles) or not self.rules.max_slope:
            return Relief(self.profiles, self.nodes, self.links)
        usual = np.fmin(self.rules.max_slope.unchecked(D=self.rules.diameters[0], Q=0.0), np.inf)
        return Relief(self.profiles, self.nodes, self.links, np.fmax(usual, self.links.waived_max_slope))

    @cached_property
    def search_costs(self) -> Costs:
        """The prices with a fine on small lifts. They steer a search, and never reach a result or a bound."""
        if not self.rules.min_lift:
            return self.costs
        small = apply("lt", variable("height"), number(self.rules.min_lift))
        running = self.costs.pump_operation
        fined = apply("add", running.root, apply("mul", small, number(SMALL_LIFT_FINE)))
        return replace(self.costs, pump_operation=replace(running, root=fined))
