"""The tables and the source that the evaluation kernel runs on."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from gpusewer.backends.base import VECTOR
from gpusewer.backends.source import defines, kernel_source, print_function
from gpusewer.corridor import Corridor, ground_fall
from gpusewer.errors import InputError, NoDesignError, some_of
from gpusewer.evaluate.genes import ENCODINGS, lay_out_genes, windows
from gpusewer.evaluate.terms import Terms, tabulate
from gpusewer.model.tree import Tree
from gpusewer.stations import Stations

# A CUT_START works out where a cut pipe starts, for the manhole that it shares with the pipe that comes next.
# A STATION is an OUTFALL with a pump and a rising main to price.
PIPE, CUT, CUT_START, OUTFALL, STATION = range(5)
SLACK = 1e-5  # m; float32 rounding that is not counted as a violation
LEAST_LIFT = 1e-3  # m
FAR = 1e30
MAX_SLOTS = 4096  # they live on a thread's stack
# A row of the table: these for each diameter, then SCALARS, then the prices' terms for the pipe.
TABLES = ("TOP_UP", "BOTTOM_UP", "TOP_DOWN", "RISE_MIN", "BOTTOM_DOWN", "RISE_MAX", "WINDOW_LOW", "WINDOW_HIGH")
SCALARS = ("LENGTH", "GROUND_FALL", "LEAST_COVER", "OUTFALL_DEPTH", "MEAN_BULGE")
# A station's row begins with these instead, for each size of its main.
MAIN_TABLES = ("MAIN_PRICE", "EXTRA_HEAD", "DEEPEST_SUMP")


def _padded(count: int) -> int:
    return -(-count // VECTOR) * VECTOR


def visit(corridor: Corridor) -> np.ndarray:
    """Rows of (kind, pipe, slot, feeders, station). The largest subtree goes first, so few slots are ever in use."""
    tree = corridor.tree
    weight, following = [1] * len(tree), tree.next_pipe.tolist()
    for pipe in tree.order:
        if following[pipe] >= 0:
            weight[following[pipe]] += weight[pipe]
    has_manhole, up = corridor.has_manhole.tolist(), tree.up.tolist()
    cuts_at: dict[int, list[int]] = {}
    for pipe in np.flatnonzero(~corridor.has_manhole).tolist():
        cuts_at.setdefault(up[pipe], []).append(pipe)
    backwards = []
    pending = [(-1, 0, tree.arrivals[node]) for node in np.flatnonzero(tree.outfall) if tree.arrivals[node]]
    while pending:
        pipe, slot, feeders = pending.pop()
        if pipe < 0:
            station = int(tree.station[tree.down[feeders[0]]])
            backwards.append((OUTFALL if station < 0 else STATION, pipe, slot, len(feeders), station))
        else:
            backwards.append((PIPE if has_manhole[pipe] else CUT, pipe, slot, len(feeders), -1))
        if backwards[-1][0] == PIPE:
            backwards += [(CUT_START, other, 0, 0, -1) for other in cuts_at.get(up[pipe], ())]
        ranked = sorted(feeders, key=lambda feeder: -weight[feeder])
        pending += [(feeder, slot + place, tree.feeders[feeder]) for place, feeder in enumerate(ranked)]
    return np.array(backwards[::-1])


def _require_choices(tree: Tree, stations: Stations) -> None:
    if stations.impossible.any():
        mains = np.flatnonzero(tree.whole.main)[stations.impossible]
        names = some_of(tree.whole.names[pipe] for pipe in mains)
        raise NoDesignError(f"No size of rising main {names} keeps the limits on velocity and head.")
    if not len(tree):
        raise InputError(f"{tree.problem.name} has only rising mains, so there is nothing to search; use exact")


class Plan:
    def __init__(self, corridor: Corridor, encoding: str) -> None:
        self.corridor, self.tree, self.encoding = corridor, corridor.tree, encoding
        self.stations = Stations.of(self.tree)
        _require_choices(self.tree, self.stations)
        self.cost_scale = corridor.reference_cost
        problem, genes = self.tree.problem, lay_out_genes(corridor, encoding)
        self.genes, self.rules, self.terms = genes, problem.rules, Terms()
        self.prices = {name: self.terms.hoist(price.root) for name, price in problem.costs.whole_life.items()}
        self.fixed_cost = corridor.fixed_cost
        self.drops = problem.costs.drop.constant != 0 or np.isfinite(problem.rules.max_drop)
        kind, self.pipe, slot, feeders, self.station = visit(corridor).T
        self.slots = int(slot.max()) + 1
        if self.slots > MAX_SLOTS:
            raise InputError(f"about {self.slots:,} pipes meet at one node; the kernels take at most {MAX_SLOTS:,}")
        of_pipe = [column[self.pipe] for column in (genes.own, genes.end, genes.pump, *corridor.size_range)]
        steps = np.column_stack([kind, *of_pipe[:3], slot, feeders, *of_pipe[3:]])
        self.steps = np.vstack([steps, steps[-1:], steps[-1:]]).astype(np.int32)  # the kernel prefetches two ahead
        self.sizes = len(problem.rules.diameters)
        self.main_sizes = len(problem.rules.mains.diameters) if len(self.stations) else 0
        self.width = _padded(max(self.sizes, self.main_sizes))
        self.tables = TABLES[: 4 if encoding == "diameters" else 8]
        self.scalars_at = len(self.tables) * self.width
        self.row_length = self.scalars_at + _padded(len(SCALARS) + len(self.terms.by_pipe))

    def __len__(self) -> int:
        return len(self.pipe)

    def rows(self, dtype: Any) -> np.ndarray:
        c, tree = self.corridor, self.tree
        # A size that is not allowed shows as a bottom above its top, so it needs no test of its own.
        shortfall = np.where(c.misfit > 0, c.misfit, 1.0)
        bottom_up = np.where(c.allowed, np.maximum(c.bottom_up, c.top_up), c.top_up - shortfall)
        tables = [c.top_up, bottom_up, c.top_down, c.rise_min]
        if self.encoding != "diameters":
            unit = tree.length[:, None] if self.encoding == "slopes" else 1
            tables += [c.bottom_down, c.rise_max, *(fall / unit for fall in windows(c))]
        rows = np.zeros((len(self), self.row_length), dtype=dtype)
        for place, table in enumerate(tables):
            rows[:, place * self.width :][:, : self.sizes] = table[self.pipe]
        least_cover = (c.top_up - self.rules.catalogue)[np.arange(len(tree)), c.size_range[0]]
        scalars = np.array(
            [tree.length, ground_fall(tree), least_cover, np.minimum(c.outfall_depth, FAR), c.mean_bulge]
        )
        length, flow = (np.append(values, 0)[self.pipe] for values in (tree.length, tree.flow))  # 0 at an outfall
        if len(steps := np.flatnonzero(self.station >= 0)):
            stations, station = self.stations, self.station[steps]
            flow[steps] = stations.rate[station]
            deepest_sump = np.where(np.isfinite(stations.price), stations.deepest_sump, -FAR)
            for place, table in enumerate((stations.price, stations.extra_head, deepest_sump)):
                rows[steps, place * self.width : place * self.width + self.main_sizes] = np.minimum(table[station], FAR)
        tail = np.vstack([scalars[:, self.pipe], tabulate(self.terms.by_pipe, L=length, Q=flow)])
        with np.errstate(over="ignore"):
            rows[:, self.scalars_at :][:, : len(tail)] = tail.T
        return rows

    def by_size(self, dtype: Any) -> np.ndarray:
        table = np.zeros((len(self.terms.by_size), self.width), dtype=dtype)
        with np.errstate(over="ignore"):
            table[:, : self.sizes] = tabulate(self.terms.by_size, D=self.rules.catalogue)
        return table

    @cached_property
    def source(self) -> str:
        tree, terms_at = self.tree, self.scalars_at + len(SCALARS)
        settings = defines(
            ENCODING=ENCODINGS.index(self.encoding),
            SIZES=-(-self.sizes // 8) * 8,
            WIDTH=self.width,
            ROW=self.row_length,
            SLOTS=max(8, 1 << (self.slots - 1).bit_length()),
            CROWN=self.rules.junction == "crown",
            PUMPS=self.rules.pumps,
            DROPS=bool(self.drops),
            SHARED_MANHOLES=tree.problem.cuts_share_manholes and bool(tree.cut.any()),
            SLACK=SLACK,
            LEAST_LIFT=LEAST_LIFT,
            MIN_LIFT=float(self.rules.min_lift),
            MAIN_SIZES=self.main_sizes,
            BULGES=bool(self.corridor.mean_bulge.any()),
        )
        settings += defines(PIPE=PIPE, CUT_START=CUT_START, OUTFALL=OUTFALL, STATION=STATION)
        settings += defines(**{name: place for place, name in enumerate(MAIN_TABLES)})
        settings += defines(**{name: place for place, name in enumerate(TABLES)})
        settings += defines(**{name: self.scalars_at + place for place, name in enumerate(SCALARS)})
        names = {f"size{i}": f"lookup(by_size + {i} * WIDTH, SIZES, size)" for i in range(len(self.terms.by_size))}
        names |= {f"pipe{i}": f"splat(row[{terms_at + i}])" for i in range(len(self.terms.by_pipe))} | {"x": "x"}
        parameters = "const float* row, const float* by_size, Int size, Real x"
        prices = [
            print_function(f"{name}_price", parameters, root, names, "Real") for name, root in self.prices.items()
        ]
        return kernel_source("functions.cuh") + settings + "".join(prices) + kernel_source("evaluate.cu")
