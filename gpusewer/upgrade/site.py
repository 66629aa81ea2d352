"""What a model says of the ground, and of the way that its water takes."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import networkx

from gpusewer.storm.network import pond_surface_of, rims
from gpusewer.swmm.model import Link, Model, Node
from gpusewer.swmm.options import RoutingOptions


class Course(NamedTuple):
    """A link in the direction of its flow."""

    link: Link
    start: Node
    end: Node


class Site:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.nodes, self.links = list(model.nodes.values()), list(model.links.values())
        self.conduits = [link for link in self.links if link.kind == "CONDUIT"]  # the first of the links
        self.node_place = {node: place for place, node in enumerate(self.nodes)}
        self.link_place = {link: place for place, link in enumerate(self.links)}
        self.rims = rims(model)  # m above each node's invert

    @cached_property
    def flood_depths(self) -> list[float]:
        """Above each node's invert. One that ponds does so from its rim, whatever its cover holds."""
        options = RoutingOptions.of(self.model)
        return [
            self.rims[node] + node.surcharge_depth * (not pond_surface_of(node, self.model, options))
            for node in self.nodes
        ]

    def depths(self, conduit: Link) -> list[float]:
        """From the ground to its invert, at each end but an outfall, where the model gives no ground."""
        ends = zip(conduit.ends, conduit.levels, strict=True)
        return [node.invert + self.rims[node] - level for node, level in ends if node.kind != "OUTFALL"] or [0.0]

    def mean_depth(self, conduit: Link) -> float:
        return sum(depths := self.depths(conduit)) / len(depths)

    def pipe_metres(self, conduit: Link) -> float:
        """Of a circular one."""
        return conduit.length * conduit.barrels

    @cached_property
    def courses(self) -> list[Course]:
        """Each link runs as it is drawn, unless that leads to no outfall. They come in order from the top down."""
        drawn, sea = networkx.DiGraph([link.ends for link in self.links]), "sea"
        drawn.add_nodes_from([*self.nodes, sea])
        drawn.add_edges_from((node, sea) for node in self.nodes if node.kind == "OUTFALL")
        drains = networkx.ancestors(drawn, sea)
        steps = networkx.single_source_shortest_path_length(drawn.to_undirected(as_view=True), sea)

        def course(link: Link) -> Course:
            start, end = link.ends
            leads_nowhere = end not in drains or start.kind == "OUTFALL"
            is_backwards = leads_nowhere and link.kind != "PUMP" and steps.get(start, 0) < steps.get(end, 0)
            return Course(link, end, start) if is_backwards else Course(link, start, end)

        courses = [course(link) for link in self.links]
        flowing = networkx.DiGraph([(each.start, each.end) for each in courses])
        order = {node: place for place, node in enumerate(networkx.dfs_postorder_nodes(flowing))}
        return sorted(courses, key=lambda each: -order[each.start])

    @cached_property
    def exits(self) -> dict[Node, list[Course]]:
        found: dict[Node, list[Course]] = {node: [] for node in self.nodes}
        for course in self.courses:
            found[course.start].append(course)
        return found

    @cached_property
    def feeding(self) -> list[tuple[Link, Link]]:
        """Each conduit with each one that it feeds, from the top down."""
        pairs = ((above.link, below.link) for above in self.courses for below in self.exits[above.end])
        return [(above, below) for above, below in pairs if above.kind == below.kind == "CONDUIT"]
