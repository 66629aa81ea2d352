"""Finds values that cannot be meant: no-data levels, lengths that do not fit the plan, rivers, misplaced manholes."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusewer.errors import refuse_all
from gpusewer.io.table import Table
from gpusewer.model.units import FOOT
from gpusewer.sources.draft import Request
from gpusewer.sources.sheets import Sheets
from gpusewer.sources.units import LEVELS

_LOWEST, _HIGHEST = -450.0, 5500.0  # m; of any town
_NO_DATA = (0, -1, -99, -999, 999, -9999, 9999, 99999, -99999, -32768, 32767)
# A level may differ from its neighbours' by this many m, or by this slope. One that looks like no data gets less room.
_STEP, _SLOPE = 30.0, 0.6
_NO_DATA_STEP, _NO_DATA_SLOPE = 10.0, 0.15
_DEEPEST, _HIGHEST_INVERT = 25.0, 2.0  # m under and over the ground
_SHORTER, _LONGER, _SLACK = 0.75, 2.0, 5.0  # a length against the plan: two shares of it, and m
_LONGEST, _TIMES_THE_USUAL = 2000.0, 20  # m; a sewer longer than both
_SIZES = (0.02, 8.0)  # m
_MOST_OWN_FLOW, _MOST_FLOW = 8.0, 200.0  # m³/s into one manhole, and in one pipe
_STRAY_FLOW, _TIMES_THE_USUAL_FLOW = 1.0, 300  # m³/s; an inflow above both
_FASTEST = 15.0  # m/s at which an existing pipe would have to run
_MOST_PEOPLE, _MOST_AREA = 2e6, 1000.0  # on one pipe; ha
_FAR, _TIMES_THE_SPREAD = 5000.0, 20  # m; a manhole farther from the others than both
_ADVICE = (
    "If these values are right, add --trust-values. If one means that there is no data, name it, as in --no-data=-9999."
)


class Fault(NamedTuple):
    table: Table
    row: int
    key: str
    cause: str

    def __str__(self) -> str:
        written = self.table.is_written(self.key)
        value = f"is {self.table.reading(self.key).numbers[self.row]:.10g}" if written else "as measured"
        stop = "" if self.cause.endswith("?") else "."
        return f'{self.table.place(self.row)}: "{self.table.header_of(self.key)}" {value}, {self.cause}{stop}'


def _faults(table: Table, key: str, wrong: np.ndarray, cause: str) -> Iterator[Fault]:
    return (Fault(table, row, key, cause) for row in np.flatnonzero(wrong).tolist())


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


class _Screen:
    def __init__(self, sheets: Sheets) -> None:
        self.sheets, self.pipes = sheets, sheets.pipes
        self.plan = sheets.distances()
        self.length = self.pipes.quantities("length") if "length" in self.pipes else self.plan
        self.misplaced: Any = np.zeros(len(self.pipes), dtype=bool)

    def _looks_empty(self, table: Table, key: str) -> np.ndarray:
        return np.isin(table.reading(key).numbers, _NO_DATA) if table.is_written(key) else np.zeros(len(table), bool)

    def _beyond_the_earth(self, table: Table, key: str) -> np.ndarray:
        values = table.quantities(key)
        return (values < _LOWEST) | (values > _HIGHEST)

    def levels(self) -> Iterator[Fault]:
        for table in self.sheets.tables:
            for key in filter(table.is_written, LEVELS):
                wrong, empty = self._beyond_the_earth(table, key), self._looks_empty(table, key)
                yield from _faults(table, key, wrong & empty, "which is a mark for no data, and no level")
                yield from _faults(table, key, wrong & ~empty, "which is no level on earth; is its unit right?")
        ground = yield from self._ground()
        for end, level in zip(("up", "down"), ground, strict=True):
            for key in filter(self.pipes.is_written, (f"invert_{end}", f"lock_invert_{end}")):
                depth, empty = level - self.pipes.quantities(key), self._looks_empty(self.pipes, key)
                wrong = (
                    (depth > np.where(empty, _NO_DATA_STEP, _DEEPEST)) | (depth < -_HIGHEST_INVERT)
                ) & ~self._beyond_the_earth(self.pipes, key)
                yield from _faults(
                    self.pipes, key, wrong, "far from the ground there: no data, a depth, or another unit?"
                )

    def _ground(self) -> Generator[Fault, None, np.ndarray]:
        """Returns the sound levels at the ends of each pipe."""
        sheets, manholes = self.sheets, self.sheets.manholes
        places = [(manholes, "ground")] * 2 if manholes else [(self.pipes, "ground_up"), (self.pipes, "ground_down")]
        rows = sheets.ends if manholes else np.tile(np.arange(len(self.pipes)), (2, 1))
        levels, empty = np.full(rows.shape, np.nan), np.zeros(rows.shape, dtype=bool)
        for end, (table, key) in enumerate(places):
            if key in table:
                sound = np.where(self._beyond_the_earth(table, key), np.nan, table.quantities(key))
                levels[end], empty[end] = np.append(sound, np.nan)[rows[end]], self._looks_empty(table, key)[rows[end]]
        usual, length = _median(levels[~empty]), np.nan_to_num(self.length)
        neighbour = np.where(empty & empty[::-1], usual, levels[::-1])
        room = np.where(empty, np.maximum(_NO_DATA_STEP, _NO_DATA_SLOPE * length), np.maximum(_STEP, _SLOPE * length))
        wrong = (np.abs(levels - neighbour) > room) & (np.abs(levels - usual) >= np.abs(neighbour - usual))
        found: dict[tuple[int, str], Fault] = {}
        for end, pipe in zip(*np.nonzero(wrong), strict=True):
            guess = "a mark for no data" if empty[end, pipe] else "a slip of the pen, or another unit"
            beside = neighbour[end, pipe] / (places[end][0].unit_of(places[end][1]) or 1)
            cause = f"beside ground at {beside:.5g}: {guess}?"
            found[rows[end, pipe], places[end][1]] = Fault(places[end][0], int(rows[end, pipe]), places[end][1], cause)
        yield from found.values()
        return np.where(wrong, np.nan, levels)

    def coordinates(self) -> Iterator[Fault]:
        table = self.sheets.manholes
        if not table or "x" not in table or "y" not in table:
            return
        x, y = table.quantities("x"), table.quantities("y")
        middle = _median(x), _median(y)
        off, if_swapped = np.hypot(x - middle[0], y - middle[1]), np.hypot(y - middle[0], x - middle[1])
        reach = max(_FAR, _TIMES_THE_SPREAD * _median(off))
        far = (off > reach) & np.isin(np.arange(len(table)), self.sheets.ends)
        self.misplaced = np.isin(self.sheets.ends, np.flatnonzero(far)).any(axis=0)
        for row in np.flatnonzero(far).tolist():
            guess = "x and y are swapped" if if_swapped[row] < reach else "it has no real position"
            yield Fault(table, row, "x", f"{off[row] / 1000:,.0f} km from the other manholes; it seems that {guess}")

    def lengths(self, request: Request) -> Iterator[Fault]:
        if not self.pipes.is_written("length"):
            return
        length, plan = self.length, np.where(self.misplaced, np.nan, self.plan)
        is_main = self.pipes.values("rising_main") if "rising_main" in self.pipes else np.zeros(len(length), bool)
        wrong = (length < _SHORTER * plan - _SLACK) | ((length > _LONGER * plan + _SLACK) & ~is_main)
        ratio = (length / np.where(plan > 0, plan, np.nan))[wrong]
        other_unit = any(abs(_median(ratio) * factor - 1) < 0.1 for factor in (FOOT, 1 / FOOT, 1e3, 1e-3))
        if wrong.sum() > max(np.isfinite(plan).sum() / 2, 2) and not other_unit:
            request.log.assumed.append("Most lengths do not fit the coordinates, so those are taken as a sketch.")
            wrong[:] = False
        for row in np.flatnonzero(wrong).tolist():
            guess = "feet and metres mixed up" if other_unit else "a wrong manhole, or a slip of the pen"
            yield Fault(self.pipes, row, "length", f"but the plan gives {plan[row]:,.1f} m: {guess}?")
        endless = (length > max(_LONGEST, _TIMES_THE_USUAL * _median(length))) & ~is_main & np.isnan(plan)
        yield from _faults(self.pipes, "length", endless, "far more than the other pipes: no data, or a total?")

    def sizes(self) -> Iterator[Fault]:
        if self.pipes.is_written("diameter"):
            size = self.pipes.quantities("diameter")
            wrong = (size < _SIZES[0]) | (size > _SIZES[1])
            yield from _faults(self.pipes, "diameter", wrong, "which is no sewer's size: no data, or another unit?")

    def loads(self) -> Iterator[Fault]:
        river = "the flow of a river: is its unit right?"
        for table in filter(None, (self.sheets.manholes, self.pipes)):
            for key in filter(
                table.is_written, ("inflow", "flow", "peak_inflow", "infiltration", "running_flow", "design_flow")
            ):
                flow, is_own = table.quantities(key), key not in ("running_flow", "design_flow")
                wrong = flow > (_MOST_OWN_FLOW if is_own else _MOST_FLOW)
                if is_own:
                    wrong |= flow > max(_STRAY_FLOW, _TIMES_THE_USUAL_FLOW * _median(flow[flow > 0]))
                yield from _faults(table, key, wrong, river)
                stands_out = (
                    self._looks_empty(table, key) & (flow > _TIMES_THE_USUAL * _median(flow[flow > 0])) & ~wrong
                )
                yield from _faults(table, key, stands_out, "far more than the others: a mark for no data?")
                if table is self.pipes and table.is_written("diameter"):
                    size = table.quantities("diameter")
                    too_fast = (flow > _FASTEST * np.pi / 4 * size**2) & (size >= _SIZES[0]) & ~wrong
                    yield from _faults(
                        table, key, too_fast, "far more than a pipe of its size could carry: is its unit right?"
                    )
            if table.is_written("area"):
                yield from _faults(
                    table, "area", table.quantities("area") > _MOST_AREA, "a whole valley: is its unit right?"
                )
            if table.is_written("population"):
                yield from _faults(table, "population", table.quantities("population") > _MOST_PEOPLE, "a whole city")


def screen(sheets: Sheets, request: Request) -> None:
    """Refuses them all at once, with the cells that cannot be read."""
    checks = _Screen(sheets)
    found = [*checks.levels(), *checks.coordinates(), *checks.lengths(request), *checks.sizes(), *checks.loads()]
    found.sort(key=lambda fault: (fault.table.source, fault.row))
    unreadable = [fault for table in sheets.tables for fault in table.faults]
    if request.trust_values:
        request.log.assumed += [each.table.remark(f"Taken on trust: {each}", [each.row]) for each in found]
        found = []
    refuse_all(unreadable + list(map(str, found)), _ADVICE * bool(found))
