"""The trails of a MAX-MIN ant system (Stützle and Hoos 2000). cuda_kernels/shared/trails.cuh is the same in C++.

Options lie along the last axis, and the strongest trail allowed is 1.
"""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gpusewer.backends.fields import Fields
from gpusewer.search.base import Count, Parameters, Share


class Trails(Parameters):
    """The settings are those of Moeini and Afshar (2019)."""

    ants: Count = 200
    iterations: Count = 1000  # after these a colony starts afresh, while the budget lasts
    alpha: Annotated[float, Field(gt=0, le=10)] = 1.0  # the power of the trail in an ant's choice
    persistence: Share = 0.95
    best_chance: Annotated[float, Field(gt=0, lt=1)] = 0.2  # that a settled colony's ant repeats its best path

    @property
    def rates(self) -> Fields:
        return Fields(persistence=self.persistence, alpha=self.alpha)

    def least_trail(self, decisions: float, mean_options: float) -> float:
        each = self.best_chance ** (1 / max(decisions, 1))
        return float(min((1 - each) / (max(mean_options - 1, 1) * each), 1.0))


def reinforce(trails: np.ndarray, taken: np.ndarray, rates: Fields, least_trail: float) -> None:
    deposit = np.float32(1 - rates.persistence) * (np.arange(trails.shape[-1]) == taken[..., None])
    np.maximum(rates.persistence * trails + deposit, least_trail, out=trails)


def summed_appeal(trails: np.ndarray, count: Any, rates: Fields) -> np.ndarray:
    """The running sum over the first `count` options, whose last value fills the rest."""
    return np.cumsum(trails**rates.alpha * (np.arange(trails.shape[-1]) < count), axis=-1)


def pick_option(shares: np.ndarray, spin: np.ndarray) -> np.ndarray:
    """For each spin in [0, 1). `shares` has one more axis, for the options."""
    mark = spin * shares[..., -1]
    taken = np.zeros(mark.shape, dtype=np.uint8)
    for option in range(shares.shape[-1] - 1):
        taken += mark >= shares[..., option]
    return taken
