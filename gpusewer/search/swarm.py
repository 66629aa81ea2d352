"""Particle swarm with falling inertia and pulls, as Navin et al. apply it.

cuda_kernels/shared/search/swarm.cuh is its kernel.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.model.expression import blend
from gpusewer.search.base import AtLeastZero, Count, Positive, Share
from gpusewer.search.method import Groups, Method
from gpusewer.search.population import PopulationState
from gpusewer.search.random import second_uniform, third_uniform, uniform


class ParticleSwarm(Method):
    swarm_size: Count = 500
    iterations: Count = 80  # after these a swarm scatters again, keeping only its best, while the budget lasts
    first_inertia: AtLeastZero = 0.7
    last_inertia: AtLeastZero = 0.2
    first_pull: AtLeastZero = 2.0  # towards the particle's own best, and the swarm's
    last_pull: AtLeastZero = 0.5
    top_speed: Positive = 0.2  # share of a gene's range in one step; at least one size
    scatter: Share = 1.0  # share of a particle's genes that start anywhere; the others start at the swarm's best
    flights: Count = 8  # from one scattering to the next, in a round in districts

    file: ClassVar[str] = "shared/search/swarm.cuh"
    district_defaults: ClassVar[dict[str, Any]] = {"swarm_size": 64, "iterations": 24, "scatter": 0.3}
    upgrade_defaults: ClassVar[dict[str, Any]] = {"district_size": 12, "swarm_size": 32, "iterations": 6, "flights": 2}

    @property
    def structure(self) -> str:
        return "Swarm"

    @property
    def group_size(self) -> int:
        return self.swarm_size

    @property
    def round_steps(self) -> int:
        return self.iterations * self.flights

    def shape(self, genes: int, evaluations: int, breadth: int) -> tuple[int, int]:
        return min(max(evaluations // (self.swarm_size * self.iterations), 1), 8 * breadth), self.swarm_size

    def rule(self, population: PopulationState, steps: int) -> Fields:
        cycle, genes, width = max(2, min(self.iterations, steps)), population.gene_stride, population.width
        pulls = np.linspace(self.first_pull, self.last_pull, cycle)
        inertia = np.linspace(self.first_inertia, self.last_inertia, cycle)
        schedule = population.program.table("Pulls", cycle, inertia=inertia, own=pulls, leader=pulls)
        return Fields(
            cycle=cycle,
            schedule=population.backend.upload(schedule),
            top_speed=self.top_speed,
            scatter=self.scatter,
            own_best=population.array("own_best", (genes, width)),
            velocity=population.array("velocity", (genes, width)),
            improved=population.array("improved", (width,)),
            ranks=population.array("ranks", (width,), np.inf, np.float64),
        )

    def propose(self, rule: Fields, groups: Groups) -> None:
        (_fly if groups.age % rule.cycle else _scatter)(rule, groups)

    def judge(self, rule: Fields, groups: Groups) -> None:
        rank, best = groups.rank, rule.ranks if groups.age % rule.cycle else np.inf
        rule.improved[:] = rank < best
        rule.ranks[:] = np.minimum(rank, best)


def _scatter(swarm: Fields, groups: Groups) -> None:
    bits = groups.draw()
    scattered = third_uniform(bits) < swarm.scatter
    swarm.own_best[:] = np.where(scattered, groups.anywhere(uniform(bits)), groups.elite)
    swarm.velocity[:] = scattered * (2 * second_uniform(bits) - 1) * groups.part_of_range(swarm.top_speed)
    groups.set_genes(swarm.own_best)


def _fly(swarm: Fields, groups: Groups) -> None:
    bits, positions, pulls = groups.draw(), groups.all.genes, swarm.schedule[groups.age % swarm.cycle]
    swarm.own_best[:] = blend(swarm.improved[:, None] > 0, positions, swarm.own_best)
    speed = pulls["inertia"] * swarm.velocity
    speed += pulls["own"] * uniform(bits) * (swarm.own_best - positions)
    speed += pulls["leader"] * second_uniform(bits) * (groups.elite - positions)
    top_speed = groups.part_of_range(swarm.top_speed)
    np.clip(speed, -top_speed, top_speed, out=swarm.velocity)
    groups.set_genes(positions + swarm.velocity)
