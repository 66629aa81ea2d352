"""One run of a study, and the grid of them: every method on every network with every seed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Gain(NamedTuple):
    evaluations: int
    seconds: float  # since the run began
    cost: float


@dataclass(frozen=True)
class Run:
    network: str
    method: str
    seed: int
    cost: float  # audited; infinite where it found no valid design
    lower_bound: float  # NaN where none is proved
    evaluations: float  # NaN where it found no valid design
    seconds: float
    stopped: str
    gains: tuple[Gain, ...]  # the search's own best costs, and last the audited one


@dataclass(frozen=True, eq=False)
class Grid:
    networks: tuple[str, ...]
    methods: tuple[str, ...]
    runs: tuple[Run, ...]  # in whole blocks: all methods in order, for one network and seed

    def of(self, network: str, method: str) -> list[Run]:
        return [run for run in self.runs if (run.network, run.method) == (network, method)]

    def costs(self, network: str) -> np.ndarray:
        """(seeds, methods)"""
        return np.array([run.cost for run in self.runs if run.network == network]).reshape(-1, len(self.methods))

    def excess(self, network: str, costs: np.ndarray) -> np.ndarray:
        """The share by which each lies above the best run on that network."""
        best = self.costs(network).min()
        return (costs - best) / (abs(best) or 1) if np.isfinite(best) else np.full(costs.shape, np.inf)
