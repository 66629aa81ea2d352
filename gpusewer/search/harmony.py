"""Harmony search (Geem et al. 2001), as Tan et al. (2019) apply it to sewers."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gpusewer.backends.base import Call
from gpusewer.model.expression import blend
from gpusewer.search.base import Share, State
from gpusewer.search.population import Method, Population
from gpusewer.search.random import draw, uniform

_SEARCHES_A_GROUP = 32
_STEPS_A_GENE = 500  # what one search needs to settle


class HarmonySearch(Method):
    memory_size: Annotated[int, Field(ge=1, le=1000)] = 10
    memory_rate: Share = 0.95  # chance that a gene comes from memory
    pitch_rate: Share = 0.10  # chance that such a gene is nudged
    fret_width: Share = 0.05  # the largest nudge, as a share of the gene's range; at least one size

    def shape(self, genes: int, evaluations: int, breadth: int) -> tuple[int, int]:
        return lockstep(evaluations // (_STEPS_A_GENE * genes), breadth)

    def step(self, population: Population) -> list[Call]:
        p, genes, rows = population, population.scorer.genes, self.memory_size
        fret = p.constant(np.maximum(self.fret_width * (genes.high - genes.low), genes.discrete))
        memory = p.array("memory", (p.gene_count, rows, p.width))
        ranks = p.array("ranks", (rows + 1, p.width), np.inf, np.float64)
        rates = self.memory_rate, self.pitch_rate
        return [
            p.call(improvise, p.seed, p.width, p.gene_count, p.low, p.high, rows, *rates, fret, memory, p.genes),
            *p.evaluate(),
            p.call(remember, p.width, p.gene_count, rows, p.penalty, p.genes, p.cost, p.violation, memory, ranks),
        ]

    def adopt(self, population: Population, arrays: State, genes: np.ndarray, record: np.ndarray) -> None:
        ranks = arrays["ranks"][0, :, 0]
        worst = ranks[:-1].argmax()
        arrays["memory"][0, :, worst, 0], ranks[worst] = genes, record[1] + population.penalty * record[0]
        ranks[-1] = ranks[:-1].max()


def lockstep(searches: int, breadth: int) -> tuple[int, int]:
    """Groups of independent searches: as many as the budget can feed, in whole vectors, and on two cores at least."""
    if searches < 2 * _SEARCHES_A_GROUP:
        return (2, 16) if searches >= 4 else (1, max(searches, 1))
    return min(searches // (2 * _SEARCHES_A_GROUP) * 2, 8 * breadth), _SEARCHES_A_GROUP


def improvise(step: int, seed: np.uint32, width: int, gene_count: int, *args: Any) -> None:
    low, high, rows, memory_rate, pitch_rate, fret, memory, genes = args
    low, high, bits = low[:, None], high[:, None], draw(seed, step, genes.shape)
    choice, amount, recalled = uniform(bits), uniform(bits, 1), memory_rate * (step >= rows)
    x = np.take_along_axis(memory, (uniform(bits, 2) * rows).astype(np.intp)[:, :, None], axis=2)[:, :, 0]
    x += (choice < recalled * pitch_rate) * (2 * amount - 1) * fret[:, None]
    np.clip(blend(choice < recalled, x, low + amount * (high - low)), low, high, out=genes)


def remember(step: int, width: int, gene_count: int, rows: int, penalty: float, *arrays: np.ndarray) -> None:
    genes, cost, violation, memory, ranks = arrays
    rank = cost + penalty * violation
    group, search = np.nonzero(rank < ranks[:, rows])
    worst = ranks[group, :rows, search].argmax(axis=1)
    memory[group, :, worst, search], ranks[group, worst, search] = genes[group, :, search], rank[group, search]
    ranks[:, rows] = ranks[:, :rows].max(axis=1)
