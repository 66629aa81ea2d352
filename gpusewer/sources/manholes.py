"""Where manholes stand along the streets: never in a string of tiny spans, and wherever the ground breaks."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from gpusewer.sources.gis_layers import shapely
from gpusewer.sources.streets import LEAST_SPAN, Streets
from gpusewer.sources.terrain import Terrain

BREAK = 0.5  # m that the ground may stray from a straight pipe; digging that much deeper costs about a manhole
_ROUGHNESS = 9.0  # m; a median over this length takes out a survey's noise and narrow ditches, and leaves banks whole
_ROUNDING = 0.01  # m that keep a span of the least length above it in the tables


@dataclass(frozen=True)
class SpanLimits:
    length: float  # m
    slope: float  # the steepest pipe
    drop: float  # m more that the ground may fall, which a drop manhole takes


def merge_near(streets: Streets) -> Streets:
    """Makes one manhole of two that a short link joins, the nearest first. None moves by more than the least span."""
    place = [tuple(point) for point in streets.points.tolist()]
    members = [[point] for point in place]
    neighbours: list[set[int]] = [set() for _ in place]
    for a, b in streets.pairs.tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)
    queue = sorted((math.dist(place[a], place[b]), a, b) for a, b in streets.pairs.tolist())
    while queue and queue[0][0] < LEAST_SPAN:
        length, a, b = heapq.heappop(queue)
        outdated = b not in neighbours[a] or length != math.dist(place[a], place[b])
        if outdated or len(neighbours[a]) == len(neighbours[b]) == 1:
            continue
        claims = [_claim(len(neighbours[node])) for node in (a, b)]
        between = tuple(np.mean(members[a] + members[b], axis=0).tolist())
        merged = between if claims[0] == claims[1] else place[a if claims[0] > claims[1] else b]
        if any(math.dist(merged, point) > LEAST_SPAN for point in members[a] + members[b]):
            continue
        place[a] = merged
        members[a] += members[b]
        for other in neighbours[b]:
            neighbours[other].remove(b)
            if other != a:
                neighbours[other].add(a)
                neighbours[a].add(other)
        neighbours[b] = set()
        for other in neighbours[a]:
            heapq.heappush(queue, (math.dist(merged, place[other]), a, other))
    pairs = sorted((a, b) for a, others in enumerate(neighbours) for b in others if a < b)
    used, renumbered = np.unique(pairs, return_inverse=True)
    return Streets(np.array(place)[used], renumbered.reshape(-1, 2), np.zeros(len(pairs), dtype=bool))


def _claim(links: int) -> int:
    """A junction keeps its place before the end of a street, and that before a bend."""
    return {2: 0, 1: 1}.get(links, 2)


def place_manholes(streets: Streets, terrain: Terrain, limits: SpanLimits) -> Streets:
    """Cuts each link into spans that a straight pipe can follow."""
    samples = terrain.along(shapely.linestrings(streets.points[streets.pairs]))
    added, count = [streets.points], len(streets.points)
    pairs: list[tuple[int, int]] = []
    open_ground: list[bool] = []
    for link, (start, end) in enumerate(streets.pairs.tolist()):
        chainage, ground = samples.chainage[samples.rows_of(link)], samples.ground[samples.rows_of(link)]
        known = ~np.isnan(ground)
        ground = np.interp(chainage, chainage[known], ground[known]) if known.any() else np.zeros(len(ground))
        ground = median_filter(ground, 2 * round(_ROUGHNESS / 2 / terrain.step) + 1, mode="nearest")
        shares = np.array(_Street(chainage, ground, limits).stops(0.0, float(chainage[-1]))) / chainage[-1]
        added.append(streets.points[start] + shares[:, None] * (streets.points[end] - streets.points[start]))
        pairs += pairwise([start, *range(count, count + len(shares)), end])
        open_ground += [streets.open_ground[link]] * (len(shares) + 1)
        count += len(shares)
    return Streets(np.vstack(added), np.array(pairs), np.array(open_ground))


@dataclass(frozen=True, eq=False)
class _Street:
    """The ground along one straight piece."""

    chainage: np.ndarray  # m
    ground: np.ndarray  # m
    limits: SpanLimits

    def stray(self, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
        """The chainages between two, and how far the ground at each is from the straight line."""
        rows = slice(*np.searchsorted(self.chainage, [first, last]))
        straight = np.interp(self.chainage[rows], [first, last], np.interp([first, last], self.chainage, self.ground))
        return self.chainage[rows], np.abs(self.ground[rows] - straight)

    def takes_one_pipe(self, first: float, last: float) -> bool:
        fall = abs(np.diff(np.interp([first, last], self.chainage, self.ground))[0])
        gentle = fall <= self.limits.slope * (last - first) + self.limits.drop
        return bool(gentle and self.stray(first, last)[1].max(initial=0) <= BREAK)

    def stops(self, first: float, last: float) -> list[float]:
        """The manholes between two: evenly spaced if that will do, else one at the sharpest break and so on."""
        spans = max(1, math.ceil((last - first) / self.limits.length - 1e-9))
        even = np.linspace(first, last, spans + 1).tolist()
        chainage, stray = self.stray(first, last)
        roomy = np.minimum(chainage - first, last - chainage) >= LEAST_SPAN + _ROUNDING
        if not roomy.any() or all(self.takes_one_pipe(*span) for span in pairwise(even)):
            return even[1:-1]  # type: ignore[no-any-return]
        # On an even bank there is no break, and the middle halves the fall.
        stop = float(chainage[roomy][stray[roomy].argmax()]) if stray.max() > BREAK else (first + last) / 2
        return [*self.stops(first, stop), stop, *self.stops(stop, last)]
