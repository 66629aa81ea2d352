"""Runs model.inp in the working folder as request.json says, prints its progress, and writes results.json and loads.bin.

Values are in the model's own units. Names are given as hex, whatever their encoding. It imports nothing of gpusewer,
so that it starts quickly.
"""

from __future__ import annotations

import json
import signal
from array import array
from datetime import datetime
from pathlib import Path
from typing import Any

from swmm.toolkit import solver

# The toolkit's codes. To import its enums takes as long as to run a small model.
SUBCATCHMENT, NODE, LINK = 1, 2, 3
NODE_INFLOW, NODE_OUTFLOW, NODE_HEAD, NODE_LOAD = 0, 1, 6, 7
LINK_FLOW, LINK_DEPTH = 0, 1
ROUTE_STEP = 0
START_DATE, END_DATE = 0, 1

DAY = 86400.0  # s
_ENGINE_EPOCH = datetime(1899, 12, 30)
_PROGRESS_STEP = 0.005
# A run is steady once, for this many samples on end, no flow has changed by more than this share of itself.
_STEADY_SAMPLES, _STEADY_SHARE = 3, 1e-3
_STEADY_BALANCE_PERCENT = 1.0  # the error of its start must have faded to this


def _names(kind: int) -> list[str]:
    names = (solver.project_get_id(kind, index) for index in range(solver.project_get_count(kind)))
    return [name.encode("utf-8", "surrogateescape").upper().hex() for name in names]


def _moment(which: int) -> datetime:
    return datetime(*solver.simulation_get_datetime(which))


class _Samples:
    """What is noted as the run goes."""

    def __init__(self, request: dict[str, Any]) -> None:
        watched = request["watched"]
        index = {name: place for place, name in enumerate(_names(NODE))}
        self.nodes = {name: index[name] for name in watched}
        self.levels: dict[str, list[float]] = {name: [] for name in watched}
        self.seconds: list[float] = []
        self.volume_in: list[float] = []
        self.loads = array("f")  # of every node, sample by sample
        self._loaded = range(len(index) if request["notes_loads"] else 0)
        self.outfalls = {name: index[name] for name in request["outfalls"]}
        self.peak_outflows = dict.fromkeys(self.outfalls, 0.0)
        self._flows: list[float] = []
        self._calm = 0
        self.mean_step = float("inf")  # s

    def note_outflows(self) -> None:
        """The engine's own peak would also count a tide that runs in."""
        for name, index in self.outfalls.items():
            flow = solver.node_get_result(index, NODE_INFLOW)
            if flow > self.peak_outflows[name] and not solver.node_get_result(index, NODE_OUTFLOW):
                self.peak_outflows[name] = flow

    def take(self, seconds: float) -> None:
        self.seconds.append(seconds)
        for name, index in self.nodes.items():
            self.levels[name].append(solver.node_get_result(index, NODE_HEAD))
        self.loads.extend([solver.node_get_result(index, NODE_LOAD) for index in self._loaded])
        totals = solver.system_get_routing_totals()
        self.volume_in.append(totals.dwInflow + totals.wwInflow + totals.gwInflow + totals.iiInflow + totals.exInflow)

    def is_steady(self) -> bool:
        links = range(solver.project_get_count(LINK))
        before, self._flows = self._flows, [solver.link_get_result(link, LINK_FLOW) for link in links]
        calm = before and all(
            abs(new - old) <= _STEADY_SHARE * abs(old) + 1e-3 for old, new in zip(before, self._flows, strict=True)
        )
        self._calm = self._calm + 1 if calm else 0
        balanced = abs(solver.system_get_routing_totals().pctError) < _STEADY_BALANCE_PERCENT
        return self._calm >= _STEADY_SAMPLES and balanced


def _simulate(request: dict[str, Any], duration: float) -> _Samples:
    """Step by step: a stride would cut steps short, and so give other numbers than the user's own run."""
    samples, shown, next_sample = _Samples(request), 0.0, 0.0
    end = request["stop_second"] or duration
    interval = request["sample_seconds"] or end / request["samples"]
    steps = 0
    while seconds := solver.swmm_step() * DAY:
        steps += 1
        samples.note_outflows()
        if seconds < next_sample:
            continue
        samples.mean_step = seconds / steps
        samples.take(seconds)
        next_sample = (seconds // interval + 1) * interval
        if seconds >= end or (request["until_steady"] and samples.is_steady()):
            break
        if seconds / end >= shown + _PROGRESS_STEP:
            shown = seconds / end
            print(f"progress {shown:.3f}", flush=True)
    return samples


def _node(index: int, start: datetime) -> dict[str, Any]:
    stats, start_day = solver.node_get_stats(index), (start - _ENGINE_EPOCH).total_seconds() / DAY
    return {
        "depth": stats.maxDepth,
        "depth_second": (stats.maxDepthDate - start_day) * DAY,
        "flooded": stats.timeFlooded > 0 or stats.volFlooded > 0,  # as the engine's own report counts
        "flood_volume": stats.volFlooded,
        "surcharged": stats.timeSurcharged > 0,
        "overflow": stats.maxOverflow,
        "overflow_second": (stats.maxOverflowDate - start_day) * DAY,
        "load": stats.maxLatFlow,
        "inflow_second": (stats.maxInflowDate - start_day) * DAY,
    }


def _link(index: int) -> dict[str, float]:
    stats = solver.link_get_stats(index)
    return {
        "peak_flow": stats.maxFlow,
        "peak_depth": stats.maxDepth,
        "peak_velocity": stats.maxVeloc,
        "flow": solver.link_get_result(index, LINK_FLOW),
        "depth": solver.link_get_result(index, LINK_DEPTH),
    }


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent takes Ctrl-C, and ends this process
    request = json.loads(Path("request.json").read_text())
    try:
        solver.swmm_open("model.inp", "model.rpt", "model.out")
        start = _moment(START_DATE)
        # Between events the engine only leaps ahead while it saves results.
        solver.swmm_start(int(request["has_events"]))
        samples = _simulate(request, (_moment(END_DATE) - start).total_seconds())
        results = {
            "start": start.isoformat(),
            "mean_step": min(samples.mean_step, solver.simulation_get_parameter(ROUTE_STEP)),
            "nodes": {name: _node(index, start) for index, name in enumerate(_names(NODE))},
            "links": {name: _link(index) for index, name in enumerate(_names(LINK))},
            "peak_outflows": samples.peak_outflows,
            "rain": solver.system_get_runoff_totals().rainfall if solver.project_get_count(SUBCATCHMENT) else 0,
            "seconds": samples.seconds,
            "levels": samples.levels,
            "volume_in": samples.volume_in,
        }
        solver.swmm_end()
        results["continuity"] = solver.swmm_get_mass_balance()[1]
        Path("loads.bin").write_bytes(samples.loads)
        Path("results.json").write_text(json.dumps(results))
    finally:
        solver.swmm_close()


if __name__ == "__main__":
    main()
