"""The audit of an upgrade: its price and its rules in float64, and its storms in EPA's engine."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpusewer.audit.rules import Violation
from gpusewer.errors import InputError
from gpusewer.storm.variants import Outcomes, Variants
from gpusewer.swmm.model import Link, Node
from gpusewer.swmm.run import MOST_CONTINUITY_PERCENT
from gpusewer.upgrade.aim import Aim, Assessment
from gpusewer.upgrade.choices import FIT_TOLERANCE, LEAST_GROWTH
from gpusewer.upgrade.judge import engine_routers
from gpusewer.upgrade.problem import Upgrade, UpgradeProblem, named

_SAME_SIZE = 1e-4  # as a share
_BEYOND_ANY_BUDGET = ("continuity", "max_outflow_lps")  # rules that hold however little money there is


@dataclass(frozen=True, eq=False)
class Changes:
    """An upgrade, by the model's own links and nodes."""

    problem: UpgradeProblem
    pipes: dict[Link, float]  # m
    tanks: dict[Node, float]  # m³

    @classmethod
    def of(cls, problem: UpgradeProblem, upgrade: Upgrade) -> Changes:
        if not isinstance(upgrade, Upgrade):
            raise InputError("the design of an upgrade problem is an Upgrade; StormEvaluator.decode makes one")
        for name, size in (*upgrade.pipes.items(), *upgrade.tanks.items()):
            if not isinstance(size, numbers.Real) or not 0 < float(size) < math.inf:
                raise InputError(f'the upgrade gives "{name}" the size {size!r}, which is not a number above 0')
        model = problem.model
        pipes = {
            named(model.links, str(name), "link", "the upgrade"): float(size) for name, size in upgrade.pipes.items()
        }
        tanks = {
            named(model.nodes, str(name), "node", "the upgrade"): float(size) for name, size in upgrade.tanks.items()
        }
        for pipe in (pipe for pipe in pipes if pipe.kind != "CONDUIT" or pipe.shape != "CIRCULAR"):
            raise InputError(f'the upgrade replaces "{pipe.name}", which is not a circular conduit')
        for node in tanks.keys() - problem.tanks.keys():
            raise InputError(f'the upgrade has a tank at "{node.name}", where rules.tanks_m3 offers none')
        return cls(problem, pipes, tanks)

    @property
    def variants(self) -> Variants:
        site = self.problem.site
        diameters = [self.pipes.get(conduit, math.nan) for conduit in site.conduits]
        surfaces = [self.tanks[node] / site.rims[node] if node in self.tanks else 0.0 for node in site.nodes]
        return Variants(np.array(diameters).reshape(-1, 1), np.array(surfaces)[:, None])

    def height(self, link: Link) -> float:
        return self.pipes.get(link, link.height)

    def cover(self, pipe: Link) -> float:
        return min(self.problem.site.depths(pipe)) - self.height(pipe)

    @cached_property
    def pipe_costs(self) -> dict[Link, float]:
        site, price = self.problem.site, self.problem.prices["pipe"]
        return {
            pipe: site.pipe_metres(pipe) * float(price(D=size, L=pipe.length, depth=site.mean_depth(pipe)))
            for pipe, size in self.pipes.items()
        }

    @cached_property
    def tank_costs(self) -> dict[Node, float]:
        rims, price = self.problem.site.rims, self.problem.prices["tank"]
        return {node: float(price(V=volume, depth=rims[node])) for node, volume in self.tanks.items()}

    @cached_property
    def breakdown(self) -> dict[str, float]:
        by_size = sorted(self.pipes.items(), key=lambda pair: pair[1])
        largest = {node: size for pipe, size in by_size for node in pipe.ends if node.kind != "OUTFALL"}
        rims, price = self.problem.site.rims, self.problem.prices["manhole"]
        return {
            "pipes": math.fsum(self.pipe_costs.values()),
            "manholes": math.fsum(float(price(D=size, depth=rims[node])) for node, size in largest.items()),
            "tanks": math.fsum(self.tank_costs.values()),
        }

    def broken_rules(self) -> Iterator[Violation]:
        problem, rules = self.problem, self.problem.keys.rules
        for pipe, size in self.pipes.items():
            nearest = min(problem.diameters, key=lambda each: abs(each - size))
            if pipe in problem.locked:
                yield Violation(pipe.name, "locked", 1000 * size, 1000 * pipe.height)
            if not math.isclose(size, nearest, rel_tol=_SAME_SIZE):
                yield Violation(pipe.name, "diameters_mm", 1000 * size, 1000 * nearest)
            if size < pipe.height * LEAST_GROWTH:
                yield Violation(pipe.name, "larger", 1000 * size, 1000 * pipe.height * LEAST_GROWTH)
            if self.cover(pipe) < rules.min_cover - FIT_TOLERANCE:
                yield Violation(pipe.name, "min_cover", self.cover(pipe), rules.min_cover)
        for above, below in () if rules.may_narrow else problem.site.feeding:
            if self.pipes.get(below, math.inf) < self.pipes.get(above, 0):
                yield Violation(below.name, "may_narrow", 1000 * self.pipes[below], 1000 * self.pipes[above])
        for node, volume in self.tanks.items():
            nearest = min(problem.tanks[node], key=lambda each: abs(each - volume))
            if not math.isclose(volume, nearest, rel_tol=_SAME_SIZE):
                yield Violation(node.name, "tanks_m3", volume, nearest)


def run_storms(changes: Changes, title: str) -> tuple[Outcomes, ...]:
    return tuple(router.route(changes.variants) for router in engine_routers(changes.problem, 1, title))


@dataclass(frozen=True, eq=False)
class UpgradeAudit:
    """An upgrade's price, the rules that it breaks, and what EPA's engine says of it."""

    _changes: Changes = field(repr=False)
    _storms: Sequence[Outcomes] = field(repr=False)  # from the engine
    _budget: float | None = None  # with one, flooding is what is made least, and breaks no rule

    @property
    def breakdown(self) -> dict[str, float]:
        return dict(self._changes.breakdown)

    @property
    def cost(self) -> float:
        return math.fsum(self._changes.breakdown.values())

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def holds(self) -> bool:
        """Whether every storm keeps every limit on flooding, freeboard and outflow."""
        return not self._shortfalls

    @cached_property
    def floods(self) -> dict[str, float]:
        """The m³ that each node spills in all storms together, also where the problem allows that."""
        volumes = np.sum([storm.flood_volume[:, 0] for storm in self._storms], axis=0).tolist()
        nodes = self._changes.problem.site.nodes
        return {node.name: volume for node, volume in zip(nodes, volumes, strict=True) if volume > 0}

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        broken, budget = list(self._changes.broken_rules()), self._budget
        if budget is not None and self.cost > budget * (1 + 1e-12):
            broken.append(Violation("", "budget", self.cost, budget))
        return (*broken, *(each for each in self._shortfalls if budget is None or each.rule in _BEYOND_ANY_BUDGET))

    @cached_property
    def _found(self) -> Assessment:
        return Aim(self._changes.problem).assess(self._storms).of(0)

    @cached_property
    def _shortfalls(self) -> tuple[Violation, ...]:
        problem, found = self._changes.problem, self._found
        if found.unstable:
            error = float(np.nan_to_num(100 * abs(found.balance), nan=100, posinf=100))
            return (Violation("", "continuity", error, MOST_CONTINUITY_PERCENT),)
        shortfalls = []
        for place in np.flatnonzero(found.distress):
            node = problem.site.nodes[place]
            if node.kind == "OUTFALL":
                peak = max(float(storm.peak_outflow[place, 0]) for storm in self._storms)
                shortfalls.append(
                    Violation(node.name, "max_outflow_lps", 1000 * peak, 1000 * problem.most_outflows[node])
                )
            elif node.name in self.floods:
                shortfalls.append(Violation(node.name, "flooding", self.floods[node.name], 0.0))
            else:
                freeboard = problem.site.flood_depths[place] - float(found.peak_depth[place])
                shortfalls.append(Violation(node.name, "min_freeboard", freeboard, problem.keys.rules.min_freeboard))
        return tuple(shortfalls)

    def _summary(self) -> Mapping[str, Any]:
        verdict = {"cost": self.cost, "feasible": self.feasible, "holds": self.holds, "breakdown": self.breakdown}
        return verdict | {"violations": [asdict(each) for each in self.violations], "floods": self.floods}


def check_upgrade(problem: UpgradeProblem, upgrade: Upgrade, budget: float | None = None) -> UpgradeAudit:
    changes = Changes.of(problem, upgrade)
    title = "the upgraded model" if changes.pipes or changes.tanks else "the model as it is"
    return UpgradeAudit(changes, run_storms(changes, title), budget)
