"""The options of a model that decide how it is routed, in SI, with the engine's defaults."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date

from gpusewer.model.units import DAY, FOOT
from gpusewer.swmm.model import Model
from gpusewer.swmm.text import InputFile, Row

_HOUR = 3600.0
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DEFAULT_DATE = date(2004, 1, 1)
_DEFAULT_SURFACE = 12.566 * FOOT**2  # a manhole 4 ft across
_DEFAULT_TOLERANCE = 0.005 * FOOT
_DEFAULT_ROUNDS = 8
_LEAST_STEP = 0.001  # s


def _row(file: InputFile, name: str) -> Row | None:
    return next((row for row in reversed(file.sections["OPTION"]) if row.key == name and row.word(1)), None)


def _number(file: InputFile, name: str, default: float) -> float:
    row = _row(file, name)
    return row.number(1, "value") if row else default


def seconds_in(row: Row, token: int, bare_unit: float) -> float:
    """Of h:mm:ss, or of a bare number in that many seconds."""
    try:
        parts = [float(part) for part in row.word(token).split(":")]
    except ValueError:
        row.fail(f'{row.tokens[0]} has "{row.word(token)[:40]}", which is not a time')
    units = (_HOUR, 60, 1) if len(parts) > 1 else (bare_unit,)
    return sum(part * unit for part, unit in zip(parts, units, strict=False))


def date_in(row: Row, token: int) -> date:
    try:
        month, day, year = re.split(r"[/-]", row.word(token))
        return date(int(year), int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1, int(day))
    except ValueError:
        row.fail(f'{row.tokens[0]} has "{row.word(token)[:40]}", which is not a date as month/day/year')


def _seconds(file: InputFile, name: str, default: float, bare_unit: float) -> float:
    return seconds_in(row, 1, bare_unit) if (row := _row(file, name)) else default


def _date(file: InputFile, name: str) -> date:
    return date_in(row, 1) if (row := _row(file, name)) else _DEFAULT_DATE


def simulated_days(file: InputFile) -> int:
    """From date to date."""
    return (_date(file, "END_DATE") - _date(file, "START_DATE")).days


def simulated_seconds(file: InputFile) -> float:
    start, end = (_seconds(file, name, 0, _HOUR) for name in ("START_TIME", "END_TIME"))
    return simulated_days(file) * DAY + end - start


def uses_hot_start(file: InputFile) -> bool:
    return any(row.key == "USE" and row.word(1) == "HOTSTART" for row in file.sections["FILE"])


def wet_step(file: InputFile) -> float:
    """The seconds between the values of runoff in a storm."""
    return _seconds(file, "WET_STEP", 300, _HOUR)


def routing_step(file: InputFile) -> float:
    """The longest, in s."""
    return min(_seconds(file, "ROUTING_STEP", 20, 1), wet_step(file))


@dataclass(frozen=True)
class RoutingOptions:
    longest_step: float  # s
    shortest_step: float  # s
    courant_share: float  # 0 for a fixed step
    lengthening_step: float  # s; 0 where no conduit is lengthened
    least_slope: float
    least_surface: float  # m²
    head_tolerance: float  # m
    most_rounds: int
    inertial_damping: str
    normal_flow_limited: str
    has_slot: bool
    allows_ponding: bool

    @classmethod
    def of(cls, model: Model) -> RoutingOptions:
        file, step = model.file, routing_step(model.file)
        return cls(
            longest_step=step,
            shortest_step=max(min(_number(file, "MINIMUM_STEP", 0.5), step), _LEAST_STEP),
            courant_share=_number(file, "VARIABLE_STEP", 0.75),
            lengthening_step=min(_seconds(file, "LENGTHENING_STEP", 0, 1), step),
            least_slope=_number(file, "MIN_SLOPE", 0) / 100,
            least_surface=_number(file, "MIN_SURFAREA", 0) * model.length_unit**2 or _DEFAULT_SURFACE,
            head_tolerance=_number(file, "HEAD_TOLERANCE", 0) * model.length_unit or _DEFAULT_TOLERANCE,
            most_rounds=int(_number(file, "MAX_TRIALS", 0)) or _DEFAULT_ROUNDS,
            inertial_damping=file.option("INERTIAL_DAMPING", "PARTIAL"),
            normal_flow_limited=file.option("NORMAL_FLOW_LIMITED", "BOTH"),
            has_slot=file.option("SURCHARGE_METHOD", "EXTRAN") == "SLOT",
            allows_ponding=file.option("ALLOW_PONDING", "NO") == "YES",
        )
