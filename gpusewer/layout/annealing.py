"""The default for a free layout: annealing over layouts, each sized by the label method."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

import numpy as np
from pydantic import Field

from gpusewer.backends.base import Backend
from gpusewer.backends.cpu import CpuBackend
from gpusewer.layout.archive import ArchiveSearch
from gpusewer.layout.evaluator import LayoutScorer
from gpusewer.layout.tables import Tables
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.search.base import Budget, Count, Parameters, Positive, Search

_FINE = 1e3  # times the cost, for each pipe that cannot be laid
_DEAR_PUMP = 0.3  # of the best total: few pumps save that much, and trying them takes most of the time
_FINALISTS = 6
_DEFAULT_WORK = 3e6  # moves × √links
_BATCH_WORK = 3e4


class LayoutAnnealing(Parameters):
    hot: Positive = 0.6  # first and last temperature, as shares of what an average pipe costs
    cold: Positive = 0.01
    moves_a_link: Count = 1000  # in one cooling; a larger budget holds several
    labels: Annotated[int, Field(ge=2, le=10_000)] = 24  # kept for each pipe during the search


class _Finishing(ArchiveSearch):
    backend: Backend

    def designs(self) -> Iterator[Design]:
        for layout, _ in self.kept():
            yield self.sized_exactly(layout, self.backend)


class Chains(_Finishing):
    def __init__(self, tables: Tables, method: LayoutAnnealing, budget: Budget, backend: CpuBackend) -> None:
        graph, costs = tables.graph, tables.problem.costs
        super().__init__(graph, budget.keep + (_FINALISTS if graph.links <= 5000 else 0))
        self.tables, self.method, self.budget, self.backend = tables, method, budget, backend
        self.cooling = method.moves_a_link * graph.links
        self.default_evaluations = int(min(8 * self.cooling, _DEFAULT_WORK / math.sqrt(graph.links)))
        # Only a stop by time may depend on the machine.
        by_budget = min(max((budget.evaluations or self.default_evaluations) // self.cooling // 2 * 2, 2), 64)
        self.step_size = min(budget.population or (backend.threads if budget.seconds else by_budget), budget.evaluations or 10**9)
        self.state |= {"chains": np.tile(graph.shortest_path_layout, (self.step_size, 1)), "phase": np.array(0.0)}
        lift_steps = 4 if costs.whole_life["pump"].uses("height") or math.isfinite(tables.problem.rules.max_lift) else 1
        source = tables.source("layout_annealing.cpp", DROPS=costs.drop.constant != 0, LIFT_STEPS=lift_steps)
        self._anneal = backend.compiler.load(source).anneal

    def _moves_left(self, elapsed: float) -> float:
        """For each chain."""
        budget, made = self.budget, self.evaluations
        left = (budget.evaluations or (math.inf if budget.seconds else self.default_evaluations)) - made
        if budget.seconds and made:
            left = min(left, (budget.seconds - elapsed) * made / elapsed)
        return left / self.step_size if 0 < left < math.inf else self.cooling

    def advance(self, most: int, elapsed: float) -> None:
        method, chains, phase = self.method, self.state["chains"], float(self.state["phase"])
        left = self._moves_left(elapsed)
        moves = max(1, int(min(_BATCH_WORK / math.sqrt(self.graph.links), 200 + self.evaluations / len(chains), most // len(chains))))
        # The budget holds a whole number of coolings. One that is too short to repair a hot start begins cooler.
        coolings_left = max(1, round(left / self.cooling + phase)) - phase
        later = min(1, phase + moves * coolings_left / max(left, moves))
        moves_a_cooling = left / coolings_left
        hottest = max(method.cold, method.hot * min(1, 4 * moves_a_cooling / self.cooling)) if self.evaluations else method.cold
        hot, cold = (hottest * (method.cold / hottest) ** at * self.tables.cost_scale / self.graph.links for at in (phase, later))
        fine = _FINE * self.tables.cost_scale
        kept, costs = np.zeros((len(chains), self.keep, self.genes), dtype=np.int32), np.full((len(chains), self.keep), np.inf)

        def run(chain: int) -> None:
            seed = np.random.SeedSequence([self.budget.seed, chain, self.evaluations]).generate_state(1, np.uint64)[0]
            network = self.tables.ints.ctypes, self.tables.reals.ctypes, chains[chain].ctypes, method.labels, ctypes.c_double(fine)
            schedule = ctypes.c_double(_DEAR_PUMP * self.best()[1]), ctypes.c_uint64(int(seed)), moves, ctypes.c_double(hot), ctypes.c_double(cold)
            self._anneal(*network, *schedule, self.keep, kept[chain].ctypes, costs[chain].ctypes)

        with ThreadPoolExecutor(self.backend.threads) as pool:
            list(pool.map(run, range(len(chains))))
        self.offer(np.where(costs > fine / 2, costs / fine, 0).ravel(), costs.ravel(), kept.reshape(-1, self.genes))
        self.state |= {"evaluations": np.array(self.evaluations + moves * len(chains)), "phase": np.array(later if later < 1 - 1e-9 else 0)}

    def adopt(self, migrant: np.ndarray) -> None:
        if tuple(migrant[:2]) < self.best():
            self.state["chains"][0] = migrant[2:]
        super().adopt(migrant)


class Mutants(_Finishing):
    """Where there is no compiler: changed copies of the best layouts, scored by the NumPy layout evaluator."""

    def __init__(self, tables: Tables, budget: Budget, backend: Backend) -> None:
        super().__init__(tables.graph, budget.keep + _FINALISTS)
        self.scorer, self.backend, self.seed = LayoutScorer(tables, backend), backend, budget.seed
        self.step_size = min(budget.population or 256, budget.evaluations or 256)
        self.default_evaluations = self.step_size * max(2, min(60, 10_000 // tables.graph.links))

    def advance(self, most: int, elapsed: float) -> None:
        graph, random = self.graph, np.random.default_rng([self.seed, self.evaluations])
        parents = graph.genes(np.array([layout for layout, _ in self.kept()] or [graph.shortest_path_layout]))
        genes = parents[random.integers(len(parents), size=self.step_size)]
        changed = random.random(genes.shape) < 3 / self.genes
        changed[0] = False
        genes = np.where(changed, random.integers(np.append(graph.counts, [2] * graph.links), size=genes.shape), genes)
        scores = self.scorer(genes)
        self.offer(scores.violation, scores.cost, graph.layouts(genes))
        self.state["evaluations"] = self.state["evaluations"] + self.step_size

    def designs(self) -> Iterator[Design]:
        yield from super().designs()
        yield self.sized_exactly(self.graph.shortest_path_layout, self.backend)


def start_annealing(problem: Problem, method: LayoutAnnealing, budget: Budget, backend: Backend) -> Search:
    tables = Tables.of(problem)
    return Chains(tables, method, budget, backend) if isinstance(backend, CpuBackend) else Mutants(tables, budget, backend)
