"""The evaluation pass in NumPy: the readable twin of cuda_kernels/evaluate.cu, and the decoder."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from gpusewer.evaluate.plan import CUT_START, FAR, LEAST_LIFT, MAIN_TABLES, OUTFALL, PIPE, SCALARS, SLACK, STATION, Plan
from gpusewer.model.expression import blend, evaluate

_CHUNK = 16_384  # candidates at a time, so that the temporaries stay in the cache


class Step(NamedTuple):
    kind: int
    gene: int
    end_gene: int
    pump_gene: int
    slot: int
    feeders: int
    smallest: int
    largest: int


class Laid(NamedTuple):
    step: int
    size: Any  # place in the catalogue
    up: Any = None
    down: Any = None
    excess: Any = None  # m too deep
    deepest_feeder: Any = None
    pumped: Any = None
    wish: Any = None


class Pass:
    """Arrays of genes have the gene first; candidates may take any shape after it."""

    def __init__(self, plan: Plan, dtype: Any) -> None:
        self.plan, self.rules, self.crown = plan, plan.rules, plan.rules.junction == "crown"
        rows, self.by_size = plan.rows(dtype), plan.by_size(dtype)
        self.tables = rows[:, : plan.scalars_at].reshape(len(plan), -1, plan.width)
        self.scalars = rows[:, plan.scalars_at :]
        self.steps = [Step(*step) for step in plan.steps[: len(plan)].tolist()]

    def walk(self, genes: np.ndarray, decided: list[Laid] | None = None) -> Iterator[tuple[Laid, list[Laid]]]:
        """Each step with its feeders. `decided` holds the sizes and pumps to keep from another walk."""
        stack: list[Any] = [None] * self.plan.slots
        for place, step in enumerate(self.steps):
            feeders = stack[step.slot : step.slot + step.feeders]
            if step.kind in (OUTFALL, STATION):
                yield Laid(place, reduce(np.maximum, [feeder.size for feeder in feeders])), feeders
                continue
            laid = self._lay(place, genes, feeders, decided[place] if decided else None)
            if step.kind != CUT_START:
                stack[step.slot] = laid
            yield laid, feeders

    def _fitting_size(self, place: int, wanted: np.ndarray, least: Any) -> np.ndarray:
        step, (top, bottom, *_, low, high) = self.steps[place], self.tables[place]
        size, nearest = np.maximum(np.full(wanted.shape, step.smallest), least), np.full_like(wanted, FAR)
        for k in range(step.smallest, step.largest + 1):
            if bottom[k] >= top[k]:
                miss = np.maximum(np.maximum(low[k] - wanted, wanted - high[k]), 0)
                nearer = (miss < nearest) & (least <= k)
                size, nearest = blend(nearer, k, size), blend(nearer, miss, nearest)
        return size

    def _lay(self, place: int, genes: np.ndarray, feeders: list[Laid], decided: Laid | None) -> Laid:
        step, encoding, diameters = self.steps[place], self.plan.encoding, self.by_size[0]
        length, ground_fall, least_cover = self.scalars[place, :3]
        gene = genes[step.gene] if step.gene >= 0 else least_cover
        trigger = genes[step.pump_gene] if step.pump_gene >= 0 else FAR
        least, wish = reduce(np.maximum, [feeder.size for feeder in feeders] or [0]), None
        if encoding == "depths":
            wish = decided.wish if decided else gene - least_cover > trigger
            cover, end_cover = blend(wish, least_cover, gene), genes[step.end_gene]
            gene = (end_cover + ground_fall) - cover
        if decided:
            size = decided.size
        elif encoding == "diameters":
            size = gene.clip(step.smallest, step.largest).astype(np.intp)
            size = np.maximum(size, least, out=size) if feeders else size
        else:
            size = self._fitting_size(place, gene, least)

        top_up, bottom_up, top_down, rise_min, *more = (
            table.take(size, mode="clip") for table in self.tables[place, :6]
        )
        up = top_up
        if encoding == "slopes":
            rise = np.clip(gene * length - ground_fall, rise_min, more[1])
            up = np.maximum(top_up, np.minimum(top_down - rise, bottom_up))
        elif encoding == "depths":
            wanted_end = np.minimum(end_cover + diameters[size], more[0])
            up = np.maximum(top_up, np.minimum(np.maximum(cover + diameters[size], wanted_end - more[1]), bottom_up))

        deepest = pumped = None
        if feeders:
            free_start, junction = up, reduce(np.maximum, [feeder.down for feeder in feeders])
            deepest = junction
            if self.crown:
                crowns = [feeder.down - diameters.take(feeder.size, mode="clip") for feeder in feeders]
                junction = reduce(np.maximum, crowns) + diameters.take(size, mode="clip")
            up = np.maximum(free_start, junction)
            if step.pump_gene >= 0:
                lifted = np.maximum(free_start, deepest - self.rules.max_lift)
                wanted = junction - free_start > trigger if wish is None else wish
                if self.rules.min_lift:
                    wanted = wanted & (deepest - lifted >= self.rules.min_lift)
                wanted = wanted | (junction - bottom_up > SLACK)
                pumped = decided.pumped if decided else wanted & (junction - lifted > LEAST_LIFT)
                up = blend(pumped, lifted, up)
        down = np.maximum(top_down, up + rise_min)
        if encoding != "diameters":
            steepest, lowest = (rise, more[0]) if encoding == "slopes" else (more[1], wanted_end)
            down = np.maximum(down, np.minimum(up + steepest, lowest))
        return Laid(place, size, up, down, up - bottom_up, deepest, pumped, wish)

    def _price(self, name: str, laid: Laid, x: np.ndarray) -> Any:
        root, values = self.plan.prices[name], {"x": x}
        for term in root.variables - {"x"}:
            if term.startswith("size"):
                values[term] = self.by_size[int(term[4:])].take(laid.size, mode="clip")
            else:
                values[term] = self.scalars[laid.step, len(SCALARS) + int(term[4:])]
        return evaluate(root, values)

    def _station_price(self, laid: Laid, sump: np.ndarray) -> np.ndarray:
        least = np.full_like(sump, FAR)
        for main_price, extra_head, deepest in self.tables[laid.step, : len(MAIN_TABLES), : self.plan.main_sizes].T:
            if main_price < FAR / 2:
                price = main_price + self._price("pump", laid, np.maximum(sump + extra_head, 0))
                least = blend(sump <= deepest, np.minimum(price, least), least)
        return least

    def score(self, genes: np.ndarray, cost: np.ndarray, violation: np.ndarray) -> None:
        """Call under `np.errstate`."""
        for first in range(0, genes.shape[-1], _CHUNK):
            part = np.s_[..., first : first + _CHUNK]
            self._score(genes[part], cost[part], violation[part])

    def _score(self, genes: np.ndarray, cost: np.ndarray, violation: np.ndarray) -> None:
        cost[...], violation[...] = self.plan.fixed_cost, 0
        cut_starts: list[np.ndarray] = []
        for laid, feeders in self.walk(genes):
            kind = self.steps[laid.step].kind
            if kind in (OUTFALL, STATION):
                deepest = reduce(np.maximum, [feeder.down for feeder in feeders])
                cost += self._price("manhole", laid, deepest)
                if kind == STATION:
                    cost += self._station_price(laid, deepest)
                continue
            if kind == CUT_START:
                cut_starts.append(laid.up)
                continue
            mean = (laid.up + laid.down) * 0.5
            if bulge := self.scalars[laid.step, SCALARS.index("MEAN_BULGE")]:
                mean += bulge
            price = self._price("pipe", laid, mean)
            violation += laid.excess * (laid.excess > SLACK)
            if kind == PIPE:
                depth = laid.up if laid.pumped is None else np.maximum(laid.up, laid.deepest_feeder)
                price = price + self._price("manhole", laid, reduce(np.maximum, cut_starts, depth))
                cut_starts = []
            cost += price
            if laid.pumped is not None:
                cost += blend(laid.pumped, self._price("pump", laid, np.maximum(laid.deepest_feeder - laid.up, 0)), 0)
            if (outfall_depth := self.scalars[laid.step, SCALARS.index("OUTFALL_DEPTH")]) < FAR / 2:
                lift = laid.down - outfall_depth
                cost += blend(lift > SLACK, self._price("pump", laid, lift), 0)
            for feeder in feeders if self.plan.drops else ():
                height = laid.up - feeder.down
                cost += blend(height > self.rules.drop_threshold + SLACK, self._price("drop", feeder, height), 0)
                violation += blend(height - self.rules.max_drop > SLACK, height - self.rules.max_drop, 0)
        spoilt = ~(np.isfinite(cost + violation) & np.isfinite(genes).all(axis=0))
        cost[spoilt] = violation[spoilt] = np.inf
