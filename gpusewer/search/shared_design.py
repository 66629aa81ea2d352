"""The one design that all districts share, and the kernel that puts their gains into it, with that kernel's twin."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from gpusewer.backends.base import Array, Call, Kernel
from gpusewer.backends.fields import Fields
from gpusewer.backends.program import ONE_LANE, Program, include
from gpusewer.evaluate.district_twin import DistrictWalk, standing_ends, standing_genes
from gpusewer.evaluate.partitions import tiers_on
from gpusewer.evaluate.plan import RowKind, members_by_key
from gpusewer.evaluate.rows import Feeders, LaidRows
from gpusewer.evaluate.scorer import Scorer
from gpusewer.search.population import COST, VIOLATION, Population, best_of

_JOIN_THREADS = 256
_PASSES_A_JOIN = 4  # over the rows
_NO_PARTITION = Fields(count=0, gene_stride=0, districts=None, visits=None, ranges=None)
_NO_TIERS = Fields(count=0, firsts=None, members=None)


class SharedDesign:
    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.backend = scorer, scorer.backend
        plan, backend = scorer.plan, scorer.backend
        program = Program.of(ONE_LANE, plan.header, include("shared/search/join.cu"))
        self.kernel = Kernel(program, "join", "JoinArguments", self._twin)
        rows = np.zeros(len(plan), dtype=program.dtype("Standing"))
        self.fields = Fields(genes=backend.empty((len(plan.genes),), np.float32), rows=backend.upload(rows))
        self.best_genes = backend.upload(plan.genes.start.astype(np.float32))
        self.best = backend.full((1, 2), np.inf, np.float64)
        self.present = backend.empty((1, 2), np.float64)
        self._arguments = Fields(
            tables=scorer.tables,
            partition=_NO_PARTITION,
            district_tiers=_NO_TIERS,
            row_tiers=tiers_on(backend, members_by_key(np.array(plan.forest.height))),
            group_count=0,
            elite=None,
            records=None,
            design=self.fields,
            fresh=backend.upload(rows),
            gene_count=len(plan.genes),
            best_genes=self.best_genes,
            best=self.best,
            present=self.present,
        )

    def _run(self, arguments: Fields) -> None:
        pipes = -(-_PASSES_A_JOIN * len(self.scorer.plan) // _JOIN_THREADS)
        self.backend.prepare(Call(self.kernel, arguments, 1, _JOIN_THREADS, pipes))(0, 1)

    def score(self, record: Array) -> tuple[float, float]:
        """The violation and cost in `best` or `present`."""
        found = self.backend.download(record)[0]
        return float(found[VIOLATION]), float(found[COST])

    def lay(self, genes: np.ndarray) -> None:
        self.backend.write(self.fields.genes, genes)
        self._run(self._arguments)

    def lay_first_valid(self, designs: list[np.ndarray]) -> None:
        """Or else the last."""
        for genes in designs:
            self.lay(genes)
            if not self.score(self.present)[VIOLATION]:
                return

    def join(self, partition: Fields, district_tiers: Fields, population: Population) -> None:
        offers = {
            "group_count": population.groups,
            "elite": population.fields.elite,
            "records": population.fields.records,
        }
        self._run(self._arguments.but(partition=partition, district_tiers=district_tiers, **offers))

    def _twin(self, given: Fields, step: int) -> None:
        """cuda_kernels/shared/search/join.cu"""
        tiers = given.district_tiers
        for first, after in pairwise(tiers.firsts) if tiers.count else ():
            self._take_offers(given, tiers.members[first:after])
            self._lay_districts(given, tiers.members[first:after])
        for rows, laid, cut_depth in self.scorer.sweep.walk(given.design.genes[:, None]):
            _store(given.fresh, rows, laid)
            given.fresh["cut_depth"][rows] = np.ravel(cut_depth)
        given.design.rows[:] = given.fresh
        found = given.present[0]
        found[VIOLATION] = np.float32(given.fresh["violation"].sum(dtype=np.float64))
        found[COST] = given.tables.fixed_cost + given.fresh["cost"].sum(dtype=np.float64)
        if tuple(found) < tuple(given.best[0]):
            given.best[0], given.best_genes[:] = found, given.design.genes

    def _take_offers(self, given: Fields, numbers: np.ndarray) -> None:
        """The best offer in each district must beat the standing genes once more, since those above have changed."""
        partition = given.partition
        rivals = numbers[:, None] + np.arange(0, given.group_count, partition.count)
        rivals = np.where(rivals < given.group_count, rivals, numbers[:, None])
        records = given.records[rivals]
        groups = rivals[np.arange(len(numbers)), best_of(records[..., COST], records[..., VIOLATION])]
        violation, cost = given.records[groups].T
        gained = (violation < 0) | ((violation == 0) & (cost < 0))
        if not gained.any():
            return
        numbers, offered = numbers[gained], given.elite[groups[gained]]
        places = partition.ranges["place"][numbers]
        both = np.stack([given.design.genes[places], offered], axis=2)
        scores = DistrictWalk(self.scorer.sweep.layer, given.design, given.fresh, both).score(partition, numbers)
        is_gene = np.arange(partition.gene_stride) < partition.districts["gene_count"][numbers, None]
        taken = is_gene & (best_of(*scores) == 1)[:, None]
        given.design.genes[places[taken]] = offered[taken]

    def _lay_districts(self, given: Fields, numbers: np.ndarray) -> None:
        layer, partition = self.scorer.sweep.layer, given.partition
        of_visits = np.repeat(np.arange(partition.count), partition.districts["visit_count"])
        is_laid = np.zeros(len(given.fresh), dtype=bool)
        is_laid[partition.visits["row"][np.isin(of_visits, numbers) & (partition.visits["kind"] != RowKind.INLET)]] = (
            True
        )
        for batch, batch_feeders in self.scorer.sweep.batches:
            if (chosen := is_laid[batch]).any():
                rows, feeder_rows = batch[chosen], batch_feeders[chosen]
                feeders = Feeders(feeder_rows, standing_ends(given.fresh, feeder_rows))
                genes = standing_genes(layer, given.design, rows)
                _store(given.fresh, rows, layer.take(rows, genes, feeders, given.fresh["cut_depth"][rows, None]))


def _store(standing: np.ndarray, rows: np.ndarray, laid: LaidRows) -> None:
    for name, values in {**laid.ends._asdict(), "cost": laid.cost, "violation": laid.violation}.items():
        standing[name][rows] = values[:, 0]
