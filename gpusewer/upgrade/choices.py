"""The genes of an upgrade: what each may choose, and what that costs.

A design is an array of whole steps, (genes, candidates). 0 leaves a pipe or a node as it is, and 1 is the first size on
offer. Pipes come before tanks, each in the model's order.
"""

from __future__ import annotations

import numpy as np

from gpusewer.errors import InputError
from gpusewer.evaluate.genes import Genes, discrete_genes
from gpusewer.storm.variants import Variants
from gpusewer.swmm.model import Link
from gpusewer.upgrade.problem import Upgrade, UpgradeProblem

LEAST_GROWTH = 1.01  # 305 mm is no larger than 12 in
FIT_TOLERANCE = 1e-6  # m
STEPS = np.int16


def sizes_on_offer(problem: UpgradeProblem, conduit: Link) -> range:
    """Their places in the catalogue."""
    if conduit.shape != "CIRCULAR" or conduit in problem.locked:
        return range(0)
    room = min(problem.site.depths(conduit)) - problem.keys.rules.min_cover + FIT_TOLERANCE
    first, after = np.searchsorted(problem.diameters, [conduit.height * LEAST_GROWTH, room], side="right")
    return range(first, after)


class Choices:
    def __init__(self, problem: UpgradeProblem) -> None:
        site, self.problem = problem.site, problem
        offers = {conduit: offer for conduit in site.conduits if (offer := sizes_on_offer(problem, conduit))}
        self.pipes, self.tank_nodes = list(offers), list(problem.tanks)
        self.pipe_places = np.array([site.link_place[pipe] for pipe in self.pipes], dtype=int)
        self.tank_places = np.array([site.node_place[node] for node in self.tank_nodes], dtype=int)
        sizes = [[problem.diameters[place] for place in places] for places in offers.values()]
        sizes += problem.tanks.values()
        self.most = np.array([len(each) for each in sizes], dtype=STEPS)
        self.values = np.zeros((len(sizes), self.most.max(initial=0) + 1))  # m or m³, by gene and step
        for row, each in zip(self.values, sizes, strict=True):
            row[1:] = np.pad(each, (0, len(row) - 1 - len(each)), mode="edge")
        self.prices = self._prices()
        self._before_first = np.array([places.start - 1 for places in offers.values()], dtype=STEPS)[:, None]
        gene_of = {pipe: gene for gene, pipe in enumerate(self.pipes)}
        pairs = [(gene_of[above], gene_of[below]) for above, below in site.feeding if {above, below} <= gene_of.keys()]
        self.feeding = np.array(pairs, dtype=int).reshape(-1, 2)
        self._manholes = [node for node in site.nodes if node.kind != "OUTFALL"]

    def __len__(self) -> int:
        return len(self.most)

    @property
    def genes(self) -> Genes:
        return discrete_genes(self.most + 1)

    @property
    def names(self) -> tuple[str, ...]:
        return (*(pipe.name for pipe in self.pipes), *(node.name for node in self.tank_nodes))

    def _prices(self) -> np.ndarray:
        site, formulas, count = self.problem.site, self.problem.prices, len(self.pipes)
        facts = np.array([(pipe.length, site.mean_depth(pipe), site.pipe_metres(pipe)) for pipe in self.pipes])
        length, depth, metres = facts.reshape(-1, 3).T[:, :, None]
        tank_depth = np.array([site.rims[node] for node in self.tank_nodes])[:, None]
        prices = np.zeros_like(self.values)
        prices[:count, 1:] = metres * formulas["pipe"](D=self.values[:count, 1:], L=length, depth=depth)
        prices[count:, 1:] = formulas["tank"](V=self.values[count:, 1:], depth=tank_depth)
        for key, part in (("pipe", prices[:count]), ("tank", prices[count:])):
            if (part < 0).any():
                raise InputError(f"{formulas[key].place}: the price is below 0 for some size on offer")
        return prices

    def decode(self, genes: np.ndarray) -> np.ndarray:
        return self.settled(np.clip(np.nan_to_num(genes), 0, self.most[:, None]).astype(STEPS))

    def settled(self, steps: np.ndarray) -> np.ndarray:
        """So that no new pipe is smaller than a new one that feeds it.

        It is raised to that size. Where that would not fit under the ground, the feeder is smaller instead, or stays.
        """
        if self.problem.keys.rules.may_narrow:
            return steps
        count, (above, below), no_limit = len(self.pipes), self.feeding.T, np.iinfo(STEPS).max
        is_new = steps[:count] > 0
        fitting = np.where(is_new, self._before_first + self.most[:count, None], no_limit)
        fitting = _spread(np.minimum, fitting, below, above, is_new[above])
        size = np.minimum(self._before_first + steps[:count], fitting)
        is_new &= size > self._before_first
        size = _spread(np.maximum, size, above, below, is_new[above] & is_new[below])
        return np.vstack([np.where(is_new, size - self._before_first, 0), steps[count:]]).astype(STEPS)

    def _taken(self, table: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.take_along_axis(table, steps, axis=1)

    def cost(self, steps: np.ndarray) -> np.ndarray:
        # Summed along contiguous rows, so that a candidate's cost does not depend on how many others there are.
        return np.ascontiguousarray(self._taken(self.prices, steps).T).sum(axis=1) + self._manhole_cost(steps)  # type: ignore[no-any-return]

    def _manhole_cost(self, steps: np.ndarray) -> np.ndarray | float:
        """Each manhole that a new pipe reaches is rebuilt once, for the largest."""
        price, site = self.problem.prices["manhole"], self.problem.site
        if price.constant == 0:
            return 0.0
        largest, diameters = np.zeros((len(site.nodes), steps.shape[1])), self._taken(self.values, steps)
        for end in (0, 1):
            np.maximum.at(
                largest, [site.node_place[pipe.ends[end]] for pipe in self.pipes], diameters[: len(self.pipes)]
            )
        node, candidate = np.nonzero(largest[: len(self._manholes)])
        depths = np.array([site.rims[manhole] for manhole in self._manholes])
        return np.bincount(candidate, price(D=largest[node, candidate], depth=depths[node]), steps.shape[1])

    def variants(self, steps: np.ndarray) -> Variants:
        site, count, values = self.problem.site, len(self.pipes), self._taken(self.values, steps)
        diameter = np.full((len(site.conduits), steps.shape[1]), np.nan)
        diameter[self.pipe_places] = np.where(steps[:count] > 0, values[:count], np.nan)
        surface = np.zeros((len(site.nodes), steps.shape[1]))
        surface[self.tank_places] = values[count:] / np.array([site.rims[node] for node in self.tank_nodes])[:, None]
        return Variants(diameter, surface)

    def upgrade(self, steps: np.ndarray) -> Upgrade:
        """Of one design."""
        chosen = list(zip(self.names, self.values[np.arange(len(self)), steps].tolist(), strict=True))
        parts = chosen[: len(self.pipes)], chosen[len(self.pipes) :]
        return Upgrade(*({name: value for name, value in part if value} for part in parts))

    def steps_of(self, upgrade: Upgrade) -> np.ndarray:
        """Of what `upgrade` gave."""
        sizes = [upgrade.pipes.get(pipe.name, 0) for pipe in self.pipes]
        sizes += [upgrade.tanks.get(node.name, 0) for node in self.tank_nodes]
        return (self.values == np.array(sizes)[:, None]).argmax(axis=1).astype(STEPS)


def _spread(
    combine: np.ufunc, values: np.ndarray, source: np.ndarray, target: np.ndarray, passes: np.ndarray
) -> np.ndarray:
    """Along chains of pairs, until nothing changes."""
    while True:
        offered = np.where(passes, combine(values[source], values[target]), values[target])
        pair, candidate = np.nonzero(offered != values[target])
        if not len(pair):
            return values
        combine.at(values, (target[pair], candidate), offered[pair, candidate])
