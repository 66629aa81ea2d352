"""Lower envelopes of prices, which make the bound true for prices that fall with depth.

Depths are cut into cells. Past a depth x, a price can only get below its value at x inside a cell where it is not
proved to rise. So min(price at x, the least value of any such cell from x on) is at most the price at any greater depth.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gpusewer.model.formula import Formula
from gpusewer.physics.corridor import Corridor
from gpusewer.physics.stations import Stations
from gpusewer.sizing.intervals import Enclosure, enclose

_CELLS, _CLASSES = 1024, 12
_FINE_SPAN = 20.0  # m; one last cell takes all the rest


@dataclass(frozen=True, eq=False)
class Floor:
    table: np.ndarray  # (classes, sizes, cells); infinite where the price only rises from there on
    classes: np.ndarray  # for each pipe, and last for outfalls
    start: float
    scale: float  # cells a metre

    def __call__(self, price: np.ndarray, pipe: int, size: int, x: np.ndarray) -> np.ndarray:
        cell = np.clip((x - self.start) * self.scale, 0, _CELLS - 1).astype(int)
        return np.fmin(price, self.table[self.classes[pipe], size, cell])


@dataclass(frozen=True, eq=False)
class Floors:
    pipe: Floor | None = None
    manhole: Floor | None = None
    pump: Floor | None = None
    rebate: float = 0.0  # the most that drops and pumps with a price below zero could take off; at most 0
    # For each station, the least that its pump can cost; infinite where that price only rises with the head.
    station: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, corridor: Corridor) -> Floors:
        c, tree, prices = corridor, corridor.tree, corridor.tree.problem.costs.per_unit
        rules = tree.problem.rules
        top = float(np.minimum(c.shallowest_start, c.shallowest_end)[c.allowed].min())
        bottom = float(np.maximum(c.deepest_start, c.deepest_end)[c.allowed].max())
        pipe = _floor(corridor, prices["pipe"], top + c.mean_bulge.min(), bottom + c.mean_bulge.max())[0]
        manhole = _floor(corridor, prices["manhole"], top, bottom)[0]
        pump, rebate = None, 0.0
        if rules.pumps:
            to_outfall = float(np.max(bottom - c.outfall_depth, initial=0))
            pump, least = _floor(corridor, prices["pump"], 0, min(max(bottom - top, to_outfall), rules.max_lift))
            rebate += min(least, 0) * (np.count_nonzero(c.may_pump) + np.isfinite(c.outfall_depth).sum())
        highest_drop = min(bottom - top, rules.max_drop)
        if highest_drop > rules.drop_threshold:
            rebate += min(_floor(corridor, prices["drop"], rules.drop_threshold, highest_drop)[1], 0) * len(tree)
        return cls(pipe, manhole, pump, rebate, _station_floors(Stations.of(tree), bottom))

    @property
    def finite(self) -> bool:
        tables = [floor.table for floor in (self.pipe, self.manhole, self.pump) if floor]
        return bool(self.rebate > -np.inf) and all((table > -np.inf).all() for table in (*tables, self.station))


def _station_floors(stations: Stations, deepest: float) -> np.ndarray:
    highest = np.where(np.isfinite(stations.price), stations.extra_head, 0).max(axis=1) + deepest
    edges = np.linspace(0, np.maximum(highest, 1), _CELLS + 1, axis=1)
    rate = stations.rate[:, None]
    variables = {"Q": Enclosure((rate, rate)), "height": Enclosure((edges[:, :-1], edges[:, 1:]), (1.0, 1.0))}
    with np.errstate(all="ignore"):
        found = enclose(stations.costs.per_unit["pump"].root, variables)
    falls, low = (np.broadcast_to(each, edges[:, 1:].shape) for each in (found.slope[0] < 0, found.value[0]))
    return np.where(falls.any(axis=1), low.min(axis=1), np.inf)


def _floor(corridor: Corridor, price: Formula, start: float, end: float) -> tuple[Floor | None, float]:
    """The floor, or None for a price that never falls; and the price's least value."""
    tree = corridor.tree
    width = max(min(end - start, _FINE_SPAN), 1e-3) / (_CELLS - 1)
    edges = np.append(np.minimum(start + width * np.arange(_CELLS), end), end)
    edges[0] -= 1e-9 * (start > 0)
    cells = Enclosure((edges[:-1], edges[1:] + 1e-9), (1.0, 1.0))  # prices see depths rounded to a nanometre
    sizes = tree.problem.rules.catalogue[:, None]
    in_use = np.any(corridor.allowed, axis=0).reshape(-1, 1) if price.uses("D") else True
    if price is tree.problem.costs.per_unit["pipe"]:  # a manhole may be deeper than its own pipe can lie
        deepest = np.where(corridor.allowed, corridor.deepest_start + corridor.deepest_end, -np.inf).max(axis=0) / 2
        deepest += corridor.mean_bulge.max()
        in_use = edges[:-1] <= deepest[:, None] + 1e-9
    others = {"Q": np.append(tree.flow, tree.flow[0]), "L": np.append(tree.length, 0)}
    used = np.column_stack([values * price.uses(name) for name, values in others.items()])
    kinds, kind = np.unique(used, axis=0, return_inverse=True)
    # All pipes are tried at once first, since most prices rise for every one of them.
    for count in sorted({1, min(_CLASSES, len(kinds))}):
        classes = kind.ravel() * count // len(kinds)
        ranges = np.array([[used[classes == c].min(axis=0), used[classes == c].max(axis=0)] for c in range(count)])
        variables = {name: Enclosure(tuple(ranges[:, :, i].T[:, :, None, None])) for i, name in enumerate(others)}
        with np.errstate(all="ignore"):
            found = enclose(price.root, variables | {"D": Enclosure((sizes, sizes)), "depth": cells, "height": cells})
        shape = count, 1 if price is tree.problem.costs.per_unit["pump"] else len(sizes), _CELLS
        low = np.broadcast_to(np.where(in_use, found.value[0], np.inf), shape)
        dips = np.where(found.slope[0] >= 0, np.inf, low)
        if dips.min() == np.inf:
            return None, float(low.min())
    table = np.ascontiguousarray(np.minimum.accumulate(dips[..., ::-1], axis=2)[..., ::-1])
    return Floor(table, classes, start, 1 / width), float(low.min())
