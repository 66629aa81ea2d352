"""What each gene of an encoding means, its bounds, and its value in a sensible start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusewer.backends.program import enumeration
from gpusewer.physics.corridor import Corridor, ground_fall
from gpusewer.physics.limits import Interval

ENCODINGS = tuple(member.name.lower() for member in enumeration("shared/fixed/encodings.cuh", "Encoding"))
CONTINUOUS_ENCODINGS = ("slopes", "depths")
NO_GENE = -1
_USEFUL_DEPTH = 10.0  # m below the least cover, where the rules set no limit
_FIRST_TRIGGER = 4.0  # m of needless depth at which the start asks for a pump
_ALMOST_ONE = 0.999  # the width of the last size in a gene's range
_PROBED_DEPTHS = (1.5, 3.0, 6.0, 10.0)  # m, at which the prices of sizes are compared
_LEAST_GAIN = 1e-6  # in metres or money


@dataclass(frozen=True, eq=False)
class Genes:
    low: np.ndarray
    high: np.ndarray
    start: np.ndarray  # the smallest pipes, as shallow as they can lie
    discrete: np.ndarray  # bool

    def __len__(self) -> int:
        return len(self.low)

    def only(self, kept: np.ndarray) -> Genes:
        return Genes(self.low[kept], self.high[kept], self.start[kept], self.discrete[kept])


def discrete_genes(counts: np.ndarray) -> Genes:
    """Each chooses one of so many options, by rounding down."""
    low = np.zeros(len(counts))
    return Genes(low, counts - 1 + _ALMOST_ONE, low + 0.5, np.ones(len(counts), dtype=bool))


class GenePlaces(NamedTuple):
    """For each pipe, the genes that it reads, or NO_GENE."""

    own: np.ndarray
    end: np.ndarray
    pump: np.ndarray


def fall_windows(corridor: Corridor) -> Interval:
    """The least and greatest fall of each size, between levels that the rules allow."""
    c, fall = corridor, ground_fall(corridor.tree)[:, None]
    least = np.maximum(c.least_deepening, c.shallowest_end - c.deepest_start) + fall
    most = np.minimum(c.most_deepening, c.deepest_end - c.shallowest_start) + fall
    return Interval(least, np.maximum(most, least))


def largest_sizes(corridor: Corridor, encoding: str) -> np.ndarray:
    """The largest place in the catalogue that each pipe's gene can ask for."""
    smallest, largest = corridor.size_range
    if encoding != "sizes":
        return largest
    tree = corridor.tree
    at = {"D": tree.problem.rules.catalogue, "Q": tree.flow[:, None], "L": tree.length[:, None]}
    prices = [tree.problem.costs.pipe.unchecked(depth=np.array(depth), **at) for depth in _PROBED_DEPTHS]
    useful = np.zeros(corridor.allowed.shape, dtype=bool)
    for burden in (corridor.least_deepening, corridor.shallowest_start, corridor.shallowest_end):
        least_so_far = np.fmin.accumulate(np.where(corridor.allowed, burden, np.inf), axis=1)
        useful[:, 1:] |= least_so_far[:, 1:] < least_so_far[:, :-1] - _LEAST_GAIN
    for price in prices:  # where a larger size can be the cheaper one, it may pay to get there
        useful[:, 1:] |= corridor.allowed[:, 1:] & (price[:, 1:] < price[:, :-1] - _LEAST_GAIN)
    last_useful = np.where(useful, np.arange(len(corridor.offset)), 0).max(axis=1)
    # One more, since a larger pipe may also start deeper under the same cover.
    return np.minimum(np.maximum(last_useful, smallest) + 1, largest)  # type: ignore[no-any-return]


def _least(corridor: Corridor, values: np.ndarray) -> np.ndarray:
    """Over the allowed sizes; that of the least bad one for a pipe that has none."""
    usable = corridor.allowed | (np.arange(corridor.allowed.shape[1]) == corridor.size_range[0][:, None])
    return np.where(usable, values, np.inf).min(axis=1)


def _most(corridor: Corridor, values: np.ndarray) -> np.ndarray:
    return -_least(corridor, -values)


def _size_genes(corridor: Corridor, encoding: str) -> Genes:
    smallest = corridor.size_range[0]
    origin = smallest * (encoding == "sizes")
    low = (smallest - origin).astype(float)
    high = largest_sizes(corridor, encoding) - origin + _ALMOST_ONE
    return Genes(low, high, low + 0.5, np.ones(len(low), dtype=bool))


def _slope_genes(corridor: Corridor) -> Genes:
    tree, flattest = corridor.tree, fall_windows(corridor).least
    # Steeper than both the ground and every size's least slope only digs deeper.
    steepest = np.maximum(flattest, corridor.shallowest_end - corridor.shallowest_start + ground_fall(tree)[:, None])
    low = _least(corridor, flattest) / tree.length
    high = np.maximum(low, _most(corridor, steepest) / tree.length * 1.001)
    start = steepest[np.arange(len(tree)), corridor.size_range[0]] / tree.length * 1.0001
    return Genes(low, high, np.clip(start, low, high), np.zeros(len(low), dtype=bool))


def _depth_genes(corridor: Corridor) -> tuple[Genes, np.ndarray, np.ndarray]:
    """A gene for each node, and the one at each pipe's start and end."""
    c, tree, diameters = corridor, corridor.tree, corridor.tree.problem.rules.catalogue
    nodes = np.union1d(tree.down, tree.up[~tree.cut])
    own = np.where(tree.cut, NO_GENE, np.searchsorted(nodes, tree.up))
    end = np.searchsorted(nodes, tree.down)
    low, high = np.full(len(nodes), np.inf), np.full(len(nodes), -np.inf)
    for gene, top, bottom in ((own, c.shallowest_start, c.deepest_start), (end, c.shallowest_end, c.deepest_end)):
        read = gene != NO_GENE
        np.minimum.at(low, gene[read], _least(c, top - diameters)[read])
        np.maximum.at(high, gene[read], _most(c, np.minimum(bottom, top + _USEFUL_DEPTH) - diameters)[read])
    return Genes(low, np.maximum(low, high), low, np.zeros(len(low), dtype=bool)), own, end


def _pump_genes(corridor: Corridor, encoding: str) -> Genes:
    """The top of a pump's range means "only where the pipe would lie too deep"."""
    room = _most(corridor, corridor.deepest_start) - _least(corridor, corridor.shallowest_start)
    room = np.clip(room, 0, _USEFUL_DEPTH)[corridor.may_pump]
    # As a square, a random gene seldom asks for a pump that lifts little.
    high, start = ((1.25 * room) ** 2, _FIRST_TRIGGER**2) if encoding == "sizes" else (2 * room, _FIRST_TRIGGER)
    return Genes(np.zeros(len(room)), high, np.minimum(start, high), np.zeros(len(room), dtype=bool))


def lay_out_genes(corridor: Corridor, encoding: str) -> tuple[Genes, GenePlaces]:
    own = end = np.arange(len(corridor.tree))
    if encoding == "depths":
        first, own, end = _depth_genes(corridor)
    else:
        first = _slope_genes(corridor) if encoding == "slopes" else _size_genes(corridor, encoding)
    pumps = _pump_genes(corridor, encoding)
    pump = np.where(corridor.may_pump, len(first) - 1 + np.cumsum(corridor.may_pump), NO_GENE)
    genes = Genes(**{name: np.append(values, getattr(pumps, name)) for name, values in vars(first).items()})
    return genes, GenePlaces(own, end, pump)
