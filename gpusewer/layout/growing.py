"""How ants make layouts with their sizes. cuda_kernels/shared/layout/growing.cuh is the same in C++, for one ant.

Arrays have the ants of all colonies on their last axis.
"""

from __future__ import annotations

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.layout.graph import Graph
from gpusewer.search.random import draw, second_uniform, uniform
from gpusewer.search.trails import pick_option

_LEAST_APPEAL = 1e-20  # so that a time divided by it stays finite
_UNPICKED = -1


class Ants:
    def __init__(self, graph: Graph, given: Fields, step: int) -> None:
        self.graph, self.net, self.rule = graph, given.network, given.rule
        colonies = len(given.cost)
        self.colony = np.repeat(np.arange(colonies), given.width)
        self.links = self.net.options.entries  # of each option
        self.nodes = np.repeat(np.arange(graph.nodes), graph.counts)
        self.places = np.arange(len(self.links)) - self.net.options.firsts[self.nodes]
        # Each link has one draw, and after them each option has one.
        bits = draw(given.seed, step, 1, len(self.colony), np.arange(graph.links + len(self.links)))[0]
        self.link_bits, self.option_spins = bits[: graph.links], uniform(bits[graph.links :])

    def genes(self) -> np.ndarray:
        return np.vstack(self._follow_diameters() if self.rule.by_diameters else self._grow_tree())

    def _of_ants(self, of_colonies: np.ndarray) -> np.ndarray:
        """From (colonies, decisions, options) to (decisions, ants, options)."""
        return of_colonies.swapaxes(0, 1)[:, self.colony]

    def _quickest_ways(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each node's option on its quickest way out, and that time.

        An option must be strictly quicker, so no loop forms.
        """
        graph, firsts = self.graph, self.net.options.firsts
        beyond = np.where(self.links < 0, graph.nodes, graph.beyond(self.links, self.nodes))
        arrivals = np.full((graph.nodes + 1, times.shape[1]), np.inf, dtype=np.float32)
        arrivals[-1] = 0
        taken, changed = np.zeros(arrivals[:-1].shape, dtype=int), True
        while changed:
            changed = False
            for node in self.rule.node_order.tolist():
                options = slice(firsts[node], firsts[node + 1])
                through = times[options] + arrivals[beyond[options]]
                if (quicker := through.min(axis=0) < arrivals[node]).any():
                    arrivals[node, quicker] = through.min(axis=0)[quicker]
                    taken[node, quicker] = through.argmin(axis=0)[quicker]
                    changed = True
        return taken, arrivals[:-1]

    def _shrinking_sizes(self, taken: np.ndarray) -> np.ndarray:
        """Going upstream, no pipe is wished larger than the one below it."""
        graph, spins, nodes = self.graph, second_uniform(self.link_bits), np.arange(self.graph.nodes)[:, None]
        drain = graph.option_table[nodes, taken]
        beyond, wishes = graph.beyond(drain, nodes), np.zeros(spins.shape, dtype=int)
        size = np.where(drain < 0, self.net.size_count - 1, _UNPICKED)
        while (ready := (size == _UNPICKED) & (np.take_along_axis(size, beyond, 0) != _UNPICKED)).any():
            link, ant = drain[ready], np.nonzero(ready)[1]
            shares = self.rule.sizes.shares[self.colony[ant], link]
            up_to_largest = np.minimum(shares, shares[np.arange(len(ant)), size[beyond[ready], ant], None])
            wishes[link, ant] = size[ready] = pick_option(up_to_largest, spins[link, ant])
        return wishes

    def _grow_tree(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Adding one link at a time, with chances that follow the trails, is the same as a race with
        exponential times."""
        rule = self.rule
        trails = rule.drains.trails[:, self.nodes, self.places].T[:, self.colony]
        times = (
            -np.log(1 - self.option_spins) / np.maximum(trails**rule.rates.alpha, _LEAST_APPEAL) * rule.toil[:, None]
        )
        times[(self.graph.counts[self.nodes] == 1) & (self.links < 0)] = 0
        taken, _ = self._quickest_ways(times)
        return (
            taken,
            pick_option(self._of_ants(rule.turns.shares), uniform(self.link_bits)),
            self._shrinking_sizes(taken),
        )

    def _follow_diameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rule, links = self.rule, self.net.links
        wishes = pick_option(self._of_ants(rule.sizes.shares), second_uniform(self.link_bits))
        resistance = links["length"][:, None] * rule.resistances[wishes]
        times = resistance[self.links] * rule.toil[:, None]
        for option in np.flatnonzero(
            self.links < 0
        ):  # an optional outfall that an ant leaves shut is only a last resort
            node = self.nodes[option]
            shares = rule.drains.shares[self.colony, node, : self.graph.counts[node]]
            shut = pick_option(shares, self.option_spins[option]) != self.places[option]
            times[option] = shut * resistance.sum(axis=0) * rule.most_toil
        taken, arrivals = self._quickest_ways(times)
        return taken, arrivals[links["nodes"][:, 0]] < arrivals[links["nodes"][:, 1]], wishes
