"""A problem from a SWMM model. Circular gravity conduits are designed; all else stays, as their boundary."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.backends import host_backend
from gpusewer.errors import BackendError, InputError, some_of
from gpusewer.io.text import read_bytes
from gpusewer.model.design import Design
from gpusewer.model.network import Links, Nodes
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.sizing.feasibility import any_levels
from gpusewer.sizing.waivers import with_waivers
from gpusewer.sources.draft import Draft, Request
from gpusewer.sources.swmm_drainage import Arc, Drainage
from gpusewer.swmm.companions import pack_companions
from gpusewer.swmm.engine import result_key, run_model
from gpusewer.swmm.model import Model, Node
from gpusewer.swmm.text import InputFile

_OUTFALL_SLOPE = 0.02  # the most that the ground is assumed to fall towards an outfall


class _Importer:
    def __init__(self, path: Path, request: Request) -> None:
        self.path, self.request, self.log, self.data = path, request, request.log, read_bytes(path)
        self.model = Model(InputFile(self.data, str(path), request.dialect.encoding))
        self.drainage = Drainage(self.model)
        self.kept: defaultdict[str, list[Arc]] = defaultdict(list)  # by the reason
        rising = self.drainage.rising_mains()
        self.designed = [arc for arc in self.drainage.arcs if not self._keeps(arc, arc in rising)]
        self.ground, self.guessed = self._ground_levels()
        self.peaks = self._peak_flows()
        self.loads = self._dry_weather_loads()
        self.means = self.drainage.mean_flows(self.loads)

    def _keeps(self, arc: Arc, rising: bool) -> bool:
        link = arc.link
        reasons = {
            f"{link.kind.lower()}s": link.kind != "CONDUIT",
            "force mains": rising or link.shape == "FORCE_MAIN",
            "conduits that are not circular": link.shape != "CIRCULAR",
            "conduits with several barrels": link.barrels > 1,
            "conduits with no length or size": link.length <= 0 or link.height <= 0,
        }
        if reason := next((reason for reason, holds in reasons.items() if holds), None):
            self.kept[reason].append(arc)
        return bool(reason)

    def _ground_levels(self) -> tuple[dict[Node, float], set[Node]]:
        ground, guessed, cover = {}, set(), self.request.rule("min_cover")
        for node in reversed(self.drainage.main):
            arriving, leaving = self.drainage.arriving[node], self.drainage.leaving[node]
            tops = [
                arc.levels[end] + arc.link.height
                for arcs, end in ((arriving, 1), (leaving, 0))
                for arc in arcs
                if arc.link.kind == "CONDUIT"
            ]
            ground[node] = max([node.invert + node.depth, *tops])
            if node.depth <= 0:
                guessed.add(node)
                slopes = [
                    ground[arc.ends[0]] - _OUTFALL_SLOPE * arc.link.length
                    for arc in arriving
                    if node.kind == "OUTFALL" and arc.ends[0] in ground
                ]
                ground[node] = max([ground[node] + cover, *slopes])
        return ground, guessed

    def _dry_weather_loads(self) -> dict[Node, float]:
        model, loads = self.model, defaultdict[Node, float](float)
        if self.peaks is None:
            for section, token in (("DWF", 2), ("INFLOW", 6)):
                for row in model.file.sections[section]:
                    if row.word(1) == "FLOW" and (flow := row.number(token, "flow", 0) * model.flow_unit) > 0:
                        loads[model.node_in(row, 0)] += flow
                    elif row.word(1) == "FLOW" and flow < 0:
                        self.log.left_out.append(f"The negative inflow at node {row.tokens[0]}.")
            if loads:
                self.log.read.append(
                    f"Mean flows at {len(loads):,} nodes, {1000 * sum(loads.values()):,.1f} L/s in all."
                )
                self.log.assumed.append(
                    "The preset's peak factor takes the place of the model's time patterns and pump rates."
                )
        return loads

    def _peak_flows(self) -> dict[Arc, float] | None:
        sections, asked = self.model.file.sections, self.request.flows
        wet = (
            sections["SUBCATCHMENT"]
            or sections["RDII"]
            or any(row.word(1) == "FLOW" and row.word(2) for row in sections["INFLOW"])
        )
        if asked == "dry" and wet:
            self.log.left_out.append("Runoff and inflow series, since dry-weather flows were asked for.")
        if asked == "dry" or (asked == "auto" and not wet):
            return None
        file = InputFile(self.data, str(self.path), self.request.dialect.encoding)
        self.request.tell(
            "Running the model in the SWMM engine for its peak flows. A long simulation can take minutes."
        )
        try:
            results = run_model(file, self.path.parent)
        except (InputError, BackendError) as error:
            if asked == "engine" or not sections["DWF"]:
                raise
            self.log.left_out.append(f"Runoff and inflow series. {str(error).removeprefix(f'{self.path}: ')}")
            return None
        if self.request.inflow_lps:
            raise InputError("--inflow-lps goes with dry-weather flows; add --flows dry")
        self.log.read.append("Design flows: each conduit's peak in a run of the model in the SWMM engine.")
        if flooded := sum(node["flooded"] for node in results["nodes"].values()):
            self.log.assumed.append(
                f"{flooded} nodes flood in that run. Water that is lost or held back there is not in the peaks."
            )
        return {
            arc: results["links"][result_key(file, arc.link.row.tokens[0])]["peak_flow"] * self.model.flow_unit
            for arc in self.designed
        }

    def _node_columns(self, node: Node, designed: set[Arc], place: dict[str, tuple[float, ...]]) -> dict[str, Any]:
        drainage = self.drainage
        outfall, arriving = (
            drainage.main[node] not in designed,
            [arc for arc in drainage.arriving[node] if arc not in designed],
        )
        # Water from a kept conduit must still get in, and a side exit must not open sooner than it does.
        highest = [
            arc.levels[1] for arc in arriving if arc.link.kind == "CONDUIT" and arc not in self.kept["force mains"]
        ]
        if (main := drainage.main[node]) and len(drainage.leaving[node]) > 1:
            highest.append(main.levels[0])
        inflow = self.loads.get(node, 0) + sum(self.means[arc] for arc in arriving)
        return {
            "ground": self.ground[node],
            "outfall": outfall,
            **dict(zip("xy", place.get(node.row.key, (math.nan,) * 2), strict=True)),
            "inflow": 0 if outfall else inflow,
            "max_invert": math.nan if outfall else min(highest, default=math.nan),
            "outfall_level": node.invert if outfall else math.nan,
        }

    def draft(self) -> Draft:
        main, model = self.drainage.main, self.model
        designed = set(self.designed)
        beside_kept = [arc for arc in self.designed if main[arc.ends[0]] not in designed]
        self.keep("side exits of nodes that drain through a link which stays", beside_kept)
        arcs, designed = self.designed, set(self.designed)
        if not arcs:
            raise InputError(f"{self.path}: the model has no circular gravity conduit that can be designed")
        scale = model.length_unit
        place = {
            row.key: (row.number(1, "x") * scale, row.number(2, "y") * scale)
            for row in model.file.sections["COORDINATE"]
            if row.word(2)
        }
        index = {node: at for at, node in enumerate(dict.fromkeys(node for arc in arcs for node in arc.ends))}
        rows = [self._node_columns(node, designed, place) for node in index]  # type: ignore[arg-type]
        nodes = Nodes.of(
            [node.name for node in index], **{key: np.array([row[key] for row in rows]) for key in rows[0]}
        )
        cut, levels = np.array([main[arc.ends[0]] is not arc for arc in arcs]), np.array([arc.levels for arc in arcs])
        links = Links.of(
            [arc.link.name for arc in arcs],
            start=[index[arc.ends[0]] for arc in arcs],
            end=[index[arc.ends[1]] for arc in arcs],
            length=[arc.link.length for arc in arcs],
            cut=cut,
            inflow=cut * [self.means[arc] for arc in arcs],
            design_flow=[self.peaks[arc] for arc in arcs] if self.peaks else math.nan,
            lock_invert_up=np.where(cut, levels[:, 0].round(6), math.nan),
        )
        starts, ends = (tuple(arc.ends[end].name for arc in arcs) for end in (0, 1))
        existing = Design(
            links.names, starts, ends, cut, np.array([arc.link.height for arc in arcs]), levels[:, 0], levels[:, 1]
        )
        attachments = {
            "swmm": self.data
            if not self.request.dialect.encoding
            else "".join(model.file.lines).encode(errors="replace"),
        }
        draft = Draft(self.path, nodes, links, us_units=model.us, attachments=attachments)
        return draft.with_existing(existing, self.request).with_inflow(self.request.inflow_lps)

    def keep(self, reason: str, arcs: list[Arc]) -> None:
        self.kept[reason] += arcs
        leaving = set(arcs)
        self.designed = [arc for arc in self.designed if arc not in leaving]

    def solvable_draft(self) -> Draft:
        """A conduit that the rules cannot lay between its boundaries stays as it is, and becomes one itself."""
        while (draft := self.draft()).has_loads:
            corridor = Corridor.of(Tree.fixed(with_waivers(Tree.fixed(draft.problem(self.request)), host_backend())))
            stuck = np.flatnonzero((corridor.misfit > 0).all(axis=1))
            if not len(stuck := stuck if len(stuck) else any_levels(corridor, host_backend())[1]):
                break
            self.keep(
                "conduits that the rules cannot lay between the levels round them",
                [self.designed[pipe] for pipe in stuck],
            )
        return draft

    def report(self, draft: Draft) -> None:
        log, model, used = self.log, self.model, {node for arc in self.designed for node in arc.ends}
        log.read.insert(
            0,
            f"{len(model.nodes):,} nodes and {len(model.links):,} links, in {model.flow_units}; {len(self.designed):,} conduits are to be designed.",
        )
        notes = {
            "These have no maximum depth, so the ground is put at least the least cover above their pipes": [
                n.name for n in self.ground if n in self.guessed & used
            ],
            "These reach no outfall, so each is taken as one": [
                node.name for node in self.drainage.dead_ends if node in used
            ],
            "These are drawn against the flow, and were turned round": [
                arc.link.name for arc in self.designed if arc.turned
            ],
            "These are side exits where flow splits. Each keeps its start level and its share of the flow": [
                name for name, cut in zip(draft.links.names, draft.links.cut, strict=True) if cut
            ],
        }
        log.assumed += [f"{text} ({len(names):,}): {some_of(names)}." for text, names in notes.items() if names]
        log.assumed.append(
            "A pipe that ends at an outfall or at a link which stays must arrive above that node's invert, or be lifted."
        )
        for reason, arcs in self.kept.items():
            if arcs:
                log.left_out.append(
                    f"{reason.capitalize()} stay as they are ({len(arcs):,}): {some_of(arc.link.name for arc in arcs)}."
                )
        if circles := [link.name for link in model.links.values() if link.ends[0] is link.ends[1]]:
            log.left_out.append(f"Links that start and end at one node: {some_of(circles)}.")


def read_swmm(path: Path, request: Request) -> Draft:
    if request.layout not in (None, "fixed"):
        raise InputError(f"{path}: a SWMM model keeps its layout, so --layout must be fixed")
    importer = _Importer(path, request)
    draft = importer.solvable_draft()
    importer.report(draft)
    archive, elsewhere = pack_companions(importer.model.file, path.parent)
    if elsewhere:
        request.log.left_out.append(
            f"Files that the model reads from outside its folder, or that are missing: {some_of(elsewhere)}."
        )
    return replace(draft, attachments=draft.attachments | ({"swmm_files": archive} if archive else {}))
