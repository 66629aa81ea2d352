"""The default's search on large or hilly networks: annealing over layouts that are sized pipe by pipe."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gpusewer.backends.cpu import CpuBackend
from gpusewer.backends.fields import Fields
from gpusewer.layout.archive import FINE, ExactlyFinished
from gpusewer.layout.downhill import downhill_layout
from gpusewer.layout.parameters import LayoutAnnealing
from gpusewer.layout.tables import Tables
from gpusewer.search.base import Budget

_CHAINS = 2
_FINALISTS = 4
_NAMED_STEPS = 4  # a move that turns fewer pipes round has its last rise in cost remembered
_BATCH = 200_000  # moves of one chain between two looks at the stop criteria
_FIRST_BATCH = 1000  # which measures the pace
_LEAST_BATCHES = 30  # in one cooling
_AMPLE_MOVES_A_LINK = 1000
_QUENCH = 0.01  # of the last temperature, at the very end
_DEFAULT_MOVES_A_LINK, _MOST_DEFAULT_MOVES = 30_000, 24_000_000
_PIPES_AHEAD = 8  # that usually lie deeper because one pipe ends deeper
_USUAL_DEPTH, _USUAL_LIFT, _USUAL_VELOCITY = 3.0, 4.0, 1.0  # m, m, m/s


def depth_prices(tables: Tables) -> np.ndarray:
    """For each tabulated flow, what a metre of depth costs the pipes below: their trenches, and a share of a pump."""
    problem, flow = tables.problem, tables.windows.flows
    sizes, prices = problem.rules.catalogue, problem.costs.whole_life
    fitting = np.searchsorted(np.pi / 4 * sizes**2 * _USUAL_VELOCITY, flow)
    at = {"D": sizes[np.minimum(fitting, len(sizes) - 1)], "Q": flow, "L": np.median(problem.links.length)}
    deeper, shallower = (prices["pipe"].unchecked(depth=_USUAL_DEPTH + half, **at) for half in (0.5, -0.5))
    pump = prices["pump"].unchecked(Q=flow, height=_USUAL_LIFT) * problem.rules.pumps
    return np.maximum(np.nan_to_num(_PIPES_AHEAD * (deeper - shallower) + pump / _USUAL_LIFT / 2, posinf=0), 0)


class GreedyChains(ExactlyFinished):
    """Chains that cool side by side from the layout that follows the ground, again and again while the budget lasts."""

    def __init__(self, tables: Tables, method: LayoutAnnealing, budget: Budget, backend: CpuBackend) -> None:
        graph = tables.graph
        super().__init__(graph, budget.keep + (_FINALISTS if graph.links <= 5000 else 0))
        self.tables, self.method, self.budget, self.backend = tables, method, budget, backend
        self.default_evaluations = min(_DEFAULT_MOVES_A_LINK * graph.links, _MOST_DEFAULT_MOVES)
        # Only a stop by time may depend on the machine.
        chains = budget.population or (backend.threads if budget.seconds else _CHAINS)
        self.step_size = min(chains, budget.evaluations or chains)
        self.pipe_cost = tables.cost_scale / graph.links
        self._start = downhill_layout(graph)
        self._depth_prices = depth_prices(tables)
        program = tables.program("host/layout_greedy.cpp", NAMED_STEPS=_NAMED_STEPS)
        self._kernel = backend.host_function(program, "anneal", "Batch")
        self._begin_cooling()

    def _begin_cooling(self) -> None:
        graph, chains = self.graph, self.step_size
        self.state |= {
            "chains": np.tile(self._start, (chains, 1)),
            "habits": np.zeros((chains, graph.nodes), dtype=np.int32),
            "rises": np.zeros((chains, _NAMED_STEPS * int(graph.counts.sum()) + graph.links), dtype=np.float32),
            "phase": np.array(0.0),
            "began": np.array(self.evaluations),
        }

    def _anneal(self, moves: int, hot: float, cold: float) -> np.ndarray:
        """Moves every chain on, and archives where it ends. Returns those costs."""
        tables, state, fine = self.tables, self.state, FINE * self.tables.cost_scale

        def run(chain: int) -> float:
            batch = Fields(
                network=tables.in_doubles,
                depth_prices=self._depth_prices,
                seed=self.chain_seed(self.budget.seed, chain),
                moves=moves,
                hot=hot * self.pipe_cost,
                cold=cold * self.pipe_cost,
                fine=fine,
                layout=state["chains"][chain],
                habits=state["habits"][chain],
                rises=state["rises"][chain],
            )
            return self._kernel(batch)

        with ThreadPoolExecutor(self.backend.threads) as pool:
            costs = np.array(list(pool.map(run, range(self.step_size))))
        self.offer(np.where(costs > fine / 2, costs / fine, 0), costs, state["chains"])
        state["evaluations"] = np.array(self.evaluations + moves * self.step_size)
        return costs

    def _planned(self, elapsed: float) -> float:
        """The evaluations that the whole run will make."""
        budget = self.budget
        planned = budget.evaluations or (math.inf if budget.seconds else self.default_evaluations)
        if budget.seconds and self.evaluations:
            planned = min(planned, self.evaluations * budget.seconds / elapsed)
        return min(planned, 2.0**62)

    def _cooling_length(self, elapsed: float) -> float:
        """The moves of one chain in the present cooling. What is left of the budget is split evenly."""
        began, chains = int(self.state["began"]), self.step_size
        available = (self._planned(elapsed) - began) / chains
        longest = self.method.greedy_moves_a_link * self.graph.links
        if available < 1:  # a run that only stagnation ends goes on past its plan
            return min(longest, max(1, began / chains))
        return available / math.ceil(available / longest)

    def advance(self, most: int, elapsed: float) -> None:
        method, state, chains = self.method, self.state, self.step_size
        if not len(state["kept"]):
            self._anneal(0, 1, 1)  # so that no result is dearer than the start
        if state["phase"] >= 1:
            self._begin_cooling()
        length, phase = self._cooling_length(elapsed), float(state["phase"])
        left = max(1, int(length - (self.evaluations - int(state["began"])) / chains))
        moves = max(1, int(min(_BATCH, length / _LEAST_BATCHES, left, most // chains, self.evaluations + _FIRST_BATCH)))
        later = 1.0 if moves >= left else phase + (1 - phase) * moves / left
        # A cooling that is too short to repair a hot start begins cooler.
        ample = min(1, length / self.graph.links / _AMPLE_MOVES_A_LINK)
        hottest = max(method.greedy_cold, method.greedy_hot * ample**2)
        hot, cold = (hottest * (method.greedy_cold / hottest) ** at for at in (phase, later))
        self._anneal(moves, hot, cold if later < 1 else cold * _QUENCH)
        state["phase"] = np.array(later)
