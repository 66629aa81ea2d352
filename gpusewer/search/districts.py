"""A population method on a large network: in each round every district of one shared design is searched on its own.

One cost for a whole network says almost nothing about one gene. A district has few genes, and is judged by what it
adds to the design. The borders move from round to round.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusewer.backends.base import Launcher
from gpusewer.backends.fields import Fields
from gpusewer.evaluate.partitions import Partition, gene_stride, make_partition, tiers_on
from gpusewer.evaluate.scorer import Scorer
from gpusewer.model.design import Design
from gpusewer.model.tree import Tree
from gpusewer.search.base import Budget, State
from gpusewer.search.method import Method
from gpusewer.search.population import Population, groups_that_fill_a_device, require_room
from gpusewer.search.shared_design import SharedDesign
from gpusewer.search.trials import check_kernels

# The share of the rows that each round searches, in turn. Districts of the trunks alone reach much further along them.
_SHARES = (1, 1, 0.3, 1, 1, 0.1, 1, 1, 0.3, 1, 1, 0.03, 1, 1, 0.3)
_SPARE_GROUPS = 1.05  # so that the other partitions, with a few more districts than the first, fit the same arrays
_LEAST_GAIN = 1e-6  # as a share of the cost
_FIRST_ROUND = 40  # steps; early gains are easy


class _Appetite(NamedTuple):
    """By default."""

    pipes: float  # × candidates
    fewest_rounds: int
    most_rounds: int


# Rivals alone gain little, since one group all but solves a district. So a GPU takes more rounds as well.
_APPETITES = {"cuda": _Appetite(3.6e9, 18, 1200), "cpu": _Appetite(1.2e9, 6, 400), "numpy": _Appetite(1e7, 1, 3)}


class Borders(NamedTuple):
    """A partition on its back end."""

    partition: Fields
    tiers: Fields
    pipes: int  # that a candidate usually visits

    @classmethod
    def of(cls, scorer: Scorer, partition: Partition) -> Borders:
        # A change can reach all the way to the outfall, but most stop sooner.
        pipes = len(partition.visits) // len(partition) + max(scorer.plan.forest.height) // 2
        return cls(partition.on(scorer.backend), tiers_on(scorer.backend, partition.tiers), pipes)


class Districts:
    """What runs on one network can share: its starts, and the ways to cut it up, each made when it is first needed."""

    def __init__(self, scorer: Scorer, size: int, starts: list[np.ndarray]) -> None:
        self.scorer, self.size, self.starts = scorer, size, starts
        self.gene_stride = gene_stride(scorer.plan, size)
        self._made: dict[int, Borders] = {}

    def in_round(self, number: int) -> Borders:
        turn, plan = number % len(_SHARES), self.scorer.plan
        if turn not in self._made:
            rows = min(max(int(_SHARES[turn] * len(plan)), self.size), len(plan))
            least_weight = sorted(plan.forest.weight)[-rows]
            partition = make_partition(plan, self.size, least_weight, np.random.default_rng(turn))
            self._made[turn] = Borders.of(self.scorer, partition)
        return self._made[turn]


class DistrictSearch:
    """One batch is one round.

    A candidate in every district makes one evaluation, since together they are one network.
    """

    def __init__(self, districts: Districts, tree: Tree, method: Method, budget: Budget) -> None:
        self.districts, self.tree, self.method, self.seed = districts, tree, method, budget.seed
        self.scorer, self.backend = districts.scorer, districts.scorer.backend
        planned_for = budget.planned_for or self.backend.name
        appetite, count = _APPETITES[planned_for], districts.in_round(0).partition.count
        rounds = appetite.pipes / (len(self.scorer.plan) * method.group_size * method.round_steps)
        steps = int(np.clip(rounds, appetite.fewest_rounds, appetite.most_rounds)) * method.round_steps
        # A GPU has room for many rivals in each district, as long as the budget still pays for the usual steps.
        rivals = -(-groups_that_fill_a_device(method.group_size) // count) if planned_for == "cuda" else 1
        if budget.evaluations:
            rivals = min(rivals, max(1, budget.evaluations // (steps * method.group_size)))
        size = min(budget.population or rivals * method.group_size, budget.evaluations or 10**15)
        require_room(size, 4 * count * districts.gene_stride * method.copies)
        rivals = -(-size // method.group_size)
        self.live, self.groups = size // rivals, int(rivals * count * _SPARE_GROUPS)
        self.step_size = rivals * self.live
        self.default_evaluations = steps * self.step_size
        self.step = self.round = 0
        self._low = np.inf, np.inf  # the violation and cost that the shared design reached with its last gain
        self._last_gain = 0  # a round
        self._population: Population | None = None
        self._rules: dict[int, Fields] = {}
        self._restored: State | None = None

    @cached_property
    def design(self) -> SharedDesign:
        check_kernels(self.scorer, self.method)
        design = SharedDesign(self.scorer)
        if self._restored:
            self.backend.write(design.best_genes, self._restored["best_genes"])
            self.backend.write(design.best, self._restored["best"])
            design.lay(self._restored["genes"])
        else:
            design.lay_first_valid(self.districts.starts)
        return design

    @property
    def evaluations(self) -> int:
        return self.step * self.step_size

    def _ready_for(self, borders: Borders, steps: int) -> tuple[Population, Fields]:
        groups = max(self.groups, borders.partition.count)
        if not self._population or self._population.groups != groups:
            self._population, self._rules = None, {}  # frees the old arrays first
            self._population = Population(
                self.scorer, self.method, self.seed, groups, self.live, self.districts.gene_stride
            )
        if steps not in self._rules:
            self._rules[steps] = self.method.rule(self._population, steps)
        return self._population, self._rules[steps]

    def get_ready(self) -> None:
        self._prepare(self.districts.in_round(self.round), self.method.round_steps)

    def _prepare(self, borders: Borders, steps: int) -> tuple[Population, Launcher]:
        population, rule = self._ready_for(borders, steps)
        call = population.call(rule, borders.partition, borders.pipes, self.design.fields, self.step)
        return population, self.backend.prepare(call)

    def advance(self, most: int, elapsed: float) -> None:
        steps = max(1, min(self.method.round_steps, self.step + _FIRST_ROUND, most // self.step_size))
        borders = self.districts.in_round(self.round)
        population, launch = self._prepare(borders, steps)
        launch(self.step, steps)
        self.design.join(borders.partition, borders.tiers, population)
        self.step += steps
        self.round += 1
        self._begin_again_if_stuck()

    def _begin_again_if_stuck(self) -> None:
        """No district can move a whole trunk, so when no partition gains any more, the design starts from
        random genes."""
        violation, cost = self.design.score(self.design.present)
        if (violation, cost + _LEAST_GAIN * abs(cost)) < self._low:
            self._low, self._last_gain = (violation, cost), self.round
        elif self.round - self._last_gain >= len(_SHARES):
            genes = self.scorer.plan.genes
            self.design.lay(np.random.default_rng([self.seed, self.round]).uniform(genes.low, genes.high))
            self._low, self._last_gain = (np.inf, np.inf), self.round

    def best(self) -> tuple[float, float]:
        return self.design.score(self.design.best)

    def finished(self) -> str:
        return ""

    def designs(self) -> Iterator[Design]:
        yield from self.scorer.designs(self.tree, self.outcome()["best_genes"][None])

    def save(self) -> State:
        arrays = {"genes": self.design.fields.genes, "best_genes": self.design.best_genes, "best": self.design.best}
        counters = {"step": self.step, "round": self.round, "last_gain": self._last_gain, "low": self._low}
        state = {name: self.backend.download(array) for name, array in arrays.items()}
        return state | {name: np.array(value) for name, value in counters.items()}

    def outcome(self) -> State:
        has_not_moved = self._restored and self._restored["step"] == self.step
        return self._restored if self._restored and has_not_moved else self.save()

    def restore(self, state: State) -> None:
        self.step, self.round, self._last_gain = (int(state[name]) for name in ("step", "round", "last_gain"))
        self._low, self._restored = tuple(state["low"].tolist()), state

    def migrant(self) -> np.ndarray:
        return np.append(self.best(), self.backend.download(self.design.best_genes))

    def adopt(self, migrant: np.ndarray) -> None:
        if tuple(migrant[:2]) < self.best():
            self.design.lay(migrant[2:])
            self._last_gain = self.round
