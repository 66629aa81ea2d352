"""Particle swarm with falling inertia and pulls, as Navin et al. apply it to sewers."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusewer.backends.base import Call
from gpusewer.model.expression import blend
from gpusewer.search.base import AtLeastZero, Count, Positive
from gpusewer.search.population import Method, Population
from gpusewer.search.random import draw, uniform


class ParticleSwarm(Method):
    swarm_size: Count = 500
    iterations: Count = 80  # after these a swarm scatters again, keeping only its best, while the budget lasts
    first_inertia: AtLeastZero = 0.7
    last_inertia: AtLeastZero = 0.2
    first_pull: AtLeastZero = 2.0  # towards the particle's own best, and the swarm's
    last_pull: AtLeastZero = 0.5
    top_speed: Positive = 0.2  # share of a gene's range in one step; at least one size

    def shape(self, genes: int, evaluations: int, breadth: int) -> tuple[int, int]:
        return min(max(evaluations // (self.swarm_size * self.iterations), 1), 8 * breadth), self.swarm_size

    def step(self, population: Population) -> list[Call]:
        p, genes, cycle = population, population.scorer.genes, max(2, min(self.iterations, population.steps))
        first, last = (self.first_inertia, *[self.first_pull] * 2), (self.last_inertia, *[self.last_pull] * 2)
        schedule = p.constant(np.linspace(first, last, cycle))
        top_speed = p.constant(np.maximum(self.top_speed * (genes.high - genes.low), genes.discrete))
        own_best, velocity = (p.array(name, (p.gene_count, p.width)) for name in ("own_best", "velocity"))
        improved, ranks = p.array("improved", (p.width,)), p.array("ranks", (p.width,), np.inf, np.float64)
        state = p.elite, improved, own_best, velocity, p.genes
        return [
            p.call(fly, p.seed, p.width, p.gene_count, p.low, p.high, cycle, schedule, top_speed, *state),
            *p.evaluate(),
            p.call(judge_particles, p.width, cycle, p.penalty, p.cost, p.violation, ranks, improved),
        ]


def fly(step: int, seed: np.uint32, width: int, gene_count: int, *args: Any) -> None:
    low, high, cycle, schedule, top_speed, leader, improved, own_best, velocity, genes = args
    low, high, top_speed, bits = low[:, None], high[:, None], top_speed[:, None], draw(seed, step, genes.shape)
    if step % cycle == 0:
        own_best[:] = genes[:] = low + uniform(bits) * (high - low)
        velocity[:] = (2 * uniform(bits, 1) - 1) * top_speed
        return
    inertia, own_pull, leader_pull = schedule[step % cycle]
    own_best[:] = blend(improved[:, None] > 0, genes, own_best)
    pull = own_pull * uniform(bits) * (own_best - genes) + leader_pull * uniform(bits, 1) * (leader[:, :, None] - genes)
    np.clip(inertia * velocity + pull, -top_speed, top_speed, out=velocity)
    np.clip(genes + velocity, low, high, out=genes)


def judge_particles(step: int, width: int, cycle: int, penalty: float, *arrays: np.ndarray) -> None:
    cost, violation, ranks, improved = arrays
    rank, best = cost + penalty * violation, ranks if step % cycle else np.inf
    improved[:] = rank < best
    ranks[:] = np.minimum(rank, best)
