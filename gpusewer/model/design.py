"""A design: the columns that define a sewer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.model.network import Columns, in_unit, name_column


@dataclass(frozen=True, eq=False, repr=False)
class Design(Columns):
    """One entry for each pipe that is built. Diameters and levels are in metres."""

    pipes: tuple[str, ...]
    from_nodes: tuple[str, ...]
    to_nodes: tuple[str, ...]
    cut: np.ndarray
    diameter: np.ndarray
    invert_up: np.ndarray
    invert_down: np.ndarray
    rising_main: np.ndarray | None = None  # None leaves it to the problem, which says which pipes are pumped

    def __len__(self) -> int:
        return len(self.pipes)

    def __repr__(self) -> str:
        return f"<Design of {len(self)} pipes>"

    def _repr_html_(self) -> str:
        from gpusewer.report import notebook

        return notebook.show_design(self)

    @property
    def table(self) -> dict[str, np.ndarray]:
        """The columns that define a design table, under their headers there."""
        columns = {
            "pipe": name_column(self.pipes),
            "from": name_column(self.from_nodes),
            "to": name_column(self.to_nodes),
            "cut": np.array(self.cut, dtype=bool),
            "diameter_mm": in_unit(np.asarray(self.diameter, dtype=float), 0.001),
            "invert_up_m": np.array(self.invert_up, dtype=float),
            "invert_down_m": np.array(self.invert_down, dtype=float),
        }
        return columns | ({} if self.rising_main is None else {"rising_main": np.array(self.rising_main, dtype=bool)})


def written_levels(levels: np.ndarray) -> np.ndarray:
    """To the micrometre, as files hold them. They go upwards, so that a depth on the edge of a price band stays in it."""
    return np.ceil(levels * 1e6 - 1e-3) / 1e6
