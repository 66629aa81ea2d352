"""The default for a free layout: annealing over layouts, each sized by the label method."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.backends.cpu import CpuBackend
from gpusewer.backends.fields import Fields
from gpusewer.errors import InputError
from gpusewer.layout.archive import FINE, ExactlyFinished
from gpusewer.layout.downhill import downhill_layout
from gpusewer.layout.greedy import GreedyChains
from gpusewer.layout.parameters import LayoutAnnealing
from gpusewer.layout.scorer import LayoutScorer
from gpusewer.layout.tables import Tables
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.search.base import Budget, Search

_MOST_LINKS_FOR_LABELS = 300
_DEAR_PUMP = 0.3  # of the best total: few pumps save that much, and trying them takes most of the time
_FINALISTS = 6
_LIFT_STEPS = 4
_DEFAULT_WORK = 3e6  # moves × √links
_BATCH_WORK = 3e4


class Chains(ExactlyFinished):
    """In a round each chain first cools the whole network. Then they reheat districts of the best, and keep what gains."""

    def __init__(self, tables: Tables, method: LayoutAnnealing, budget: Budget, backend: CpuBackend) -> None:
        graph, costs = tables.graph, tables.problem.costs
        super().__init__(graph, budget.keep + (_FINALISTS if graph.links <= 5000 else 0))
        self.tables, self.method, self.budget, self.backend = tables, method, budget, backend
        self.default_evaluations = int(min(3000 * graph.links, _DEFAULT_WORK / math.sqrt(graph.links)))
        # Only a stop by time may depend on the machine.
        self.step_size = min(
            budget.population or (backend.threads if budget.seconds else 4), budget.evaluations or 10**9
        )
        self._begin_round()
        self.pipe_cost = tables.cost_scale / graph.links
        lift_matters = costs.whole_life["pump"].uses("height") or math.isfinite(tables.problem.rules.max_lift)
        self._settings = Fields(
            most_labels=method.labels,
            lift_steps=_LIFT_STEPS if lift_matters else 1,
            drops=costs.drop.constant != 0,
            fine=FINE * tables.cost_scale,
        )
        self._kernel = backend.host_function(tables.program("host/layout_annealing.cpp"), "anneal", "Cooling")

    def _anneal(
        self, layouts: np.ndarray, regions: Sequence[np.ndarray], moves: int, hot: float, cold: float
    ) -> np.ndarray:
        """Moves the layouts on, side by side, and archives what they meet. Returns the costs that they end on."""
        state, count, fine = self.state, len(layouts), self._settings.fine
        settings = self._settings.but(dear_pump=_DEAR_PUMP * self.best()[1])
        kept = np.zeros((count, self.keep, self.genes), dtype=np.int32)
        costs = np.full((count, self.keep), np.inf)

        def run(chain: int) -> float:
            cooling = Fields(
                network=self.tables.in_doubles,
                settings=settings,
                seed=self.chain_seed(self.budget.seed, chain),
                moves=moves,
                hot=hot * self.pipe_cost,
                cold=cold * self.pipe_cost,
                region_size=len(regions[chain]),
                region=regions[chain].astype(np.int32),
                layout=layouts[chain],
                keep=self.keep,
                kept=kept[chain],
                kept_costs=costs[chain],
            )
            return self._kernel(cooling)

        with ThreadPoolExecutor(self.backend.threads) as pool:
            ended = np.array(list(pool.map(run, range(count))))
        self.offer(np.where(costs > fine / 2, costs / fine, 0).ravel(), costs.ravel(), kept.reshape(-1, self.genes))
        state["evaluations"] = np.array(self.evaluations + moves * count)
        if costs.min() < state["leader_cost"]:
            self._follow(kept.reshape(-1, self.genes)[costs.argmin()], costs.min())
        return ended

    def _follow(self, layout: np.ndarray, cost: float) -> None:
        self.state |= {"leader": self.graph.canonical(layout), "leader_cost": np.array(cost)}
        if cost < self.state["record"][0] - 2 * self.method.cold * self.pipe_cost:
            self.state["record"] = np.array([cost, self.evaluations])

    def advance(self, most: int, elapsed: float) -> None:
        budget, made, chains = self.budget, self.evaluations, self.step_size
        planned = budget.evaluations or (math.inf if budget.seconds else self.default_evaluations)
        if budget.seconds and made:
            planned = min(planned, made * budget.seconds / elapsed)
        most = max(1, int(min(most, max(planned - made, 100) if budget.seconds else most) // chains))
        if not len(self.state["kept"]):  # a first, cold look, which also measures the pace
            self._anneal(
                self.state["chains"],
                [np.arange(self.graph.nodes)] * chains,
                min(most, 200),
                self.method.cold,
                self.method.cold,
            )
            return
        whole = min(self.method.whole_share * planned, chains * self.method.moves_a_link * self.graph.links)
        if self.state["phase"] >= 0 and (left := (int(self.state["round_began"]) + whole - made) / chains) >= 1:
            self._cool_whole(min(most, left), left, whole / chains)
            return
        self.state["phase"] = np.array(-1.0)
        self._cool_districts(most)
        patience = self.method.patience * self.graph.links
        if self.evaluations - self.state["record"][1] > patience and planned - self.evaluations > whole + patience:
            self._begin_round()

    def _begin_round(self) -> None:
        self.state |= {
            "chains": np.tile(self.graph.shortest_path_layout, (self.step_size, 1)),
            "leader": self.graph.shortest_path_layout,
            "phase": np.array(0.0),  # of the whole cooling; -1 while districts are cooled
            "round_began": np.array(self.evaluations),
            "leader_cost": np.array(np.inf),  # of the layout whose districts are cooled
            "record": np.array(
                [np.inf, self.evaluations]
            ),  # the round's least cost, small gains aside, and when it was found
        }

    def _cool_whole(self, most: float, left: float, length: float) -> None:
        """A cooling that is too short to repair a hot start begins cooler."""
        method, phase, usual = self.method, float(self.state["phase"]), self.method.moves_a_link * self.graph.links
        moves = max(1, int(min(_BATCH_WORK / math.sqrt(self.graph.links), self.evaluations, most)))
        later = min(1, phase + (1 - phase) * moves / left)
        hottest = max(method.cold, method.hot * min(1, 2 * length / usual))
        hot, cold = (hottest * (method.cold / hottest) ** at for at in (phase, later))
        self._anneal(self.state["chains"], [np.arange(self.graph.nodes)] * self.step_size, moves, hot, cold)
        self.state["phase"] = np.array(later)

    def _cool_districts(self, most: int) -> None:
        method, graph, random = self.method, self.graph, np.random.default_rng([self.budget.seed, self.evaluations])
        largest = min(method.district, graph.nodes)
        size = round(largest * (min(6, largest) / largest) ** random.random())
        regions = [graph.district(int(centre), size) for centre in random.integers(graph.nodes, size=self.step_size)]
        start, before = self.state["leader"], self.state["leader_cost"]
        found, hot = np.tile(start, (self.step_size, 1)), method.hot * 2 ** random.uniform(-1.5, 1)
        costs = self._anneal(found, regions, min(most, method.moves_a_node * size), hot, method.cold)
        found = graph.canonical(found)
        # Gains in different districts usually add up.
        for chain in np.argsort(costs)[1 : np.count_nonzero(costs < before)]:
            both = np.where(found[chain] != start, found[chain], self.state["leader"]).astype(np.int32)
            with suppress(InputError):
                graph.tree(both)
                self._anneal(both[None], regions, 0, 1, 1)
        # A fresh arrangement is less polished than the leader, so one that is nearly as good gets its turn.
        change = (found != start).sum(axis=1) * (costs < before + method.drift * self.pipe_cost * random.exponential())
        if self.state["leader_cost"] == before and change.any():
            self._follow(found[change.argmax()], costs[change.argmax()])

    def adopt(self, migrant: np.ndarray) -> None:
        if migrant[1] < self.state["leader_cost"]:
            self._follow(migrant[2:].astype(np.int32), migrant[1])
        super().adopt(migrant)


class Mutants(ExactlyFinished):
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
        yield self.sized_exactly(downhill_layout(self.graph), self.backend)


def start_annealing(problem: Problem, method: LayoutAnnealing, budget: Budget, backend: Backend) -> Search:
    tables = Tables.of(problem)
    if not isinstance(backend, CpuBackend):
        return Mutants(tables, budget, backend)
    needs_greedy = problem.has_optional_links or problem.links.rising_main.any()
    if method.sizing == "labels" and needs_greedy:
        raise InputError('anneal-exact: sizing "labels" takes neither optional links nor rising mains; use "greedy"')
    large = len(problem.links) > _MOST_LINKS_FOR_LABELS and budget.format > 1
    if method.sizing == "greedy" or (method.sizing == "auto" and (needs_greedy or large)):
        return GreedyChains(tables, method, budget, backend)
    return Chains(tables, method, budget, backend)
