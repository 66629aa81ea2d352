"""The base graph: manholes, the links between them, and what flows into each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

# Columns of a load array. `area` is the runoff coefficient times the catchment, in hectares.
LOADS = ("inflow", "population", "infiltration", "area")
FIXED_LAYOUT_COLUMNS = ("waived_min_cover", "waived_min_slope", "min_diameter", "min_invert_down")


def name_column(names: Sequence[str]) -> np.ndarray:
    """Of Python's own strings, so that one long name does not widen them all."""
    return np.array(names, dtype=object)


def in_unit(values: np.ndarray, factor: float) -> np.ndarray:
    """A copy of values in SI, without the noise of the division: 0.107 m³/s is 107 L/s."""
    return np.array([float(f"{value:.15g}") for value in (values / factor).tolist()]) if factor != 1 else values.copy()


@dataclass(frozen=True, eq=False)
class Columns:
    """A table whose arrays cannot be changed."""

    def __post_init__(self) -> None:
        for column in fields(self):
            value = getattr(self, column.name)
            if isinstance(value, np.ndarray):
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, column.name, view)


@dataclass(frozen=True, eq=False)
class Named(Columns):
    """A table with a name on each row. NaN means "not given"."""

    names: tuple[str, ...]
    loads: np.ndarray  # (rows, LOADS)
    _TYPES: ClassVar[dict[str, type]]  # of the columns that are not float

    @classmethod
    def of(cls, names: Sequence[str], **given: Any) -> Self:
        """The table with these columns, each load by its own name, and every other column empty."""
        loads = np.zeros((len(names), len(LOADS)))
        for column, load in enumerate(LOADS):
            loads[:, column] = np.nan_to_num(given.pop(load, 0.0))
        columns: dict[str, Any] = {}
        for field in fields(cls)[2:]:
            kind = cls._TYPES.get(field.name, float)
            columns[field.name] = np.full(len(names), given.pop(field.name, np.nan if kind is float else 0), dtype=kind)
        return cls(tuple(names), loads, **columns, **given)

    def __len__(self) -> int:
        return len(self.names)

    def only(self, rows: np.ndarray, **changed: np.ndarray) -> Self:
        columns = {field.name: getattr(self, field.name)[rows] for field in fields(self)[1:]}
        return type(self)(tuple(self.names[row] for row in rows), **columns | changed)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}


@dataclass(frozen=True, eq=False)
class Nodes(Named):
    _TYPES: ClassVar[dict[str, type]] = {"outfall": bool, "no_pump": bool}

    ground: np.ndarray  # m
    outfall: np.ndarray  # bool; true for optional outfalls too
    x: np.ndarray  # m
    y: np.ndarray  # m
    min_invert: np.ndarray  # m, for every pipe end at the node
    max_invert: np.ndarray  # m, for the pipe that drains the node; at an outfall, for those that arrive
    no_pump: np.ndarray  # bool
    outfall_level: np.ndarray  # m; a pipe that arrives lower needs a lift
    outfall_cost: np.ndarray  # makes an outfall optional

    @cached_property
    def optional(self) -> np.ndarray:
        return self.outfall & ~np.isnan(self.outfall_cost)

    @cached_property
    def served(self) -> np.ndarray:
        """Nodes that need a drain even if no pipe arrives: those with a load, or with a level to reach."""
        return self.loads.any(axis=1) | ~np.isnan(self.max_invert)


@dataclass(frozen=True, eq=False)
class Links(Named):
    _TYPES: ClassVar[dict[str, type]] = {
        "start": int,
        "end": int,
        "cut": bool,
        "one_way": bool,
        "rising_main": bool,
        "optional": bool,
    }

    start: np.ndarray  # node index
    end: np.ndarray  # node index
    length: np.ndarray  # m
    cut: np.ndarray  # bool
    design_flow: np.ndarray  # m³/s
    one_way: np.ndarray  # bool; keeps the table's direction in a free layout
    lock_diameter: np.ndarray  # m
    lock_invert_up: np.ndarray  # m
    lock_invert_down: np.ndarray  # m
    rising_main: np.ndarray  # bool; pumped under pressure from a station at `start`
    optional: np.ndarray  # bool; in a free layout, built only where water needs this way
    # Limits that take the place of the rules' own for this pipe, where they allow more.
    waived_max_cover: np.ndarray  # m
    waived_max_slope: np.ndarray  # m/m
    waived_max_head: np.ndarray  # m
    # Only in a fixed layout.
    waived_min_cover: np.ndarray  # m
    waived_min_slope: np.ndarray  # m/m; a pipe this steep counts as self-cleansing
    min_diameter: np.ndarray  # m
    min_invert_down: np.ndarray  # m

    @cached_property
    def directed(self) -> np.ndarray:
        """Links that no layout may turn round: a locked level only has a meaning in one direction."""
        locked = ~np.isnan(self.lock_invert_up) | ~np.isnan(self.lock_invert_down)
        return self.one_way | self.rising_main | locked
