"""`hs`, `pso`, `aco` or `sa` on an upgrade: after the start, rounds that each search one district of the best design.

A storm takes so much longer than a method's own step that the step runs on the host, in the method's NumPy code.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import networkx
import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.backends.plain import NumpyBackend
from gpusewer.backends.program import Program, include
from gpusewer.search.base import Budget, State
from gpusewer.search.method import Groups, Method, Space
from gpusewer.search.population import PopulationState, keep_best
from gpusewer.upgrade.judge import ENGINE, Judge
from gpusewer.upgrade.ledger import COST, VIOLATION, Ledger
from gpusewer.upgrade.limits import work_of
from gpusewer.upgrade.problem import Upgrade
from gpusewer.upgrade.start import Phase, Start

_WIDTHS = {"cuda": 256, "cpu": 16, "numpy": 16, ENGINE: 4}  # designs that the start tries at once
_DEFAULT_WORK = {"cuda": 4e10, "cpu": 4e9, "numpy": 2e7, ENGINE: 1e8}  # links × steps × evaluations
_FEWEST_BATCHES, _MOST_BATCHES = 40, 2000  # of that width, by default
_QUICK_WORK, _MOST_WIDTHS_OF_MOVES = 4e6, 8  # links × steps of a storm, below which a batch may be several widths
_STARTS, _AMPLE = 3, 60  # starts differ by several per cent, so with that many evaluations a gene the best is taken
_PENALTY = 3.0  # times what the start paid for each m³ that it saved
_DEARER = 0.01  # the share by which a candidate may cost more than the best, and still be routed
_REACH = 2  # steps above the best design, up to which a gene ranges in a round
_NEARNESS_OF_CHANGES = 0.5  # a gene that the best design uses counts as this much of its distance from a centre
_LEAST_LUCK = 0.3  # and any gene by chance as this much
_ALMOST_ONE = 0.999


class UpgradeSearch:
    """One batch is one step of the start, or of the method."""

    step_size = 1

    def __init__(self, judge: Judge, method: Method, budget: Budget, money: float | None) -> None:
        self.choices, self.method, self.seed = judge.choices, method, budget.seed
        planned_for = ENGINE if judge.backend == ENGINE else budget.planned_for or judge.backend
        problem = judge.problem
        width, work = _WIDTHS[planned_for], work_of(problem.bundle.file) * len(problem.keys.storms)
        widths_of_moves = 1 if planned_for == ENGINE else int(np.clip(_QUICK_WORK / work, 1, _MOST_WIDTHS_OF_MOVES))
        self.ledger = Ledger(judge, money)
        self._new_start = partial(Start, self.ledger, width, widths_of_moves * width, budget.seed)
        self.start = self._new_start()
        self.live = budget.population or max(1, method.group_size * width // _WIDTHS["cpu"])
        affordable = _DEFAULT_WORK[planned_for] / work
        self.default_evaluations = int(np.clip(affordable, _FEWEST_BATCHES * width, _MOST_BATCHES * width))
        is_ample = min(budget.evaluations or np.inf, affordable) >= _AMPLE * len(self.choices)
        self.starts_left = _STARTS - 1 if is_ample and money is None else 0
        self.step = 0  # of the method
        self.district = np.zeros(min(method.district_size, len(self.choices)), dtype=int)
        self.base, self.base_score = self.start.design, self.start.score  # the design that this round began with
        self._restored: State = {}

    @property
    def evaluations(self) -> int:
        return self.ledger.evaluations

    def get_ready(self) -> None:
        return

    def advance(self, most: int, elapsed: float) -> None:
        if self.start.phase != Phase.DONE:
            self.start.advance()
        elif self.starts_left:
            self.start, self.starts_left = self._new_start(), self.starts_left - 1
        elif not self.finished():
            self._take_step()

    def finished(self) -> str:
        return "nothing floods" if self.start.phase == Phase.DONE and self.best() == (0, 0) else ""

    @property
    def is_still_enlarging(self) -> bool:
        return self.start.phase <= Phase.ENLARGING

    def best(self) -> tuple[float, float]:
        if not self.evaluations:
            return np.inf, np.inf
        scores = self.ledger.scores[:, 0]
        return float(self.ledger.ranking.shortfall(scores)), float(scores[COST])

    @cached_property
    def _running(self) -> tuple[PopulationState, Fields]:
        """Once the start is done, since its cost sets the scale of money."""
        cost, new = self.start.least_score[COST], np.count_nonzero(self.start.least_design)
        space = Space(self.choices.genes, len(self.choices), cost or 1.0, cost / max(new, 1) or 1.0)
        program = Program.of(include(self.method.file))
        population = PopulationState(
            space, NumpyBackend(), program, self.method, self.seed, 1, self.live, len(self.district)
        )
        saved = self.ledger.first_violation - self.start.least_score[VIOLATION]
        price = self.method.penalty or _PENALTY * space.cost_scale / (saved if 0 < saved < np.inf else 1)
        population.fields = population.fields.but(penalty=price)
        rule = self.method.rule(population, self.method.round_steps)
        for name, array in population.arrays.items():
            array[...] = self._restored.get(name, array)
        return population, rule

    @cached_property
    def _neighbours(self) -> networkx.Graph:
        """Nodes, with the genes that lie at or between them."""
        graph = networkx.Graph([link.ends for link in self.choices.problem.site.links])
        graph.add_edges_from((gene, node) for gene, pipe in enumerate(self.choices.pipes) for node in pipe.ends)
        graph.add_edges_from(enumerate(self.choices.tank_nodes, start=len(self.choices.pipes)))
        return graph

    def _begin_round(self, population: PopulationState) -> None:
        """The district lies round one change of the best design, with a liking for other changes."""
        random = np.random.default_rng([self.seed, self.step])
        self.base, self.base_score = self.ledger.best, self.ledger.scores[:, 0]
        centre = random.choice(np.flatnonzero(self.base) if self.base.any() else len(self.base))
        steps = networkx.single_source_shortest_path_length(self._neighbours, centre)
        distance = np.array([steps.get(gene, len(self._neighbours)) for gene in range(len(self.base))])
        distance = (
            distance * np.where(self.base > 0, _NEARNESS_OF_CHANGES, 1) * random.uniform(_LEAST_LUCK, 1, len(distance))
        )
        self.district = np.argsort(distance, kind="stable")[: len(self.district)]
        population.fields.records[:] = 0
        population.fields.elite[:] = self.base[self.district] + 0.5

    def _ranges(self) -> np.ndarray:
        ranges = np.zeros(
            (1, len(self.district), 1), dtype=[(name, np.float32) for name in ("low", "high", "discrete")]
        )
        ranges["high"][0, :, 0] = (
            np.minimum(self.choices.most[self.district], self.base[self.district] + _REACH) + _ALMOST_ONE
        )
        ranges["discrete"] = 1
        return ranges

    def _take_step(self) -> None:
        population, rule = self._running
        age = self.step % self.method.round_steps
        if age == 0:
            self._begin_round(population)
        gene_count = np.full((1, 1, 1), len(self.district))
        groups = Groups(population.fields, self._ranges(), gene_count, True, self.step % 2**32, age)
        with np.errstate(all="ignore"):
            self.method.propose(rule, groups)
        genes = np.repeat(self.base[:, None].astype(np.float32), self.live, axis=1)
        genes[self.district] = population.fields.genes[0, :, : self.live]
        population.fields.cost[:], population.fields.violation[:] = np.inf, np.inf
        self._score(self.choices.decode(genes), population.fields)
        with np.errstate(all="ignore"):
            keep_best(groups)
            self.method.judge(rule, groups)
        self.step += 1

    def _score(self, designs: np.ndarray, population: Fields) -> None:
        """By what each adds to the design that the round began with. One that is too dear to win is not routed."""
        ledger, (shortfall, cost) = self.ledger, self.best()
        limit = ledger.budget if shortfall else cost
        is_hopeful = self.choices.cost(designs) <= (np.inf if limit is None else limit * (1 + _DEARER))
        hopeful = np.flatnonzero(is_hopeful) if is_hopeful.any() else np.arange(1)
        scores = ledger.score(designs[:, hopeful])
        added = scores - self.base_score[:, None]
        if ledger.budget is not None and self.base_score[VIOLATION]:
            # The money is there to be spent: flooding takes the place of cost, and overspending that of violation.
            overspent = np.maximum(scores[COST] - ledger.budget, 0)
            added[COST], added[VIOLATION] = (
                added[VIOLATION] * population.penalty / _PENALTY,
                _PENALTY * overspent / population.penalty,
            )
        population.cost[0, hopeful], population.violation[0, hopeful] = added[COST], added[VIOLATION]

    def designs(self) -> Iterator[Upgrade]:
        return map(self.choices.upgrade, self.ledger.finalists.T)

    def outcome(self) -> State:
        return {f"ledger.{name}": array for name, array in self.ledger.save().items()} | {
            "phase": np.array(self.start.phase)
        }

    def save(self) -> State:
        method = self._running[0].arrays if self.step else {}
        own = {"step": np.array(self.step), "district": self.district, "base": self.base, "base_score": self.base_score}
        own["starts_left"] = np.array(self.starts_left)
        parts = {"start": self.start.save(), "method": method, "round": own}
        return self.outcome() | {
            f"{part}.{name}": array.copy() for part, each in parts.items() for name, array in each.items()
        }

    def restore(self, state: State) -> None:
        def part(prefix: str) -> State:
            return {name.removeprefix(prefix): array for name, array in state.items() if name.startswith(prefix)}

        self.ledger.restore(part("ledger."))
        self.start.phase = Phase(int(state["phase"]))
        if own := part("round."):
            self.start.restore(part("start."))
            self.step, self.district, self._restored = int(own["step"]), own["district"], part("method.")
            self.starts_left = int(own["starts_left"])
            self.base, self.base_score = own["base"], own["base_score"]

    def migrant(self) -> np.ndarray:
        return self.ledger.best.astype(float) if self.evaluations else np.empty(0)

    def adopt(self, migrant: np.ndarray) -> None:
        """The next round starts from it, if it is better."""
        if self.evaluations:
            self.ledger.score(self.choices.decode(migrant[:, None]))
