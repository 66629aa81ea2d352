"""The kernel's program, and the names that Python shares with it."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from gpusewer.backends.program import Program, enumeration, include
from gpusewer.model.units import FOOT

PROGRAM = Program.of(include("shared/storm/route.cu"))
NodeKind: Any = enumeration("shared/storm/network.cuh", "NodeKind")
StructureKind: Any = enumeration("shared/storm/network.cuh", "StructureKind")
NodeCell: Any = enumeration("shared/storm/state.cuh", "NodeCell")
LinkCell: Any = enumeration("shared/storm/state.cuh", "LinkCell")
RunCell: Any = enumeration("shared/storm/state.cuh", "RunCell")

# As in network.cuh.
GRAVITY = 32.2 * FOOT
TRACE_DEPTH, TRACE_AREA, TRACE_FLOW = 1e-4 * FOOT, 1e-4 * FOOT**2, 1e-4 * FOOT**3
FAR = 1e30
CIRCLE = 0


class Cells:
    """An array of (..., cells, candidates), with a view of each cell under its name in lower case."""

    def __init__(self, array: np.ndarray, names: type[IntEnum]) -> None:
        self.array = array
        vars(self).update({cell.name.lower(): array[..., cell, :] for cell in list(names)[:-1]})

    @classmethod
    def zeros(cls, items: tuple[int, ...], names: type[IntEnum], candidates: int) -> Cells:
        return cls(np.zeros((*items, len(names) - 1, candidates), dtype=np.float32), names)

    def __getattr__(self, name: str) -> np.ndarray:
        raise AttributeError(f"there is no cell {name}")


def table_of(structure: str, rows: list[dict[str, Any]]) -> np.ndarray:
    """A field that a row leaves out is 0. An inner structure is a dict."""

    def fill(record: Any, values: dict[str, Any]) -> None:
        for name, value in values.items():
            if isinstance(value, dict):
                fill(record[name], value)
            else:
                record[name] = value

    table = np.zeros(len(rows), dtype=PROGRAM.dtype(structure))
    for record, row in zip(table, rows, strict=True):
        fill(record, row)
    return table
