"""The units of columns that name none, from the evidence. Each choice is told, and conflicting evidence is refused."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpusewer.errors import InputError, choose, some_of
from gpusewer.io.columns import compact
from gpusewer.io.table import Table
from gpusewer.model.units import AREA, FLOW, FOOT, INCH, LENGTH
from gpusewer.sources.draft import Request
from gpusewer.sources.sheets import Sheets

LEVELS = (
    "ground",
    "ground_up",
    "ground_down",
    "invert_up",
    "invert_down",
    "min_invert",
    "max_invert",
    "outfall_level",
    "lock_invert_up",
    "lock_invert_down",
    "min_invert_down",
)
_COLUMNS = {
    "length": ("length", "chainage", "station_up", "station_down"),
    "level": (*LEVELS, "waived_max_cover", "waived_min_cover", "waived_max_head"),
    "coordinates": ("x", "y"),
    "diameter": ("diameter", "lock_diameter", "min_diameter"),
    "flow": ("inflow", "flow", "running_flow", "peak_inflow", "design_flow", "infiltration"),
    "area": ("area", "running_area"),
}
_UNITS = dict.fromkeys((*_COLUMNS, "terrain"), LENGTH) | {"flow": FLOW, "area": AREA}
_LINEAR = ("length", "level", "coordinates", "terrain")
_SYSTEMS = {"si": "m", "metric": "m", "us": "ft", "imperial": "ft"}
_NAMES = {1.0: "metres", 1e-3: "millimetres", 1e-2: "centimetres", 1e3: "kilometres", INCH: "inches"}
_US_FLOWS = {FLOW[name] for name in ("cfs", "gpm", "gpd", "mgd")}
_UNIT_IN_A_TITLE = re.compile(r"(?i)\b(?:in|units?:?)\s+(feet|ft|metres|meters|m)\b")
_RATIO_TOLERANCE = 0.15
_LEAST_HEIGHT = 10.0  # m; nearer to the datum, a ratio of levels says nothing
_LEAST_MILLIMETRES, _MOST_METRES = 100, 3.5  # of a usual diameter; inches lie between


class Evidence(NamedTuple):
    factor: float  # 1, or a foot
    reason: str


def is_feet(factor: float | None) -> bool:
    return factor is not None and abs(factor - FOOT) < 1e-5


def unit_name(factor: float) -> str:
    return "feet" if is_feet(factor) else _NAMES.get(factor, "the unit that you gave")


def stated_units(values: Sequence[str]) -> dict[str, float]:
    """The values of --units, as a factor to SI for each kind of quantity."""
    found: dict[str, float] = {}
    for part in sorted((part for value in values for part in value.split(",")), key=lambda part: "=" in part):
        kind, _, unit = part.rpartition("=")
        kind, unit = kind.strip().lower(), _SYSTEMS.get(compact(unit), compact(unit))
        for each in [choose("kind of unit", kind, _UNITS)] if kind else _LINEAR:
            found[each] = _UNITS[each][choose(f"unit of {each}", unit, _UNITS[each])]
    return found


def preset_evidence(request: Request) -> list[Evidence]:
    preset = request.preset
    if preset.name == "default":  # it belongs to no country
        return []
    factor = FOOT if preset.units == "us" else 1.0
    return [Evidence(factor, f"the preset {preset.name} is in {unit_name(factor)}")]


def weigh(subject: str, kind: str, *tiers: Sequence[Evidence]) -> Evidence:
    """The first tier with any evidence decides, and must be of one mind."""
    for tier in filter(None, tiers):
        if other := next((each for each in tier if is_feet(each.factor) != is_feet(tier[0].factor)), None):
            raise InputError(
                f"{subject} names no unit, and the evidence conflicts: {tier[0].reason}, but {other.reason}."
                f" Add --units m or --units ft; or, for this kind alone, --units {kind}=ft."
            )
        return tier[0]
    return Evidence(1.0, "nothing speaks for feet")


def by_ratio(metres: np.ndarray, figures: np.ndarray, reason: str) -> list[Evidence]:
    """The unit in which `figures` are those `metres`, if either fits."""
    usable = (np.abs(metres) > 0) & (np.abs(figures) > 0)
    ratio = float(np.median(metres[usable] / figures[usable])) if usable.any() else 0.0
    fitting = (factor for factor in (1.0, FOOT) if abs(ratio / factor - 1) < _RATIO_TOLERANCE)
    return [Evidence(factor, f"in {unit_name(factor)} {reason}") for factor in fitting]


def by_height(metres: np.ndarray, figures: np.ndarray, reason: str) -> list[Evidence]:
    high = np.abs(metres) > _LEAST_HEIGHT
    return by_ratio(metres[high], figures[high], reason)


def _bare(table: Table, key: str) -> np.ndarray:
    """The figures whose unit is not known."""
    if not table.is_written(key) or table.unit_of(key):
        return np.empty(0)
    numbers, factors = table.reading(key)
    return numbers[np.isnan(factors) & ~np.isnan(numbers)]  # type: ignore[no-any-return]


class _Judge:
    def __init__(self, sheets: Sheets, request: Request) -> None:
        self.sheets, self.request, self.stated = sheets, request, stated_units(request.units)
        self.labelled = {kind: list(self._labels(kind)) for kind in _COLUMNS}
        self.measured: list[Evidence] = []
        self.taken: dict[str, float] = {}

    def _columns(self, kind: str) -> list[tuple[Table, str]]:
        return [(table, key) for table in self.sheets.tables for key in _COLUMNS[kind] if table.is_written(key)]

    def _labels(self, kind: str) -> Iterator[Evidence]:
        for table, key in self._columns(kind):
            in_cells = table.reading(key).factors
            for factor in {table.unit_of(key), *in_cells[~np.isnan(in_cells)].tolist()} - {None}:
                us = (
                    is_feet(factor)
                    or factor == INCH
                    or factor in _US_FLOWS
                    or (kind == "area" and factor == AREA["ac"])
                )
                yield Evidence(FOOT if us else 1.0, f'"{table.header_of(key)}" is in {"US" if us else "metric"} units')

    def settle(self, kind: str) -> None:
        for table, key in self._columns(kind):
            if len(figures := _bare(table, key)):
                subject = f'{table.source}: "{table.header_of(key)}"'
                factor, reason = self._choice(kind, subject, table, key, figures)
                table.assume_unit(key, factor)
                self.taken[kind] = factor
                if kind not in self.stated:
                    advice = f"{reason}. --units {kind}=UNIT changes that"
                    self.request.log.assumed.append(
                        f"{subject} names no unit, so it was read as {unit_name(factor)}: {advice}."
                    )

    def _choice(self, kind: str, subject: str, table: Table, key: str, figures: np.ndarray) -> Evidence:
        if kind in self.stated:
            return Evidence(self.stated[kind], "")
        if kind in ("flow", "area"):
            example, known = {"flow": "lps", "area": "ha"}[kind], some_of(_UNITS[kind], 40)
            raise InputError(f"{subject} names no unit. Add --units {kind}={example}, or one of: {known}.")
        if kind == "diameter":
            return self._diameter(subject, float(np.median(figures)))
        measured = self._measure(table, key)
        self.measured += measured if kind == "length" else []
        return self._weighed(subject, kind, measured)

    def _weighed(self, subject: str, kind: str, measured: list[Evidence]) -> Evidence:
        labelled = self.labelled
        hints = [*self.sheets.crs_evidence, *self.measured, *preset_evidence(self.request)]
        hints += labelled["diameter"] + labelled["flow"] + labelled["area"]
        hints += [
            Evidence(factor, f"--units gives {unit_name(factor)}")
            for of, factor in self.stated.items()
            if of in _LINEAR[:2]
        ]
        inches = self.stated.get("diameter") == INCH
        hints += [Evidence(FOOT, "--units gives inches")] * inches
        others = labelled["length"] + labelled["level"] + labelled["coordinates"] + self._titles()
        return weigh(subject, kind, measured, labelled.get(kind, []), others, hints)

    def _titles(self) -> list[Evidence]:
        """As in "All levels in feet", above a header."""
        text = " ".join(table.title for table in self.sheets.tables)
        factors = {LENGTH[word.lower()] for word in _UNIT_IN_A_TITLE.findall(text)}
        return [Evidence(factor, f"the title says {unit_name(factor)}") for factor in sorted(factors)]

    def _measure(self, table: Table, key: str) -> list[Evidence]:
        """By figures of the same thing whose unit is known."""
        sheets, figures = self.sheets, table.reading(key).numbers
        if key == "length":
            return by_ratio(sheets.distances(), figures, "the lengths fit the plan")
        if key in ("x", "y") and sheets.pipes.is_written("length") and not len(_bare(sheets.pipes, "length")):
            return by_ratio(sheets.pipes.quantities("length"), sheets.apart(as_written=True), "they fit the lengths")
        if key == "ground" and table is sheets.manholes and sheets.terrain is not None:
            return by_height(sheets.terrain, figures, "the levels fit the terrain")
        if key in ("invert_up", "invert_down"):
            return by_height(sheets.known_ground(key.removeprefix("invert_")), figures, "they lie under the ground")
        return []

    def _diameter(self, subject: str, usual: float) -> Evidence:
        if usual >= _LEAST_MILLIMETRES:
            return Evidence(1e-3, "no other unit fits such sizes")
        us = is_feet(
            self.taken.get("level") or self.taken.get("length") or self._weighed(subject, "diameter", []).factor
        )
        if usual <= _MOST_METRES:
            return Evidence(FOOT if us else 1.0, "the sizes are that small, and the other figures are in that unit")
        if us:
            return Evidence(INCH, "the sizes fit, and the other figures are in US units")
        raise InputError(
            f"{subject} names no unit, and could be in inches or centimetres. Add --units diameter=in, or cm."
        )


def settle_units(sheets: Sheets, request: Request) -> None:
    judge = _Judge(sheets, request)
    # The length is measured against the coordinates where those have a unit, and else they against it.
    for kind in ("length", "coordinates", "level", "diameter", "flow", "area"):
        judge.settle(kind)
