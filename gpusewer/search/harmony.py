"""Harmony search (Geem et al. 2001), as Tan et al. (2019) apply it.

cuda_kernels/shared/search/harmony.cuh is its kernel.
"""

from __future__ import annotations

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from gpusewer.backends.base import VECTOR, whole_multiple
from gpusewer.backends.fields import Fields
from gpusewer.model.expression import blend
from gpusewer.search.base import Count, Share, State
from gpusewer.search.method import Groups, Method
from gpusewer.search.population import PopulationState
from gpusewer.search.random import second_uniform, third_uniform, uniform

_SEARCHES_A_GROUP = 32
_STEPS_A_GENE = 500  # what one search needs to settle
_SAME_RANK = 0.05  # in money; float32 sums differ by this much


class HarmonySearch(Method):
    """On the whole network each candidate is a search with its own memory. In a district they share one."""

    memory_size: Annotated[int, Field(ge=1, le=1000)] = 10
    memory_rate: Share = 0.95  # chance that a gene comes from memory
    pitch_rate: Share = 0.10  # chance that such a gene is nudged
    fret_width: Share = 0.05  # the largest nudge, as a share of the gene's range; at least one size
    harmonies: Count = 64  # improvised at each step in a district
    iterations: Count = 192  # steps of a round in districts

    file: ClassVar[str] = "shared/search/harmony.cuh"
    district_defaults: ClassVar[dict[str, Any]] = {"memory_size": 8, "memory_rate": 0.9}
    upgrade_defaults: ClassVar[dict[str, Any]] = {
        "district_size": 12,
        "harmonies": 32,
        "iterations": 12,
        "memory_size": 4,
    }
    trial_settings: ClassVar[dict[str, Any]] = {"memory_size": 2}

    @property
    def structure(self) -> str:
        return "SharedHarmony" if self.districts else "SoloHarmony"

    @property
    def group_size(self) -> int:
        return self.harmonies

    @property
    def round_steps(self) -> int:
        return self.iterations

    @property
    def copies(self) -> int:
        return 3 + (0 if self.districts else self.memory_size)

    def shape(self, genes: int, evaluations: int, breadth: int) -> tuple[int, int]:
        return lockstep(evaluations // (_STEPS_A_GENE * genes), breadth)

    def rule(self, population: PopulationState, steps: int) -> Fields:
        rows, genes, width = self.memory_size, population.gene_stride, population.width
        rates = Fields(rows=rows, memory_rate=self.memory_rate, pitch_rate=self.pitch_rate, fret_width=self.fret_width)
        if not self.districts:
            memory = population.array("memory", (genes, rows, width))
            return Fields(
                rates=rates, memory=memory, ranks=population.array("ranks", (rows + 1, width), np.inf, np.float64)
            )
        row_stride = whole_multiple(rows, VECTOR)
        memory = population.array("memory", (genes, row_stride))
        ranks = population.array("ranks", (rows,), np.inf, np.float64)
        return Fields(rates=rates, row_stride=row_stride, memory=memory, ranks=ranks)

    def propose(self, rule: Fields, groups: Groups) -> None:
        rates, bits = rule.rates, groups.draw()
        row = (third_uniform(bits) * rates.rows).astype(np.intp)
        if groups.in_districts:
            if groups.age == 0:  # every row starts as the shared design, but only the first is held to its rank
                rule.memory[:] = groups.elite
                rule.ranks[:] = np.where(np.arange(rates.rows) == 0, 0, np.inf)
            memory_rate, recalled = rates.memory_rate, np.take_along_axis(rule.memory, row, axis=2)
        else:
            memory_rate = rates.memory_rate if groups.age >= rates.rows else 0.0
            recalled = np.take_along_axis(rule.memory, row[:, :, None], axis=2)[:, :, 0]
        choice, amount = uniform(bits), second_uniform(bits)
        nudge = (choice < memory_rate * rates.pitch_rate) * (2 * amount - 1) * groups.part_of_range(rates.fret_width)
        groups.set_genes(blend(choice < memory_rate, recalled + nudge, groups.anywhere(amount)))

    def judge(self, rule: Fields, groups: Groups) -> None:
        (_remember_winners if groups.in_districts else _remember_each)(rule, groups)

    def adopt(self, first_group: State, genes: np.ndarray, rank: float) -> None:
        ranks = first_group["ranks"][:, 0]
        worst = ranks[:-1].argmax()
        first_group["memory"][:, worst, 0] = genes
        ranks[worst] = rank
        ranks[-1] = ranks[:-1].max()


def lockstep(searches: int, breadth: int) -> tuple[int, int]:
    """Groups of independent searches: as many as the budget can feed, in whole vectors, and on two cores at least."""
    if searches < 2 * _SEARCHES_A_GROUP:
        return (2, VECTOR) if searches >= 4 else (1, max(searches, 1))
    return min(searches // (2 * _SEARCHES_A_GROUP) * 2, 8 * breadth), _SEARCHES_A_GROUP


def _remember_each(rule: Fields, groups: Groups) -> None:
    rank, rows = groups.rank, rule.rates.rows
    group, search = np.nonzero(rank < rule.ranks[:, rows])
    worst = rule.ranks[group, :rows, search].argmax(axis=1)
    rule.memory[group, :, worst, search] = groups.all.genes[group, :, search]
    rule.ranks[group, worst, search] = rank[group, search]
    rule.ranks[:, rows] = rule.ranks[:, :rows].max(axis=1)


def _remember_winners(rule: Fields, groups: Groups) -> None:
    """A harmony that ranks the same as one in the memory is left out, or copies of the best would soon fill it."""
    rank = np.take_along_axis(groups.rank, groups.all.winner[:, None], axis=1)
    known = (np.abs(rule.ranks - rank) < _SAME_RANK).any(axis=1)
    group = np.flatnonzero(~known & (rank[:, 0] < rule.ranks.max(axis=1)))
    worst = rule.ranks[group].argmax(axis=1)
    rule.memory[group, :, worst] = groups.winners_genes[group]
    rule.ranks[group, worst] = rank[group, 0]
