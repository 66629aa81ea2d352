"""What EPA's engine said of a design, as a result stores it."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Literal

import numpy as np

from gpusewer.audit.survey import Survey
from gpusewer.model.design import written_levels


@dataclass(frozen=True)
class Flood:
    """At a node that floods with the design."""

    node: str
    designed: bool  # or else it is part of what stays
    volume_m3: float
    before_m3: float | None  # None where the model as it was could not be run
    drains: str = ""  # the links that leave it, if it stays


@dataclass(frozen=True)
class Flooding:
    """Of a whole model."""

    nodes: int
    volume_m3: float


@dataclass(frozen=True)
class EngineVerdict:
    """`holds` is true only if the exported model was run, soundly, and no designed manhole flooded."""

    status: Literal["holds", "fails", "not checked"]
    causes: tuple[str, ...] = ()  # why it fails, or was not checked
    before: Flooding | None = None
    after: Flooding | None = None
    floods: tuple[Flood, ...] = ()  # the greatest first
    overloaded: tuple[str, ...] = ()  # pipes that get more flow than the rules let them carry
    surcharged: tuple[str, ...] = ()  # designed manholes in which water stands above every crown
    water_levels_m: dict[str, float] = field(default_factory=dict)  # the highest at each of the problem's nodes
    continuity_percent: float | None = None
    events: str = ""  # the periods that were run, if not the whole simulation
    runs: int = 0
    seconds: float = 0.0  # for the runs and the corrections, without the sizing between them
    corrections: tuple[str, ...] = ()  # in words
    options: dict[str, str] = field(default_factory=dict)  # of the engine, where the export sets its own
    uncorrected_cost: float | None = None
    design_digest: str = ""  # of what was run, to tell whether a stored result was edited since

    @property
    def holds(self) -> bool:
        return self.status == "holds"

    @classmethod
    def _not_checked(cls, cause: str) -> EngineVerdict:
        return cls("not checked", (cause,))


def design_digest(s: Survey) -> str:
    """Of all that an export takes from a result, so that an edit to its folder shows."""
    problem = s.problem
    found = hashlib.sha256(problem.attachments.get("swmm", b"") + problem.attachments.get("swmm_files", b""))
    found.update(json.dumps(asdict(problem.engine), sort_keys=True).encode())
    roughness = (problem.rules.roughness or problem.rules.manning_n)(D=s.diameter, Q=s.flow)
    levels = written_levels(s.invert_up), written_levels(s.invert_down)
    for values in (s.diameter, *levels, problem.nodes.ground, roughness):
        found.update(np.rint(1e6 * values + 0.25).astype("<i8").tobytes())
    return found.hexdigest()
