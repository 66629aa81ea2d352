"""What is said of an upgrade, in the terminal, the report and a notebook alike."""

from __future__ import annotations

import numpy as np

from gpusewer.errors import counted, some_of
from gpusewer.model.units import SHOWN
from gpusewer.swmm.options import simulated_seconds
from gpusewer.upgrade.aim import Aim
from gpusewer.upgrade.audit import UpgradeAudit
from gpusewer.upgrade.storms import storm_name

NOT_CHECKED = (
    "Not checked: storms other than these, self-cleansing at low flow, the ground between manholes, other services,"
    " basements, and the state of the old pipes. A new pipe keeps the old one's roughness and inverts."
)
NO_CURE = (
    "The search found no cure. The cause may be a locked pipe, another shape, a pump, high water at an outfall, or too"
    " little room under the ground. Offer tanks or larger sizes, or list nodes in rules.may_flood. --budget gives the"
    " least flooding for a sum."
)
_THIN_FREEBOARD, _THIN_COVER = 0.1, 0.6  # m
_WORSE, _NOTABLE_FLOOD = 1.05, 1.0  # times, and m³
_THE_END = 0.98  # of the simulation
_SHORTFALLS = ("flooding", "min_freeboard", "max_outflow_lps")


def _shown(audit: UpgradeAudit, value: float, quantity: str) -> str:
    unit = SHOWN[audit._changes.problem.keys.units][quantity]
    return f"{unit.show(value)} {unit.label}"


def flooding(audit: UpgradeAudit, storm: int | None = None) -> str:
    storms = audit._storms if storm is None else [audit._storms[storm]]
    volumes = np.sum([each.flood_volume for each in storms], axis=0)
    if not volumes.any():
        return "none"
    return f"{_shown(audit, float(volumes.sum()), 'volume')} at {counted(int(np.count_nonzero(volumes)), 'node')}"


def verdict(audit: UpgradeAudit) -> str:
    broken = [each for each in audit.violations if each.rule not in (*_SHORTFALLS, "continuity")]
    rules = {each.rule for each in audit._shortfalls}
    if broken:
        return f"it breaks {counted(len(broken), 'rule')}, such as {broken[0].rule} {broken[0].pipe}".rstrip()
    if "continuity" in rules:
        return "EPA's engine is unstable on it, so nothing is shown"
    if "max_outflow_lps" in rules:
        return "it passes too much to an outfall" + " and still floods" * ("flooding" in rules) + " in EPA's engine"
    if "flooding" in rules:
        return "it still floods in EPA's engine"
    if rules:
        return "it leaves too little freeboard in EPA's engine"
    return "in EPA's engine it floods only where it may" if audit.floods else "nothing floods in EPA's engine"


def outcome(audit: UpgradeAudit) -> str:
    cost = f"Cost {audit.cost:,.0f} {audit._changes.problem.currency}".rstrip()
    of_budget = "" if audit._budget is None else f", of a budget of {audit._budget:,.0f}"
    return f"{cost}{of_budget}; {verdict(audit)}."


def work(audit: UpgradeAudit) -> str:
    changes, site = audit._changes, audit._changes.problem.site
    metres = _shown(audit, sum(map(site.pipe_metres, changes.pipes)), "length")
    pipes = f"Replace {len(changes.pipes):,} of {counted(len(site.conduits), 'conduit')}, {metres}"
    if not changes.tanks:
        return f"{pipes}." if changes.pipes else "Nothing changes."
    volume = _shown(audit, sum(changes.tanks.values()), "volume")
    return f"{pipes}, and build {counted(len(changes.tanks), 'tank')} of {volume} in all."


def _of_the_water(before: UpgradeAudit, after: UpgradeAudit) -> list[str]:
    problem, found = after._changes.problem, after._found
    several = len(problem.keys.storms) > 1
    lines = [
        f"Flooding{f' in the storm {storm_name(storm)}' * several}: {flooding(before, place)} before,"
        f" and {flooding(after, place)} after."
        for place, storm in enumerate(problem.keys.storms)
    ]
    gains = {name: volume - _WORSE * before.floods.get(name, 0) for name, volume in after.floods.items()}
    if worse := [name for name in sorted(gains, key=lambda name: -gains[name]) if gains[name] > _NOTABLE_FLOOD]:
        lines.append(f"Flooding more than before: {some_of(worse)}.")
    aim = Aim(problem)
    if aim.counts.any() and not found.flood_volume and not found.unstable:
        tightest = problem.site.nodes[np.argmin(np.where(aim.counts, aim.flood_depth - found.peak_depth, np.inf))]
        advice = " The engine's peaks move by centimetres with any change; for a margin, set rules.min_freeboard."
        least = _shown(after, max(float(found.freeboard), 0), "level")
        lines.append(f"Least freeboard: {least}, at {tightest.name}.{advice * bool(found.freeboard < _THIN_FREEBOARD)}")
    last_rise = max(float(storm.last_rise[0]) for audit in (before, after) for storm in audit._storms)
    if last_rise > _THE_END * simulated_seconds(problem.bundle.file):
        lines.append(
            "Water is still rising when the simulation ends, so later flooding would not show. Extend END_TIME."
        )
    peaks = [_shown(after, float(each._found.peak_outflow), "flow") for each in (before, after)]
    lines.append(f"Greatest peak at an outfall: {peaks[0]} before, and {peaks[1]} after.")
    return [*lines, f"Continuity error: {100 * float(found.balance):.2f} %."]


def _of_the_pipes(audit: UpgradeAudit) -> list[str]:
    changes, lines = audit._changes, []
    if changes.pipes:
        shallowest = min(changes.pipes, key=changes.cover)
        advice = " That is little for a road; set rules.min_cover." * (changes.cover(shallowest) < _THIN_COVER)
        cover = _shown(audit, changes.cover(shallowest), "level")
        lines.append(f"Least cover of a new pipe: {cover}, on {shallowest.name}.{advice}")
    narrowing = {
        above.name: None
        for above, below in changes.problem.site.feeding
        if above in changes.pipes and below.shape == "CIRCULAR" and changes.height(below) < changes.pipes[above] - 1e-6
    }
    if narrowing:
        lines.append(f"New pipes that run into a smaller one, where debris may lodge: {some_of(narrowing)}.")
    if changes.tanks and not audit.breakdown["tanks"]:
        lines.append("The tanks cost nothing here, since cost.tank is not given.")
    return lines


def _of_what_remains(audit: UpgradeAudit) -> list[str]:
    worst = sorted(audit._shortfalls, key=lambda each: -each.value)
    titles = {
        "flooding": "Still flooding",
        "min_freeboard": "Too little freeboard",
        "max_outflow_lps": "Too much outflow",
    }
    places = {title: [each.pipe for each in worst if each.rule == rule] for rule, title in titles.items()}
    lines = [f"{title}: {some_of(names)}." for title, names in places.items() if names]
    if audit._found.unstable:
        return ["The engine makes or loses too much water on this model. Shorten its ROUTING_STEP."]
    return lines


def findings(before: UpgradeAudit, after: UpgradeAudit) -> list[str]:
    return [*_of_the_water(before, after), *_of_the_pipes(after), *_of_what_remains(after)]
