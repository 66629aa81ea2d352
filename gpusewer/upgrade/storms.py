"""The model under each of a problem's storms. Only its rain changes."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from datetime import date
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpusewer.errors import InputError, did_you_mean, note
from gpusewer.model.units import DAY
from gpusewer.swmm.companions import Bundle, name_beside
from gpusewer.swmm.engine import Order, run_model
from gpusewer.swmm.loads_only import loads_only
from gpusewer.swmm.model import Model
from gpusewer.swmm.options import date_in, seconds_in, wet_step
from gpusewer.swmm.text import InputFile, Row, key_of, quoted
from gpusewer.upgrade.schema import StormKeys

_FORM_TOKEN, _INTERVAL_TOKEN, _SOURCE_TOKEN = 1, 2, 4  # of a rain gauge
_LAST_VALUE = re.compile(rb"^([^;\r\n]*\d[ \t]+)(\d*\.?\d+(?:[eE][-+]?\d+)?)(?=[ \t]*\r?$)", re.MULTILINE)
_SAME_RAIN = 0.01  # as a share
_HOUR = 3600


def storm_name(storm: StormKeys) -> str:
    return storm.name or (storm.series or "the model's own") + f" × {storm.factor:g}" * (storm.factor != 1)


def _changes_the_rain(storm: StormKeys) -> bool:
    return bool(storm.series) or storm.factor != 1


class _Entry(NamedTuple):
    second: float
    row: Row
    token: int  # of its value


def _entries(file: InputFile, series: str) -> list[_Entry]:
    """None for a series that is in a file of its own."""
    entries, day = [], date.min
    for row in (row for row in file.sections["TIMESERIES"] if row.key == key_of(series) and row.word(1) != "FILE"):
        token = 1
        while token < len(row.tokens):
            if "/" in row.word(token) or "-" in row.word(token):
                day, token = date_in(row, token), token + 1
            entries.append(_Entry(day.toordinal() * DAY + seconds_in(row, token, _HOUR), row, token + 1))
            token += 2
    return entries


def _spacing(file: InputFile, series: str) -> int | None:
    """The least time between two of its values, in s."""
    seconds = [entry.second for entry in _entries(file, series)]
    return round(np.diff(seconds).min()) if len(seconds) > 1 else None


def require_storm(file: InputFile, storm: StormKeys, source: str) -> None:
    place, gauges = f'{source}: the storm "{storm_name(storm)}"', file.sections["RAINGAGE"]
    if _changes_the_rain(storm) and not gauges:
        raise InputError(f"{place} changes the rain, but the model has no rain gauge")
    if not storm.series:
        if storm.values or storm.interval_min:
            raise InputError(f"{place}: values and interval_min describe a series, but it names none")
        return
    names = {row.key: row.tokens[0] for row in file.sections["TIMESERIES"]}
    if key_of(storm.series) not in names:
        hint = did_you_mean(storm.series, names.values())
        raise InputError(f'{place}: the model has no time series "{storm.series}".{hint}')
    if not storm.values and any(gauge.word(_FORM_TOKEN) != "INTENSITY" for gauge in gauges):
        raise InputError(f'{place}: say what its series holds, as values = "intensity", "volume" or "cumulative"')
    if not storm.interval_min and not _spacing(file, storm.series):
        raise InputError(f"{place}: give interval_min, the minutes for which each value of its series lasts")


def _read_series(file: InputFile, storm: StormKeys, series: str) -> None:
    minutes, seconds = divmod(round(60 * storm.interval_min) if storm.interval_min else _spacing(file, series) or 0, 60)
    for gauge in file.sections["RAINGAGE"]:
        for token in range(len(gauge.tokens) - 1, _SOURCE_TOKEN + 1, -1):
            file.change(gauge, token, "")
        file.change(gauge, _SOURCE_TOKEN + 1, quoted(series))
        file.change(gauge, _SOURCE_TOKEN, "TIMESERIES")
        file.change(gauge, _INTERVAL_TOKEN, f"{minutes // 60}:{minutes % 60:02}:{seconds:02}")
        file.change(gauge, _FORM_TOKEN, (storm.values or "intensity").upper())


def _scaled_file(data: bytes, factor: float) -> bytes:
    """In the engine's own formats for rain and for a series, each line ends with its value."""
    return _LAST_VALUE.sub(lambda found: found[1] + b"%.9g" % (factor * float(found[2])), data)


def _scaled(bundle: Bundle, factor: float) -> Bundle:
    """The engine's own adjustment of rain would miss the first values of each series."""
    file, companions = bundle.file.reread(), dict(bundle.companions)
    gauges = file.sections["RAINGAGE"]
    series = {gauge.word(_SOURCE_TOKEN + 1) for gauge in gauges if gauge.word(_SOURCE_TOKEN) == "TIMESERIES"}
    for _, row, token in chain.from_iterable(_entries(file, name) for name in series):
        file.change(row, token, f"{factor * row.number(token, 'rain'):.9g}")
    for row, token in file.files():
        is_rain = row in gauges or (row in file.sections["TIMESERIES"] and row.key in series)
        if is_rain and (data := bundle.content(row.tokens[token])) is not None:
            name = name_beside(row.tokens[token], b"scaled " + row.tokens[token].encode(errors="replace"))
            companions[name] = _scaled_file(data, factor)
            file.change(row, token, f'"{name}"')
    return Bundle(file.reread(), companions)


def _rain_depth(bundle: Bundle) -> float:
    file = loads_only(Model(bundle.file.reread()), wet_step(bundle.file))
    return run_model(replace(bundle, file=file), Order("")).rain_depth


def under_storm(bundle: Bundle, storm: StormKeys, source: str) -> Bundle:
    """The engine is asked how much rain it then gets, since a series with other dates would bring none."""
    if not _changes_the_rain(storm):
        return bundle
    place, file = f'{source}: the storm "{storm_name(storm)}"', bundle.file.reread()
    if storm.series:
        _read_series(file, storm, storm.series)
    bundle = replace(bundle, file=file.reread())
    if not (rain := storm.factor * _rain_depth(bundle)):
        raise InputError(
            f"{place} brings no rain between the start and the end of the simulation. Look at the dates of its series,"
            " and at IGNORE_RAINFALL."
        )
    if storm.factor != 1:
        bundle = _scaled(bundle, storm.factor)
        if not math.isclose(_rain_depth(bundle), rain, rel_tol=_SAME_RAIN):
            raise InputError(f"{place}: its rain is in a format that cannot be scaled; put it into [TIMESERIES]")
    note(f'The storm "{storm_name(storm)}" brings {1000 * rain:,.1f} mm of rain.')
    return bundle
