"""Which way water runs through a SWMM model, and how much of it in dry weather."""

from __future__ import annotations

import heapq
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import count

from gpusewer.model.walks import reachable
from gpusewer.swmm.model import OPEN_SHAPES, Link, Model, Node

_LEAST_STREET_COVER = 0.3  # m


@dataclass(frozen=True, eq=False)
class Arc:
    """A link in the direction of its flow."""

    link: Link
    turned: bool

    @property
    def ends(self) -> tuple[Node, ...]:
        return self.link.ends[:: -1 if self.turned else 1]

    @property
    def levels(self) -> tuple[float, ...]:
        return self.link.levels[:: -1 if self.turned else 1]

    @property
    def oddness(self) -> int:
        """0 as drawn and falling, 1 falling against the drawing, 2 as drawn but rising, 3 neither."""
        if self.link.kind != "CONDUIT":
            return 3 * self.turned
        fall = self.levels[0] - self.levels[1]
        return (1 if fall > 1e-4 else 3) if self.turned else (0 if fall > -1e-4 else 2)


class Drainage:
    """Each node gets one main way out; the other links that leave it are side exits."""

    def __init__(self, model: Model) -> None:
        links = [link for link in model.links.values() if link.ends[0] is not link.ends[1]]
        exits: defaultdict[Node, list[Arc]] = defaultdict(list)
        for link in links:
            for arc in [Arc(link, False)] + [Arc(link, True)] * link.runs_both_ways:
                exits[arc.ends[0]].append(arc)
        entries: defaultdict[Node, list[tuple[int, Arc]]] = defaultdict(list)
        for arcs in exits.values():
            arcs.sort(key=lambda arc: (arc.oddness, round(arc.levels[0], 2), -arc.link.height))
            for place, arc in enumerate(arcs):
                entries[arc.ends[1]].append((place and place + 10 * arc.oddness, arc))

        # Growing upstream from the outfalls, a node only settles for a lesser exit when no better one can be reached.
        self.main: dict[Node, Arc | None] = {}  # downstream nodes come first
        self.dead_ends: list[Node] = []
        serial = count()
        queue: list[tuple[int, int, Node, Arc | None]] = [
            (-1, next(serial), node, None) for node in model.nodes.values() if node.kind == "OUTFALL"
        ]
        by_level = iter(sorted(model.nodes.values(), key=lambda node: node.invert))
        while len(self.main) < len(model.nodes):
            if not queue:
                self.dead_ends.append(lowest := next(node for node in by_level if node not in self.main))
                queue.append((-1, next(serial), lowest, None))
            _, _, node, way_out = heapq.heappop(queue)
            if node not in self.main:
                self.main[node] = way_out
                for penalty, arc in entries[node]:
                    heapq.heappush(queue, (penalty, next(serial), arc.ends[0], arc))

        mains = {arc.link: arc for arc in self.main.values() if arc}
        self.arcs = [mains.get(link) or self._side_exit(link) for link in links]
        self.leaving: defaultdict[Node, list[Arc]] = defaultdict(list)
        self.arriving: defaultdict[Node, list[Arc]] = defaultdict(list)
        for arc in self.arcs:
            self.leaving[arc.ends[0]].append(arc)
            self.arriving[arc.ends[1]].append(arc)

    @staticmethod
    def _side_exit(link: Link) -> Arc:
        if not link.runs_both_ways:
            return Arc(link, False)
        if "OUTFALL" in (kinds := [node.kind for node in link.ends]):
            return Arc(link, kinds[0] == "OUTFALL")
        return min(Arc(link, False), Arc(link, True), key=lambda arc: arc.oddness)

    @cached_property
    def streets(self) -> set[Arc]:
        """Of a model of dual drainage: open channels that run above the sewers, from manhole to manhole."""
        found = {
            arc
            for arc in self.arcs
            if arc.link.shape in OPEN_SHAPES
            and (sewer := self.main[arc.ends[0]])
            and sewer.link.shape == "CIRCULAR"
            and arc.levels[0] >= sewer.levels[0] + sewer.link.height + _LEAST_STREET_COVER
        }
        return found if any(found.intersection(self.leaving[arc.ends[1]]) for arc in found) else set()

    def rising_mains(self) -> set[Arc]:
        """Conduits beyond a pump, for as long as they rise, start at a sealed node, or are given as force mains."""
        pressed = [
            arc
            for arc in self.arcs
            if arc.link.kind == "CONDUIT"
            and (arc.ends[0].sealed or arc.levels[1] > arc.levels[0] or arc.link.shape == "FORCE_MAIN")
        ]
        pumped_into = [arc.ends[1] for arc in self.arcs if arc.link.kind == "PUMP"]
        under_pressure = reachable([(arc.ends[0], arc.ends[1]) for arc in pressed], pumped_into)
        return {arc for arc in pressed if arc.ends[0] in under_pressure}

    def _shares(self, node: Node) -> dict[Arc, float]:
        """Conduits that start below the main one's mid-height share the flow by capacity. Others are overflows."""
        main = self.main[node]
        if main is None:
            return {}
        sharing = [
            arc
            for arc in self.leaving[node]
            if arc.link.kind == main.link.kind == "CONDUIT"
            and arc.link.length > 0
            and arc.levels[0] < main.levels[0] + main.link.height / 2
        ]
        capacity = {
            arc: arc.link.height ** (8 / 3) * max((arc.levels[0] - arc.levels[1]) / arc.link.length, 1e-4) ** 0.5
            for arc in sharing
        }
        total = sum(capacity.values())
        return {arc: each / total for arc, each in capacity.items()} if total else {main: 1.0}

    def mean_flows(self, loads: dict[Node, float]) -> dict[Arc, float]:
        """Sweeps downstream until all the water is out; a side exit can lead back to a node that was passed."""
        flows, waiting = dict.fromkeys(self.arcs, 0.0), defaultdict(float, loads)
        shares = {node: self._shares(node) for node in reversed(self.main)}
        for sweep in range(201):
            for node, split in shares.items():
                if flow := waiting.pop(node, 0):
                    for arc, share in split.items() if sweep < 200 or not (main := self.main[node]) else [(main, 1.0)]:
                        flows[arc] += flow * share
                        waiting[arc.ends[1]] += flow * share
            if sum(waiting.values()) < 1e-14:
                break
        return flows
