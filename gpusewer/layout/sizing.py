"""Sizes and prices many layouts pipe by pipe. cuda_kernels/shared/layout/sizing.cuh is the same in C++, for one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from gpusewer.backends.formulas import for_float32
from gpusewer.layout.graph import STUCK, UNBUILT, Graph
from gpusewer.layout.reach import Reaches, Rooms, rooms_of
from gpusewer.layout.tables import Tables
from gpusewer.model.expression import evaluate
from gpusewer.model.network import LOADS
from gpusewer.physics.laying import Junction, LaidPipe, Pump, drop_excess, lay_pipe
from gpusewer.physics.limits import FAR, SINGLE
from gpusewer.physics.pricing import Prices, drop_cost, manhole_cost, outfall_pump_cost, pump_cost, trench_cost
from gpusewer.physics.stations import Stations

FAULT = 1e6  # violation for each node that reaches no outfall, and each link that would leave one
NO_WISH = -1
_WASTED_SLOPE = 0.00151  # not round, so that no round slope lies on it
_OUTWEIGHS_ALL = 100  # more than any depth, and any number of sizes
_LEAN_TO_SMALLER = 0.25
_BY_GRAVITY, _BY_PUMP, _BREAKS_A_RULE, _TOO_SMALL = range(4)


class _Inflow(NamedTuple):
    """What the pipes that end at a node bring to it. A rising main brings only its flow."""

    feeds: np.ndarray  # for the links at the node, whether each is a gravity pipe that ends there
    loads: np.ndarray
    reach: np.ndarray  # m, the longest path
    level: np.ndarray  # m, the depth that the junction rule looks at
    deepest: np.ndarray
    size: np.ndarray


class _Layouts:
    """Arrays are (layouts, links + 1). The last link is a blank that pads the lists of links at a node."""

    def __init__(self, tables: Tables, layouts: np.ndarray, wishes: np.ndarray) -> None:
        self.problem, self.graph, self.net, self.wishes = tables.problem, tables.graph, tables.in_floats, wishes
        self.drain, (head, self.cut) = layouts[:, : self.graph.nodes], self.graph.heads(layouts)
        self.left_out = self.graph.left_out(layouts)
        head[np.nonzero(self.left_out)[0], self.drain[self.left_out]] = UNBUILT
        self.head = np.column_stack([head, np.full(len(head), UNBUILT)])
        self.offset = self.net.diameters * (self.problem.rules.junction == "crown")
        most = max(map(len, self.graph.links_at))
        self.links_at = np.array([links + [-1] * (most - len(links)) for links in self.graph.links_at])
        self.start, self.end, self.flow, self.reach = np.zeros((4, *self.head.shape), dtype=np.float32)
        self.size, self.pumped = np.zeros((2, *self.head.shape), dtype=int)
        self.loads = np.zeros((*self.head.shape, len(LOADS)), dtype=np.float32)
        self.cost, self.violation = np.zeros((2, len(layouts)))
        self.node_loads, self.link_loads = (
            structured_to_unstructured(each["loads"]) for each in (self.net.nodes, self.net.links)
        )
        self.formulas = {name: for_float32(price.root) for name, price in self.problem.costs.whole_life.items()}
        self.formulas["flow"] = for_float32(self.problem.flow.design_flow.root)

    def prices(self, size: np.ndarray, flow: Any, length: Any) -> Prices:
        at = {"D": self.net.diameters[size], "Q": flow, "L": length}
        return lambda name, x: evaluate(self.formulas[name], at | {"depth": x, "height": x}) + np.zeros_like(x)

    def prices_near(self, near: tuple[np.ndarray, np.ndarray]) -> Prices:
        return self.prices(self.size[near], self.flow[near], self.net.links["length"][near[1]])

    def near(self, row: np.ndarray, node: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An index of the links at each node."""
        return row[:, None], self.links_at[node]

    def gather(self, row: np.ndarray, node: np.ndarray, cut: bool = False) -> _Inflow:
        near = self.near(row, node)
        arrives = (self.head[near] == node[:, None]) & (not cut)
        feeds = arrives & ~self.problem.links.rising_main[near[1]]

        def greatest(values: np.ndarray, empty: float) -> np.ndarray:
            return values.max(axis=1, where=feeds, initial=empty)  # type: ignore[no-any-return]

        return _Inflow(
            feeds=feeds,
            loads=(self.loads[near] * arrives[..., None]).sum(axis=1),
            reach=greatest(self.reach[near], 0),
            level=greatest(self.end[near] - self.offset[self.size[near]], -FAR),
            deepest=greatest(self.end[near], -FAR),
            size=greatest(self.size[near], 0),
        )

    def cuts_from(self, row: np.ndarray, node: np.ndarray) -> np.ndarray:
        """For the links at each node, whether each is a cut pipe that shares its manhole."""
        near = self.near(row, node)
        leaves = (self.head[near] >= 0) & (self.head[near] != node[:, None])
        return leaves & (near[1] != self.drain[row, node, None]) & self.problem.cuts_share_manholes  # type: ignore[no-any-return]

    def deepest_cut(self, row: np.ndarray, node: np.ndarray) -> np.ndarray:
        return self.start[self.near(row, node)].max(axis=1, where=self.cuts_from(row, node), initial=-FAR)  # type: ignore[no-any-return]

    def design_flow(self, loads: np.ndarray, reach: np.ndarray) -> np.ndarray:
        flow = evaluate(self.formulas["flow"], dict(zip(LOADS, loads.T, strict=True)) | {"reach": reach})
        return np.maximum(flow + np.zeros_like(reach), self.net.min_flow).astype(np.float32)  # type: ignore[no-any-return]

    def may_pump(self, node: np.ndarray, loads: np.ndarray) -> np.ndarray:
        wet = loads.any(axis=1) | (not self.problem.pumps_need_flow)
        return (self.net.nodes["may_pump"][node] > 0) & wet  # type: ignore[no-any-return]

    def choose_size(
        self, rooms: Rooms, above: _Inflow, may_pump: np.ndarray, wish: np.ndarray, length: np.ndarray
    ) -> tuple[np.ndarray, LaidPipe]:
        """With no wish, the smallest size that ends at the least cover, else the one that ends highest. With one, the
        nearest size that keeps the rules and loses little more depth than it must."""
        sizes, limits = np.arange(self.net.size_count), rooms.limits
        junction = Junction(above.deepest[:, None], above.level[:, None] + self.offset)
        laid = lay_pipe(limits, limits.shallowest_start, junction, Pump(may_pump[:, None], False, 0, self.net.max_lift))
        laid = laid._replace(excess=laid.excess + rooms.misfit)
        verdict = np.where(laid.excess > 0, _BREAKS_A_RULE, np.where(laid.pumped, _BY_PUMP, _BY_GRAVITY))
        verdict[sizes < above.size[:, None]] = _TOO_SMALL
        deep_end = laid.end.min(axis=1, where=verdict == _BY_GRAVITY, initial=FAR) + _WASTED_SLOPE * length
        wished = np.abs(sizes - wish[:, None] + _LEAN_TO_SMALLER) + _OUTWEIGHS_ALL * (laid.end > deep_end[:, None])
        shallow = np.where(laid.end <= rooms.least_depth + SINGLE.depth, sizes - _OUTWEIGHS_ALL, laid.end)
        value = np.where(verdict == _BREAKS_A_RULE, laid.excess, np.where(wish[:, None] == NO_WISH, shallow, wished))
        size = np.where(verdict == verdict.min(axis=1, keepdims=True), value, np.inf).argmin(axis=1)
        return size, LaidPipe(*(np.broadcast_to(part, value.shape)[np.arange(len(size)), size] for part in laid))

    def lay_sewers(self, row: np.ndarray, link: np.ndarray, cut: bool) -> None:
        net, head, pipe = self.net, self.head[row, link], (row, link)
        node, own = self.graph.beyond(link, head), net.links[link]
        above = self.gather(row, node, cut)
        loads = self.link_loads[link] + self.node_loads[node] * (not cut) + above.loads
        flow = self.design_flow(loads, above.reach)
        rooms = rooms_of(net, Reaches(link, node, head, self.drain[row, head], flow, self.may_pump(head, loads), cut))
        size, laid = self.choose_size(rooms, above, self.may_pump(node, loads), self.wishes[pipe], own["length"])
        self.loads[pipe], self.reach[pipe], self.flow[pipe] = loads, above.reach + own["length"], flow
        self.size[pipe], self.pumped[pipe], self.start[pipe], self.end[pipe] = size, laid.pumped, laid.start, laid.end

        prices = self.prices(size, flow, own["length"])
        cost = trench_cost(prices, laid.start, laid.end, own["mean_bulge"]) + pump_cost(prices, laid)
        if not cut or not self.problem.cuts_share_manholes:
            cost += manhole_cost(prices, laid.start, np.maximum(above.deepest, self.deepest_cut(row, node)))
        if self.problem.rules.pumps:
            cost += outfall_pump_cost(prices, laid.end, rooms.outfall_depth)
        near = self.near(row, node)
        height = np.where(above.feeds, laid.start[:, None] - self.end[near], 0)
        cost += (drop_cost(self.prices_near(near), height, net.drop_threshold) + 0 * height).sum(axis=1)
        np.add.at(self.cost, row, cost)
        np.add.at(self.violation, row, laid.excess + drop_excess(height, net.max_drop).sum(axis=1))

    def price_wells(self, row: np.ndarray, above: _Inflow) -> None:
        """The manholes of outfalls, or the wells of stations."""
        wells = self.prices(above.size, 0, 0)("manhole", above.deepest)
        np.add.at(self.cost, row, np.where(above.feeds.any(axis=1), wells, 0))

    def price_cuts(self, row: np.ndarray, node: np.ndarray, apart: bool) -> None:
        """Of the cut pipes at a node that no sewer drains: a manhole each, or one that is priced with the first."""
        near, cuts = self.near(row, node), self.cuts_from(row, node)
        depth = np.where(apart, self.start[near], self.deepest_cut(row, node)[:, None])
        priced = cuts & (apart | (cuts.cumsum(axis=1) == 1))
        np.add.at(self.cost, row, self.prices_near(near)("manhole", depth).sum(axis=1, where=priced))

    def lay_stations(self, row: np.ndarray, link: np.ndarray) -> None:
        problem, node = self.problem, self.problem.links.start[link]
        above = self.gather(row, node)
        loads, fed = self.node_loads[node] + above.loads, np.asarray(above.feeds.any(axis=1))
        inflow = self.design_flow(loads, above.reach).astype(float)
        rate = problem.rules.mains.pump_rate(inflow, problem.links.lock_diameter[link])
        self.loads[row, link, LOADS.index("infiltration")] = rate
        stations = Stations.on_links(problem, link, rate, self.drain[row, self.head[row, link]] < 0, fed)
        sump = np.where(fed, above.deepest, 0)
        too_high = stations.least_head + sump - stations.max_head
        no_size = np.isinf(stations.least_head)
        np.add.at(self.cost, row, np.where(no_size, 0, stations.cost(np.arange(len(row)), sump)))
        np.add.at(self.violation, row, np.where(no_size, 1, np.where(too_high > SINGLE.height, too_high, 0)))
        np.add.at(self.violation, row, ~loads.any(axis=1))
        self.price_wells(row, above)
        self.price_cuts(row, node, apart=True)

    def lay_drains(self, node: np.ndarray) -> None:
        """Of one node in each layout."""
        row = np.arange(len(node))
        link, left_out = self.drain[row, node], self.left_out[row, node]
        built, main = (link >= 0) & ~left_out, self.problem.links.rising_main[link]
        if left_out.any():
            self.price_cuts(row[left_out], node[left_out], apart=False)
        if (pumped := built & main).any():
            self.lay_stations(row[pumped], link[pumped])
        self.lay_sewers(row[built & ~main], link[built & ~main], cut=False)

    def close(self) -> None:
        row, node = np.nonzero(self.drain < 0)
        outfalls = self.net.nodes[node]
        used = (self.head[self.near(row, node)] == node[:, None]).any(axis=1) | (outfalls["served"] > 0)
        np.add.at(self.cost, row, outfalls["outfall_cost"] * used)
        self.price_wells(row, self.gather(row, node))


def _ways_out(graph: Graph, layouts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The links from each node to its outfall, and each layout's faults."""
    drain = layouts[:, : graph.nodes]
    beyond, steps = graph.beyond(drain, np.arange(graph.nodes)), (drain >= 0).astype(int)
    for _ in range(graph.nodes.bit_length()):  # each round doubles how far it has looked
        steps, beyond = steps + np.take_along_axis(steps, beyond, 1), np.take_along_axis(beyond, beyond, 1)
    stranded = (np.take_along_axis(drain, beyond, 1) >= 0).sum(axis=1)
    return steps, stranded + (graph.heads(layouts)[0] == STUCK).sum(axis=1)


def score_layouts(tables: Tables, genes: np.ndarray, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cost and violation. `genes` is (candidates, genes), and `links` gets the kernel's head, size and pump of each."""
    graph, layouts = tables.graph, tables.graph.layouts(genes)
    wishes = genes[:, graph.nodes + graph.links :].astype(int)
    steps, faults = _ways_out(graph, layouts)
    whole = faults == 0
    each = _Layouts(
        tables, layouts[whole], wishes[whole] if wishes.size else np.full((whole.sum(), graph.links), NO_WISH)
    )
    for link in range(graph.links):
        if len(row := np.flatnonzero(each.cut[:, link])):
            each.lay_sewers(row, np.full(len(row), link), cut=True)
    for node in np.argsort(-steps[whole], axis=1).T:
        each.lay_drains(node)
    each.close()
    links[:] = 0
    for name in ("head", "size", "pumped"):
        links[name][whole] = getattr(each, name)[:, :-1]
    cost, violation = np.full(len(genes), np.inf), FAULT * faults
    cost[whole], violation[whole] = each.cost, each.violation
    spoilt = ~np.isfinite(genes).all(axis=1) | (whole & ~np.isfinite(cost + violation))
    cost[spoilt] = violation[spoilt] = np.inf
    return cost, violation
