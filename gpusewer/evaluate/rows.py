"""Lays and prices rows below their feeders, as one visit of cuda_kernels/shared/fixed/walk.cuh does, but many
at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusewer.evaluate.encodings import Arrivals, Decisions, Decoder, PipeGenes
from gpusewer.evaluate.genes import NO_GENE
from gpusewer.evaluate.plan import Plan, RowKind
from gpusewer.evaluate.terms import ROW_TERM, SIZE_TERM
from gpusewer.model.expression import evaluate
from gpusewer.physics.laying import drop_excess
from gpusewer.physics.limits import FAR
from gpusewer.physics.pricing import Prices, drop_cost, manhole_cost, outfall_pump_cost, pump_cost, trench_cost

NO_ROW = -1
ReadGenes = Callable[[str], np.ndarray]  # takes "own", "end" or "pump", and gives (rows, candidates)


class Ends(NamedTuple):
    """Where pipes end."""

    depth: Any  # m
    level: Any  # m, the depth that the junction rule looks at
    size: Any  # place in the catalogue

    @classmethod
    def blank(cls, shape: tuple[int, ...], dtype: Any) -> Ends:
        """Of pipes that are not there."""
        return cls(np.full(shape, -FAR, dtype=dtype), np.full(shape, -FAR, dtype=dtype), np.zeros(shape, np.int32))

    def at(self, index: Any) -> Ends:
        return Ends(*(part[index] for part in self))

    def put(self, index: Any, ends: Ends) -> None:
        for part, values in zip(self, ends, strict=True):
            part[index] = values


class Feeders(NamedTuple):
    rows: np.ndarray  # (rows, feeders), filled up with NO_ROW
    ends: Ends  # (rows, feeders, candidates), blank for NO_ROW

    @property
    def arrivals(self) -> Arrivals:
        depth, level, size = self.ends
        return Arrivals(depth.max(axis=1, initial=-FAR), level.max(axis=1, initial=-FAR), size.max(axis=1, initial=0))


class LaidRows(NamedTuple):
    cost: Any
    violation: Any
    start: Any
    ends: Ends
    decisions: Decisions


class RowLayer:
    """Call its methods under `np.errstate`."""

    def __init__(self, plan: Plan, wide: bool = False) -> None:
        self.plan, self.tables = plan, plan.tables(wide)
        self.dtype = np.float64 if wide else np.float32
        table = self.tables.by_size
        self.by_size = {name: np.ascontiguousarray(table[name]) for name in table.dtype.names if name != "price_terms"}
        for term in range(table["price_terms"].shape[1]):
            self.by_size[f"{SIZE_TERM}{term}"] = np.ascontiguousarray(table["price_terms"][:, term])

    def closes(self, rows: np.ndarray) -> np.ndarray:
        return self.tables.rows["kind"][rows] >= RowKind.OUTFALL  # type: ignore[no-any-return]

    def feeder_rows(self, rows: np.ndarray) -> np.ndarray:
        row = self.tables.rows[rows, None]
        places = np.arange(row["feeder_count"].max(initial=0))
        listed = self.tables.feeders.take(row["first_feeder"] + places, mode="clip")
        return np.where(places < row["feeder_count"], listed, NO_ROW)

    def take(
        self, rows: np.ndarray, genes: ReadGenes, feeders: Feeders, cut_depth: Any, decided: Decisions | None = None
    ) -> LaidRows:
        """The rows are all pipes, or all outfalls and stations."""
        if self.closes(rows[0]):
            return self._close(rows, feeders.arrivals)
        row = self.tables.rows[rows, None]
        own, poison = self._read(row, genes)
        above = feeders.arrivals
        decoder = Decoder(self.tables, self.by_size, self.plan.crown, rows, row, decided or Decisions())
        laid, decisions = getattr(decoder, self.plan.encoding)(own, above)
        index = decoder.index(decisions.place)
        prices = self._prices(rows[:, None], index)
        manhole = manhole_cost(prices, laid.start, np.maximum(above.deepest, cut_depth))
        cost = trench_cost(prices, laid.start, laid.end, row["mean_bulge"])
        cost = cost + np.where(row["kind"] == RowKind.PIPE, manhole, 0) + pump_cost(prices, laid)
        if (row["outfall_depth"] < FAR / 2).any():
            cost = cost + outfall_pump_cost(prices, laid.end, row["outfall_depth"])
        violation = laid.excess + poison
        if self.plan.drops and feeders.rows.size:
            drops, too_high = self._drops(laid.start, feeders)
            cost, violation = cost + drops, violation + too_high
        level = laid.end - decoder.at("diameter", index) if self.plan.crown else laid.end
        ends = Ends(laid.end, level, decisions.place + row["smallest"])
        return LaidRows(cost, violation, laid.start, ends, decisions)

    def _read(self, row: np.ndarray, genes: ReadGenes) -> tuple[PipeGenes, Any]:
        """The genes, and NaN where one is not finite."""
        absent = PipeGenes(own=row["least_cover"], end=self.dtype(0), pump=self.dtype(FAR))
        found, poison = {}, self.dtype(0)
        for role, default in absent._asdict().items():
            present = (row["genes"][role] != NO_GENE) & (role != "end" or self.plan.encoding == "depths")
            if not present.any():
                found[role] = default
                continue
            found[role] = genes(role) if present.all() else np.where(present, genes(role), default)
            poison = poison + found[role] * 0
        return PipeGenes(**found), poison

    def _prices(self, rows: np.ndarray, index: np.ndarray) -> Prices:
        def price(name: str, x: Any) -> Any:
            root, values = self.plan.prices[name], {"x": x}
            for term in root.variables - {"x"}:
                if term.startswith(ROW_TERM):
                    values[term] = self.tables.rows["price_terms"][rows, int(term.removeprefix(ROW_TERM))]
                else:
                    values[term] = self.by_size[term].take(index, mode="clip")
            return np.asarray(evaluate(root, values), dtype=self.dtype)

        return price

    def prices_at(self, rows: np.ndarray, size: np.ndarray) -> Prices:
        span = self.by_size["diameter"].shape[1]
        return self._prices(rows, rows * span + np.maximum(size - self.tables.rows["smallest"][rows], 0))

    def _drops(self, start: np.ndarray, feeders: Feeders) -> tuple[Any, Any]:
        rows = feeders.rows[:, :, None]
        height = np.where(rows == NO_ROW, 0, start[:, None] - feeders.ends.depth)
        cost = drop_cost(self.prices_at(rows, feeders.ends.size), height, self.tables.drop_threshold)
        return np.broadcast_to(cost, height.shape).sum(axis=1), drop_excess(height, self.tables.max_drop).sum(axis=1)

    def _close(self, rows: np.ndarray, above: Arrivals) -> LaidRows:
        """The manhole of an outfall, or a station's well with its pump and the cheapest main that keeps the head."""
        row, prices = self.tables.rows[rows, None], self.prices_at(rows[:, None], above.widest)
        cheapest = np.where(row["main_count"] > 0, FAR, 0).astype(self.dtype)
        chosen = np.zeros(above.deepest.shape, dtype=np.int32)
        for choice in range(row["main_count"].max()):
            main = self.tables.mains.take(row["first_main"] + choice, mode="clip")
            price = main["price"] + prices("pump", np.maximum(above.deepest + main["extra_head"], 0))
            fits = (choice < row["main_count"]) & (above.deepest <= main["deepest_sump"])
            chosen = np.where(fits & (price < cheapest), choice, chosen)
            cheapest = np.where(fits, np.fmin(price, cheapest), cheapest)
        nothing = np.zeros_like(above.deepest)
        cost = prices("manhole", above.deepest) + cheapest + nothing
        return LaidRows(cost, nothing, nothing, Ends(nothing, nothing, nothing.astype(np.int32)), Decisions(chosen))
