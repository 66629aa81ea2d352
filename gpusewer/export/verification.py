"""A design, run in the SWMM engine and compared with our own hydraulics."""

from __future__ import annotations

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.audit.flow import section
from gpusewer.errors import InputError, some_of
from gpusewer.export.swmm_edit import edited_model
from gpusewer.export.swmm_new import NewModel
from gpusewer.swmm.companions import unpack_companions
from gpusewer.swmm.engine import result_key, run_model
from gpusewer.swmm.model import Model
from gpusewer.swmm.text import InputFile

MOST_CONTINUITY_PERCENT = 2.0


@dataclass(frozen=True)
class PipeResult:
    """In SI. SWMM's depth is that at mid-length."""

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
    flooded: list[str]
    surcharged: list[str]
    continuity_percent: float
    pipes: list[PipeResult]


def run_verification(audit: Audit, outfall_level: float | None = None, source_model: bool = False) -> Verification:
    s, attachments = audit._survey, audit._survey.problem.attachments
    if outfall_level is not None and (source_model or not math.isfinite(outfall_level)):
        raise InputError("--outfall-level must be a number, and the source model keeps its own outfalls")
    if source_model and "swmm" not in attachments:
        raise InputError(f"{s.problem.name} did not come from a SWMM model")
    new = None if source_model else NewModel(s, outfall_level)
    file = InputFile((new or edited_model(s)).to_bytes(), "the exported model")
    model = Model(file)
    with tempfile.TemporaryDirectory() as folder:
        if source_model and "swmm_files" in attachments:
            unpack_companions(attachments["swmm_files"], file, Path(folder))
        results = run_model(file, Path(folder))

    by_name = {link.name.strip(): link.row.tokens[0] for link in model.links.values()}
    links = [
        results["links"][result_key(file, name)]
        for name in (new.conduits if new else map(by_name.__getitem__, s.tree.names))
    ]
    prefix = "peak_" * source_model  # its loads vary, while ours are steady
    flow, depth = (
        np.array([link[prefix + key] for link in links]) * unit
        for key, unit in (("flow", model.flow_unit), ("depth", model.length_unit))
    )
    area = section(s.diameter, np.clip(depth / s.diameter, 1e-6, 1))[0]
    velocity = np.array([link["peak_velocity"] for link in links]) * model.length_unit if source_model else flow / area
    ours = {name for name, outfall in zip(s.problem.nodes.names, s.tree.outfall, strict=True) if not outfall}
    manholes = (
        new.manholes if new else {node.row.tokens[0]: node.name for node in model.nodes.values() if node.name in ours}
    )
    flooded, surcharged = (
        list(
            dict.fromkeys(
                name for junction, name in manholes.items() if results["nodes"][result_key(file, junction)][state]
            )
        )
        for state in ("flooded", "surcharged")
    )
    # Under the invert rule a full main may stand above its feeders' crowns by design, so only a pipe too small counts.
    too_small = [s.tree.names[pipe] for pipe in np.flatnonzero((s.fill >= 1) & ~s.main)]
    faults = {
        f"flooding at {some_of(flooded)}": flooded,
        f"surcharge at {some_of(surcharged)}": surcharged and s.problem.rules.junction == "crown",
        f"pipe {some_of(too_small)} cannot carry the design flow unless under pressure": too_small,
        f"a continuity error of {results['continuity']:.1f} %": not abs(results["continuity"])
        < MOST_CONTINUITY_PERCENT,
    }
    found = [fault for fault, holds in faults.items() if holds]
    columns = (values.tolist() for values in (s.flow, flow, s.fill * s.diameter, depth, s.velocity, velocity))
    pipes = [PipeResult(*row) for row in zip(s.tree.names, *columns, strict=True)]
    return Verification(not found, found, flooded, surcharged, results["continuity"], pipes)
