"""Scores candidates in districts of a shared design. cuda_kernels/shared/fixed/districts.cuh is the same in C++."""

from __future__ import annotations

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.evaluate.genes import NO_GENE
from gpusewer.evaluate.plan import RowKind
from gpusewer.evaluate.rows import NO_ROW, Ends, Feeders, ReadGenes, RowLayer
from gpusewer.evaluate.sweep import spoil_unsound
from gpusewer.physics.limits import FAR

_SAME_DEPTH = 2e-6  # m
_BLANK = {"depth": np.float32(-FAR), "level": np.float32(-FAR), "size": np.int32(0)}


def standing_ends(standing: np.ndarray, rows: np.ndarray, width: int = 1) -> Ends:
    """The same for every candidate; blank for NO_ROW."""
    parts = (np.where(rows == NO_ROW, blank, standing[name][rows]) for name, blank in _BLANK.items())
    return Ends(*(np.repeat(part[..., None], width, axis=-1) for part in parts))


def standing_genes(layer: RowLayer, design: Fields, rows: np.ndarray) -> ReadGenes:
    return lambda role: design.genes[layer.tables.rows["genes"][role][rows], None]


class DistrictWalk:
    """Many groups side by side, each through the visits of its district and then on downstream.

    `genes` is (groups, genes, candidates), and `inlets` is the design's rows or newer ones.
    """

    def __init__(self, layer: RowLayer, design: Fields, inlets: np.ndarray, genes: np.ndarray) -> None:
        self.layer, self.design, self.inlets, self.genes = layer, design, inlets, genes
        self.width = genes.shape[2]
        self.cost = np.zeros((len(genes), self.width))
        self.violation = np.zeros((len(genes), self.width), dtype=np.float32)

    def score(self, partition: Fields, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each candidate adds to the design's cost and violation. `numbers` is each group's district."""
        districts = partition.districts[numbers]
        shape = len(numbers), partition.visits["slot"].max() + 1
        self.stack, self.stacked_rows = Ends.blank((*shape, self.width), np.float32), np.full(shape, NO_ROW)
        for at in range(districts["visit_count"].max()):
            groups = np.flatnonzero(at < districts["visit_count"])
            self._visit(groups, partition.visits[districts["first_visit"][groups] + at])
        self._follow_downstream(np.arange(len(numbers)), self.stacked_rows[:, 0], self.stack.at(np.s_[:, 0]))
        spoil_unsound(self.cost, self.violation)
        return self.cost, self.violation

    def _visit(self, groups: np.ndarray, visits: np.ndarray) -> None:
        inlet = visits["kind"] == RowKind.INLET
        ends = standing_ends(self.inlets, visits["row"], self.width)
        for alike in (~inlet & self.layer.closes(visits["row"]), ~inlet & ~self.layer.closes(visits["row"])):
            if alike.any():
                ends.put(alike, self._lay_visits(groups[alike], visits[alike]))
        self.stack.put((groups, visits["slot"]), ends)
        self.stacked_rows[groups, visits["slot"]] = visits["row"]

    def _lay_visits(self, groups: np.ndarray, visits: np.ndarray) -> Ends:
        places = np.arange(visits["feeders"].max())
        absent = places >= visits["feeders"][:, None]
        slots = groups[:, None], np.where(absent, 0, visits["slot"][:, None] + places)
        feeders = Feeders(np.where(absent, NO_ROW, self.stacked_rows[slots]), self.stack.at(slots))
        feeders.ends.put(absent, Ends(*_BLANK.values()))
        standing = standing_genes(self.layer, self.design, visits["row"])

        def genes(role: str) -> np.ndarray:
            place = visits["genes"][role]
            return np.where(place[:, None] == NO_GENE, standing(role), self.genes[groups, place])

        return self._replace_standing(groups, visits["row"], genes, feeders)

    def _replace_standing(self, groups: np.ndarray, rows: np.ndarray, genes: ReadGenes, feeders: Feeders) -> Ends:
        standing = self.design.rows[rows, None]
        laid = self.layer.take(rows, genes, feeders, standing["cut_depth"])
        self.cost[groups] += laid.cost - standing["cost"]
        self.violation[groups] += laid.violation - standing["violation"]
        return laid.ends

    def _follow_downstream(self, groups: np.ndarray, rows: np.ndarray, ends: Ends) -> None:
        """Until every candidate of a group ends as the design does."""
        while len(groups):
            standing, below = self.design.rows[rows, None], self.layer.tables.rows["below"][rows]
            differs = (np.abs(ends.depth - standing["depth"]) > _SAME_DEPTH) | (ends.size != standing["size"])
            going, closes = differs.any(axis=1) & (below >= 0), self.layer.closes(below)
            for alike in (going & closes, going & ~closes):
                if alike.any():
                    ends.put(alike, self._lay_below(groups[alike], rows[alike], ends.at(alike)))
            going &= ~closes
            groups, rows, ends = groups[going], below[going], ends.at(going)

    def _lay_below(self, groups: np.ndarray, rows: np.ndarray, ends: Ends) -> Ends:
        below = self.layer.tables.rows["below"][rows]
        feeder_rows = self.layer.feeder_rows(below)
        feeders = Feeders(feeder_rows, standing_ends(self.design.rows, feeder_rows, self.width))
        feeders.ends.put(feeder_rows == rows[:, None], ends)
        return self._replace_standing(groups, below, standing_genes(self.layer, self.design, below), feeders)
