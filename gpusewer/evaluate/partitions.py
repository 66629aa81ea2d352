"""Cuts a network into districts. cuda_kernels/shared/fixed/districts.cuh declares their tables."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.backends.fields import Fields
from gpusewer.backends.program import Program, include
from gpusewer.evaluate.genes import NO_GENE
from gpusewer.evaluate.plan import GENE_ROLES, Plan, members_by_key

_NONE = -1
_SIZE_SPREAD = (0.7, 1.3)  # times the usual limit on a district's rows, so that borders move between partitions


@dataclass(frozen=True, eq=False)
class Partition:
    districts: np.ndarray
    visits: np.ndarray
    ranges: np.ndarray  # (districts, the most genes of one)
    tiers: list[np.ndarray]  # of districts; those upstream come first

    def __len__(self) -> int:
        return len(self.districts)

    def on(self, backend: Backend) -> Fields:
        tables = {name: backend.upload(getattr(self, name)) for name in ("districts", "visits", "ranges")}
        return Fields(count=len(self), gene_stride=self.ranges.shape[1], **tables)


def tiers_on(backend: Backend, tiers: list[np.ndarray]) -> Fields:
    """`Tiers` of cuda_kernels/shared/search/join.cu."""
    firsts = np.cumsum([0, *map(len, tiers)], dtype=np.int32)
    members = np.concatenate([*tiers, [0]]).astype(np.int32)
    return Fields(count=len(tiers), firsts=backend.upload(firsts), members=backend.upload(members))


def _types(plan: Plan) -> Program:
    return Program.of(plan.header, include("shared/fixed/districts.cuh"))


def _ranges(plan: Plan) -> np.ndarray:
    genes = plan.genes
    columns = {"low": genes.low, "high": genes.high, "discrete": genes.discrete, "place": np.arange(len(genes))}
    return _types(plan).table("GeneRange", len(genes), **columns)


def whole_network(plan: Plan) -> Partition:
    district = _types(plan).table(
        "District", 1, first_visit=0, visit_count=len(plan.visits), gene_count=len(plan.genes)
    )
    return Partition(district, plan.padded_visits, _ranges(plan)[None], [])


def _outlets(plan: Plan, is_member: list[bool], limits: list[float]) -> list[int]:
    """Going downstream, the largest branches are cut off wherever more rows have gathered than the limit there."""
    forest, outlets = plan.forest, []
    gathered = [0] * len(plan)
    for row in filter(is_member.__getitem__, forest.order):
        branches = sorted((feeder for feeder in forest.feeders[row] if is_member[feeder]), key=gathered.__getitem__)
        gathered[row] = 1 + sum(gathered[feeder] for feeder in branches)
        while branches and gathered[row] > limits[row]:
            outlets.append(branches.pop())
            gathered[row] -= gathered[outlets[-1]]
    return outlets + [root for root in forest.roots if is_member[root]]


def _district_of_rows(plan: Plan, is_member: list[bool], outlets: list[int]) -> list[int]:
    """With one more entry, for the row below an outfall."""
    district = [_NONE] * (len(plan) + 1)
    for number, outlet in enumerate(outlets):
        district[outlet] = number
    for row in reversed(plan.forest.order):
        if is_member[row] and district[row] == _NONE:
            district[row] = district[plan.forest.below[row]]
    return district


def _district_of_genes(plan: Plan, of_rows: np.ndarray) -> np.ndarray:
    """A node's depth belongs to the row that leaves the node. A gene that has only one value belongs nowhere."""
    district, places = np.full(len(plan.genes) + 1, _NONE), plan.rows["genes"]
    if plan.encoding == "depths":
        district[places["end"]] = of_rows[plan.forest.below]
    for role in ("own", "pump"):
        district[places[role]] = of_rows[:-1]
    has_choice = plan.genes.high - plan.genes.low > plan.genes.discrete
    return np.where(np.append(has_choice, False), district, _NONE)


def make_partition(plan: Plan, size: int, least_weight: int, random: np.random.Generator) -> Partition:
    """Districts of up to about `size` rows, over the rows that drain `least_weight` rows or more."""
    forest = plan.forest
    is_member = [weight >= least_weight for weight in forest.weight]
    outlets = _outlets(plan, is_member, (size * random.uniform(*_SIZE_SPREAD, len(plan))).tolist())
    of_rows = _district_of_rows(plan, is_member, outlets)
    feeders_move = plan.encoding == "depths"  # with the depth of the node that they end at

    def steps_of(number: int, outlet: int) -> list[tuple[int, int, int]]:
        def is_laid(row: int) -> bool:
            return of_rows[row] == number or (feeders_move and of_rows[forest.below[row]] == number)

        return forest.steps_to(outlet, is_laid)

    steps = [steps_of(number, outlet) for number, outlet in enumerate(outlets)]
    visit_count = np.array(list(map(len, steps)))
    visits = plan.visits_of(chain.from_iterable(steps))

    of_genes = _district_of_genes(plan, np.array(of_rows))
    owned = np.flatnonzero(of_genes != _NONE)
    owned = owned[np.argsort(of_genes[owned], kind="stable")]
    gene_count = np.bincount(of_genes[owned], minlength=len(outlets))
    own_place = np.full(len(of_genes), NO_GENE)
    own_place[owned] = np.arange(len(owned)) - np.repeat(np.cumsum(gene_count) - gene_count, gene_count)
    of_visits = np.repeat(np.arange(len(outlets)), visit_count)
    for role in GENE_ROLES:
        place = visits["genes"][role]
        place[:] = np.where(of_genes[place] == of_visits, own_place[place], NO_GENE)
    all_ranges = _ranges(plan)
    ranges = np.zeros((len(outlets), gene_stride(plan, size)), dtype=all_ranges.dtype)
    ranges[of_genes[owned], own_place[owned]] = all_ranges[owned]

    height = [0] * (len(outlets) + 1)
    for number, outlet in enumerate(outlets):  # those upstream were cut off first
        below = of_rows[forest.below[outlet]]
        height[below] = max(height[below], height[number] + 1)
    counts = {"first_visit": np.cumsum(visit_count) - visit_count, "visit_count": visit_count, "gene_count": gene_count}
    districts = _types(plan).table("District", len(outlets), **counts)
    return Partition(districts, visits, ranges, members_by_key(np.array(height[:-1])))


def gene_stride(plan: Plan, size: int) -> int:
    """The most genes that a district can have."""
    genes_a_row = 2 if (plan.rows["genes"]["pump"] != NO_GENE).any() else 1
    return min(genes_a_row * max(int(size * _SIZE_SPREAD[1]), 1), len(plan.genes))
