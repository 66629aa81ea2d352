"""The loads and design flows of a SWMM model's pipes, from its dry-weather flows and from the engine."""

from __future__ import annotations

from collections import defaultdict

from gpusewer.errors import BackendError, EngineError, InputError, counted, some_of
from gpusewer.sources.draft import Request
from gpusewer.sources.swmm_peaks import Peaks, open_run_peaks
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.drainage import Arc, Drainage
from gpusewer.swmm.engine import require_engine
from gpusewer.swmm.loads import Pipe, SteadyLoad, has_varying_loads, steady_loads
from gpusewer.swmm.model import Model, Node

_USE_DRY = "To design for its dry-weather flows alone, add --flows dry."


class Flows:
    """`loads` and `means` are mean flows, which the rules' peak factor raises. `peaks` are the least design flows."""

    def __init__(
        self, source: Bundle, model: Model, drainage: Drainage, designed: list[Arc], tanks: set[Node], request: Request
    ) -> None:
        self.model, self.drainage, self.request, self.log = model, drainage, request, request.log
        self.loads: defaultdict[Node, float] = defaultdict(float)
        self.peaks: dict[Arc, float] = {}
        varying, steady = has_varying_loads(model.file), steady_loads(model)
        if request.flows != "engine":
            self._take_steady_loads(steady)
        if request.flows == "dry":
            self.log.left_out.append(
                f"{'Runoff, inflow series and pump' if varying else 'Pump'} rates, since dry-weather flows were asked for."
            )
        elif (varying or steady) and self._has_engine(varying):
            if request.inflow_lps and (varying or request.flows == "engine"):
                raise InputError("--inflow-lps goes with dry-weather flows; add --flows dry")
            self._take_engine_peaks(source, designed, tanks)
        self.means = drainage.mean_flows(self.loads)

    def _has_engine(self, needed: bool) -> bool:
        try:
            require_engine()
        except BackendError as error:
            if needed or self.request.flows == "engine":
                raise BackendError(f"{error}\n{_USE_DRY}") from error
            self.log.left_out.append(f"The run in the SWMM engine, and with it the rates of pumps. {error}")
            return False
        return True

    def _take_steady_loads(self, loads: list[SteadyLoad]) -> None:
        at_peak: defaultdict[Node, float] = defaultdict(float)
        for load in loads:
            if load.mean > 0:
                self.loads[load.node] += load.mean
                at_peak[load.node] += load.peak
        if negative := some_of(load.node.name for load in loads if load.mean < 0):
            self.log.left_out.append(f"The negative inflow at node {negative}.")
        if self.loads:
            total = 1000 * sum(self.loads.values())
            self.log.read.append(f"Mean flows at {counted(len(self.loads), 'node')}, {total:,.1f} L/s in all.")
            self.log.assumed.append("Mean flows get the preset's peak factor, or their patterns' where that is more.")
        if at_peak != self.loads:
            self._raise_peaks(self._all_at_once(at_peak))

    def _all_at_once(self, loads: dict[Node, float]) -> dict[Arc, float]:
        """A node's main exit is sized for all of its water."""
        flows = self.drainage.mean_flows(loads)
        totals = {main: sum(flows[arc] for arc in self.drainage.leaving[node]) for node, main in self._mains()}
        return flows | totals

    def _mains(self) -> list[tuple[Node, Arc]]:
        """From the top down."""
        return [(node, main) for node, main in reversed(self.drainage.main.items()) if main]

    def _raise_peaks(self, flows: dict[Arc, float]) -> None:
        self.peaks |= {arc: max(flow, self.peaks.get(arc, 0)) for arc, flow in flows.items()}

    def _take_engine_peaks(self, source: Bundle, designed: list[Arc], tanks: set[Node]) -> None:
        wanted = set(designed)
        mains = [main for _, main in self._mains() if main in wanted]
        side_exits = [arc for arc in designed if self.drainage.main[arc.ends[0]] is not arc]
        pipes = [Pipe(arc.link, arc.ends[0], arc.ends[1], False) for arc in mains]
        pipes += [Pipe(arc.link, arc.ends[0], arc.ends[1], True) for arc in side_exits]
        try:
            found = open_run_peaks(source, pipes, tanks)
        except EngineError as error:
            raise EngineError(f"{str(error).rstrip('.')}.\n{_USE_DRY}") from None
        if found.flows is None:
            self._take_peak_loads(found)
        else:
            self._raise_peaks(dict(zip(mains + side_exits, found.flows, strict=True)))
            self.log.read.append(
                "Design flows: each pipe's peak in the SWMM engine, with the pipes enlarged and the outfalls free."
            )
        if found.events:
            self.log.assumed.append(f"The simulation is long, so only what governs was run: {found.events}.")

    def _take_peak_loads(self, found: Peaks) -> None:
        loads = {node: max(found.run.nodes[key].peak_load, 0) for key, node in self.model.nodes.items()}
        self._raise_peaks(self._all_at_once(loads))
        self.log.assumed.append(
            f"The engine's mass balance is off by {found.run.continuity_percent:.1f} %, so its flows are not used."
            " Each pipe is sized for the sum of the peak loads above it."
        )
