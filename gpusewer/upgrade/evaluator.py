"""The public evaluator for an upgrade."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusewer.backends import BACKENDS
from gpusewer.backends.base import Array
from gpusewer.backends.cuda import import_cupy
from gpusewer.backends.device_arrays import as_cupy, as_host_array, on_device
from gpusewer.errors import InputError, advice_on_memory, choose
from gpusewer.evaluate.populations import Scores, one_candidate, require_population
from gpusewer.upgrade.judge import ENGINE, Judge, choose_backend
from gpusewer.upgrade.problem import Upgrade, UpgradeProblem

_FIGURES = ("flood_volume", "freeboard", "peak_outflow", "balance")
_VALUES_A_SLICE = 2_000_000  # links × candidates


class StormScores(Scores):
    """`Scores`, with what the storms did to each candidate."""

    flood_volume: Array  # m³, of all storms together
    freeboard: Array  # m, the least at any node
    peak_outflow: Array  # m³/s, the greatest at any outfall
    balance: Array  # the share of the water that the routing lost, or made if it is negative
    unstable: Array  # then `cost` and `violation` are infinite


class StormEvaluator:
    """Routes the storms of an upgrade problem through many candidates at once.

    `backend` is "auto", "cuda", "cpu", "numpy", or "engine" for a run of EPA's engine for each candidate.
    """

    def __init__(self, problem: UpgradeProblem, backend: str = "auto", *, threads: int | None = None) -> None:
        if not isinstance(problem, UpgradeProblem):
            raise InputError('StormEvaluator takes an upgrade problem; make one with "gpusewer init --upgrade"')
        self.backend = choose_backend(problem, choose("back end", backend, ["auto", *BACKENDS, ENGINE]), threads)
        self._judge = Judge(problem, self.backend, threads)
        self._choices = self._judge.choices
        self.genes = self._choices.names

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest useful value of each gene. Values outside them are scored too."""
        genes = self._choices.genes
        return genes.low, genes.high

    def __call__(self, population: Any) -> StormScores:
        """Scores a (candidates, genes) array, and answers on the device that it is on."""
        given: Array = as_cupy(population) if on_device(population) else as_host_array(population)
        require_population(given, len(self._choices))
        with advice_on_memory("Pass fewer candidates at a time."):
            figures = self._figures(as_host_array(given))
        if on_device(given):
            with given.device:
                figures = {name: import_cupy().asarray(values) for name, values in figures.items()}
        scores = StormScores(figures.pop("cost"), figures.pop("violation"))
        vars(scores).update(figures)
        return scores

    def _figures(self, population: np.ndarray) -> dict[str, np.ndarray]:
        count = len(population)
        figures = {name: np.full(count, np.inf) for name in ("cost", "violation")}
        figures |= {name: np.full(count, np.nan) for name in _FIGURES} | {"unstable": np.zeros(count, dtype=bool)}
        whole = np.flatnonzero(np.isfinite(population).all(axis=1))
        most = max(1, _VALUES_A_SLICE // len(self._judge.problem.model.links))
        for first in range(0, len(whole), most):
            rows = whole[first : first + most]
            steps = self._choices.decode(population[rows].T)
            found = self._judge.assess(steps)
            figures["cost"][rows] = np.where(found.unstable, np.inf, self._choices.cost(steps))
            for name in ("violation", "unstable", *_FIGURES):
                figures[name][rows] = getattr(found, name)
        return figures

    def decode(self, candidate: Any) -> Upgrade:
        """The changes that one candidate stands for. Pass them to `check`, which runs them in the engine."""
        genes = one_candidate(candidate, len(self._choices))
        return self._choices.upgrade(self._choices.decode(genes[:, None])[:, 0])
