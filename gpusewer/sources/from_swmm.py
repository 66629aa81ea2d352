"""A problem from a SWMM model. Circular gravity conduits are designed; all else stays, as their boundary."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.backends import host_backend
from gpusewer.errors import InputError, Remark, some_of
from gpusewer.io.text import read_bytes
from gpusewer.model.design import Design
from gpusewer.model.network import Links, Nodes
from gpusewer.model.tree import Tree
from gpusewer.sizing.tight_spots import fit_between_levels
from gpusewer.sources.draft import Draft, Request
from gpusewer.sources.swmm_flows import Flows
from gpusewer.sources.swmm_ground import NOWHERE, fill_positions, given_positions, ground_levels
from gpusewer.sources.swmm_structures import Structures
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.drainage import Arc, Drainage
from gpusewer.swmm.model import Model, Node
from gpusewer.swmm.text import InputFile

_FLOW_DECIMALS = 7  # of m³/s


class _Importer:
    def __init__(self, path: Path, request: Request) -> None:
        self.path, self.request, self.log, self.data = path, request, request.log, read_bytes(path)
        self.model = model = Model(InputFile(self.data, str(path), request.dialect.encoding))
        self.source = Bundle.gathered(model.file, path.parent)
        self.drainage = Drainage(model)
        self.structures = Structures(model, self.drainage, request.keep, request.redesign)
        self.kept: defaultdict[str, list[Arc]] = defaultdict(list)  # by the reason
        self.designed: list[Arc] = []
        for arc in self.drainage.arcs:
            reason = self.structures.why_it_stays(arc)
            (self.kept[reason] if reason else self.designed).append(arc)
        self._keep_side_exits()
        ponds = {tank for tank in self.structures.tanks if self.drainage.main[tank] not in self.designed}
        self.ground = ground_levels(self.drainage, request.rule("min_cover"), ponds)
        self.places, self.bad_places = given_positions(model)
        self.placed = fill_positions(self.drainage, self.places)
        self.flows = Flows(self.source, model, self.drainage, self.designed, self.structures.tanks, request)

    def _keep(self, reason: str, arcs: list[Arc]) -> None:
        self.kept[reason] += arcs
        leaving = set(arcs)
        self.designed = [arc for arc in self.designed if arc not in leaving]

    def _keep_side_exits(self) -> None:
        designed = set(self.designed)
        beside_kept = [arc for arc in self.designed if self.drainage.main[arc.ends[0]] not in designed]
        self._keep("side exits of nodes that are not designed", beside_kept)
        if not self.designed:
            reasons = some_of(reason for reason, arcs in self.kept.items() if arcs)
            raise InputError(
                f"{self.path}: the model has no circular gravity conduit that can be designed."
                + f" What it has stays: {reasons}. --redesign frees a conduit that has a purpose." * bool(reasons)
            )

    def _highest_start(self, node: Node, main: Arc, kept_arrivals: list[Arc]) -> float:
        """Water from a link that stays must still get in as it does, and a side exit must not open sooner."""
        limits = [main.levels[0]] * (len(self.drainage.leaving[node]) > 1)
        for arc in kept_arrivals:
            by_gravity = arc.link.kind == "CONDUIT" and arc not in self.structures.force_mains
            limits.append(max(arc.levels[1], main.levels[0]) if by_gravity else main.levels[0])
        return min(limits, default=math.nan)

    def _node_columns(self, node: Node, designed: set[Arc]) -> dict[str, Any]:
        main, (x, y) = self.drainage.main[node], self.places.get(node, NOWHERE)
        columns = {"ground": self.ground[node], "x": x, "y": y}
        if main is None or main not in designed:
            return columns | {"outfall": True, "inflow": 0, "max_invert": math.nan, "outfall_level": node.invert}
        kept = [arc for arc in self.drainage.arriving[node] if arc not in designed]
        return columns | {
            "outfall": False,
            "inflow": self.flows.loads.get(node, 0) + sum(self.flows.means[arc] for arc in kept),
            "max_invert": self._highest_start(node, main, kept),
            "outfall_level": math.nan,
        }

    def _draft(self) -> tuple[Draft, Design]:
        """With the existing design."""
        arcs, designed = self.designed, set(self.designed)
        index = {node: at for at, node in enumerate(dict.fromkeys(node for arc in arcs for node in arc.ends))}
        rows = [self._node_columns(node, designed) for node in index]
        nodes = Nodes.of(
            [node.name for node in index], **{key: np.array([row[key] for row in rows]) for key in rows[0]}
        )
        cut = np.array([self.drainage.main[arc.ends[0]] is not arc for arc in arcs])
        # A structure whose pipe alone is redesigned keeps its level.
        at_structure = np.array([self._leaves_structure(arc) for arc in arcs])
        levels = np.array([arc.levels for arc in arcs])
        links = Links.of(
            [arc.link.name for arc in arcs],
            start=[index[arc.ends[0]] for arc in arcs],
            end=[index[arc.ends[1]] for arc in arcs],
            length=[arc.link.length for arc in arcs],
            cut=cut,
            inflow=cut * [self.flows.means[arc] for arc in arcs],
            lock_invert_up=np.where(cut | at_structure, levels[:, 0].round(6), math.nan),
        )
        starts, ends = (tuple(arc.ends[end].name for arc in arcs) for end in (0, 1))
        sizes = np.array([arc.link.height for arc in arcs])
        existing = Design(links.names, starts, ends, cut, sizes, levels[:, 0], levels[:, 1])
        attachments = self._attachments()
        draft = Draft(self.path, nodes, links, us_units=self.model.us, attachments=attachments, pumps=False)
        draft = draft.with_existing(existing, self.request).with_inflow(self.request.inflow_lps)
        return self._with_design_flows(draft), existing

    def _leaves_structure(self, arc: Arc) -> bool:
        return arc.ends[0] not in self.structures.released and any(self.structures.purposes(arc).values())

    def _attachments(self) -> dict[str, bytes]:
        """A model in an encoding that had to be named is stored as UTF-8."""
        data = "".join(self.model.file.lines).encode(errors="replace") if self.request.dialect.encoding else self.data
        return {"swmm": data} | ({"swmm_files": self.source.archive()} if self.source.companions else {})

    def _with_design_flows(self, draft: Draft) -> Draft:
        """A flow is only stated where it is more than the rules make of the mean flows."""
        if not self.flows.peaks:
            return draft
        peaks = np.array([self.flows.peaks[arc] for arc in self.designed]).round(_FLOW_DECIMALS)
        if draft.has_loads:
            peaks[peaks <= Tree.fixed(draft.problem(self.request)).flow] = math.nan
        return replace(draft, links=replace(draft.links, design_flow=peaks))

    def solvable_draft(self) -> Draft:
        """A conduit that no waiver lets the rules lay between its boundaries stays as it is, and becomes one itself."""
        while True:
            draft, existing = self._draft()
            if not draft.has_loads:
                return draft
            problem, stuck = fit_between_levels(draft.problem(self.request), existing, host_backend())
            if not len(stuck):
                return replace(draft, links=problem.links)
            reason = "conduits that the rules cannot lay between the levels round them"
            self._keep(reason, [self.designed[row] for row in stuck])
            self._keep_side_exits()

    def report(self, draft: Draft) -> None:
        log, model, used = self.log, self.model, {node for arc in self.designed for node in arc.ends}
        size = f"{len(model.nodes):,} nodes and {len(model.links):,} links, in {model.flow_units}"
        log.read.insert(0, f"{size}; {len(self.designed):,} conduits are to be designed.")
        of_nodes = {
            "These have no maximum depth, so the ground is put at least the least cover above their pipes": [
                node.name for node in self.ground if node in used and node.depth <= 0
            ],
            "These reach no outfall, so each is taken as one": [
                node.name for node in self.drainage.dead_ends if node in used
            ],
            "These have no coordinates, and are drawn beside their neighbours": [
                node.name for node in self.placed if node in used
            ],
        }
        of_links = {
            "These are drawn against the flow, and were turned round": [
                arc.link.name for arc in self.designed if arc.turned
            ],
            "These are side exits where flow splits. Each keeps its start level and its share of the flow": [
                name for name, cut in zip(draft.links.names, draft.links.cut, strict=True) if cut
            ],
        }
        for text, names in (of_nodes | of_links).items():
            places = {"links" if text in of_links else "nodes": names}
            log.assumed += [Remark(f"{text} ({len(names):,}): {some_of(names)}.", **places)] * bool(names)
        log.assumed.append(
            "A pipe that ends at an outfall or at a structure which stays must arrive above that node's invert"
            + (
                ", or be lifted. A pump is built wherever it spares a waiver, so compare the cost without --pumps."
                if self.request.pumps
                else ". No pump is added; --pumps allows them."
            )
        )
        self._report_what_stays()

    def _report_what_stays(self) -> None:
        kept_tanks = self.structures.tanks - {arc.ends[0] for arc in self.designed}
        tanks = [node for node in self.drainage.main if node in kept_tanks]
        staying: dict[str, dict[str, tuple[Node, ...]]] = {"ponds and tanks": {node.name: (node,) for node in tanks}}
        staying |= {why: {arc.link.name: arc.ends for arc in arcs} for why, arcs in self.kept.items()}
        for what, parts in staying.items():
            shapes = [np.array([self.places.get(node, NOWHERE) for node in ends]) for ends in parts.values()]
            text = f"{what.capitalize()} stay as they are ({len(parts):,}): {some_of(parts)}."
            self.log.left_out += [Remark(text, shapes=shapes)] * bool(parts)
        others = {
            "Links that start and end at one node": [
                link.name for link in self.model.links.values() if link.ends[0] is link.ends[1]
            ],
            "Coordinates that cannot be read": self.bad_places,
            "Files that do not travel with the problem, being missing or named by a full path": self.source.left_behind,
        }
        self.log.left_out += [f"{what}: {some_of(names)}." for what, names in others.items() if names]


def read_swmm(path: Path, request: Request) -> Draft:
    if request.layout not in (None, "fixed"):
        raise InputError(f"{path}: a SWMM model keeps its layout, so --layout must be fixed")
    importer = _Importer(path, request)
    draft = importer.solvable_draft()
    importer.report(draft)
    return draft
