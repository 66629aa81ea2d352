"""Simulated annealing, with the schedules and stops that Kumar et al. list.

cuda_kernels/shared/search/anneal.cuh is its kernel.
"""

from __future__ import annotations

from typing import Any, ClassVar, Literal, Self

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.errors import InputError
from gpusewer.model.expression import blend
from gpusewer.search.base import AtLeastZero, Count, Positive, Share, State
from gpusewer.search.harmony import lockstep
from gpusewer.search.method import Groups, Method, Space
from gpusewer.search.population import PopulationState
from gpusewer.search.random import second_uniform, third_uniform, uniform

_STEPS_A_GENE = 1500  # what one chain needs to settle
# The first temperature, as a share of a pipe's cost.
_START = {"geometric": 0.3, "inverse": 0.3, "arithmetic": 0.05, "logarithmic": 0.02, "constant": 0.005}
# The counters of a chain's draws that belong to no gene.
_TOLERANCE_DRAW, _GENE_DRAW, _PARTNER_DRAW = -1, -2, -3
_HALVINGS_OF_REACH = 9
_THIS_STAGE, _LAST_STAGE = 0, 1


class Annealing(Method):
    """Each candidate is a chain of its own. In districts each round is one cooling."""

    schedule: Literal["geometric", "arithmetic", "inverse", "logarithmic", "constant"] = "geometric"
    temperature: Positive | None = None  # at the start, in money
    cooling: Share = 0.93  # from one stage to the next, for the geometric schedule
    stages: Count = 100  # temperatures, over which the budget is spread
    stop_temperature: AtLeastZero = 0.0  # stop once it is colder than this
    stop_acceptance: Share = 0.0  # stop once fewer than this share of a stage's moves are accepted
    chains: Count = 32  # in a district
    iterations: Count = 384  # steps of a round in districts

    file: ClassVar[str] = "shared/search/anneal.cuh"
    district_defaults: ClassVar[dict[str, Any]] = {"stages": 16, "cooling": 0.75}
    upgrade_defaults: ClassVar[dict[str, Any]] = {
        "district_size": 12,
        "chains": 16,
        "iterations": 24,
        "stages": 8,
        "cooling": 0.7,
    }

    def settled(self, pipes: int, as_in_paper: bool = False) -> Self:
        has_own_stop = bool(self.stop_temperature or self.stop_acceptance)
        if has_own_stop and self.districts:
            raise InputError(
                "sa: stop_temperature and stop_acceptance end a single cooling, so they need districts=false"
            )
        return super().settled(pipes, as_in_paper or has_own_stop)

    @property
    def structure(self) -> str:
        return "Chains"

    @property
    def group_size(self) -> int:
        return self.chains

    @property
    def round_steps(self) -> int:
        return self.iterations

    def shape(self, genes: int, evaluations: int, breadth: int) -> tuple[int, int]:
        return lockstep(evaluations // (_STEPS_A_GENE * genes), breadth)

    def temperatures(self, space: Space, steps: int) -> tuple[np.ndarray, int]:
        """One for each stage, and the steps of a stage."""
        stage = np.arange(min(self.stages, steps))
        shares = {
            "constant": np.ones(len(stage)),
            "arithmetic": 1 - stage / len(stage),
            "geometric": self.cooling**stage,
            "inverse": 1 / (1 + stage),
            "logarithmic": np.log(2) / np.log(2 + stage),
        }
        start = self.temperature or _START[self.schedule] * space.pipe_cost
        return start * shares[self.schedule], min(-(-steps // len(stage)), 2**31 - 1)

    def rule(self, population: PopulationState, steps: int) -> Fields:
        (temperatures, hold), width = self.temperatures(population.space, steps), population.width
        return Fields(
            hold=hold,
            stages=len(temperatures),
            temperatures=population.constant(temperatures),
            current=population.array("current", (population.gene_stride, width)),
            accepted=population.array("accepted", (width,)),
            tolerance=population.array("tolerance", (width,)),
            ranks=population.array("ranks", (width,), np.inf, np.float64),
            changes=population.array("changes", (2, width), 0, np.int32),
        )

    def propose(self, rule: Fields, groups: Groups) -> None:
        """Changes one gene, and half of the time a second."""
        temperature = rule.temperatures[groups.age // rule.hold % rule.stages]
        rule.tolerance[:] = -temperature * np.log(1 - uniform(groups.draw(_TOLERANCE_DRAW)[:, 0]))
        if groups.age == 0:
            rule.current[:] = groups.elite if groups.in_districts else groups.anywhere(uniform(groups.draw()))
        else:
            rule.current[:] = blend(rule.accepted[:, None] > 0, groups.all.genes, rule.current)
        first_bits, partner_bits = groups.draw(_GENE_DRAW), groups.draw(_PARTNER_DRAW)
        genes, count = np.arange(rule.current.shape[1])[:, None], groups.gene_count.astype(np.float32)
        is_first = genes == (uniform(first_bits) * count).astype(int)
        is_partner = genes == (uniform(partner_bits) * (2 * count)).astype(int)
        direction = np.where(is_first, _random_sign(first_bits), is_partner * _random_sign(partner_bits))
        reach = np.exp2(-_HALVINGS_OF_REACH * third_uniform(first_bits)) * groups.span
        groups.set_genes(rule.current + direction * np.where(groups.ranges["discrete"], 1, reach))

    def judge(self, rule: Fields, groups: Groups) -> None:
        rank, before = groups.rank, 0.0 if groups.in_districts and groups.age == 0 else rule.ranks
        rule.accepted[:] = taken = rank <= before + rule.tolerance
        rule.changes[:, _THIS_STAGE] += taken & (rank != before)
        rule.ranks[:] = np.where(taken, rank, before)
        if groups.age % rule.hold == rule.hold - 1:
            rule.changes[:, _LAST_STAGE] = rule.changes[:, _THIS_STAGE]
            rule.changes[:, _THIS_STAGE] = 0

    def adopt(self, first_group: State, genes: np.ndarray, rank: float) -> None:
        first_group["current"][:, 0] = genes
        first_group["accepted"][0] = 0
        first_group["ranks"][0] = rank

    def finished(self, population: PopulationState, step: int, steps: int) -> str:
        temperatures, hold = self.temperatures(population.space, steps)
        if temperatures[min(step // hold, len(temperatures) - 1)] < self.stop_temperature:
            return "temperature"
        if self.stop_acceptance and step >= hold:
            changes = population.backend.download(population.arrays["changes"])[:, _LAST_STAGE, : population.live]
            return "acceptance" if changes.mean() / hold < self.stop_acceptance else ""
        return ""


def _random_sign(bits: np.ndarray) -> np.ndarray:
    return np.where(second_uniform(bits) < 0.5, np.float32(-1), np.float32(1))
