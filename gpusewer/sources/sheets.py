"""The tables of one network, side by side, before their figures are trusted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpusewer.io.table import Table
from gpusewer.sources.draft import Log

if TYPE_CHECKING:
    from gpusewer.sources.units import Evidence

_METRES_A_DEGREE = 111_200.0
_MOST_DEGREES_A_PIPE = 0.02


@dataclass(eq=False)
class Sheets:
    pipes: Table
    manholes: Table | None = None
    ground: Table | None = None  # between manholes
    # What map layers add:
    drawn_lengths: np.ndarray | None = None  # m
    terrain: np.ndarray | None = None  # m at each manhole, if the raster's unit is certain
    crs_evidence: Sequence[Evidence] = ()

    @property
    def tables(self) -> list[Table]:
        return [table for table in (self.manholes, self.pipes, self.ground) if table]

    @cached_property
    def ends(self) -> np.ndarray:
        """(2, pipes): the rows of each pipe's manholes, or -1."""
        row_of = {name: row for row, name in enumerate(self.manholes.values("node"))} if self.manholes else {}
        return np.array([[row_of.get(name, -1) for name in self.pipes.values(end)] for end in ("from", "to")])

    def at_ends(self, values: np.ndarray) -> np.ndarray:
        """(2, pipes), from a value for each manhole."""
        return np.append(values, np.nan)[self.ends]

    def _has_coordinates(self) -> bool:
        return self.manholes is not None and "x" in self.manholes and "y" in self.manholes

    def apart(self, as_written: bool = False) -> np.ndarray:
        """The distance between each pipe's manholes; NaN where it is not known."""
        if not self.manholes or not self._has_coordinates():
            return np.full(len(self.pipes), np.nan)
        table = self.manholes
        x, y = (self.at_ends(table.reading(key).numbers if as_written else table.quantities(key)) for key in "xy")
        return np.hypot(x[1] - x[0], y[1] - y[0])  # type: ignore[no-any-return]

    def distances(self) -> np.ndarray:
        """Each pipe's length in m by the plan, as far as its unit is known."""
        if self.drawn_lengths is not None:
            return self.drawn_lengths
        known = (
            self.manholes and self._has_coordinates() and self.manholes.has_unit("x") and self.manholes.has_unit("y")
        )
        return self.apart() if known else np.full(len(self.pipes), np.nan)

    def known_ground(self, end: str) -> np.ndarray:
        """In m at the "up" or the "down" end of each pipe, as far as its unit is known."""
        if self.manholes and self.manholes.has_unit("ground"):
            return self.at_ends(self.manholes.quantities("ground"))[int(end == "down")]  # type: ignore[no-any-return]
        known = self.pipes.has_unit(f"ground_{end}")
        return self.pipes.quantities(f"ground_{end}") if known else np.full(len(self.pipes), np.nan)

    def name_the_pipes(self, log: Log) -> None:
        if "pipe" in self.pipes and not self.pipes.is_blank("pipe"):
            return
        seen: Counter[str] = Counter()
        names = []
        for start, end in zip(self.pipes.values("from"), self.pipes.values("to"), strict=True):
            seen[name := f"{start}-{end}"] += 1
            names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
        self.pipes.supply("pipe", names)
        log.assumed.append(f"The pipes have no names, so each is named after its ends, as {names[0]} is.")

    def flatten_degrees(self, log: Log) -> None:
        table = self.manholes
        if not table or not (table.is_written("x") and table.is_written("y")):
            return
        x, y = (table.reading(key).numbers for key in "xy")
        apart = self.apart(as_written=True)
        is_small = (apart > 0).any() and np.median(apart[apart > 0]) < _MOST_DEGREES_A_PIPE
        if is_small and np.nanmax(np.abs(x)) <= 180 and np.nanmax(np.abs(y)) <= 90:
            middle = np.nanmedian(y)
            table.supply("x", ((x - np.nanmedian(x)) * np.cos(np.radians(middle)) * _METRES_A_DEGREE).round(3))
            table.supply("y", ((y - middle) * _METRES_A_DEGREE).round(3))
            log.assumed.append(
                f'"{table.header_of("x")}" and "{table.header_of("y")}" look like longitude and latitude, so the manholes'
                " are placed on a local plane, with no CRS."
            )

    def use_stations(self, log: Log) -> None:
        """For missing lengths, and for ground points that are counted along the whole line."""
        pipes = self.pipes
        if "station_up" not in pipes or "station_down" not in pipes:
            return
        up, down = pipes.quantities("station_up"), pipes.quantities("station_down")
        if not pipes.is_written("length"):
            pipes.supply("length", np.abs(down - up).round(6))
            log.assumed.append("Each pipe's length is the difference of its stations.")
        if self.ground:
            row_of = {name: row for row, name in enumerate(pipes.values("pipe"))}
            rows = np.array([row_of.get(name, -1) for name in self.ground.values("pipe")])
            chainage = self.ground.quantities("chainage")
            if (rows >= 0).all() and ((chainage - up[rows]) * (chainage - down[rows]) <= 0).all():
                self.ground.supply("chainage", np.abs(chainage - up[rows]).round(6))
