"""What an engineer asks first of a design: its extremes, its stations, its waivers, and what was not checked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.audit.survey import Survey
from gpusewer.audit.waivers import Waiver
from gpusewer.errors import counted
from gpusewer.model.units import SHOWN


@dataclass(frozen=True)
class Finding:
    pipe: int  # its row in the design
    node: int  # the nearest manhole
    figure: str
    place: str

    def __str__(self) -> str:
        return f"{self.figure} {self.place}"


@dataclass(frozen=True)
class Findings:
    deepest: Finding
    steepest: Finding | None  # None where there are only rising mains
    stations: list[Finding]
    waivers: list[Finding]
    unchecked: list[str]

    @classmethod
    def of(cls, audit: Audit) -> Findings:
        s = audit._survey
        row_of = {name: row for row, name in enumerate(s.tree.names)} if audit.waivers else {}
        waivers = [_waiver(s, row_of[waiver.pipe], waiver) for waiver in audit.waivers]
        return cls(_deepest(s), _steepest(s), _stations(s), waivers, _unchecked(s))


def _height(s: Survey, metres: float) -> str:
    unit = SHOWN[s.problem.units]["level"]
    return f"{metres / unit.factor:,.2f} {unit.label}"


def _deepest_node(s: Survey, pipe: int) -> int:
    points = s.trench.points_of(pipe)
    chainage = s.trench.chainage[points][s.trench.depth[points].argmax()]
    return int(s.tree.up[pipe] if chainage < s.tree.length[pipe] / 2 else s.tree.down[pipe])


def _deepest(s: Survey) -> Finding:
    pipe = int(s.trench.deepest.argmax())
    figure = _height(s, s.trench.deepest[pipe])
    return Finding(pipe, _deepest_node(s, pipe), figure, f"to the invert of pipe {s.tree.names[pipe]}")


def _steepest(s: Survey) -> Finding | None:
    if s.main.all():
        return None
    pipe = int(np.where(s.main, -np.inf, s.slope).argmax())
    return Finding(pipe, int(s.tree.up[pipe]), f"{100 * s.slope[pipe]:.1f} %", f"on pipe {s.tree.names[pipe]}")


def _stations(s: Survey) -> list[Finding]:
    """Those with rising mains first."""
    tree, units, names = s.tree, SHOWN[s.problem.units], s.problem.nodes.names

    def duty(pipe: int, height: float) -> str:
        return f"{units['flow'].show(s.flow[pipe])} {units['flow'].label} against {_height(s, height)}"

    found = []
    for pipe in np.flatnonzero(s.main).tolist():
        main = f"{units['length'].show(tree.length[pipe])} {units['length'].label} of rising main {tree.names[pipe]}"
        place = f"at {names[tree.up[pipe]]}, through {main} to {names[tree.down[pipe]]}"
        found.append(Finding(pipe, int(tree.up[pipe]), duty(pipe, s.pump_height[pipe]), place))
    if not s.problem.rules.pumps:  # then a pipe that starts too high is a broken rule, not a station
        return found
    for built, node, height, what in (
        (s.pumped, tree.up, s.pump_height, "a lift within the manhole"),
        (s.lifted_out, tree.down, s.outfall_lift, "a lift into the outfall"),
    ):
        for pipe in np.flatnonzero(built).tolist():
            found.append(Finding(pipe, int(node[pipe]), duty(pipe, height[pipe]), f"at {names[node[pipe]]}, {what}"))
    return found


def _waiver(s: Survey, pipe: int, waiver: Waiver) -> Finding:
    measure = waiver.rule.rpartition("_")[2]
    if measure == "slope":
        figure, limit = f"a slope of {100 * waiver.value:.3g} %", f"{100 * waiver.limit:.3g} %"
    elif measure == "velocity":
        unit = SHOWN[s.problem.units]["velocity"]
        speed, limit = (f"{unit.show(each)} {unit.label}" for each in (waiver.value, waiver.limit))
        figure = f"a velocity of {speed}"
    elif measure == "shear":
        figure, limit = f"a tractive stress of {waiver.value:.2f} Pa", f"{waiver.limit:.2f} Pa"
    else:
        figure, limit = f"{_height(s, waiver.value)} of {measure}", _height(s, waiver.limit)
    node = _deepest_node(s, pipe) if waiver.rule == "max_cover" else int(s.tree.up[pipe])
    return Finding(pipe, node, figure, f"on pipe {waiver.pipe}, where the limit is {limit}")


def _unchecked(s: Survey) -> list[str]:
    bare, found = np.count_nonzero(~s.trench.surveyed), []
    if bare:
        which = "" if bare == len(s.tree) else f" on {bare:,} of the {len(s.tree):,} pipes"
        found.append(f"Cover was checked at the manholes only{which}: the ground between them is not known.")
    if not s.problem.rules.max_cover:
        found.append("The rules set no greatest cover.")
    surge = ", and surge and air in the rising mains" if s.main.any() else ""
    return [*found, f"Not checked: the soil and groundwater, other services and crossings, house connections{surge}."]


def verdict(audit: Audit) -> str:
    """Never "every rule is kept" alone where one was waived."""
    if not audit.feasible:
        return f"limits broken: {len(audit.violations):,}"
    count = len(audit.waivers)
    return "every rule is kept" + (f" but for {counted(count, 'waived limit')}" if count else "")
