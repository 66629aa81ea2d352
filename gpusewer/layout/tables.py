"""A base graph packed for the kernels (cuda_kernels/network.cuh), with slope windows tabulated over all flows."""

from __future__ import annotations

from functools import lru_cache
from itertools import chain

import numpy as np

from gpusewer.backends.source import defines, kernel_source, print_function, print_prices
from gpusewer.corridor import DEEPEST, Corridor
from gpusewer.errors import InputError
from gpusewer.hydraulics import slope_windows
from gpusewer.layout.graph import Graph
from gpusewer.model.network import LOADS
from gpusewer.model.problem import FLOW_DECIMALS, Problem, Rules

UNLIMITED = 1e30
_ERROR = 2e-5  # allowed between knots, as a share
_MOST_KNOTS = 20_000
_STEEP = 10.0  # no sewer is laid near this slope, so windows need not be exact beyond it


def _windows(rules: Rules, flow: np.ndarray) -> np.ndarray:
    """(flows, sizes, [least slope, most slope, min cover, max cover, outfall cover])"""
    least, most = slope_windows(rules, flow)
    at = {"D": rules.catalogue, "Q": flow[:, None]}
    covers = [
        limit(**at) if limit else np.full(least.shape, DEEPEST)
        for limit in (rules.min_cover, rules.max_cover, rules.outfall_cover)
    ]
    return np.stack([np.minimum(least, 2 * _STEEP), np.minimum(most, _STEEP), *covers], axis=2)


def _largest_flow(problem: Problem) -> float:
    total = problem.nodes.loads.sum(axis=0) + problem.links.loads.sum(axis=0)
    shares = np.linspace(0, 1, 65)[1:]
    flow = problem.flow.design_flow(reach=0, **{name: load * shares for name, load in zip(LOADS, total, strict=True)})
    return 2 * max(float(flow.max()), problem.flow.min_flow, 1e-6)


def tabulate_windows(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Knots are added where a straight line is not close enough, which also pins every jump in a rule."""
    flows = np.append(0, np.geomspace(1e-6, 1, 400) * _largest_flow(problem))
    flows = np.unique(np.maximum(flows, problem.flow.min_flow).round(FLOW_DECIMALS))
    try:
        table = _windows(problem.rules, flows)
    except InputError:  # a rule such as 0.0055 × Q^-0.47 has no value for a dry pipe, which the layout may not have
        table = _windows(problem.rules, flows := flows[1:])
    doubtful = np.arange(len(flows) - 1)
    # No pipe carries less than the least load but more than nothing, so no knots are needed there.
    loads = np.vstack([problem.nodes.loads, problem.links.loads])
    single = problem.flow.design_flow.unchecked(
        reach=problem.links.length.sum(), **dict(zip(LOADS, loads.T, strict=True))
    )
    doubtful = doubtful[flows[doubtful + 1] >= np.min(single[single > 0], initial=flows[-1]) / 4]
    while len(doubtful) and len(flows) < _MOST_KNOTS:
        middle = ((flows[doubtful] + flows[doubtful + 1]) / 2).round(FLOW_DECIMALS)
        found, line = _windows(problem.rules, middle), (table[doubtful] + table[doubtful + 1]) / 2
        wrong = np.abs(found - line) > _ERROR * np.abs(found) + 1e-8 + 1e-2 * np.maximum(found - 0.5, 0) * [
            1,
            1,
            0,
            0,
            0,
        ]
        split = wrong.any(axis=(1, 2)) & (middle > flows[doubtful]) & (middle < flows[doubtful + 1])
        places = doubtful[split] + 1
        flows, table = np.insert(flows, places, middle[split]), np.insert(table, places, found[split], axis=0)
        added = places + np.arange(len(places))
        doubtful = np.column_stack([added - 1, added]).ravel()
    return flows, table


class Tables:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.graph = problem, Graph(problem)
        graph, nodes, links, rules = self.graph, problem.nodes, problem.links, problem.rules
        self.cost_scale = Corridor.of(graph.tree(graph.shortest_path_layout)).reference_cost
        self.flows, self.windows = tabulate_windows(problem)

        def lowest(levels: np.ndarray) -> np.ndarray:
            return np.fmax(levels, -UNLIMITED)

        def highest(levels: np.ndarray) -> np.ndarray:
            return np.fmin(levels, UNLIMITED)

        outfall_cost = np.nan_to_num(nodes.outfall_cost) * (1 + problem.costs.maintenance)
        limits = lowest(nodes.min_invert), highest(nodes.max_invert), lowest(nodes.outfall_level)
        self.node_rows = np.column_stack(
            [nodes.loads, nodes.ground, *limits, rules.pumps & ~nodes.no_pump, outfall_cost]
        )
        size = np.where(
            np.isnan(links.lock_diameter), -1, np.abs(links.lock_diameter[:, None] - rules.catalogue).argmin(axis=1)
        )
        locks = [
            side(levels) for levels in (links.lock_invert_up, links.lock_invert_down) for side in (lowest, highest)
        ]
        self.link_rows = np.column_stack([links.loads, links.length, size, *locks])
        lists = [
            [np.cumsum([0, *map(len, rows)]), list(chain.from_iterable(rows))]
            for rows in (graph.links_at, graph.options)
        ]
        counts = [graph.nodes, graph.links, len(rules.diameters), len(self.flows)]
        self.ints = np.concatenate([counts, links.start, links.end, links.directed, *lists[0], *lists[1]]).astype(
            np.int32
        )
        scalars = highest(np.array([rules.max_lift, rules.drop_threshold, rules.max_drop, problem.flow.min_flow]))
        flags = [problem.layout == "all-links", rules.outfall_cover is not None]
        parts = scalars, flags, rules.catalogue, self.flows, self.node_rows, self.link_rows, self.windows
        self.reals = np.concatenate([np.ravel(part) for part in parts])

    @staticmethod
    @lru_cache(maxsize=1)
    def of(problem: Problem) -> Tables:
        return Tables(problem)

    def source(self, file: str, **settings: int) -> str:
        problem, names = self.problem, (*LOADS, "reach")
        parameters = ", ".join(f"double {name}" for name in names)
        flow = print_function(
            "design_flow", parameters, problem.flow.design_flow.root, {name: name for name in names}, "double"
        )
        flags = {
            "CROWN": problem.rules.junction == "crown",
            "PUMPS": problem.rules.pumps,
            "SHARED_MANHOLES": problem.cuts_share_manholes,
        }
        return print_prices(problem.costs) + flow + defines(**flags, **settings) + kernel_source("network.cuh", file)
