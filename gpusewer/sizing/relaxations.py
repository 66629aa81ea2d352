"""The changes to a problem that can make it solvable, each with a size that can be searched."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpusewer.errors import some_of
from gpusewer.model.formula import Formula
from gpusewer.model.problem import MAX_DIAMETERS, MAX_FILL, Problem

# For each limit: the step in which it is eased, the most steps, and the value that it may not pass.
_LIMITS = {
    "max_cover": (0.05, 4000, None),
    "min_cover": (-0.05, 200, 0),
    "max_velocity": (0.05, 2000, None),
    "min_velocity": (-0.01, 500, 0),
    "min_full_velocity": (-0.01, 500, 0),
    "min_low_velocity": (-0.01, 500, 0),
    "min_shear": (-0.05, 400, 0),
    "max_fill": (0.01, 94, MAX_FILL),
    "min_fill": (-0.01, 94, 0),
    "max_slope": (0.001, 2000, None),
    "min_slope": (-0.0001, 5000, 0),
    "outfall_cover": (0.05, 400, None),
}
# For each limit on rising mains: its field, then as above.
_MAIN_LIMITS = {
    "max_head": ("max_head", 0.5, 4000, None),
    "rising_main_max_velocity": ("max_velocity", 0.05, 2000, None),
    "rising_main_min_velocity": ("min_velocity", -0.01, 500, 0),
}
_CELLS = {
    "links": {
        "lock_diameter": "lock_diameter_mm",
        "min_diameter": "min_diameter_mm",
        "min_invert_down": "min_invert_down_m",
        "lock_invert_up": "lock_invert_up_m",
        "lock_invert_down": "lock_invert_down_m",
    },
    "nodes": {
        "min_invert": "min_invert_m",
        "max_invert": "max_invert_m",
        "no_pump": "no_pump",
        "outfall_level": "outfall_level_m",
    },
}
Solvable = Callable[[Problem], bool]


@dataclass(frozen=True)
class RuleChange:
    key: str
    value: Callable[[int], Any]  # the key's value after this many steps
    steps: int

    def apply(self, problem: Problem) -> Problem:
        value, mains = self.value(self.steps), problem.rules.mains
        changed: dict[str, Any] = {self.key: value}
        if self.key in _LIMITS:
            changed = {self.key: Formula.parse(value, ("D", "Q"))}
        elif self.key in _MAIN_LIMITS:
            changed = {"mains": replace(mains, **{_MAIN_LIMITS[self.key][0]: value})}
        elif self.key == "diameters_mm":
            changed = {"diameters": _in_metres(value)}
        elif self.key == "rising_main_diameters_mm":
            changed = {"mains": replace(mains, diameters=_in_metres(value))}
        return replace(problem, rules=replace(problem.rules, **changed))

    def smallest(self, problem: Problem, solvable: Solvable) -> RuleChange:
        fails, works = 0, self.steps
        while works - fails > 1:
            middle = (fails + works) // 2
            fails, works = (fails, middle) if solvable(replace(self, steps=middle).apply(problem)) else (middle, works)
        return replace(self, steps=works)

    def nearly(self, problem: Problem) -> Problem:
        return replace(self, steps=self.steps - 1).apply(problem) if self.steps > 1 else problem

    def __str__(self) -> str:
        value = self.value(self.steps)
        return f"set rules.{self.key} = " + (f'"{value}"' if isinstance(value, str) else str(value).lower())


@dataclass(frozen=True)
class CellChange:
    table: str
    column: str
    rows: dict[int, str]  # with their names

    def apply(self, problem: Problem) -> Problem:
        table = getattr(problem, self.table)
        values = getattr(table, self.column).copy()
        values[list(self.rows)] = False if values.dtype == bool else np.nan
        return replace(problem, **{self.table: replace(table, **{self.column: values})})

    def smallest(self, problem: Problem, solvable: Solvable) -> CellChange:
        """Puts back whole runs of cells, then ever shorter ones, while the problem stays solvable."""
        kept, run = self, len(self.rows)
        while run > max(1, len(kept.rows) // 32):
            run, rows = -(-run // 2), list(kept.rows)
            for first in range(0, len(rows), run):
                back = set(rows[first : first + run])
                fewer = replace(kept, rows={row: name for row, name in kept.rows.items() if row not in back})
                if fewer.rows and solvable(fewer.apply(problem)):
                    kept = fewer
        return kept

    def nearly(self, problem: Problem) -> Problem:
        return problem

    def __str__(self) -> str:
        kind = "pipe" if self.table == "links" else "node"
        return f"clear {_CELLS[self.table][self.column]} of {kind} {some_of(self.rows.values(), 30)}"


Change = RuleChange | CellChange


def _eased(limit: Formula | float, step: float, end: float | None) -> Callable[[int], float | str]:
    constant = limit.constant if isinstance(limit, Formula) else limit

    def value(steps: int) -> float | str:
        stop = min if step > 0 else max
        if constant is not None:
            eased = round(constant + steps * step, 9)
            return eased if end is None else stop(eased, end)
        assert isinstance(limit, Formula)
        line = " ".join(word for line in limit.text.splitlines() for word in line.partition("#")[0].split())
        text = f"({line}) {'+' if step > 0 else '-'} {abs(steps * step):.6g}"
        return text if end is None else f"{stop.__name__}({text}, {end})"

    return value


def _in_metres(sizes: list[float]) -> tuple[float, ...]:
    return tuple(size / 1000 for size in sizes)


def _larger_sizes(key: str, diameters: tuple[float, ...]) -> Iterator[Change]:
    sizes = [round(size * 1000, 9) for size in diameters]
    if len(sizes) < MAX_DIAMETERS:
        step = max(100, round(sizes[-1] / 800) * 100)
        larger = [(sizes[-1] // step + 1 + i) * step for i in range(min(MAX_DIAMETERS - len(sizes), 24))]
        yield RuleChange(key, lambda steps: sizes + larger[:steps], len(larger))


def possible_changes(problem: Problem) -> Iterator[Change]:
    """Each at its largest."""
    rules = problem.rules
    for key, (step, steps, end) in _LIMITS.items():
        if (limit := getattr(rules, key)) and (end is None or limit.constant != end):
            yield RuleChange(key, _eased(limit, step, end), steps)
    for key in ("max_lift", "max_drop"):
        if math.isfinite(getattr(rules, key)):
            yield RuleChange(key, _eased(getattr(rules, key), 0.05, None), 2000)
    for key, (field, step, steps, end) in _MAIN_LIMITS.items() if problem.links.rising_main.any() else ():
        if math.isfinite(getattr(rules.mains, field)):
            yield RuleChange(key, _eased(getattr(rules.mains, field), step, end), steps)
    yield from _larger_sizes("diameters_mm", rules.diameters)
    if problem.links.rising_main.any():
        yield from _larger_sizes("rising_main_diameters_mm", rules.mains.diameters)
    if not rules.pumps:
        yield RuleChange("pumps", bool, 1)
    for name, columns in _CELLS.items():
        table = getattr(problem, name)
        for column in columns:
            values = getattr(table, column)
            if len(rows := np.flatnonzero(values if values.dtype == bool else ~np.isnan(values)).tolist()):
                yield CellChange(name, column, {row: table.names[row] for row in rows})
