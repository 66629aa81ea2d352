"""What goes into the routing of a storm, and what comes out, whether the kernel or the engine does it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np


class Variants(NamedTuple):
    """Changes to a model. Each array is (items, candidates), with the items in the model's order."""

    diameter: np.ndarray  # m, of each conduit; NaN where it stays
    tank_surface: np.ndarray  # m² that are added to each node

    @property
    def size(self) -> int:
        return int(self.diameter.shape[1])

    def take(self, candidates: slice | np.ndarray) -> Variants:
        return Variants(self.diameter[:, candidates], self.tank_surface[:, candidates])


class Outcomes(NamedTuple):
    """Of one storm. The last axis is the candidates."""

    peak_depth: np.ndarray  # m, at each node
    flood_volume: np.ndarray  # m³, at each node
    peak_outflow: np.ndarray  # m³/s, at each node that is an outfall
    peak_flow: np.ndarray  # m³/s either way, in each link
    balance: np.ndarray  # the share of the water that was lost, or made if it is negative
    last_rise: np.ndarray  # s; when a node last flooded, or stood higher than ever

    @classmethod
    def joined(cls, parts: Sequence[Outcomes]) -> Outcomes:
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class Router(Protocol):
    def route(self, variants: Variants, until: float | None = None) -> Outcomes:
        """Up to `until` seconds after the start, if it is given."""
