"""One layout of a problem: which links are built, which way they fall, and what they carry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusewer.errors import InputError, did_you_mean, some_of
from gpusewer.model.design import Design
from gpusewer.model.network import LOADS
from gpusewer.model.problem import FLOW_DECIMALS, Problem


@dataclass(frozen=True, eq=False)
class Tree:
    """Arrays have one entry a pipe, in the order of the pipe table.

    A rising main passes on its flow but neither its level nor its size. So levels are chosen on `gravity`, which is
    the tree without them, and in which each station is one more outfall.
    """

    problem: Problem
    link: np.ndarray  # row of the pipe table
    up: np.ndarray  # node index
    down: np.ndarray
    cut: np.ndarray
    within: Tree | None = None  # the tree with rising mains of which this is the gravity part

    @classmethod
    def fixed(cls, problem: Problem) -> Tree:
        links = problem.links
        return cls(problem, np.arange(len(links)), links.start, links.end, links.cut).validated()

    @classmethod
    def of_design(cls, problem: Problem, design: Design) -> tuple[Tree, np.ndarray]:
        """The design's layout, and the design's row for each of its pipes."""
        links, nodes = problem.links, problem.nodes
        row_of: dict[int, int] = {}
        for row, (name, start, end) in enumerate(zip(design.pipes, design.from_nodes, design.to_nodes, strict=True)):
            link = links.index.get(name)
            if link is None:
                raise InputError(f'pipe "{name}" is not in the problem.{did_you_mean(name, links.names)}')
            if row_of.setdefault(link, row) != row:
                raise InputError(f'pipe "{name}" is given twice')
            ends = nodes.names[links.start[link]], nodes.names[links.end[link]]
            reversible = problem.layout != "fixed" and not links.directed[link]
            if (start, end) != ends and not (reversible and (end, start) == ends):
                raise InputError(
                    f'pipe "{name}" runs from {start} to {end}, but from {ends[0]} to {ends[1]} in the problem'
                )
        built = np.array(sorted(row_of), dtype=np.int64)
        rows = np.array([row_of[link] for link in built.tolist()], dtype=np.int64)
        missing = ~(links.optional & problem.has_optional_links)
        missing[built] = False
        if problem.layout != "spanning-tree" and missing.any():
            raise InputError(f"the design lacks pipe {some_of(links.names[link] for link in np.flatnonzero(missing))}")
        if design.rising_main is not None:
            wrong = np.asarray(design.rising_main, dtype=bool)[rows] != links.rising_main[built]
            if wrong.any():
                names = some_of(links.names[link] for link in built[wrong])
                raise InputError(f'"rising_main" of pipe {names} is not as in the problem')
        cut = np.asarray(design.cut, dtype=bool)[rows]
        if problem.layout != "all-links":
            wrong = cut != (links.cut[built] & (problem.layout == "fixed"))
            if wrong.any():
                names = some_of(links.names[link] for link in built[wrong])
                raise InputError(f'"cut" of pipe {names} does not fit the problem\'s {problem.layout} layout')
        up, down = (
            np.array([nodes.index[name] for name in ends], dtype=np.int64)[rows]
            for ends in (design.from_nodes, design.to_nodes)
        )
        return cls(problem, built, up, down, cut).validated(), rows

    def design(self, diameter: np.ndarray, depth_up: np.ndarray, depth_down: np.ndarray) -> Design:
        """The design whose inverts lie at these depths below ground."""
        nodes = self.problem.nodes
        starts, ends = (tuple(nodes.names[node] for node in end.tolist()) for end in (self.up, self.down))
        levels = nodes.ground[self.up] - depth_up, nodes.ground[self.down] - depth_down
        return Design(self.names, starts, ends, self.cut, diameter, *levels, self.main)

    def validated(self) -> Tree:
        nodes = self.problem.nodes
        leaving = self.outfall[self.up]
        if leaving.any():
            pipe = int(leaving.argmax())
            raise InputError(f"pipe {self.names[pipe]} leaves the outfall {nodes.names[self.up[pipe]]}; no pipe may")
        if (self.main & self.cut).any():
            names = some_of(self.names[pipe] for pipe in np.flatnonzero(self.main & self.cut))
            raise InputError(f'rising main {names} drains its station, so it cannot be "cut"')
        drains = np.bincount(self.up[~self.cut], minlength=len(nodes))
        if (drains > 1).any():
            node = int(drains.argmax())
            exits = np.flatnonzero((self.up == node) & ~self.cut)
            pipes = some_of(self.names[pipe] for pipe in exits)
            raise InputError(f"node {nodes.names[node]} drains through pipes {pipes}; {self._one_exit(exits, drains)}")
        stranded = np.flatnonzero((drains == 0) & ~self.outfall & self.in_use)
        if len(stranded):
            raise InputError(
                f"no pipe drains node {some_of(nodes.names[n] for n in stranded)}, which is not an outfall"
            )
        if len(self.order) < len(self):
            looped = np.setdiff1d(np.arange(len(self)), self.order)
            message = f"pipes {some_of(self.names[pipe] for pipe in looped)} form a loop that reaches no outfall"
            if mains := some_of(self.names[pipe] for pipe in looped[self.main[looped]]):
                message += f": the water from rising main {mains} comes back to its station"
            raise InputError(message)
        return self

    def _one_exit(self, exits: np.ndarray, drains: np.ndarray) -> str:
        """Advice for a node with several."""
        mains = exits[self.main[exits]]
        for main in mains[(drains[self.down[mains]] == 0) & ~self.outfall[self.down[mains]]]:
            end = self.problem.nodes.names[self.down[main]]
            return f'nothing drains node {end}, so are "from" and "to" of rising main {self.names[main]} swapped?'
        if len(mains) > 1:
            return "a station has only one rising main"
        return 'mark all but the rising main as "cut"' if len(mains) else 'mark all but one as "cut"'

    def __len__(self) -> int:
        return len(self.link)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.problem.links.names[link] for link in self.link.tolist())

    @cached_property
    def length(self) -> np.ndarray:
        return self.problem.links.length[self.link]

    @cached_property
    def main(self) -> np.ndarray:
        """Whether each pipe is a rising main."""
        return self.problem.links.rising_main[self.link]

    @property
    def whole(self) -> Tree:
        return self if self.within is None else self.within

    @property
    def gravity(self) -> Tree:
        return self._without_mains if self.main.any() else self

    @cached_property
    def _without_mains(self) -> Tree:
        kept = ~self.main
        return Tree(self.problem, self.link[kept], self.up[kept], self.down[kept], self.cut[kept], self)

    @cached_property
    def station(self) -> np.ndarray:
        """For each node, the place of its rising main among the whole tree's mains, or -1."""
        starts = self.whole.up[self.whole.main]
        station = np.full(len(self.problem.nodes), -1)
        station[starts] = np.arange(len(starts))
        return station

    @cached_property
    def turned(self) -> np.ndarray:
        """Whether each pipe runs against the direction of the pipe table."""
        return self.up != self.problem.links.start[self.link]

    def by_end(self, of_links: np.ndarray) -> np.ndarray:
        """Values for each link's "from" and "to" node, as those for each pipe's start and end."""
        return np.where(self.turned[:, None], of_links[self.link, ::-1], of_links[self.link])

    @cached_property
    def in_use(self) -> np.ndarray:
        """For each node, whether it is part of the network. Only optional links can leave one out."""
        in_use = self.problem.nodes.served | (not self.problem.has_optional_links)
        in_use[self.whole.up] = True
        in_use[self.whole.down] = True
        return in_use

    @cached_property
    def drain(self) -> np.ndarray:
        """For each node the pipe that drains it, or -1."""
        drain = np.full(len(self.problem.nodes), -1)
        drain[self.up[~self.cut]] = np.flatnonzero(~self.cut)
        return drain

    @cached_property
    def outfall(self) -> np.ndarray:
        """For each node, whether water leaves here. An optional outfall that a pipe drains is a plain manhole."""
        if self.within is not None:
            return self.within.outfall | (self.station >= 0)
        nodes = self.problem.nodes
        return nodes.outfall & ~(nodes.optional & (self.drain >= 0))

    @cached_property
    def outfall_nodes(self) -> np.ndarray:
        """Those that a pipe reaches."""
        return np.unique(self.down[self.next_pipe < 0])

    @cached_property
    def outfall_cost(self) -> float:
        nodes = self.problem.nodes
        return float(nodes.outfall_cost[self.whole.outfall & nodes.optional & self.in_use].sum())

    @cached_property
    def next_pipe(self) -> np.ndarray:
        """The pipe that each pipe feeds, or -1."""
        return self.drain[self.down]

    @cached_property
    def arrivals(self) -> list[list[int]]:
        """For each node, the pipes that end there."""
        arrivals: list[list[int]] = [[] for _ in range(len(self.problem.nodes))]
        for pipe, node in enumerate(self.down.tolist()):
            arrivals[node].append(pipe)
        return arrivals

    @cached_property
    def feeders(self) -> list[list[int]]:
        return [
            [] if cut else self.arrivals[node] for node, cut in zip(self.up.tolist(), self.cut.tolist(), strict=True)
        ]

    @cached_property
    def order(self) -> list[int]:
        """Every pipe after its feeders. Pipes in a loop are left out."""
        waiting = [len(feeders) for feeders in self.feeders]
        following = self.next_pipe.tolist()
        order = [pipe for pipe, count in enumerate(waiting) if not count]
        for pipe in order:
            target = following[pipe]
            if target >= 0:
                waiting[target] -= 1
                if not waiting[target]:
                    order.append(target)
        return order

    @cached_property
    def tiers(self) -> list[np.ndarray]:
        """Groups of pipes that can be worked on at once: each pipe's feeders lie in earlier groups."""
        height = [0] * len(self)
        for pipe in self.order:
            height[pipe] = max((height[feeder] + 1 for feeder in self.feeders[pipe]), default=0)
        if not height:
            return []
        return np.split(np.argsort(height, kind="stable"), np.cumsum(np.bincount(height))[:-1])

    @cached_property
    def wet(self) -> np.ndarray:
        """Whether any water reaches each pipe. A least design flow is no water."""
        if self.within is not None:
            return self.within.wet[~self.within.main]
        links, nodes = self.problem.links, self.problem.nodes
        wet = links.loads[self.link].any(axis=1) | (nodes.loads[self.up].any(axis=1) & ~self.cut)
        wet = np.append(wet, False)
        for tier in self.tiers:
            wet[self.next_pipe[tier[wet[tier]]]] = True
        return wet[:-1] | (links.design_flow[self.link] > 0)

    @cached_property
    def flow(self) -> np.ndarray:
        """Design flows in m³/s. That of a rising main is its pump's rate, which goes on down without a peak factor."""
        if self.within is not None:
            return self.within.flow[~self.within.main]
        problem = self.problem
        loads = problem.links.loads[self.link] + problem.nodes.loads[self.up] * ~self.cut[:, None]
        reach = np.zeros(len(self))
        pumped = np.zeros(len(self))
        for tier in self.tiers:
            if len(mains := tier[self.main[tier]]):
                inflow = self._peak_flow(mains, loads, reach, pumped)
                pumped[mains] = problem.rules.mains.pump_rate(inflow, problem.links.lock_diameter[self.link[mains]])
                loads[mains] = 0
            feeding = tier[self.next_pipe[tier] >= 0]
            below = self.next_pipe[feeding]
            np.add.at(loads, below, loads[feeding])
            np.add.at(pumped, below, pumped[feeding])
            np.maximum.at(reach, below, (reach[feeding] + self.length[feeding]) * ~self.main[feeding])
        sewers = np.flatnonzero(~self.main)
        flow = pumped.copy()
        flow[sewers] = self._peak_flow(sewers, loads, reach, pumped)
        return flow

    def _peak_flow(self, pipes: np.ndarray, loads: np.ndarray, reach: np.ndarray, pumped: np.ndarray) -> np.ndarray:
        formula = self.problem.flow.design_flow
        flow = self.problem.links.design_flow[self.link[pipes]]
        free = np.isnan(flow)
        values = dict(zip(LOADS, loads[pipes[free]].T, strict=True)) | {"reach": reach[pipes[free]]}
        flow[free] = formula(**values)
        formula.require(flow[free] >= 0, "gives a negative flow", **values)
        flow = np.where(free, flow + pumped[pipes], np.maximum(flow, pumped[pipes]))
        return np.maximum(flow, self.problem.flow.min_flow).round(FLOW_DECIMALS)
