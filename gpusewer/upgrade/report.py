"""The report on an upgrade: one page that needs no network."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusewer.model.units import SHOWN, Unit
from gpusewer.report.headline import interruption
from gpusewer.report.one_file import write_one_file
from gpusewer.upgrade import wording
from gpusewer.upgrade.drawing import main_exits, positions
from gpusewer.upgrade.storms import storm_name
from gpusewer.upgrade.tables import node_columns

if TYPE_CHECKING:
    from gpusewer.upgrade.result import UpgradeResult

_TEMPLATE = Path(__file__).parent / "templates" / "upgrade.html"
_SCRIPTS = ("tables.js", "pan-zoom.js", "plans.js", "water-section.js", "upgrade.js")
_MONEY = Unit("", "", 1.0, 0)
_DECIMALS = 4


def _figures(values: Iterable[float], unit: Unit) -> list[float | None]:
    return [round(value / unit.factor, _DECIMALS) if np.isfinite(value) else None for value in map(float, values)]


def _names(key: str, title: str, cells: Iterable[str]) -> dict[str, Any]:
    return {"key": key, "title": title, "decimals": None, "cells": list(cells)}


def _column(key: str, title: str, values: Iterable[float], unit: Unit) -> dict[str, Any]:
    heading = f"{title} ({unit.label})" if unit.label else title
    return {"key": key, "title": heading, "decimals": unit.decimals, "cells": _figures(values, unit)}


def _schedules(result: UpgradeResult, units: dict[str, Unit]) -> dict[str, Any]:
    changes, site, flows = result.after._changes, result.problem.site, result.after._found.peak_flow
    pipes = [conduit for conduit in site.conduits if conduit in changes.pipes]
    before, after = result.before.floods, result.after.floods
    flooded = sorted(before | after, key=lambda name: (-after.get(name, 0), -before.get(name, 0)))
    return {
        "pipes": [
            _names("pipe", "Pipe", (pipe.name for pipe in pipes)),
            _names("from", "From", (pipe.ends[0].name for pipe in pipes)),
            _names("to", "To", (pipe.ends[1].name for pipe in pipes)),
            _column("length", "Length", map(site.pipe_metres, pipes), units["length"]),
            _column("old", "Old diameter", (pipe.height for pipe in pipes), units["diameter"]),
            _column("new", "New diameter", map(changes.height, pipes), units["diameter"]),
            _column("depth", "Mean depth", map(site.mean_depth, pipes), units["level"]),
            _column("cover", "Least cover", map(changes.cover, pipes), units["level"]),
            _column("flow", "Peak flow", (flows[site.link_place[pipe]] for pipe in pipes), units["flow"]),
            _column("cost", "Cost", (changes.pipe_costs[pipe] for pipe in pipes), _MONEY),
        ],
        "tanks": [
            _names("node", "Node", (node.name for node in changes.tanks)),
            _column("volume", "Volume", changes.tanks.values(), units["volume"]),
            _column("depth", "Depth", (site.rims[node] for node in changes.tanks), units["level"]),
            _column("cost", "Cost", changes.tank_costs.values(), _MONEY),
        ],
        "floods": [
            _names("node", "Node", flooded),
            _column("before", "Before", (before.get(name, 0) for name in flooded), units["volume"]),
            _column("after", "After", (after.get(name, 0) for name in flooded), units["volume"]),
        ],
    }


def _network(result: UpgradeResult, units: dict[str, Unit]) -> dict[str, Any]:
    site, changes, table = result.problem.site, result.after._changes, node_columns(result.before, result.after)
    courses = sorted(site.courses, key=lambda course: site.link_place[course.link])
    places, to_scale = positions(site)
    levels = {"invert": "invert_m", "ground": "ground_m", "before": "water_before_m", "after": "water_m"}
    volumes = {"flood_before": "flood_before_m3", "flood_after": "flood_m3", "tank": "tank_m3"}
    nodes = {key: _figures(table[header], units["level"]) for key, header in levels.items()}
    nodes |= {key: _figures(table[header], units["volume"]) for key, header in volumes.items()}
    links = {
        "name": [link.name for link in site.links],
        "kind": [link.kind.lower() for link in site.links],
        "start": [site.node_place[course.start] for course in courses],
        "end": [site.node_place[course.end] for course in courses],
        "is_new": [link in changes.pipes for link in site.links],
        "length": _figures((link.length for link in site.links), units["length"]),
        "old_height": _figures((link.height for link in site.links), units["level"]),
        "height": _figures(map(changes.height, site.links), units["level"]),
        "up": _figures((each.link.levels[each.link.ends.index(each.start)] for each in courses), units["level"]),
        "down": _figures((each.link.levels[each.link.ends.index(each.end)] for each in courses), units["level"]),
    }
    return {
        "nodes": nodes | {"name": table["node"].tolist(), "exit": main_exits(site, result.after._found.peak_flow)},
        "links": links,
        "place": ((places - places.min(axis=0)) / units["length"].factor).round(2).tolist(),
        "to_scale": to_scale,
        "diameter_scale": units["level"].factor / units["diameter"].factor,
    }


def _front(result: UpgradeResult, volume: Unit) -> dict[str, Any]:
    def point(cost: float, flood: float) -> list[float | None]:
        return [round(cost), *_figures([flood], volume)]

    return {
        "front": [point(*each) for each in result.front],
        "budget": result.budget,
        "in_the_engine": [
            point(audit.cost, float(audit._found.flood_volume)) for audit in (result.before, result.after)
        ],
    }


def write_report(path: Path, result: UpgradeResult) -> None:
    keys, before, after = result.problem.keys, result.before, result.after
    units = SHOWN[keys.units]
    data = _schedules(result, units) | _network(result, units) | _front(result, units["volume"])
    data |= {"between": {}, "units": {quantity: unit.label for quantity, unit in units.items()}}
    write_one_file(
        path,
        _TEMPLATE,
        _SCRIPTS,
        data,
        result=result,
        interruption=interruption(result.stopped),
        outcome=wording.outcome(after),
        work=wording.work(after),
        flooding=[wording.flooding(before), wording.flooding(after)],
        findings=wording.findings(before, after),
        not_checked=wording.NOT_CHECKED,
        storms=list(map(storm_name, keys.storms)),
        keys={f"{part}.{key}": value for part in ("rules", "cost") for key, value in getattr(keys, part) if value},
        to_scale=data["to_scale"],
    )
