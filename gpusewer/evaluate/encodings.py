"""From a pipe's genes to its size and levels. cuda_kernels/shared/fixed/encodings.cuh is the same in C++.

Arrays are (rows, candidates).
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.evaluate.genes import NO_GENE
from gpusewer.model.expression import blend
from gpusewer.physics.laying import Junction, LaidPipe, Pump, lay_pipe
from gpusewer.physics.limits import FAR, DepthLimits


class PipeGenes(NamedTuple):
    own: Any
    end: Any
    pump: Any


class Arrivals(NamedTuple):
    """What a row's feeders bring to it."""

    deepest: Any  # m
    deepest_level: Any  # m, of the crowns or inverts that the junction rule looks at
    widest: Any  # place in the catalogue


class Decisions(NamedTuple):
    """The choices that rounding could tip. A design is decoded in float64 with those that were scored in float32."""

    place: Any = None  # of its size, counted from the row's smallest
    wishes_pump: Any = None
    pumped: Any = None


@dataclass(frozen=True, eq=False)
class Decoder:
    """Decodes the genes of some rows."""

    tables: Fields
    by_size: dict[str, np.ndarray]  # the columns of `BySize`, each contiguous
    crown: bool
    rows: np.ndarray  # (rows,)
    row: np.ndarray  # their entries in the table, as a column
    decided: Decisions

    def index(self, place: Any) -> np.ndarray:
        return self.rows[:, None] * self.by_size["diameter"].shape[1] + place  # type: ignore[no-any-return]

    def at(self, column: str, index: np.ndarray) -> np.ndarray:
        return self.by_size[column].take(index, mode="clip")

    def _place(self, choose: Any) -> Any:
        return choose() if self.decided.place is None else self.decided.place

    def _limits(self, index: np.ndarray, with_slopes: bool) -> DepthLimits:
        unread = () if with_slopes else ("deepest_end", "most_deepening")
        names = (field.name for field in fields(DepthLimits))
        return DepthLimits(*(np.zeros(()) if name in unread else self.at(name, index) for name in names))

    def _junction(self, above: Arrivals, index: np.ndarray) -> Junction:
        return Junction(
            above.deepest, above.deepest_level + self.at("diameter", index) if self.crown else above.deepest
        )

    def _pump(self, wished: Any) -> Pump:
        allowed = self.row["genes"]["pump"] != NO_GENE
        return Pump(allowed, wished, self.tables.min_lift, self.tables.max_lift, self.decided.pumped)

    def _fitting_place(self, wanted: np.ndarray, above: Arrivals) -> np.ndarray:
        """The smallest size that the feeders allow whose window holds `wanted`, else the one whose window is
        nearest."""
        least = np.maximum(above.widest - self.row["smallest"], 0)
        last = self.row["largest"] - self.row["smallest"]
        found, wanted = np.broadcast_arrays(least, wanted)
        nearest = np.full_like(wanted, FAR)
        for place in range(int(last.max()) + 1):
            index = self.index(place)
            allowed = (place <= last) & (self.at("deepest_start", index) >= self.at("shallowest_start", index))
            outside = np.maximum(self.at("window_low", index) - wanted, wanted - self.at("window_high", index))
            miss = np.maximum(outside, 0)
            nearer = (miss < nearest) & (least <= place) & allowed
            found, nearest = blend(nearer, place, found), blend(nearer, miss, nearest)
        return found

    def _by_size_gene(self, wanted_place: Any, trigger: Any, above: Arrivals) -> tuple[LaidPipe, Decisions]:
        """`trigger` is how much deeper than it needs to the pipe may start, before a pump is wished for."""
        last = (self.row["largest"] - self.row["smallest"]).astype(wanted_place.dtype)
        wished = np.fmin(np.fmax(wanted_place, 0), last).astype(np.int32)
        place = self._place(lambda: np.maximum(wished, above.widest - self.row["smallest"]))
        index = self.index(place)
        limits, junction = self._limits(index, with_slopes=False), self._junction(above, index)
        wishes_pump = junction.least_start - limits.shallowest_start > trigger
        laid = lay_pipe(limits, limits.shallowest_start, junction, self._pump(wishes_pump))
        return laid, Decisions(place, wishes_pump, laid.pumped)

    def diameters(self, genes: PipeGenes, above: Arrivals) -> tuple[LaidPipe, Decisions]:
        return self._by_size_gene(genes.own - self.row["smallest"].astype(genes.own.dtype), genes.pump, above)

    def sizes(self, genes: PipeGenes, above: Arrivals) -> tuple[LaidPipe, Decisions]:
        return self._by_size_gene(genes.own, np.sqrt(np.maximum(genes.pump, 0)), above)

    def slopes(self, genes: PipeGenes, above: Arrivals) -> tuple[LaidPipe, Decisions]:
        place = self._place(lambda: self._fitting_place(genes.own, above))
        index = self.index(place)
        limits, junction = self._limits(index, with_slopes=True), self._junction(above, index)
        wanted_deepening = genes.own * self.row["length"] - self.row["ground_fall"]
        deepening = np.minimum(np.maximum(wanted_deepening, limits.least_deepening), limits.most_deepening)
        wanted_start = np.minimum(limits.shallowest_end - deepening, limits.deepest_start)
        free_start = np.maximum(limits.shallowest_start, wanted_start)
        wishes_pump = junction.least_start - free_start > genes.pump
        laid = lay_pipe(limits, free_start, junction, self._pump(wishes_pump))
        end = np.maximum(laid.end, np.minimum(laid.start + deepening, limits.deepest_end))
        return laid._replace(end=end), Decisions(place, wishes_pump, laid.pumped)

    def depths(self, genes: PipeGenes, above: Arrivals) -> tuple[LaidPipe, Decisions]:
        least_cover, wishes_pump = self.row["least_cover"], self.decided.wishes_pump
        if wishes_pump is None:
            wishes_pump = genes.own - least_cover > genes.pump
        cover = np.where(wishes_pump, least_cover, genes.own)
        place = self._place(lambda: self._fitting_place((genes.end + self.row["ground_fall"]) - cover, above))
        index = self.index(place)
        limits, diameter = self._limits(index, with_slopes=True), self.at("diameter", index)
        wanted_end = np.minimum(genes.end + diameter, limits.deepest_end)
        wanted_start = np.maximum(cover + diameter, wanted_end - limits.most_deepening)
        free_start = np.maximum(limits.shallowest_start, np.minimum(wanted_start, limits.deepest_start))
        laid = lay_pipe(limits, free_start, self._junction(above, index), self._pump(wishes_pump))
        end = np.maximum(laid.end, np.minimum(laid.start + limits.most_deepening, wanted_end))
        return laid._replace(end=end), Decisions(place, wishes_pump, laid.pumped)
