"""Takes candidates through a whole network in NumPy, a tier of rows at a time: the twin of `evaluate`, and the
decoder."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusewer.evaluate.encodings import Decisions
from gpusewer.evaluate.plan import Plan, RowKind, members_by_key
from gpusewer.evaluate.rows import Ends, Feeders, LaidRows, RowLayer
from gpusewer.physics.limits import FAR

# Candidates are taken so many at a time that the temporaries stay in the cache.
_VALUES_A_CHUNK = 200_000
_FEWEST_A_CHUNK = 256
_MOST_VALUES = 8_000_000


def spoil_unsound(cost: np.ndarray, violation: np.ndarray) -> None:
    """A candidate that has met a NaN or an infinity gets infinity for both its scores."""
    spoilt = ~np.isfinite(cost + violation)
    cost[spoilt] = np.inf
    violation[spoilt] = np.inf


class Sweep:
    """Genes are (genes, candidates). Call its methods under `np.errstate`."""

    def __init__(self, plan: Plan, wide: bool = False) -> None:
        self.plan, self.layer = plan, RowLayer(plan, wide)
        rows = self.layer.tables.rows
        # Cut pipes come first, since the manholes of others depend on them. Like rows share a batch, to save padding.
        tier = np.where(rows["kind"] == RowKind.CUT, -1, plan.forest.height)
        likeness = np.where(self.layer.closes(np.arange(len(plan))), 3, np.digitize(rows["feeder_count"], (2, 5)))
        self.batches = [(batch, self.layer.feeder_rows(batch)) for batch in members_by_key(4 * tier + likeness)]

    def cut_depths(self, starts: np.ndarray) -> np.ndarray:
        """For each row, the deepest of these starts among the cut pipes that share its manhole."""
        rows = self.layer.tables.rows
        depths, hosts = np.full_like(starts, -FAR), np.flatnonzero(rows["cut_count"])
        if len(hosts):
            depths[hosts] = np.maximum.reduceat(starts[self.plan.cuts], rows["first_cut"][hosts])
        return depths

    def walk(
        self, genes: np.ndarray, decided: list[Decisions] | None = None
    ) -> Iterator[tuple[np.ndarray, LaidRows, Any]]:
        """Each batch of rows, as it is laid, with the depths of the cut pipes in its manholes."""
        places, shape = self.layer.tables.rows["genes"], (len(self.plan) + 1, genes.shape[1])
        ends = Ends.blank(shape, self.layer.dtype)  # the last stays blank, for NO_ROW
        cut_depths = None
        for number, (rows, feeder_rows) in enumerate(self.batches):
            cut_depth = self.layer.dtype(-FAR) if cut_depths is None else cut_depths[rows]
            laid = self.layer.take(
                rows,
                lambda role, rows=rows: genes[places[role][rows]],  # type: ignore[misc]
                Feeders(feeder_rows, ends.at(feeder_rows)),
                cut_depth,
                decided[number] if decided else None,
            )
            ends.put(rows, laid.ends)
            if number == 0 and len(self.plan.cuts):
                starts = np.empty_like(ends.depth)
                starts[rows] = laid.start
                cut_depths = self.cut_depths(starts)
            yield rows, laid, cut_depth

    def score(self, genes: np.ndarray, cost: np.ndarray, violation: np.ndarray) -> None:
        chunk = max(_VALUES_A_CHUNK // len(self.plan), min(_FEWEST_A_CHUNK, _MOST_VALUES // len(self.plan)), 1)
        cost[:] = self.layer.tables.fixed_cost
        violation[:] = 0
        for first in range(0, genes.shape[1], chunk):
            part = slice(first, first + chunk)
            for _, laid, _ in self.walk(genes[:, part]):
                cost[part] += laid.cost.sum(axis=0, dtype=np.float64)
                violation[part] += laid.violation.sum(axis=0)
        spoil_unsound(cost, violation)
