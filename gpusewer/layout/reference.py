"""The layout kernel in NumPy (cuda_kernels/layout.cu and network.cuh), over all candidates at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusewer.corridor import TOLERANCE
from gpusewer.layout.graph import STUCK, UNBUILT
from gpusewer.layout.tables import UNLIMITED, WINDOW, Tables
from gpusewer.model.network import LOADS
from gpusewer.model.problem import DEPTH_DECIMALS, FLOW_DECIMALS
from gpusewer.stations import Stations

FAULT = 1e6  # violation for each node that reaches no outfall
_WASTED_SLOPE = 0.00151
PUMPED = 100  # added to the size of a pipe that starts behind a pump
_ROUNDING = 1e-9  # m


class _Arrivals(NamedTuple):
    """What the pipes that end at a node bring to it."""

    feeds: np.ndarray  # for the links at the node, whether each is a gravity pipe that ends there
    loads: np.ndarray
    reach: np.ndarray  # m, the longest path
    level: np.ndarray  # the depth that the junction rule looks at
    deepest: np.ndarray
    size: np.ndarray


class _Rooms(NamedTuple):
    """For each size, as `Room` in network.cuh; but one outfall depth a pipe."""

    top_up: np.ndarray
    bottom_up: np.ndarray
    top_down: np.ndarray
    rise_min: np.ndarray
    misfit: np.ndarray
    least_depth: np.ndarray
    outfall_depth: np.ndarray


class _Layouts:
    """Arrays are (layouts, links + 1). The last link is a blank that pads the lists of links at a node."""

    def __init__(self, tables: Tables, layouts: np.ndarray, wishes: np.ndarray) -> None:
        self.tables, self.graph, self.rules, self.wishes = tables, tables.graph, tables.problem.rules, wishes
        self.drain, (head, self.cut) = layouts[:, : self.graph.nodes], self.graph.heads(layouts)
        self.left_out = self.graph.left_out(layouts)
        head[np.nonzero(self.left_out)[0], self.drain[self.left_out]] = UNBUILT
        self.head = np.column_stack([head, np.full(len(head), UNBUILT)])
        self.offset = self.rules.catalogue * (self.rules.junction == "crown")
        most = max(map(len, self.graph.links_at))
        self.links_at = np.array([links + [-1] * (most - len(links)) for links in self.graph.links_at])
        self.up, self.down, self.flow, self.reach = np.zeros((4, *self.head.shape))
        self.size, self.pumped = np.zeros((2, *self.head.shape), dtype=int)
        self.loads = np.zeros((*self.head.shape, len(LOADS)))
        self.cost, self.violation = np.zeros((2, len(layouts)))

    def price(self, name: str, size: np.ndarray, flow: np.ndarray, length: np.ndarray, x: np.ndarray) -> np.ndarray:
        x = x.round(DEPTH_DECIMALS)
        return self.tables.problem.costs.whole_life[name].unchecked(
            D=self.rules.catalogue[size], Q=flow, L=length, depth=x, height=x
        )

    def near(self, row: np.ndarray, node: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An index of the links at each node."""
        return row[:, None], self.links_at[node]

    def gather(self, row: np.ndarray, node: np.ndarray, cut: bool) -> _Arrivals:
        """A rising main brings only its flow."""
        near, links = self.near(row, node), self.tables.problem.links
        arrives = (self.head[near] == node[:, None]) & (not cut)
        feeds = arrives & ~links.rising_main[near[1]]

        def greatest(values: np.ndarray, empty: float) -> np.ndarray:
            return values.max(axis=1, where=feeds, initial=empty)  # type: ignore[no-any-return]

        return _Arrivals(
            feeds=feeds,
            loads=(self.loads[near] * arrives[..., None]).sum(axis=1),
            reach=greatest(self.reach[near] + links.length[near[1]], 0),
            level=greatest(self.down[near] - self.offset[self.size[near]], -UNLIMITED),
            deepest=greatest(self.down[near], -UNLIMITED),
            size=greatest(self.size[near], 0),
        )

    def cuts_from(self, row: np.ndarray, node: np.ndarray) -> np.ndarray:
        """For the links at each node, whether each is a cut pipe that starts there."""
        near = self.near(row, node)
        return (self.head[near] >= 0) & (self.head[near] != node[:, None]) & (near[1] != self.drain[row, node, None])  # type: ignore[no-any-return]

    def design_flow(self, loads: np.ndarray, reach: np.ndarray) -> np.ndarray:
        rules = self.tables.problem.flow
        flow = rules.design_flow.unchecked(reach=reach, **dict(zip(LOADS, loads.T, strict=True)))
        return np.maximum(flow, rules.min_flow).round(FLOW_DECIMALS)

    def may_pump(self, node: np.ndarray, loads: np.ndarray) -> np.ndarray:
        wet = loads.any(axis=1) | (not self.tables.problem.pumps_need_flow)
        return ((self.tables.node_rows["may_pump"][node] > 0) & wet)[:, None]  # type: ignore[no-any-return]

    def windows(self, flow: np.ndarray) -> dict[str, np.ndarray]:
        t = self.tables
        knot = np.clip(np.searchsorted(t.flows, flow, "right") - 1, 0, len(t.flows) - 2)
        share = np.clip((flow - t.flows[knot]) / (t.flows[knot + 1] - t.flows[knot]), 0, 1)[:, None, None]
        between = t.windows[knot] + share * (t.windows[knot + 1] - t.windows[knot])
        return dict(zip(WINDOW, np.moveaxis(between, 2, 0), strict=True))

    def rooms(self, row: np.ndarray, link: np.ndarray, node: np.ndarray, cut: bool) -> _Rooms:
        t, head, diameters = self.tables, self.head[row, link], self.rules.catalogue
        window = self.windows(self.flow[row, link])
        own, start, end = t.link_rows[link, None], t.node_rows[node, None], t.node_rows[head, None]
        as_in_table = (node == t.problem.links.start[link])[:, None]
        sag_up, sag_down, hump_up, hump_down = (
            np.where(as_in_table, own[name][..., side], own[name][..., 1 - side])
            for name in ("sag", "hump")
            for side in (0, 1)
        )
        below = self.drain[row, head, None]
        at_outfall = below < 0
        joins = ~at_outfall & ~t.problem.links.rising_main[below]
        fall = start["ground"] - end["ground"]
        least = window["least_slope"] * own["length"]
        waived_slope = np.minimum(window["hydraulic_slope"], own["waived_slope"])
        most = np.maximum(window["most_slope"], waived_slope) * own["length"]
        top = window["min_cover"] + diameters
        bottom = np.maximum(window["max_cover"], own["waived_cover"]) + diameters

        outfall_depth = np.where(at_outfall, end["ground"] - end["outfall_level"], UNLIMITED)
        lift_out = np.where(self.may_pump(head, self.loads[row, link]), self.rules.max_lift, 0)
        highest_end = np.minimum(own["highest_down"], np.where(joins, UNLIMITED, end["highest"]))
        shallowest = np.maximum(top + sag_down, end["ground"] - highest_end)
        deepest = np.minimum(bottom - hump_down, end["ground"] - np.maximum(own["lowest_down"], end["lowest"]))
        deepest = np.minimum(deepest, outfall_depth + lift_out)
        if self.rules.outfall_cover:
            exact = window["outfall_cover"] + diameters
            shallowest = np.where(at_outfall, np.maximum(shallowest, exact), shallowest)
            deepest = np.where(at_outfall, np.minimum(deepest, exact), deepest)

        rise = np.minimum(np.minimum(least, most) - fall, 1e4)
        highest_start = np.minimum(own["highest_up"], UNLIMITED if cut else start["highest"])
        top_up = np.maximum(np.maximum(top + sag_up, start["ground"] - highest_start), shallowest - (most - fall))
        top_down = np.maximum(shallowest, top_up + rise)
        lowest_start = np.maximum(own["lowest_up"], start["lowest"])
        bottom_up = np.minimum(np.minimum(bottom - hump_up, start["ground"] - lowest_start), deepest - rise)
        too_deep = np.maximum(top_up - bottom_up, top_down - deepest)
        misfit = np.where(least > most + TOLERANCE, 2 - most / least, 0)
        misfit += np.where(too_deep > TOLERANCE, too_deep + 1e-3, 0)
        misfit += (own["size"] >= 0) & (np.arange(len(diameters)) != own["size"])
        return _Rooms(top_up, bottom_up, top_down, rise, misfit, top + sag_down, outfall_depth[:, 0])

    def lay_sewers(self, row: np.ndarray, link: np.ndarray, cut: bool) -> None:
        rules, problem, places = self.rules, self.tables.problem, np.arange(len(self.rules.diameters))
        node, length = self.graph.beyond(link, self.head[row, link]), problem.links.length[link]
        above = self.gather(row, node, cut)
        loads = problem.links.loads[link] + problem.nodes.loads[node] * (not cut) + above.loads
        flow = self.design_flow(loads, above.reach)
        self.loads[row, link], self.reach[row, link], self.flow[row, link] = loads, above.reach, flow

        room, junction = self.rooms(row, link, node, cut), above.level[:, None] + self.offset
        lifted, wish = np.maximum(room.top_up, above.deepest[:, None] - rules.max_lift), self.wishes[row, link, None]
        lifts = self.may_pump(node, loads) & (junction > room.bottom_up + TOLERANCE) & (lifted < junction)
        start = np.where(lifts, lifted, np.maximum(room.top_up, junction))
        end = np.maximum(room.top_down, start + room.rise_min)
        over = room.misfit + np.where(start > room.bottom_up + TOLERANCE, start - room.bottom_up, 0)
        highest = end.min(axis=1, where=(over == 0) & ~lifts & (places >= above.size[:, None]), initial=UNLIMITED)
        wished = np.abs(places - wish + 0.25) + 100 * (end > (highest + _WASTED_SLOPE * length)[:, None])
        liking = np.where(wish >= 0, wished, np.where(end <= room.least_depth + TOLERANCE, places - 100, end))
        rank = np.where(over > 0, 1e6 + over, liking + 1e5 * lifts)
        size = np.where(places >= above.size[:, None], rank, np.inf).argmin(axis=1)
        up, down, excess, pumped = (table[np.arange(len(row)), size] for table in (start, end, over, lifts))
        self.size[row, link], self.pumped[row, link], self.up[row, link], self.down[row, link] = size, pumped, up, down

        near, depth = self.near(row, node), np.maximum(up, above.deepest)
        cost = self.price("pipe", size, flow, length, (up + down) / 2 + problem.relief.mean_bulge[link])
        if problem.cuts_share_manholes:
            depth = np.maximum(depth, self.up[near].max(axis=1, where=self.cuts_from(row, node), initial=-UNLIMITED))
        if not cut or not problem.cuts_share_manholes:
            cost = cost + self.price("manhole", size, flow, length, depth)
        for built, lift in (
            (pumped, above.deepest - up),
            (rules.pumps & (down > room.outfall_depth + _ROUNDING), down - room.outfall_depth),
        ):
            cost = cost + np.where(built, self.price("pump", size, flow, length, np.maximum(lift, 0)), 0)
        height = np.where(above.feeds, up[:, None] - self.down[near], 0)
        drops = self.price("drop", self.size[near], self.flow[near], height, height)
        too_high = np.where(height > rules.max_drop + _ROUNDING, height - rules.max_drop, 0)
        np.add.at(self.cost, row, cost + np.where(height > rules.drop_threshold + _ROUNDING, drops, 0).sum(axis=1))
        np.add.at(self.violation, row, excess + too_high.sum(axis=1))

    def price_wells(self, row: np.ndarray, above: _Arrivals) -> None:
        """The manholes of outfalls, or the wells of stations."""
        wells = self.price("manhole", above.size, above.deepest, 0 * above.deepest, above.deepest)
        np.add.at(self.cost, row, np.where(above.feeds.any(axis=1), wells, 0))

    def price_cuts(self, row: np.ndarray, node: np.ndarray, apart: bool) -> None:
        """The manholes of cut pipes that no drain shares: one each, or one that is priced by the first."""
        if not self.tables.problem.cuts_share_manholes:
            return
        near, cuts = self.near(row, node), self.cuts_from(row, node)
        depth = self.up[near] if apart else self.up[near].max(axis=1, where=cuts, initial=0, keepdims=True)
        price = self.price("manhole", self.size[near], depth, self.tables.problem.links.length[near[1]], depth)
        np.add.at(self.cost, row, price.sum(axis=1, where=cuts & (apart | (cuts.cumsum(axis=1) == 1))))

    def lay_mains(self, row: np.ndarray, link: np.ndarray) -> None:
        problem, node = self.tables.problem, self.tables.problem.links.start[link]
        above = self.gather(row, node, False)
        loads, fed = problem.nodes.loads[node] + above.loads, np.asarray(above.feeds.any(axis=1))
        rate = problem.rules.mains.pump_rate(self.design_flow(loads, above.reach), problem.links.lock_diameter[link])
        self.loads[row, link, LOADS.index("infiltration")] = rate
        stations = Stations.on_links(problem, link, rate, self.drain[row, self.head[row, link]] < 0, fed)
        sump = np.where(fed, above.deepest, 0)
        too_high = stations.least_head + sump - stations.max_head
        no_size = np.isinf(stations.least_head)
        np.add.at(self.cost, row, np.where(no_size, 0, stations.cost(np.arange(len(row)), sump)))
        np.add.at(self.violation, row, np.where(no_size, 1, np.where(too_high > _ROUNDING, too_high, 0)))
        np.add.at(self.violation, row, ~loads.any(axis=1))
        self.price_wells(row, above)
        self.price_cuts(row, node, apart=True)

    def lay_drains(self, node: np.ndarray) -> None:
        """Of one node in each layout."""
        row = np.arange(len(node))
        link, left_out = self.drain[row, node], self.left_out[row, node]
        main = self.tables.problem.links.rising_main[link]
        if left_out.any():
            self.price_cuts(row[left_out], node[left_out], apart=False)
        if (pumped := (link >= 0) & ~left_out & main).any():
            self.lay_mains(row[pumped], link[pumped])
        by_gravity = (link >= 0) & ~left_out & ~main
        self.lay_sewers(row[by_gravity], link[by_gravity], False)

    def close(self) -> None:
        row, node = np.nonzero(self.drain < 0)
        rows = self.tables.node_rows[node]
        used = (self.head[self.near(row, node)] == node[:, None]).any(axis=1) | (rows["served"] > 0)
        np.add.at(self.cost, row, rows["outfall_cost"] * used)
        self.price_wells(row, self.gather(row, node, False))


def score_layouts(
    tables: Tables, genes: np.ndarray, sizes: np.ndarray, cost: np.ndarray, violation: np.ndarray
) -> None:
    """`genes` and `sizes` have the candidate last, as in the kernel."""
    graph, layouts = tables.graph, tables.graph.layouts(genes.T)
    wishes = genes[graph.nodes + graph.links :].T.astype(int)
    drain = layouts[:, : graph.nodes]
    beyond, steps = graph.beyond(drain, np.arange(graph.nodes)), (drain >= 0).astype(int)
    for _ in range(graph.nodes.bit_length()):
        steps, beyond = steps + np.take_along_axis(steps, beyond, 1), np.take_along_axis(beyond, beyond, 1)
    faults = (np.take_along_axis(drain, beyond, 1) >= 0).sum(axis=1) + (graph.heads(layouts)[0] == STUCK).sum(axis=1)
    whole = faults == 0
    each = _Layouts(tables, layouts[whole], wishes[whole] if wishes.size else np.full((whole.sum(), graph.links), -1))
    for link in range(graph.links):
        if len(row := np.flatnonzero(each.cut[:, link])):
            each.lay_sewers(row, np.full(len(row), link), True)
    for node in np.argsort(-steps[whole], axis=1).T:
        each.lay_drains(node)
    each.close()
    sizes[:], cost[:], violation[:] = 0, np.inf, FAULT * faults
    sizes[:, whole], cost[whole], violation[whole] = (
        (each.size + PUMPED * each.pumped)[:, :-1].T,
        each.cost,
        each.violation,
    )
    spoilt = ~np.isfinite(genes).all(axis=0) | (whole & ~np.isfinite(cost + violation))
    cost[spoilt] = violation[spoilt] = np.inf
