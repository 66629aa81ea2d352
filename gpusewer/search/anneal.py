"""Simulated annealing, with the cooling schedules and stop criteria that Kumar et al. list."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from gpusewer.backends.base import Call
from gpusewer.model.expression import blend
from gpusewer.search.base import AtLeastZero, Count, Positive, Share, State
from gpusewer.search.harmony import lockstep
from gpusewer.search.population import Method, Population
from gpusewer.search.random import draw, uniform

_STEPS_A_GENE = 1500  # what one chain needs to settle
_START = {
    "geometric": 0.3,
    "inverse": 0.3,
    "arithmetic": 0.05,
    "logarithmic": 0.02,
    "constant": 0.005,
}  # of a pipe's cost


class Annealing(Method):
    schedule: Literal["geometric", "arithmetic", "inverse", "logarithmic", "constant"] = "geometric"
    temperature: Positive | None = None  # at the start, in money
    cooling: Share = 0.93  # from one stage to the next, for the geometric schedule
    stages: Count = 100  # temperatures, over which the budget is spread
    stop_temperature: AtLeastZero = 0.0  # stop once it is colder than this
    stop_acceptance: Share = 0.0  # stop once fewer than this share of a stage's moves are accepted

    def shape(self, genes: int, evaluations: int, breadth: int) -> tuple[int, int]:
        return lockstep(evaluations // (_STEPS_A_GENE * genes), breadth)

    def temperatures(self, population: Population) -> tuple[np.ndarray, int]:
        """One for each stage, and the steps of a stage."""
        scorer, t = population.scorer, np.arange(min(self.stages, population.steps))
        shares = {
            "constant": np.ones(len(t)),
            "arithmetic": 1 - t / len(t),
            "geometric": self.cooling**t,
            "inverse": 1 / (1 + t),
            "logarithmic": np.log(2) / np.log(2 + t),
        }
        start = self.temperature or _START[self.schedule] * scorer.plan.cost_scale / len(scorer.tree)
        return start * shares[self.schedule], min(-(-population.steps // len(t)), 2**31 - 1)

    def step(self, population: Population) -> list[Call]:
        p, (temperatures, hold) = population, self.temperatures(population)
        accepted, tolerance = p.array("accepted", (p.width,)), p.array("tolerance", (p.width,))
        ranks, changes = p.array("ranks", (p.width,), np.inf, np.float64), p.array("changes", (2, p.width), 0, np.int32)
        cooling = hold, len(temperatures), p.constant(temperatures)
        state = accepted, p.array("current", (p.gene_count, p.width)), p.genes, tolerance
        discrete = p.constant(p.scorer.genes.discrete, np.int32)
        return [
            p.call(perturb, p.seed, p.width, p.gene_count, p.low, p.high, discrete, *cooling, *state),
            *p.evaluate(),
            p.call(metropolis, p.width, hold, p.penalty, p.cost, p.violation, tolerance, ranks, accepted, changes),
        ]

    def adopt(self, population: Population, arrays: State, genes: np.ndarray, record: np.ndarray) -> None:
        arrays["current"][0, :, 0], arrays["accepted"][0, 0] = genes, 0
        arrays["ranks"][0, 0] = record[1] + population.penalty * record[0]

    def finished(self, population: Population, step: int) -> str:
        temperatures, hold = self.temperatures(population)
        if temperatures[min(step // hold, len(temperatures) - 1)] < self.stop_temperature:
            return "temperature"
        if self.stop_acceptance and step >= hold:
            last_stage = population.backend.download(population.arrays["changes"])[:, 1, : population.live]
            return "acceptance" if last_stage.mean() / hold < self.stop_acceptance else ""
        return ""


def perturb(step: int, seed: np.uint32, width: int, gene_count: int, *args: Any) -> None:
    low, high, discrete, hold, stages, temperatures, accepted, current, genes, tolerance = args
    low, high, places = low[:, None], high[:, None], np.arange(gene_count)[:, None]
    luck, one, other = np.split(draw(seed, step, genes.shape, np.array([-1, -2, -3])), 3, axis=1)
    tolerance[:] = -temperatures[step // hold % stages] * np.log(1 - uniform(luck[:, 0]))
    start = low + uniform(draw(seed, step, genes.shape)) * (high - low) if step == 0 else current
    current[:] = blend(accepted[:, None] > 0, genes, start)
    sign, partner_sign = (np.where(uniform(bits, 1) < 0.5, np.float32(-1), np.float32(1)) for bits in (one, other))
    gene, partner = (uniform(one) * gene_count).astype(int), (uniform(other) * (2 * gene_count)).astype(int)
    direction = np.where(places == gene, sign, (places == partner) * partner_sign)
    reach = np.where(discrete[:, None], 1, np.exp2(-9 * uniform(one, 2)) * (high - low))
    np.clip(current + direction * reach, low, high, out=genes)


def metropolis(step: int, width: int, hold: int, penalty: float, *arrays: np.ndarray) -> None:
    cost, violation, tolerance, ranks, accepted, changes = arrays
    rank = cost + penalty * violation
    accepted[:] = taken = rank <= ranks + tolerance
    changes[:, 0] += taken & (rank != ranks)
    ranks[taken] = rank[taken]
    if step % hold == hold - 1:
        changes[:, 1], changes[:, 0] = changes[:, 0], 0
