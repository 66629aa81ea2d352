"""MAX-MIN ant system on a fixed layout. cuda_kernels/shared/search/ants.cuh is its kernel."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from gpusewer.backends.fields import Fields
from gpusewer.search.base import Count, Positive, Share, State
from gpusewer.search.method import Groups, Method
from gpusewer.search.population import PopulationState
from gpusewer.search.random import uniform
from gpusewer.search.trails import Trails, pick_option, reinforce, summed_appeal

_LEAST_SPACING = 1e-20


class AntColony(Trails, Method):
    """Option j of a gene is the value origin + j × spacing."""

    options: Annotated[int, Field(ge=2, le=256)] = 17  # values that a continuous gene may take in one stage
    stages: Count = 4  # for continuous genes; each stage searches a narrower range round the best so far
    shrink: Positive = 0.3
    first_trail: Share = 0.2  # in districts, on the options that the shared design does not take

    file: ClassVar[str] = "shared/search/ants.cuh"
    district_defaults: ClassVar[dict[str, Any]] = {"ants": 64, "iterations": 192, "options": 9, "persistence": 0.85}
    upgrade_defaults: ClassVar[dict[str, Any]] = {
        "district_size": 12,
        "ants": 32,
        "iterations": 12,
        "stages": 1,
        "first_trail": 0.1,
    }

    @property
    def structure(self) -> str:
        return "Colony"

    @property
    def group_size(self) -> int:
        return self.ants

    @property
    def round_steps(self) -> int:
        return self.iterations

    def shape(self, genes: int, evaluations: int, breadth: int) -> tuple[int, int]:
        return min(max(evaluations // (self.ants * self.iterations), 1), 8 * breadth), self.ants

    def rule(self, population: PopulationState, steps: int) -> Fields:
        genes, stride = population.space.genes, population.gene_stride
        counts = np.where(genes.discrete, np.ceil(genes.high - genes.low), self.options)
        stages = 1 if genes.discrete.any() and not self.districts else self.stages
        decisions = len(genes) * min(self.district_size / population.space.parts, 1) if self.districts else len(genes)
        most = int(counts.max())
        return Fields(
            rates=self.rates,
            least_trail=self.least_trail(decisions, float(counts.mean())),
            first_trail=self.first_trail,
            options=self.options,
            option_stride=most,
            cycle=max(2, min(self.iterations, steps) // stages),
            stages=stages,
            shrink=self.shrink,
            origin=population.array("origin", (stride,)),
            spacing=population.array("spacing", (stride,)),
            trails=population.array("trails", (stride, most)),
            shares=population.array("shares", (stride, most)),
        )

    def propose(self, rule: Fields, groups: Groups) -> None:
        count = np.where(groups.ranges["discrete"], groups.span.astype(int) + 1, rule.options)[:, :, 0]
        if groups.age % rule.cycle == 0:
            _begin_stage(rule, groups, count)
        else:
            reinforce(rule.trails, _nearest_option(rule, groups.winners_genes, count), rule.rates, rule.least_trail)
        rule.shares[:] = summed_appeal(rule.trails, count[:, :, None], rule.rates)
        taken = pick_option(rule.shares[:, :, None], uniform(groups.draw()))
        groups.set_genes(rule.origin[:, :, None] + taken * rule.spacing[:, :, None])

    def adopt(self, first_group: State, genes: np.ndarray, rank: float) -> None:
        first_group["genes"][:, first_group["winner"]] = genes


def _nearest_option(colony: Fields, values: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.clip((values - colony.origin) / colony.spacing + 0.5, 0, count - 1).astype(int)  # type: ignore[no-any-return]


def _begin_stage(colony: Fields, groups: Groups, count: np.ndarray) -> None:
    """A continuous gene first spans its range, and in later stages a narrower one round the elite's value."""
    stage = groups.age // colony.cycle % colony.stages
    ranges, elite = groups.ranges[:, :, 0], groups.all.elite
    span = groups.span[:, :, 0] * colony.shrink**stage
    colony.spacing[:] = np.where(ranges["discrete"], 1, np.maximum(span / (colony.options - 1), _LEAST_SPACING))
    colony.origin[:] = np.where(ranges["discrete"], ranges["low"] + 0.5, elite - span / 2 if stage else ranges["low"])
    colony.trails[:] = 1
    if groups.in_districts:
        standing = _nearest_option(colony, elite, count)
        # The grid moves a little, so that the shared design is among the options.
        colony.origin[:] = np.where(ranges["discrete"], colony.origin, elite - standing * colony.spacing)
        colony.trails[np.arange(colony.option_stride) != standing[:, :, None]] = colony.first_trail
