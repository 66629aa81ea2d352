"""MAX-MIN ant system (Stützle and Hoos 2000), with the settings of Moeini and Afshar (2019)."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gpusewer.backends.base import Call
from gpusewer.search.base import Count, Parameters, Positive, Share, State
from gpusewer.search.population import Method, Population
from gpusewer.search.random import draw, uniform


class Trails(Parameters):
    """Trails are scaled so that the largest allowed is 1."""

    ants: Count = 200
    iterations: Count = 1000  # after these a colony starts afresh, while the budget lasts
    alpha: Annotated[float, Field(gt=0, le=10)] = 1.0  # the power of the trail in an ant's choice
    persistence: Share = 0.95
    best_chance: Annotated[float, Field(gt=0, lt=1)] = 0.2  # that a settled colony's ant repeats its best path

    def least_trail(self, decisions: int, mean_options: float) -> float:
        each = self.best_chance ** (1 / decisions)
        return min((1 - each) / (max(mean_options - 1, 1) * each), 1.0)


class AntColony(Trails, Method):
    options: Annotated[int, Field(ge=2, le=256)] = 17  # values that a continuous gene may take in one stage
    stages: Count = 4  # for continuous genes; each stage searches a narrower range round the best so far
    shrink: Positive = 0.3

    def shape(self, genes: int, evaluations: int, breadth: int) -> tuple[int, int]:
        return min(max(evaluations // (self.ants * self.iterations), 1), 8 * breadth), self.ants

    def step(self, population: Population) -> list[Call]:
        p, genes = population, population.scorer.genes
        counts = np.where(genes.discrete, np.ceil(genes.high - genes.low), self.options).astype(np.int32)
        stages, most = 1 if genes.discrete.any() else self.stages, int(counts.max())
        cycle = max(2, min(self.iterations, p.steps) // stages)
        options, discrete = p.constant(counts, np.int32), p.constant(genes.discrete, np.int32)
        grid = p.array("origin", (p.gene_count,)), p.array("spacing", (p.gene_count,))
        trails, shares = (p.array(name, (p.gene_count, most)) for name in ("trails", "shares"))
        extent = p.width, p.gene_count, p.low, p.high, options
        rates = self.shrink, self.persistence, self.alpha, self.least_trail(p.gene_count, float(counts.mean()))
        state = p.genes, p.winner, p.elite, *grid, trails, shares
        return [
            p.call(lay_trails, *extent, discrete, most, cycle, stages, *rates, *state, items=p.gene_count),
            p.call(walk, p.seed, *extent, most, *grid, shares, p.genes),
            *p.evaluate(),
        ]

    def adopt(self, population: Population, arrays: State, genes: np.ndarray, record: np.ndarray) -> None:
        arrays["genes"][0, :, arrays["winner"][0]] = genes


def lay_trails(step: int, width: int, gene_count: int, low: np.ndarray, high: np.ndarray, *args: Any) -> None:
    options, discrete, most, cycle, stages, shrink, persistence, alpha, least_trail = args[:9]
    genes, winner, elite, origin, spacing, trails, shares = args[9:]
    if step % cycle == 0:
        stage = step // cycle % stages
        span = (high - low) * shrink**stage
        origin[:] = np.where(discrete, low + 0.5, elite - span / 2 if stage else low)
        spacing[:] = np.where(discrete, 1, np.maximum(span / (options - 1), 1e-20))
        trails[:] = 1
    else:
        taken = np.clip((genes[np.arange(len(genes)), :, winner] - origin) / spacing + 0.5, 0, options - 1).astype(int)
        trails[:] = np.maximum(
            persistence * trails + (1 - persistence) * (np.arange(most) == taken[..., None]), least_trail
        )
    np.cumsum(trails**alpha * (np.arange(most) < options[:, None]), axis=2, out=shares)


def walk(step: int, seed: np.uint32, width: int, gene_count: int, *args: Any) -> None:
    low, high, _, most, origin, spacing, shares, genes = args
    spin = uniform(draw(seed, step, genes.shape)) * shares[..., -1:]
    taken = np.zeros(genes.shape, dtype=np.uint8)
    for option in range(most - 1):
        taken += spin >= shares[..., option, None]
    np.clip(origin[..., None] + taken * spacing[..., None], low[:, None], high[:, None], out=genes)
