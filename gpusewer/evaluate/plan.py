"""A fixed layout as the kernels see it. cuda_kernels/shared/fixed/tables.cuh declares its tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.backends.program import Program, enumeration
from gpusewer.evaluate.genes import NO_GENE, Genes
from gpusewer.model.expression import Node

RowKind: Any = enumeration("shared/fixed/tables.cuh", "RowKind")
GENE_ROLES = ("own", "end", "pump")
_SPARE_VISITS = 2  # the kernel prefetches this far ahead
_EXCERPT_ROWS = 16  # above an outfall, and again above a station
Step = tuple[int, int, int]  # a row, its slot on the stack, and whether it is laid or only stands as an inlet


def members_by_key(keys: np.ndarray) -> list[np.ndarray]:
    """The places of equal keys, by rising key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


class Forest:
    """Who feeds whom. A row is a gravity pipe, an outfall or a station."""

    def __init__(self, below: np.ndarray) -> None:
        self.below: list[int] = below.tolist()
        self.feeders: list[list[int]] = [[] for _ in self.below]
        self.roots = np.flatnonzero(below < 0).tolist()
        for row in np.flatnonzero(below >= 0).tolist():
            self.feeders[self.below[row]].append(row)
        upstream = list(self.roots)
        for row in upstream:
            upstream += self.feeders[row]
        self.order = upstream[::-1]  # each row after its feeders
        self.weight = [1] * len(below)  # the rows that drain through it, itself too
        self.height = [0] * len(below)
        for row in self.order:
            for feeder in self.feeders[row]:
                self.weight[row] += self.weight[feeder]
                self.height[row] = max(self.height[row], self.height[feeder] + 1)
            # With the largest subtree first, few slots are ever in use.
            self.feeders[row].sort(key=lambda feeder: -self.weight[feeder])

    def steps_to(self, outlet: int, is_laid: Callable[[int], bool] = lambda row: True) -> list[Step]:
        """The way through everything that is laid above this row, and then the row itself."""
        backwards, pending = [], [(outlet, 0)]
        while pending:
            row, slot = pending.pop()
            laid = is_laid(row)
            backwards.append((row, slot, int(laid)))
            if laid:
                pending += [(feeder, slot + place) for place, feeder in enumerate(self.feeders[row])]
        return backwards[::-1]

    @cached_property
    def steps(self) -> list[Step]:
        return [step for root in self.roots for step in self.steps_to(root)]


@dataclass(frozen=True, eq=False)
class Plan:
    """The tables are in float64 here. Pipes come first, in the order of the pipe table."""

    header: str  # the C++ that every kernel on this plan begins with
    encoding: str
    forest: Forest
    rows: np.ndarray
    by_size: np.ndarray
    mains: np.ndarray
    host: np.ndarray  # for each cut pipe the row whose manhole it shares; else -1
    limits: Fields  # the numbers in `Tables`
    genes: Genes
    prices: dict[str, Node]  # see Terms
    crown: bool
    drops: bool
    cost_scale: float  # roughly the least cost of the network

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def types(self) -> Program:
        return Program.of(self.header)

    @cached_property
    def cuts(self) -> np.ndarray:
        """Those that share a manhole, in the order of their hosts."""
        cuts = np.flatnonzero(self.host >= 0)
        return cuts[np.argsort(self.host[cuts], kind="stable")]

    def tables(self, wide: bool = False) -> Fields:
        """`Tables`, on the host."""
        rows = self.rows.copy()
        rows["below"] = self.forest.below
        rows["feeder_count"] = list(map(len, self.forest.feeders))
        rows["first_feeder"] = np.cumsum(rows["feeder_count"]) - rows["feeder_count"]
        rows["cut_count"] = np.bincount(self.host[self.cuts], minlength=len(self))
        rows["first_cut"] = np.cumsum(rows["cut_count"]) - rows["cut_count"]
        by_size = np.concatenate([self.by_size, self.by_size[-1:]])  # a lookup may read a vector past the end
        with np.errstate(over="ignore"):
            return self.limits.but(
                row_count=len(self),
                rows=rows.astype(self.types.dtype("Row", wide)),
                by_size=by_size.astype(self.types.dtype("BySize", wide)),
                feeders=np.array([feeder for own in self.forest.feeders for feeder in own], dtype=np.int32),
                cuts=self.cuts.astype(np.int32),
                mains=self.mains.astype(self.types.dtype("MainChoice", wide)),
            )

    def visits_of(self, steps: Iterable[Step]) -> np.ndarray:
        row, slot, laid = np.array(list(steps), dtype=int).reshape(-1, 3).T
        return self.types.table(
            "Visit",
            len(row),
            kind=np.where(laid, self.rows["kind"][row], RowKind.INLET),
            row=row,
            slot=slot,
            feeders=np.array(list(map(len, self.forest.feeders)))[row] * laid,
            genes=self.rows["genes"][row],
        )

    @cached_property
    def visits(self) -> np.ndarray:
        """Of the whole network. The starts of the cut pipes in a manhole come just before the pipe that drains it."""
        visits = self.visits_of(self.forest.steps)
        starts = self.visits_of((cut, 0, 1) for cut in self.cuts)
        starts["kind"] = RowKind.CUT_START
        place_of_row = np.argsort(visits["row"])
        return np.insert(visits, place_of_row[self.host[self.cuts]], starts)

    @property
    def padded_visits(self) -> np.ndarray:
        return np.concatenate([self.visits, np.repeat(self.visits[-1:], _SPARE_VISITS)])

    @cached_property
    def excerpt(self) -> Plan:
        """A few rows of each kind, with the same kernels, for a check whose time does not grow with the network."""
        kept = self.excerpt_rows
        renumbered = np.full(len(self) + 1, -1)
        renumbered[kept] = np.arange(len(kept))
        rows = self.rows[kept]
        genes = np.setdiff1d([rows["genes"][role] for role in GENE_ROLES], NO_GENE)
        for role in GENE_ROLES:
            place = rows["genes"][role]
            place[:] = np.where(place == NO_GENE, NO_GENE, np.searchsorted(genes, place))
        return replace(
            self,
            forest=Forest(renumbered[np.array(self.forest.below)[kept]]),
            rows=rows,
            by_size=self.by_size[kept],
            host=renumbered[self.host[kept]],
            genes=self.genes.only(genes),
        )

    @cached_property
    def excerpt_rows(self) -> np.ndarray:
        """The rows nearest to an outfall and to a station, and a cut pipe with the row that shares its manhole."""
        kept = [*self.cuts[:1], *self.host[self.cuts[:1]]]
        for closing in (RowKind.OUTFALL, RowKind.STATION):
            nearest = np.flatnonzero(self.rows["kind"] == closing)[:1].tolist()
            for row in nearest:
                nearest += self.forest.feeders[row][: _EXCERPT_ROWS - len(nearest)]
            kept += nearest
        return np.unique(kept)
