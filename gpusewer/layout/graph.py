"""The choices that a free layout leaves, and the tree that a set of choices makes.

A layout is one integer array: for each node its draining link (-1 at an outfall), then for each link 1 if it runs
against the table's direction. That flag only matters for a cut pipe. A node that no water reaches has a draining
link like any other, but if that link is optional it is not built.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpusewer.errors import InputError, some_of
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree

UNBUILT, STUCK = -1, -2  # in place of a link's last node; STUCK would have to leave an outfall
# Metres of detour that are worth a metre of climb by gravity, a station, and a metre of its static head.
_CLIMB, _STATION, _PUMPED_CLIMB = 300.0, 900.0, 5.0
_OPTIONAL = 5.0  # times its length: a pipe that is built for the flow alone costs more than a longer way through others


class Graph:
    def __init__(self, problem: Problem) -> None:
        self.problem, nodes, links = problem, problem.nodes, problem.links
        self.nodes, self.links = len(nodes), len(links)
        self.links_at: list[list[int]] = [[] for _ in range(self.nodes)]
        self.options: list[list[int]] = [
            [-1] if outfall else [] for outfall in (nodes.outfall & ~problem.has_required_main).tolist()
        ]
        self._ends = (links.start + links.end).tolist()
        forwards, backwards = (allowed.tolist() for allowed in problem.ways_out)
        for link, (start, end) in enumerate(zip(links.start.tolist(), links.end.tolist(), strict=True)):
            for node, allowed in ((start, forwards), (end, backwards)):
                self.links_at[node].append(link)
                if allowed[link]:
                    self.options[node].append(link)
        self.counts = np.array([len(options) for options in self.options])

    @cached_property
    def option_table(self) -> np.ndarray:
        """(nodes, most options), with each node's last option repeated to fill its row."""
        most = int(self.counts.max())
        return np.array([options + options[-1:] * (most - len(options)) for options in self.options])

    def beyond(self, drain: np.ndarray, node: np.ndarray) -> np.ndarray:
        """The node that each drains to; itself at an outfall."""
        links = self.problem.links
        return np.where(drain < 0, node, links.start[drain] + links.end[drain] - node)

    def district(self, centre: int, size: int) -> np.ndarray:
        """The nodes that are fewest links away."""
        found = [centre]
        for node in found:
            found += [
                other
                for link in self.links_at[node]
                if len(found) < size and (other := self._ends[link] - node) not in found
            ]
        return np.array(found[:size])

    def heads(self, layouts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each link its last node, and whether it is cut."""
        links, link = self.problem.links, np.arange(self.links)
        at_start, at_end = layouts[..., links.start], layouts[..., links.end]
        turned = (at_end >= 0) & (layouts[..., self.nodes :] > 0) & ~links.directed
        head = np.where(
            at_start < 0,
            np.where((at_end < 0) | links.directed, STUCK, links.start),
            np.where(turned, links.start, links.end),
        )
        head = np.where((self.problem.layout == "all-links") & ~links.optional, head, UNBUILT)
        drains = (at_start == link) | (at_end == link)
        return np.where(drains, np.where(at_start == link, links.end, links.start), head), ~drains & (head >= 0)

    def left_out(self, layouts: np.ndarray) -> np.ndarray:
        """For each node of (layouts, genes), whether its drain is optional and nothing needs it."""
        drain, (head, cut) = layouts[:, : self.nodes], self.heads(layouts)
        if not self.problem.has_optional_links:
            return np.zeros(drain.shape, dtype=bool)
        needed = self.problem.nodes.served | (drain < 0) | ~self.problem.links.optional[drain]
        needed[np.nonzero(cut)[0], head[cut]] = True
        beyond = self.beyond(drain, np.arange(self.nodes))
        for _ in range(self.nodes.bit_length()):  # each round doubles how far the need has spread
            needed[np.nonzero(needed)[0], beyond[needed]] = True
            beyond = np.take_along_axis(beyond, beyond, 1)
        return ~needed

    def built(self, layouts: np.ndarray) -> np.ndarray:
        """For each link of (layouts, genes) its last node, or UNBUILT; and whether it is cut. Equal for equal networks."""
        (head, cut), left_out = self.heads(layouts), self.left_out(layouts)
        row, node = np.nonzero(left_out)
        head[row, layouts[row, node]] = UNBUILT
        # A cut pipe from a node that is left with no drain takes nothing from it either way, so the first one drains it.
        row, link = np.nonzero(cut)
        node = self.beyond(link, head[row, link])
        first = np.unique(row * self.nodes + node, return_index=True)[1]
        first = first[left_out[row[first], node[first]]]
        cut[row[first], link[first]] = False
        return np.stack([head, cut], axis=1)

    def canonical(self, layouts: np.ndarray) -> np.ndarray:
        """With every flag that has no effect cleared, so that equal layouts are equal arrays."""
        head, cut = self.heads(layouts)
        return np.concatenate([layouts[..., : self.nodes], cut & (head == self.problem.links.start)], axis=-1).astype(
            np.int32
        )

    def tree(self, layout: np.ndarray) -> Tree:
        links, (head, cut) = self.problem.links, self.heads(layout)
        if (head == STUCK).any():
            raise InputError(
                f"pipe {some_of(links.names[link] for link in np.flatnonzero(head == STUCK))} would have to leave an outfall"
            )
        if (twice := np.bincount(layout[: self.nodes] + 1)[1:] > 1).any():
            raise InputError(f"both ends of pipe {links.names[int(twice.argmax())]} drain through it")
        tree = self._tree(head, cut)
        if not self.problem.has_optional_links:
            return tree
        head, cut = self.built(layout[None])[0]
        return self._tree(head, cut > 0)

    def _tree(self, head: np.ndarray, cut: np.ndarray) -> Tree:
        built = np.flatnonzero(head >= 0)
        return Tree(self.problem, built, self.beyond(built, head[built]), head[built], cut[built]).validated()

    def genes(self, layouts: np.ndarray) -> np.ndarray:
        """Each node's link as its place among the node's options."""
        places = (self.option_table == layouts[..., : self.nodes, None]).argmax(axis=-1)
        return np.concatenate([places, layouts[..., self.nodes :]], axis=-1)

    def layouts(self, genes: np.ndarray) -> np.ndarray:
        places = np.clip(np.nan_to_num(genes[..., : self.nodes]), 0, self.counts - 1).astype(int)
        flags = genes[..., self.nodes : self.nodes + self.links] >= 0.5
        return np.concatenate([self.option_table[np.arange(self.nodes), places], flags], axis=-1)

    @cached_property
    def climb(self) -> np.ndarray:
        """(links, [from its start, from its end]): the metres up to the highest ground on its way."""
        links, ground = self.problem.links, self.problem.nodes.ground
        return self.problem.relief.highest[:, None] - ground[np.column_stack([links.start, links.end])]  # type: ignore[no-any-return]

    @cached_property
    def effort(self) -> np.ndarray:
        """As `climb`: its length, with climbs, stations and streets that need no pipe as so many more metres."""
        links = self.problem.links
        length = links.length[:, None]
        by_gravity = length * np.where(links.optional, _OPTIONAL, 1)[:, None] + _CLIMB * self.climb
        return np.where(links.rising_main[:, None], length + _STATION + _PUMPED_CLIMB * self.climb, by_gravity)

    @cached_property
    def distance(self) -> np.ndarray:
        """As `climb`: what "shortest" counts. Length alone cannot tell when a rising main is worth its station."""
        links = self.problem.links
        return self.effort if links.rising_main.any() else np.column_stack([links.length, links.length])

    def leaving(self, lengths: np.ndarray, link: np.ndarray, node: np.ndarray) -> np.ndarray:
        """From `effort` or `distance`, that of each link as the drain of its node; 0 for none."""
        return np.where(link < 0, 0, lengths[link, (self.problem.links.start[link] != node).astype(int)])

    def shortest_paths(self, options: Sequence[Sequence[int]], lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The layout that gives every node its shortest way out among these options, and those distances.

        Cut pipes run downhill, and on level ground towards the outfall.
        """
        links, length = self.problem.links, lengths.tolist()
        start = links.start.tolist()
        distance, drain = [np.inf] * self.nodes, [-1] * self.nodes
        queue = [(0.0, node, -1) for node, own in enumerate(options) if -1 in own]
        while queue:
            reached, node, through = heapq.heappop(queue)
            if distance[node] == np.inf:
                distance[node], drain[node] = reached, through
                for link in self.links_at[node]:
                    if distance[other := self._ends[link] - node] == np.inf and link in options[other]:
                        heapq.heappush(queue, (reached + length[link][other != start[link]], other, link))
        ground, far = self.problem.nodes.ground, np.array(distance)
        uphill = np.where(
            ground[links.start] == ground[links.end],
            far[links.start] < far[links.end],
            ground[links.start] < ground[links.end],
        )
        return self.canonical(np.append(drain, uphill)), far

    @cached_property
    def shortest_path_layout(self) -> np.ndarray:
        return self.nearest_way_out(self.distance)

    def nearest_way_out(self, lengths: np.ndarray) -> np.ndarray:
        """With every optional outfall open that can be."""
        nodes, links, options = self.problem.nodes, self.problem.links, list(self.options)
        is_open = (nodes.outfall & ~nodes.optional).tolist()
        for node in np.flatnonzero(nodes.optional & ~self.problem.has_required_main).tolist():
            leaving = (
                is_open[self._ends[link] - node] or (links.directed[link] and links.start[link] == node)
                for link in self.links_at[node]
                if not links.optional[link]
            )
            is_open[node] = self.problem.layout != "all-links" or not any(leaving)
            options[node] = options[node][not is_open[node] :]
        layout, distance = self.shortest_paths(options, lengths)
        if np.isinf(distance).any():
            names = some_of(nodes.names[node] for node in np.flatnonzero(np.isinf(distance)))
            raise InputError(f"no link connects node {names} to an outfall that can be open")
        return layout
