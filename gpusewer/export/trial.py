"""The exported model of a design from SWMM, run in the engine under its own loads."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusewer.audit.flow import normal_flow
from gpusewer.audit.survey import Survey
from gpusewer.export.swmm_edit import edited_model
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.engine import Events, Order, run_model
from gpusewer.swmm.loads import Pipe, most_flows
from gpusewer.swmm.model import Link, Model, Node
from gpusewer.swmm.run import Run
from gpusewer.swmm.start import open_to_the_water, starting_too_dry

_FLOW_TOLERANCE = 1.05  # the engine's peaks are this noisy
_FREEBOARD_TOLERANCE = 1e-3  # m
_FIRST_MOMENT = 60.0  # s into an event; the engine sets no outfall's level before it


@dataclass(frozen=True, eq=False)
class Trial:
    """Arrays have one entry for each pipe of the design."""

    survey: Survey
    model: Model  # as it is exported
    links: list[Link]
    designed: list[Node]  # the manholes, and the wells of new pumps
    run: Run
    first_second: float  # at which flows begin to be routed

    @classmethod
    def of(cls, s: Survey, events: Events | None, title: str) -> Trial:
        bundle = edited_model(s)
        model, old = Model(bundle.file), Model(Bundle.attached(s.problem.attachments).file)
        by_name = {link.name.strip(): link for link in model.links.values()}
        links = [by_name[name] for name in s.tree.names]
        ours = {s.problem.nodes.names[node] for node in s.tree.up.tolist()}
        designed = [node for key, node in model.nodes.items() if node.name.strip() in ours or key not in old.nodes]
        starts = {link.ends[0] for link in links}
        boundaries = [link.ends[1] for link in links if link.ends[1] not in starts] + open_to_the_water(model)
        run = run_model(bundle, Order(title, events, watched=tuple({node.row.key: None for node in boundaries})))
        return cls(s, model, links, designed, run, events.periods[0][0] if events else 0.0)

    @property
    def holds(self) -> bool:
        return self.run.is_sound and not self.too_full

    @cached_property
    def flooded(self) -> list[Node]:
        return [node for node in self.designed if self.run.nodes[node.row.key].flooded]

    @cached_property
    def surcharged(self) -> list[Node]:
        return [node for node in self.designed if self.run.nodes[node.row.key].surcharged]

    def freeboard(self, node: Node) -> float:
        """From the highest water up to where the node floods."""
        return node.flood_level - self.run.nodes[node.row.key].highest_level

    @cached_property
    def too_full(self) -> list[Node]:
        """Those that flood, or have less than the least freeboard."""
        least, flooded = self.survey.problem.engine.min_freeboard, set(self.flooded)
        return [
            node
            for node in self.designed
            if node in flooded or (least and self.freeboard(node) < least - _FREEBOARD_TOLERANCE)
        ]

    @cached_property
    def water_levels(self) -> dict[str, float]:
        """The highest at each of the problem's nodes, by its name."""
        levels = {node.name.strip(): self.run.nodes[key].highest_level for key, node in self.model.nodes.items()}
        return {name: round(levels[name], 4) for name in self.survey.problem.nodes.names}

    @cached_property
    def start_levels(self) -> np.ndarray:
        """The highest water in the manhole that each pipe leaves."""
        return np.array([self.run.nodes[link.ends[0].row.key].highest_level for link in self.links])

    @cached_property
    def peak_flows(self) -> np.ndarray:
        return np.array([self.run.links[link.row.key].peak_flow for link in self.links])

    @cached_property
    def most_flows(self) -> np.ndarray:
        """What the loads can explain."""
        tree, most = self.survey.tree, self.peak_flows.copy()
        sewers = sorted((pipe for pipe in tree.order if not tree.main[pipe]), key=lambda pipe: tree.cut[pipe])
        pipes = [Pipe(self.links[pipe], *self.links[pipe].ends, tree.cut[pipe]) for pipe in sewers]
        most[sewers] = most_flows(self.model, self.run, pipes)
        return most

    @cached_property
    def outfall_start_levels(self) -> dict[str, float]:
        """Of the outfalls whose water can run back into the pipes."""
        sample = int(np.searchsorted(self.run.seconds, self.first_second + _FIRST_MOMENT))
        sample = min(sample, len(self.run.seconds) - 1) if self.first_second else 0
        return {
            node.name: round(float(self.run.levels[node.row.key][sample]), 3) for node in open_to_the_water(self.model)
        }

    @cached_property
    def surging(self) -> set[Node]:
        """The manholes that start dry below that water."""
        return set(starting_too_dry(self.model, self.outfall_start_levels))

    @cached_property
    def load_flows(self) -> np.ndarray:
        """The peaks without surges."""
        flows = np.minimum(self.peak_flows, self.most_flows)
        in_surge = [bool(self.surging.intersection(link.ends)) for link in self.links]
        return np.where(in_surge, np.minimum(flows, self.survey.flow), flows)

    @cached_property
    def overloaded(self) -> np.ndarray:
        """Whether a pipe runs fuller than the rules allow because of its own flow, and not of water from below."""
        s = self.survey
        limit = s.problem.rules.max_fill(D=s.diameter, Q=s.flow)
        fill = normal_flow(s.law, s.diameter, self.load_flows / _FLOW_TOLERANCE)[0]
        return (fill > limit) & (self.start_levels > s.invert_up + limit * s.diameter) & ~s.main
