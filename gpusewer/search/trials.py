"""The first-use checks of the kernels `search` and `join`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.backends.self_check import Pair, Stepper, check_once, in_lockstep
from gpusewer.evaluate.partitions import make_partition, tiers_on, whole_network
from gpusewer.evaluate.plan import Plan
from gpusewer.evaluate.scorer import Scorer
from gpusewer.search.base import State
from gpusewer.search.method import Method
from gpusewer.search.population import COST, NO_DESIGN, Population, search_program
from gpusewer.search.shared_design import SharedDesign

_GROUPS, _LIVE, _STEPS = 12, 40, 3  # a group fills more than one warp
_DISTRICT_ROWS = 5


class _Trial:
    """A small search of a plan's excerpt, on one back end."""

    def __init__(self, plan: Plan, method: Method, backend: Backend) -> None:
        self.backend, scorer, random = backend, Scorer(plan, backend), np.random.default_rng(0)
        self.partition = make_partition(plan, _DISTRICT_ROWS, 0, random) if method.districts else whole_network(plan)
        groups, gene_stride = max(_GROUPS, len(self.partition)), self.partition.ranges.shape[1]
        self.population = Population(scorer, method, 0, groups, _LIVE, gene_stride)
        self.borders = self.partition.on(backend)
        shared, self.first_cost = NO_DESIGN, 0.0  # to which the scores in districts are added
        if method.districts:
            self.design = SharedDesign(scorer)
            self.design.lay(random.uniform(plan.genes.low, plan.genes.high))
            shared, self.first_cost = self.design.fields, self.design.score(self.design.present)[1]
        call = self.population.call(method.rule(self.population, 100), self.borders, len(plan), shared)
        self.stepper = Stepper(backend, backend.prepare(call), self.population.arrays)

    def join_random_offers(self) -> np.ndarray:
        random, fields = np.random.default_rng(1), self.population.fields
        ranges = self.partition.ranges[np.arange(self.population.groups) % len(self.partition)]
        self.backend.write(fields.elite, random.uniform(ranges["low"], ranges["high"]))
        self.backend.write(fields.records, np.column_stack([np.zeros(len(ranges)), -random.random(len(ranges))]))
        self.design.join(self.borders, tiers_on(self.backend, self.partition.tiers), self.population)
        return np.array([self.design.score(self.design.present), self.design.score(self.design.best)])


def _new_elites(state: State) -> Pair:
    """After a first step: the elites that it set, and the genes of its winners."""
    groups = np.arange(len(state["winner"]))
    won = state["records"][:, COST] == state["cost"][groups, state["winner"]]
    won &= state["records"][:, COST] != 0  # in districts, that is the shared design's own score
    return state["elite"][won], state["genes"][groups, :, state["winner"]][won]


def check_kernels(scorer: Scorer, method: Method) -> None:
    def trial(*backends: Backend) -> Iterator[Pair]:
        small = type(method)(**method.trial_settings, districts=method.districts, penalty=1.0).settled(0)
        device, twin = (_Trial(scorer.plan.excerpt, small, backend) for backend in backends)
        for step, (found, expected) in enumerate(in_lockstep(device.stepper, twin.stepper, _STEPS)):
            yield from ((found[name], expected[name]) for name in ("genes", "violation"))
            for name in found.keys() & {"cost", "records", "ranks"}:
                yield device.first_cost + found[name], twin.first_cost + expected[name]
            if step == 0:
                yield _new_elites(found)
        if method.districts:
            yield device.join_random_offers(), twin.join_random_offers()

    check_once(scorer.backend, search_program(scorer.plan, method), "the search", trial)
