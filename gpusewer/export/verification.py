"""A design, run in the SWMM engine and compared with our own hydraulics."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.audit.engine_verdict import EngineVerdict, Flood
from gpusewer.audit.flow import section
from gpusewer.audit.survey import Survey
from gpusewer.errors import InputError, some_of
from gpusewer.export.swmm_new import NewModel
from gpusewer.export.trial import Trial
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.engine import Order, run_model
from gpusewer.swmm.events import governing_events, is_quick_to_run_whole
from gpusewer.swmm.text import InputFile, key_of

MOST_STEADY_CONTINUITY_PERCENT = 2.0
_STEADY_SAMPLE = 300.0  # s


@dataclass(frozen=True)
class PipeResult:
    """In SI. SWMM's depth is that at mid-length. Under a model's own loads its figures are peaks."""

    pipe: str
    flow: float
    swmm_flow: float
    depth: float
    swmm_depth: float
    velocity: float
    swmm_velocity: float


@dataclass(frozen=True)
class Verification:
    passed: bool
    faults: list[str]
    flooded: list[str]  # of the designed manholes
    surcharged: list[str]
    continuity_percent: float
    pipes: list[PipeResult]
    model: str  # "steady" or "source"
    flooded_m3: dict[str, float] = field(default_factory=dict)  # at each designed manhole
    flooded_elsewhere: dict[str, float] = field(default_factory=dict)  # m³ at each node that stays
    events: str = ""  # the periods that were run, if not the whole simulation
    options: dict[str, str] = field(default_factory=dict)  # of the engine, where the export sets its own
    water_levels_m: dict[str, float] = field(default_factory=dict)  # the highest at each of the problem's nodes

    def as_verdict(self, is_from_swmm: bool) -> EngineVerdict:
        """For a report. A pass of the steady model says nothing of a SWMM model's own loads."""
        model = "the exported model under its own loads" if self.model == "source" else "steady design flows"
        found = [f"gpusewer verify ran {model}, and found {'; '.join(self.faults) or 'no fault'}."]
        found += [f"Only what governs was run: {self.events}."] if self.events else []
        floods = [Flood(name, False, volume, None) for name, volume in self.flooded_elsewhere.items()]
        floods += [Flood(name, True, volume, None) for name, volume in self.flooded_m3.items()]
        stands_in = is_from_swmm and self.model == "steady"
        return EngineVerdict(
            status="fails" if not self.passed else "not checked" if stands_in else "holds",
            causes=tuple(found),
            floods=tuple(sorted(floods, key=lambda flood: -flood.volume_m3)),
            options=self.options,
            water_levels_m=self.water_levels_m,
        )


def run_verification(
    audit: Audit, outfall_level: float | None = None, source_model: bool | None = None, whole: bool = False
) -> Verification:
    """By default the model that `export` writes. An `outfall_level` asks for the steady one."""
    s = audit._survey
    if outfall_level is not None and (source_model or not math.isfinite(outfall_level)):
        raise InputError("--outfall-level must be a number, and the source model keeps its own outfalls")
    if source_model and not s.problem.is_from_swmm:
        raise InputError(f"{s.problem.name} did not come from a SWMM model")
    if source_model is None:
        source_model = s.problem.is_from_swmm and outfall_level is None
    return _under_own_loads(s, whole) if source_model else _steadily(s, outfall_level)


def _beside_ours(s: Survey, flow: np.ndarray, depth: np.ndarray, velocity: np.ndarray) -> list[PipeResult]:
    columns = (values.tolist() for values in (s.flow, flow, s.fill * s.diameter, depth, s.velocity, velocity))
    return [PipeResult(*row) for row in zip(s.tree.names, *columns, strict=True)]


def _under_own_loads(s: Survey, whole: bool) -> Verification:
    source = Bundle.attached(s.problem.attachments)
    events = None if whole or is_quick_to_run_whole(source) else governing_events(source)
    trial = Trial.of(s, events, "the exported model")
    run, designed = trial.run, set(trial.designed)
    flooded = [node.name for node in trial.flooded]
    low = [node.name for node in trial.too_full if node not in trial.flooded]
    faults = {
        f"flooding at {some_of(flooded)}": flooded,
        f"too little freeboard at {some_of(low)}": low,
        f"a continuity error of {run.continuity_percent:.1f} %": not run.is_sound,
    }
    found = [fault for fault, holds in faults.items() if holds]
    outcomes = [run.links[link.row.key] for link in trial.links]
    depth, velocity = np.array([(each.peak_depth, each.peak_velocity) for each in outcomes]).T
    return Verification(
        passed=not found,
        faults=found,
        flooded=flooded,
        surcharged=[node.name for node in trial.surcharged],
        continuity_percent=run.continuity_percent,
        pipes=_beside_ours(s, trial.peak_flows, depth, velocity),
        model="source",
        flooded_m3={node.name: run.nodes[node.row.key].flood_volume for node in trial.flooded},
        flooded_elsewhere={
            node.name: run.nodes[key].flood_volume
            for key, node in trial.model.nodes.items()
            if run.nodes[key].flooded and node not in designed
        },
        events=str(events or ""),
        options=s.problem.engine.options,
        water_levels_m=trial.water_levels,
    )


def _steadily(s: Survey, outfall_level: float | None) -> Verification:
    new = NewModel(s, outfall_level)
    order = Order("the steady model", sample_seconds=_STEADY_SAMPLE, until_steady=True)
    run = run_model(Bundle(InputFile(new.to_bytes(), "the exported model")), order)
    outcomes = [run.links[key_of(name)] for name in new.conduits]
    flow, depth = np.array([(each.last_flow, each.last_depth) for each in outcomes]).T
    area = section(s.diameter, np.clip(depth / s.diameter, 1e-6, 1))[0]
    manholes = [(name, run.nodes[key_of(junction)]) for junction, name in new.manholes.items()]
    flooded = list(dict.fromkeys(name for name, outcome in manholes if outcome.flooded))
    surcharged = list(dict.fromkeys(name for name, outcome in manholes if outcome.surcharged))
    # Under the invert rule a full main may stand above its feeders' crowns by design, so only a pipe too small counts.
    too_small = [s.tree.names[pipe] for pipe in np.flatnonzero((s.fill >= 1) & ~s.main)]
    balanced = abs(run.continuity_percent) < MOST_STEADY_CONTINUITY_PERCENT
    faults = {
        f"flooding at {some_of(flooded)}": flooded,
        f"surcharge at {some_of(surcharged)}": surcharged and s.problem.rules.junction == "crown",
        f"pipe {some_of(too_small)} cannot carry the design flow unless under pressure": too_small,
        f"a continuity error of {run.continuity_percent:.1f} %": not balanced,
    }
    found = [fault for fault, holds in faults.items() if holds]
    volumes: defaultdict[str, float] = defaultdict(float)
    for name, outcome in manholes:  # a cut pipe's head, or a well, is a junction of its own
        volumes[name] += outcome.flood_volume
    built = np.flatnonzero(s.tree.in_use).tolist()
    levels = {s.problem.nodes.names[node]: run.nodes[key_of(new.own_names[node])].highest_level for node in built}
    return Verification(
        passed=not found,
        faults=found,
        flooded=flooded,
        surcharged=surcharged,
        continuity_percent=run.continuity_percent,
        pipes=_beside_ours(s, flow, depth, flow / area),
        model="steady",
        flooded_m3={name: volumes[name] for name in flooded},
        water_levels_m={name: round(level, 4) for name, level in levels.items()},
    )
