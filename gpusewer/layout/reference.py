"""The layout kernel in NumPy (cuda_kernels/layout.cu and network.cuh), over all candidates at once."""

from __future__ import annotations

import numpy as np

from gpusewer.layout.graph import STUCK
from gpusewer.layout.tables import UNLIMITED, Tables
from gpusewer.model.network import LOADS
from gpusewer.model.problem import DEPTH_DECIMALS, FLOW_DECIMALS

FAULT = 1e6  # violation for each node that reaches no outfall
_WASTED_SLOPE = 0.00151
PUMPED = 100  # added to the size of a pipe that starts behind a pump


class _Layouts:
    """Arrays are (layouts, links + 1). The last link is a blank that pads the lists of links at a node."""

    def __init__(self, tables: Tables, layouts: np.ndarray, wishes: np.ndarray) -> None:
        self.tables, self.graph, self.rules, self.wishes = tables, tables.graph, tables.problem.rules, wishes
        self.drain, (head, self.cut) = layouts[:, : self.graph.nodes], self.graph.heads(layouts)
        self.head = np.column_stack([head, np.full(len(head), -1)])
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

    def rooms(self, row: np.ndarray, link: np.ndarray, node: np.ndarray, cut: bool) -> list[np.ndarray]:
        """For each size: top and bottom of the start, top of the end, least rise, misfit, least depth, outfall depth."""
        t, head, flow, diameters = self.tables, self.head[row, link], self.flow[row, link], self.rules.catalogue
        knot = np.clip(np.searchsorted(t.flows, flow, "right") - 1, 0, len(t.flows) - 2)
        share = np.clip((flow - t.flows[knot]) / (t.flows[knot + 1] - t.flows[knot]), 0, 1)[:, None, None]
        least, most, *covers = np.moveaxis(t.windows[knot] + share * (t.windows[knot + 1] - t.windows[knot]), 2, 0)
        top, bottom, exact = (cover + diameters for cover in covers)
        length, locked, lowest_up, highest_up, lowest_down, highest_down = t.link_rows[link, len(LOADS) :].T[..., None]
        start, end = (t.node_rows[at, len(LOADS) :].T[..., None] for at in (node, head))
        at_outfall, least, most, fall = (
            self.drain[row, head, None] < 0,
            least * length,
            most * length,
            start[0] - end[0],
        )
        outfall_depth = np.where(at_outfall, end[0] - end[3], UNLIMITED)
        shallowest = np.maximum(top, end[0] - np.minimum(highest_down, np.where(at_outfall, end[2], UNLIMITED)))
        deepest = np.minimum(bottom, end[0] - np.maximum(lowest_down, end[1]))
        deepest = np.minimum(deepest, outfall_depth + np.where(end[4], self.rules.max_lift, 0))
        if self.rules.outfall_cover:
            shallowest = np.where(at_outfall, np.maximum(shallowest, exact), shallowest)
            deepest = np.where(at_outfall, np.minimum(deepest, exact), deepest)
        rise = np.minimum(np.minimum(least, most) - fall, 1e4)
        top_up = np.maximum(
            np.maximum(top, start[0] - np.minimum(highest_up, UNLIMITED if cut else start[2])),
            shallowest - (most - fall),
        )
        top_down = np.maximum(shallowest, top_up + rise)
        bottom_up = np.minimum(np.minimum(bottom, start[0] - np.maximum(lowest_up, start[1])), deepest - rise)
        too_deep = np.maximum(top_up - bottom_up, top_down - deepest)
        misfit = np.where(least > most + 2e-10, 2 - most / least, 0) + np.where(too_deep > 2e-10, too_deep + 1e-3, 0)
        misfit += (locked >= 0) & (np.arange(len(diameters)) != locked)
        return [top_up, bottom_up, top_down, rise, misfit, top, outfall_depth[:, 0]]

    def lay(self, row: np.ndarray, link: np.ndarray, cut: bool) -> None:
        t, rules, problem, places = self.tables, self.rules, self.tables.problem, np.arange(len(self.rules.diameters))
        node, length = self.graph.beyond(link, self.head[row, link]), problem.links.length[link]
        near = row[:, None], self.links_at[node]
        feeds, offset = (self.head[near] == node[:, None]) & (not cut), rules.catalogue * (rules.junction == "crown")

        def greatest(values: np.ndarray, empty: float, where: np.ndarray = feeds) -> np.ndarray:
            return values.max(axis=1, where=where, initial=empty)[:, None]

        loads = (
            problem.links.loads[link]
            + problem.nodes.loads[node] * (not cut)
            + (self.loads[near] * feeds[..., None]).sum(axis=1)
        )
        reach = greatest(self.reach[near] + problem.links.length[near[1]], 0)[:, 0]
        flow = problem.flow.design_flow.unchecked(reach=reach, **dict(zip(LOADS, loads.T, strict=True)))
        flow = np.maximum(flow, problem.flow.min_flow).round(FLOW_DECIMALS)
        self.loads[row, link], self.reach[row, link], self.flow[row, link] = loads, reach, flow

        top_up, bottom_up, top_down, rise, misfit, least_depth, outfall_depth = self.rooms(row, link, node, cut)
        deepest, junction = (
            greatest(self.down[near], -UNLIMITED),
            greatest(self.down[near] - offset[self.size[near]], -UNLIMITED) + offset,
        )
        lifted, wish = np.maximum(top_up, deepest - rules.max_lift), self.wishes[row, link, None]
        lifts = (t.node_rows[node, -2, None] > 0) & (junction > bottom_up + 2e-10) & (lifted < junction)
        start = np.where(lifts, lifted, np.maximum(top_up, junction))
        end, over = (
            np.maximum(top_down, start + rise),
            misfit + np.where(start > bottom_up + 2e-10, start - bottom_up, 0),
        )
        highest = end.min(axis=1, where=(over == 0) & ~lifts, initial=UNLIMITED)[:, None]
        wished = np.abs(places - wish + 0.25) + 100 * (end > highest + _WASTED_SLOPE * length[:, None])
        liking = np.where(wish >= 0, wished, np.where(end <= least_depth + 2e-10, places - 100, end))
        rank = np.where(over > 0, 1e6 + over, liking + 1e5 * lifts)
        size = np.where(places >= greatest(self.size[near], 0), rank, np.inf).argmin(axis=1)
        up, down, excess, pumped = (table[np.arange(len(row)), size] for table in (start, end, over, lifts))
        self.size[row, link], self.pumped[row, link], self.up[row, link], self.down[row, link] = size, pumped, up, down

        cost, depth = self.price("pipe", size, flow, length, (up + down) / 2), np.maximum(up, deepest[:, 0])
        if problem.cuts_share_manholes:
            starts_here = (self.head[near] >= 0) & ~feeds & (near[1] != link[:, None])
            depth = np.maximum(depth, greatest(self.up[near], -UNLIMITED, starts_here)[:, 0])
        if not cut or not problem.cuts_share_manholes:
            cost = cost + self.price("manhole", size, flow, length, depth)
        for built, lift in (
            (pumped, deepest[:, 0] - up),
            (rules.pumps & (down > outfall_depth + 1e-9), down - outfall_depth),
        ):
            cost = cost + np.where(built, self.price("pump", size, flow, length, np.maximum(lift, 0)), 0)
        height = np.where(feeds, up[:, None] - self.down[near], 0)
        drops = np.where(
            height > rules.drop_threshold + 1e-9,
            self.price("drop", self.size[near], self.flow[near], height, height),
            0,
        )
        np.add.at(self.cost, row, cost + drops.sum(axis=1))
        np.add.at(
            self.violation,
            row,
            excess + np.where(height > rules.max_drop + 1e-9, height - rules.max_drop, 0).sum(axis=1),
        )

    def close(self) -> None:
        row, node = np.nonzero(self.drain < 0)
        near = row[:, None], self.links_at[node]
        arrives = self.head[near] == node[:, None]
        size, depth = (table[near].max(axis=1, where=arrives, initial=0) for table in (self.size, self.down))
        manholes = np.where(arrives.any(axis=1), self.price("manhole", size, depth, 0 * depth, depth), 0)
        np.add.at(self.cost, row, self.tables.node_rows[node, -1] + manholes)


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
            each.lay(row, np.full(len(row), link), True)
    for node in np.argsort(-steps[whole], axis=1).T:
        link = each.drain[np.arange(len(node)), node]
        each.lay(np.flatnonzero(link >= 0), link[link >= 0], False)
    each.close()
    sizes[:], cost[:], violation[:] = 0, np.inf, FAULT * faults
    sizes[:, whole], cost[whole], violation[whole] = (
        (each.size + PUMPED * each.pumped)[:, :-1].T,
        each.cost,
        each.violation,
    )
    spoilt = ~np.isfinite(genes).all(axis=0) | (whole & ~np.isfinite(cost + violation))
    cost[spoilt] = violation[spoilt] = np.inf
