"""The inflows and the tides of a storm. No candidate changes them, so they are taken once from the engine."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gpusewer.backends.base import VECTOR
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.engine import Order, run_model
from gpusewer.swmm.loads_only import loads_only
from gpusewer.swmm.model import Model
from gpusewer.swmm.options import simulated_seconds, wet_step
from gpusewer.swmm.text import InputFile

_LONGEST_INTERVAL = 30  # s
_EVERY_STEP = 1e-3  # s between samples
_NO_ROW = -1


@dataclass(frozen=True, eq=False)
class Loads:
    interval: float  # s
    last_sample: int
    series: np.ndarray  # (rows, samples), with room after the last for the kernel's whole vectors
    load_rows: np.ndarray  # of each node: its inflow in m³/s, or -1
    stage_rows: np.ndarray  # of each node: the depth of the water outside it in m, or -1


def sample_interval(file: InputFile) -> int:
    """In s. Runoff is straight between its own steps, so samples that fall on those lose nothing."""
    common = math.gcd(round(wet_step(file)), round(simulated_seconds(file)))
    return next(seconds for seconds in range(_LONGEST_INTERVAL, 0, -1) if common % seconds == 0)


def take_loads(bundle: Bundle) -> Loads:
    model = Model(bundle.file.reread())
    interval = sample_interval(model.file)
    last_sample = round(simulated_seconds(model.file) / interval)
    staged = {key: node for key, node in model.nodes.items() if node.has_stage}
    order = Order("its loads", watched=tuple(staged), sample_seconds=_EVERY_STEP, notes_loads=True)
    run = run_model(replace(bundle, file=loads_only(model, interval)), order)
    # A step shows the loads at its start and the stages at its end.
    moments = interval * np.arange(last_sample + 1 + VECTOR + 1)
    loads = {key: np.interp(moments, run.seconds - interval, flows) for key, flows in run.loads.items()}
    stages = {key: np.interp(moments, run.seconds, run.levels[key]) - node.invert for key, node in staged.items()}
    load_row = {key: row for row, key in enumerate(loads)}
    stage_row = {key: row for row, key in enumerate(stages, start=len(loads))}
    return Loads(
        interval=interval,
        last_sample=last_sample,
        series=np.array([*loads.values(), *stages.values()], dtype=np.float32).reshape(-1, len(moments)),
        load_rows=np.array([load_row.get(key, _NO_ROW) for key in model.nodes]),
        stage_rows=np.array([stage_row.get(key, _NO_ROW) for key in model.nodes]),
    )
