"""A base graph as the kernels see it. cuda_kernels/shared/layout/network.cuh declares its tables."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.backends.formulas import print_formula, print_prices
from gpusewer.backends.program import Program, constants, include
from gpusewer.layout.archive import FINE
from gpusewer.layout.graph import Graph
from gpusewer.layout.windows import WINDOW, Windows, tabulate_windows
from gpusewer.model.ground import Profiles
from gpusewer.model.network import LOADS
from gpusewer.model.problem import Problem
from gpusewer.physics.corridor import Corridor
from gpusewer.physics.limits import FAR
from gpusewer.physics.stations import resistance

ANY_SIZE = -1
# Where a limit will be waived anyway, a metre less of it is worth this many average pipes, and not a row of stations.
_PIPES_A_WAIVED_METRE = 5.0
_EXCERPT_NODES = 12


def _at_most(values: Any) -> np.ndarray:
    """No limit, whether NaN or infinite, becomes FAR."""
    return np.fmin(values, FAR)  # type: ignore[no-any-return]


def _at_least(values: Any) -> np.ndarray:
    return np.fmax(values, -FAR)  # type: ignore[no-any-return]


def _loads(types: Program, loads: np.ndarray) -> np.ndarray:
    return types.table("Loads", len(loads), **dict(zip(LOADS, loads.T, strict=True)))


def _node_rows(types: Program, problem: Problem) -> np.ndarray:
    nodes = problem.nodes
    return types.table(
        "NodeRow",
        len(nodes),
        loads=_loads(types, nodes.loads),
        ground=nodes.ground,
        least_depth=_at_least(nodes.ground - nodes.max_invert),
        most_depth=_at_most(nodes.ground - nodes.min_invert),
        outfall_depth=_at_most(nodes.ground - nodes.outfall_level),
        outfall_cost=np.nan_to_num(nodes.outfall_cost) * (1 + problem.costs.maintenance),
        may_pump=problem.rules.pumps & ~nodes.no_pump,
        served=nodes.served | (not problem.has_optional_links),
    )


def _link_rows(types: Program, problem: Problem) -> np.ndarray:
    links, rules, relief = problem.links, problem.rules, problem.relief
    of_sewer, of_main = (
        np.abs(links.lock_diameter[:, None] - sizes).argmin(axis=1)
        for sizes in (rules.catalogue, rules.mains.catalogue)
    )
    ends = np.column_stack([links.start, links.end])
    ground = problem.nodes.ground[ends]
    locked_depth = ground - np.column_stack([links.lock_invert_up, links.lock_invert_down])
    return types.table(
        "LinkRow",
        len(links),
        loads=_loads(types, links.loads),
        nodes=ends,
        directed=links.directed,
        optional=links.optional,
        rising_main=links.rising_main,
        size=np.where(np.isnan(links.lock_diameter), ANY_SIZE, np.where(links.rising_main, of_main, of_sewer)),
        length=links.length,
        ground_fall=ground[:, 0] - ground[:, 1],
        least_depth=_at_least(locked_depth),
        most_depth=_at_most(locked_depth),
        mean_bulge=relief.mean_bulge,
        sag=relief.sag,
        hump=relief.hump,
        climb=relief.highest - ground[:, 0],
        outfall_climb=_at_least(problem.nodes.outfall_level[links.end] - ground[:, 0]),
        waived_cover=np.nan_to_num(links.waived_max_cover),
        waived_slope=np.nan_to_num(links.waived_max_slope),
        max_head=_at_most(np.fmax(rules.mains.max_head, links.waived_max_head)),
    )


def _node_lists(lists: list[list[int]]) -> Fields:
    firsts = np.cumsum([0, *map(len, lists)], dtype=np.int32)
    return Fields(firsts=firsts, entries=np.fromiter(chain.from_iterable(lists), dtype=np.int32))


class Tables:
    """Kernels that a GPU can run get them in float32, and the annealers of the host in float64."""

    def __init__(self, problem: Problem, windows: Windows | None = None) -> None:
        self.problem, self.graph = problem, Graph(problem)
        start = self.graph.tree(self.graph.shortest_path_layout)
        self.cost_scale = Corridor.of(start).reference_cost if len(start.gravity) and not windows else 1.0
        self.windows = windows or tabulate_windows(problem)

    @staticmethod
    @lru_cache(maxsize=1)
    def of(problem: Problem) -> Tables:
        return Tables(problem)

    def program(self, file: str, **settings: int) -> Program:
        problem, kind = self.problem, "double" if file.startswith("host/") else "Real"
        flags = constants(
            CROWN=problem.rules.junction == "crown",
            PUMPS=problem.rules.pumps,
            SHARED_MANHOLES=problem.cuts_share_manholes,
            PUMPS_NEED_FLOW=problem.pumps_need_flow,
            # One build serves every problem of format 2, whichever of these it has.
            OPTIONAL_LINKS=problem.format > 1,
            MAINS=problem.format > 1,
            **settings,
        )
        return Program.of(
            print_prices(problem.costs, kind),
            print_formula("design_flow", problem.flow.design_flow.root, kind, *LOADS, "reach"),
            print_formula("least_cover", problem.rules.min_cover.root, kind, "D", "Q"),
            print_formula("main_price", problem.costs.main_by_the_metre.root, kind, "D", "Q", "L", "depth"),
            flags,
            include(file),
        )

    @cached_property
    def in_doubles(self) -> Fields:
        return self._network("double", self.windows)

    @cached_property
    def in_floats(self) -> Fields:
        return self._network("float", self.windows.for_float32())

    def _network(self, number: str, windows: Windows) -> Fields:
        problem, graph, rules, mains = self.problem, self.graph, self.problem.rules, self.problem.rules.mains
        types = Program.of(f"typedef {number} Number;\n", include("shared/layout/network.cuh"))
        columns = dict(zip(WINDOW, windows.table.reshape(-1, len(WINDOW)).T, strict=True))
        main_columns = {"diameter": mains.catalogue, "area": mains.areas, "resistance": resistance(mains)}
        return Fields(
            node_count=graph.nodes,
            link_count=graph.links,
            size_count=len(rules.diameters),
            knot_count=len(windows.flows),
            main_size_count=len(mains.diameters),
            all_links=problem.layout == "all-links",
            has_outfall_cover=rules.outfall_cover is not None,
            nodes=_node_rows(types, problem),
            links=_link_rows(types, problem),
            links_at=_node_lists(graph.links_at),
            options=_node_lists(graph.options),
            diameters=rules.catalogue.astype(types.dtype(number)),
            flows=windows.flows.astype(types.dtype(number)),
            windows=types.table("Window", windows.table[..., 0].size, **columns).reshape(windows.table.shape[:2]),
            mains=types.table("MainSize", len(mains.diameters), **main_columns),
            max_lift=min(rules.max_lift, FAR),
            min_lift=rules.min_lift,
            drop_threshold=min(rules.drop_threshold, FAR),
            max_drop=min(rules.max_drop, FAR),
            min_flow=problem.flow.min_flow,
            main_min_velocity=mains.min_velocity,
            main_max_velocity=min(mains.max_velocity, FAR),
            fault_a_metre=_PIPES_A_WAIVED_METRE / (FINE * graph.links) if rules.waivers else 1.0,
        )

    @cached_property
    def excerpt(self) -> Tables:
        """The nodes nearest to one outfall, with the same kernels, for a check whose time does not grow with
        the network."""
        graph, nodes, links = self.graph, self.problem.nodes, self.problem.links
        if graph.nodes <= _EXCERPT_NODES:
            return self
        below = graph.beyond(graph.shortest_path_layout[: graph.nodes], np.arange(graph.nodes))
        is_outfall = below == np.arange(graph.nodes)
        kept = [int(below[~is_outfall & is_outfall[below]][0])]
        for node in kept:
            kept += np.flatnonzero((below == node) & ~is_outfall)[: _EXCERPT_NODES - len(kept)].tolist()
        place = np.full(graph.nodes, -1)
        place[kept] = np.arange(len(kept))
        start, end = place[links.start], place[links.end]
        inside = np.flatnonzero((start >= 0) & (end >= 0) & ~(links.directed & (start == 0)))
        small = replace(
            self.problem,
            nodes=nodes.only(
                np.array(kept), outfall=np.arange(len(kept)) == 0, outfall_cost=np.full(len(kept), np.nan)
            ),
            links=links.only(inside, start=start[inside], end=end[inside]),
            profiles=Profiles.none(),
        )
        return Tables(small, self.windows)
