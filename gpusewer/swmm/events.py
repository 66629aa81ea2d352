"""The events that govern a long simulation, found from its loads alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.engine import Events, Order, run_model
from gpusewer.swmm.loads_only import loads_only
from gpusewer.swmm.model import Model, link_count
from gpusewer.swmm.options import routing_step, simulated_days
from gpusewer.swmm.run import Run
from gpusewer.swmm.storage import ponds_and_tanks

LONG_DAYS = 14  # a shorter simulation is run whole
MOST_WHOLE_WORK = 5e7  # links × routing steps
_HOUR = 3600.0
_PULSE_STEP = 60.0  # s; a shorter load can be missed
_SCAN_STEP = 300.0  # s
# Pipes are governed by a short peak and ponds by a long volume, so the wettest spell of each length is taken.
_SPELLS = (_SCAN_STEP, 0.25 * _HOUR, _HOUR, 3 * _HOUR, 12 * _HOUR, 24 * _HOUR)
_POND_SPELLS = (72 * _HOUR, 240 * _HOUR)
_MOST_LOCAL_PEAKS = 8
_LEAD, _TAIL = 6 * _HOUR, 6 * _HOUR  # routed before and after a spell
_TIDE = 13 * _HOUR
_MOST_SHARE = 0.5  # of the simulation; beyond it there is little to save

Period = tuple[float, float]  # s from the start


def governing_events(bundle: Bundle) -> Events | None:
    """None where the model is run whole, as it is if it names events of its own."""
    if simulated_days(bundle.file) < LONG_DAYS or bundle.file.sections["EVENT"]:
        return None
    model = Model(bundle.file.reread())
    outfalls = tuple(key for key, node in model.nodes.items() if node.has_stage)
    order = Order("finding the events that govern", watched=outfalls, sample_seconds=_SCAN_STEP)
    file = loads_only(model, _PULSE_STEP)
    file.set_option("WET_STEP", "00:05:00")
    scan = run_model(replace(bundle, file=file), order)
    spells = [
        *_wettest(scan, _SPELLS + _POND_SPELLS * bool(ponds_and_tanks(Model(bundle.file)))),
        *_against_high_water(scan),
    ]
    spells += _local_peaks(scan, spells)
    periods = _merged([(max(first - _LEAD, 0), min(last + _TAIL, scan.seconds[-1])) for first, last in spells])
    periods = _merged(_with_level_starts(scan, periods))
    routed = sum(last - first for first, last in periods)
    return Events(scan.start, tuple(periods)) if routed < _MOST_SHARE * scan.seconds[-1] else None


def is_quick_to_run_whole(bundle: Bundle) -> bool:
    """In about a minute. The events can miss a pond that fills over weeks, so they only stand in where it takes longer."""
    file = bundle.file
    return link_count(file) * simulated_days(file) * 24 * _HOUR <= MOST_WHOLE_WORK * routing_step(file)


def _volumes(scan: Run, spell: float) -> np.ndarray:
    """Of the loads in the spell that ends at each sample."""
    return scan.volume_in - np.interp(scan.seconds - spell, scan.seconds, scan.volume_in)


def _ending_at_greatest(scan: Run, values: np.ndarray, spell: float) -> Period:
    end = float(scan.seconds[values.argmax()])
    return end - spell, end


def _wettest(scan: Run, spells: tuple[float, ...]) -> list[Period]:
    return [_ending_at_greatest(scan, _volumes(scan, spell), spell) for spell in spells]


def _against_high_water(scan: Run) -> list[Period]:
    """For each outfall whose level varies: its highest water, and the hours in which load and level are both high."""
    found, load = [], _volumes(scan, _HOUR)
    for levels in scan.levels.values():
        height = levels - levels.min()
        for weight in (height, load * height, load * height**4) if height.any() else ():
            found.append(_ending_at_greatest(scan, weight, _HOUR))
    return found


def _local_peaks(scan: Run, known: list[Period]) -> list[Period]:
    """A storm on one gauge, or a works' discharge, may govern a branch and be small in the total."""
    found: list[Period] = []
    for node in sorted(scan.nodes.values(), key=lambda node: -node.peak_load):
        second = node.inflow_second
        covered = any(first - _LEAD / 2 <= second <= last + _TAIL / 2 for first, last in known + found)
        if node.peak_load > 0 and not covered and len(found) < _MOST_LOCAL_PEAKS:
            found.append((second, second))
    return found


def _with_level_starts(scan: Run, periods: list[Period]) -> list[Period]:
    """Between events the water in the pipes stands still. So each starts when the tide is as it was left."""
    if not scan.levels:
        return periods
    levels, left_at, found = np.array(list(scan.levels.values())), 0, []
    for first, last in periods:
        options = np.flatnonzero((scan.seconds >= first - _TIDE) & (scan.seconds <= first))[::-1]
        if len(options):
            steps = np.abs(levels[:, options] - levels[:, [left_at]]).max(axis=0)
            first = float(scan.seconds[options[steps.round(2).argmin()]])
        found.append((first, last))
        left_at = min(int(np.searchsorted(scan.seconds, last)), len(scan.seconds) - 1)
    return found


def _merged(periods: list[Period]) -> list[Period]:
    merged: list[Period] = []
    for first, last in sorted(periods):
        if merged and first <= merged[-1][1] + _HOUR:
            merged[-1] = merged[-1][0], max(merged[-1][1], last)
        else:
            merged.append((first, last))
    return merged
