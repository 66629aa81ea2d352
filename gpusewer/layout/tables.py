"""A base graph packed for the kernels (cuda_kernels/network.cuh), with slope windows tabulated over all flows."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from gpusewer.backends.source import defines, kernel_source, print_function, print_prices
from gpusewer.corridor import DEEPEST, Corridor
from gpusewer.errors import InputError
from gpusewer.hydraulics import slope_windows
from gpusewer.layout.archive import FINE
from gpusewer.layout.graph import Graph
from gpusewer.model.formula import Formula
from gpusewer.model.network import LOADS
from gpusewer.model.problem import FLOW_DECIMALS, Problem
from gpusewer.stations import resistance

UNLIMITED = 1e30
_ERROR = 2e-5  # allowed between knots, as a share
# Where a limit will be waived anyway, a metre less of it is worth this many average pipes, and not a row of stations.
_PIPES_A_WAIVED_METRE = 5.0
_MOST_KNOTS = 20_000
_STEEP = 10.0  # no sewer is laid near this slope, so windows need not be exact beyond it


def _row(*fields: str | tuple[str, int]) -> np.dtype:
    return np.dtype([(field, "f8") if isinstance(field, str) else (field[0], "f8", field[1]) for field in fields])


# The structures of cuda_kernels/network.cuh, which says what each field means.
_NODE_ROW = _row(
    ("loads", len(LOADS)), "ground", "lowest", "highest", "outfall_level", "may_pump", "outfall_cost", "served"
)
_LINK_ROW = _row(
    *(("loads", len(LOADS)), "length", "size", "lowest_up", "highest_up", "lowest_down", "highest_down"),
    *("optional", "rising_main", "mean_bulge", ("sag", 2), ("hump", 2), "highest_ground"),
    *("waived_cover", "waived_slope", "max_head"),
)
_MAIN_SIZE = _row("diameter", "area", "resistance")
_LIMITS = _row(
    *("max_lift", "min_lift", "drop_threshold", "max_drop", "min_flow", "main_min_velocity", "main_max_velocity"),
    *("all_links", "has_outfall_cover", "fault_a_metre"),
)
WINDOW = ("least_slope", "most_slope", "min_cover", "max_cover", "outfall_cover", "hydraulic_slope")


def _packed(kind: np.dtype, count: int, **columns: Any) -> np.ndarray:
    """No limit, whether NaN or infinite, becomes UNLIMITED."""
    rows = np.zeros(count, dtype=kind)
    for name in kind.names or ():
        rows[name] = np.fmin(columns[name], UNLIMITED)
    return rows


def _lowest(levels: np.ndarray) -> np.ndarray:
    return np.fmax(levels, -UNLIMITED)


def _node_rows(problem: Problem) -> np.ndarray:
    nodes = problem.nodes
    return _packed(
        _NODE_ROW,
        len(nodes),
        loads=nodes.loads,
        ground=nodes.ground,
        lowest=_lowest(nodes.min_invert),
        highest=nodes.max_invert,
        outfall_level=_lowest(nodes.outfall_level),
        may_pump=1.0 * (problem.rules.pumps & ~nodes.no_pump),
        outfall_cost=np.nan_to_num(nodes.outfall_cost) * (1 + problem.costs.maintenance),
        served=1.0 * (nodes.served | (not problem.has_optional_links)),
    )


def _link_rows(problem: Problem) -> np.ndarray:
    links, rules, relief = problem.links, problem.rules, problem.relief
    of_sewer, of_main = (
        np.abs(links.lock_diameter[:, None] - sizes).argmin(axis=1)
        for sizes in (rules.catalogue, rules.mains.catalogue)
    )
    return _packed(
        _LINK_ROW,
        len(links),
        loads=links.loads,
        length=links.length,
        size=np.where(np.isnan(links.lock_diameter), -1, np.where(links.rising_main, of_main, of_sewer)),
        lowest_up=_lowest(links.lock_invert_up),
        highest_up=links.lock_invert_up,
        lowest_down=_lowest(links.lock_invert_down),
        highest_down=links.lock_invert_down,
        optional=1.0 * links.optional,
        rising_main=1.0 * links.rising_main,
        mean_bulge=relief.mean_bulge,
        sag=relief.sag,
        hump=relief.hump,
        highest_ground=relief.highest,
        waived_cover=np.nan_to_num(links.waived_max_cover),
        waived_slope=np.nan_to_num(links.waived_max_slope),
        max_head=np.fmax(rules.mains.max_head, links.waived_max_head),
    )


def _limits(problem: Problem) -> np.ndarray:
    rules = problem.rules
    return _packed(
        _LIMITS,
        1,
        max_lift=rules.max_lift,
        min_lift=rules.min_lift,
        drop_threshold=rules.drop_threshold,
        max_drop=rules.max_drop,
        min_flow=problem.flow.min_flow,
        main_min_velocity=rules.mains.min_velocity,
        main_max_velocity=rules.mains.max_velocity,
        all_links=float(problem.layout == "all-links"),
        has_outfall_cover=float(rules.outfall_cover is not None),
        fault_a_metre=_PIPES_A_WAIVED_METRE / (FINE * len(problem.links)) if rules.waivers else 1.0,
    )


def _windows(problem: Problem, flow: np.ndarray) -> np.ndarray:
    """(flows, sizes, WINDOW)"""
    rules = problem.rules
    least, most = slope_windows(rules, flow)
    waives_slopes = not np.isnan(problem.links.waived_max_slope).all()
    hydraulic = slope_windows(replace(rules, max_slope=None), flow)[1] if waives_slopes else most
    at = {"D": rules.catalogue, "Q": flow[:, None]}
    covers = [
        limit(**at) if limit else np.full(least.shape, DEEPEST)
        for limit in (rules.min_cover, rules.max_cover, rules.outfall_cover)
    ]
    slopes = np.minimum(least, 2 * _STEEP), np.minimum(most, _STEEP)
    return np.stack([*slopes, *covers, np.minimum(hydraulic, _STEEP)], axis=2)


def _largest_flow(problem: Problem) -> float:
    total = problem.nodes.loads.sum(axis=0) + problem.links.loads.sum(axis=0)
    shares = np.linspace(0, 1, 65)[1:]
    flow = problem.flow.design_flow(reach=0, **{name: load * shares for name, load in zip(LOADS, total, strict=True)})
    largest = max(float(flow.max()), problem.flow.min_flow, 1e-6)
    # Each station may pump more than reaches it.
    stations = np.unique(problem.links.start[problem.links.rising_main])
    locked = problem.links.lock_diameter[problem.links.rising_main]
    least_rate = problem.rules.mains.pump_rate(np.zeros(len(locked)), locked).max(initial=0)
    return 2 * (largest + len(stations) * max(least_rate, problem.flow.min_flow))


def tabulate_windows(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Knots are added where a straight line is not close enough, which also pins every jump in a rule."""
    flows = np.append(0, np.geomspace(1e-6, 1, 400) * _largest_flow(problem))
    flows = np.unique(np.maximum(flows, problem.flow.min_flow).round(FLOW_DECIMALS))
    try:
        table = _windows(problem, flows)
    except InputError:  # a rule such as 0.0055 × Q^-0.47 has no value for a dry pipe, which the layout may not have
        table = _windows(problem, flows := flows[1:])
    doubtful = np.arange(len(flows) - 1)
    # No pipe carries less than the least load but more than nothing, so no knots are needed there.
    loads = np.vstack([problem.nodes.loads, problem.links.loads])
    single = problem.flow.design_flow.unchecked(
        reach=problem.links.length.sum(), **dict(zip(LOADS, loads.T, strict=True))
    )
    doubtful = doubtful[flows[doubtful + 1] >= np.min(single[single > 0], initial=flows[-1]) / 4]
    while len(doubtful) and len(flows) < _MOST_KNOTS:
        middle = ((flows[doubtful] + flows[doubtful + 1]) / 2).round(FLOW_DECIMALS)
        found, line = _windows(problem, middle), (table[doubtful] + table[doubtful + 1]) / 2
        steep = np.maximum(found - 0.5, 0) * [name.endswith("slope") for name in WINDOW]
        wrong = np.abs(found - line) > _ERROR * np.abs(found) + 1e-8 + 1e-2 * steep
        split = wrong.any(axis=(1, 2)) & (middle > flows[doubtful]) & (middle < flows[doubtful + 1])
        places = doubtful[split] + 1
        flows, table = np.insert(flows, places, middle[split]), np.insert(table, places, found[split], axis=0)
        added = places + np.arange(len(places))
        doubtful = np.column_stack([added - 1, added]).ravel()
    return flows, table


class Tables:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.graph = problem, Graph(problem)
        graph, links, mains = self.graph, problem.links, problem.rules.mains
        start = graph.tree(graph.shortest_path_layout)
        self.cost_scale = Corridor.of(start).reference_cost if len(start.gravity) else 1.0
        self.flows, self.windows = tabulate_windows(problem)
        self.node_rows, self.link_rows = _node_rows(problem), _link_rows(problem)
        main_sizes = _packed(
            _MAIN_SIZE, len(mains.diameters), diameter=mains.catalogue, area=mains.areas, resistance=resistance(mains)
        )
        lists = [
            [np.cumsum([0, *map(len, rows)]), list(chain.from_iterable(rows))]
            for rows in (graph.links_at, graph.options)
        ]
        counts = [graph.nodes, graph.links, len(problem.rules.diameters), len(self.flows), len(main_sizes)]
        ints: tuple[Any, ...] = counts, links.start, links.end, links.directed, *lists[0], *lists[1]
        self.ints = np.concatenate(ints).astype(np.int32)
        reals = _limits(problem), problem.rules.catalogue, self.flows, main_sizes, self.node_rows, self.link_rows
        self.reals = np.concatenate([np.ravel(part).view(np.float64) for part in (*reals, self.windows)])

    @staticmethod
    @lru_cache(maxsize=1)
    def of(problem: Problem) -> Tables:
        return Tables(problem)

    def source(self, file: str, **settings: int) -> str:
        problem = self.problem
        functions = [
            _in_doubles("design_flow", problem.flow.design_flow, *LOADS, "reach"),
            _in_doubles("least_cover", problem.rules.min_cover, "D", "Q"),
            _in_doubles("main_price", problem.costs.main_by_the_metre, "D", "Q", "L", "depth"),
        ]
        flags = defines(
            CROWN=problem.rules.junction == "crown",
            PUMPS=problem.rules.pumps,
            SHARED_MANHOLES=problem.cuts_share_manholes,
            PUMPS_NEED_FLOW=problem.pumps_need_flow,
            # One build serves every problem of format 2, whichever of these it has.
            OPTIONAL_LINKS=problem.format > 1,
            MAINS=problem.format > 1,
            **settings,
        )
        return print_prices(problem.costs) + "".join(functions) + flags + kernel_source("network.cuh", file)


def _in_doubles(name: str, formula: Formula, *variables: str) -> str:
    parameters = ", ".join(f"double {variable}" for variable in variables)
    return print_function(name, parameters, formula.root, {variable: variable for variable in variables}, "double")
