"""The engine's verdict in words, and its water line, for the closing summary and the drawings."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.audit.engine_verdict import EngineVerdict, Flood, Flooding
from gpusewer.audit.survey import Survey
from gpusewer.errors import counted, some_of
from gpusewer.model.units import SHOWN, Unit
from gpusewer.swmm.text import InputFile

_HEADLINES = {
    "holds": "it holds in the SWMM engine",
    "fails": "it fails in the SWMM engine",
    "not checked": "not checked in the engine",
}
_NEGLIGIBLE = 1e-3  # m³


def engine_verdict(audit: Audit) -> EngineVerdict | None:
    """None for a problem that did not come from SWMM."""
    if audit._engine or not audit._survey.problem.is_from_swmm:
        return audit._engine
    return EngineVerdict("not checked")


def headline(verdict: EngineVerdict) -> str:
    options = " and ".join(f"{name} {value}" for name, value in verdict.options.items())
    but = ", but a part that stays floods" * (verdict.holds and bool(verdict.floods))
    return _HEADLINES[verdict.status] + (f", with {options}" if options else "") + but


def _volume(cubic_metres: float, unit: Unit) -> str:
    return f"{unit.show(cubic_metres)} {unit.label}"


def _flooding(flooding: Flooding, unit: Unit) -> str:
    if not flooding.nodes:
        return "no node floods"
    verb = "floods" if flooding.nodes == 1 else "flood"
    return f"{counted(flooding.nodes, 'node')} {verb}, with {_volume(flooding.volume_m3, unit)}"


def flood_text(flood: Flood, unit: Unit) -> str:
    before = "" if flood.before_m3 is None else f", before {_volume(flood.before_m3, unit)}"
    drains = f"; it drains through {flood.drains}" * bool(flood.drains)
    return f"{flood.node} ({_volume(flood.volume_m3, unit)}{before}{drains})"


def _is_worse(flood: Flood) -> bool:
    return flood.before_m3 is not None and flood.volume_m3 > flood.before_m3 + _NEGLIGIBLE


def _what_stays(verdict: EngineVerdict, unit: Unit) -> list[str]:
    staying = [flood for flood in verdict.floods if not flood.designed]
    groups = {
        "The design moves flooding to a part that stays": [flood for flood in staying if _is_worse(flood)],
        "A part that stays still floods": [flood for flood in staying if not _is_worse(flood)],
    }
    found = [
        f"{what}: {some_of(flood_text(each, unit) for each in floods)}." for what, floods in groups.items() if floods
    ]
    return found + ["The problem's assumptions say why each link stays; init --redesign frees some."] * bool(found)


def _caveats(audit: Audit, verdict: EngineVerdict) -> list[str]:
    s, found = audit._survey, []
    unit, names = SHOWN[s.problem.units]["level"], s.problem.nodes.names
    for pipe in np.flatnonzero(s.lifted_out).tolist():
        lift = verdict.water_levels_m.get(names[s.tree.down[pipe]], -np.inf) - s.invert_down[pipe]
        if lift > s.outfall_lift[pipe] + s.diameter[pipe]:
            found.append(
                f"The new pump at {names[s.tree.down[pipe]]} must lift {lift / unit.factor:,.2f} {unit.label} at the highest"
                " water there, which is more than it was priced for. Raise outfall_level_m to price that."
            )
    if InputFile(s.problem.attachments["swmm"], "").option("IGNORE_ROUTING", "NO") == "YES":
        found.append("The model and its export have IGNORE_ROUTING YES. These runs routed the flows all the same.")
    return found


def _water_levels(audit: Audit, verdict: EngineVerdict) -> list[str]:
    s, found = audit._survey, []
    nodes, unit = s.problem.nodes, SHOWN[s.problem.units]["level"]
    if verdict.holds:
        room, name = min(
            (nodes.ground[node] - verdict.water_levels_m[nodes.names[node]], nodes.names[node]) for node in s.tree.up
        )
        where = "below the ground" if room >= 0 else "above the ground, under a bolted cover"
        found.append(f"The highest water is {abs(room) / unit.factor:,.2f} {unit.label} {where}, at {name}.")
    if verdict.surcharged:
        found.append(f"Water stands above the pipes at {counted(len(verdict.surcharged), 'designed manhole')}.")
    if verdict.overloaded:
        found.append(f"These pipes get more flow than max_fill allows: {some_of(verdict.overloaded)}.")
    return [" ".join(found)] if found else []


def sentences(audit: Audit, verdict: EngineVerdict) -> list[str]:
    if verdict.after is None:
        return list(verdict.causes) or ["gpusewer verify runs a result there."]
    unit = SHOWN[audit._survey.problem.units]["volume"]
    before = _flooding(verdict.before, unit) if verdict.before else "the model as it is was not run to its end"
    designed = sum(flood.designed for flood in verdict.floods)
    ours = f"; {designed or 'none'} of them designed" * bool(verdict.after.nodes)
    found = [f"Before: {before}. After: {_flooding(verdict.after, unit)}{ours}.", *verdict.causes]
    found += [
        *_what_stays(verdict, unit),
        *_water_levels(audit, verdict),
        *_caveats(audit, verdict),
        *verdict.corrections,
    ]
    if verdict.uncorrected_cost is not None:
        found.append(
            f"The cheapest design without these corrections costs {verdict.uncorrected_cost:,.0f}. The bound is for the"
            " problem with them: it does not prove that no cheaper correction would do."
        )
    else:
        found.append("The bound is for the steady rules at the design flows.")
    if verdict.events:
        found.append(
            f"The simulation is long, so only what governs was run: {verdict.events}. The rest was not checked;"
            " --whole does that."
        )
    imbalance = abs(verdict.continuity_percent or 0)
    return [*found, f"{counted(verdict.runs, 'run')}; the mass balance is off by {imbalance:.2f} %."]


def water_levels(audit: Audit) -> Mapping[str, float]:
    """The highest at each node in m, by its name; none where the engine has not run."""
    return audit._engine.water_levels_m if audit._engine else {}


def water_line(s: Survey, levels: Mapping[str, float]) -> np.ndarray:
    """(pipes, 2): the highest water at each pipe's ends. NaN in a rising main, and where no level is known."""
    at_node = np.array([levels.get(name, np.nan) for name in s.problem.nodes.names])
    start, end = np.maximum(at_node[s.tree.up], s.invert_up), at_node[s.tree.down]
    falls_freely = (end <= s.invert_down) | s.ends_in_a_lift
    end = np.where(falls_freely, s.invert_down + np.minimum(start - s.invert_up, s.fill * s.diameter), end)
    return np.where(s.main[:, None], np.nan, np.column_stack([start, end]))
