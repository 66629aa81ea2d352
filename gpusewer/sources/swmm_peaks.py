"""Design flows from a run in which the pipes that are to be designed hold nothing back.

They are made twice as large, or as large as their loads need. Outfalls discharge freely and the pipes start empty, so that
no tailwater throttles a flow or sends a surge up the pipes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.engine import Events, Order, run_model
from gpusewer.swmm.events import governing_events
from gpusewer.swmm.hot_start import with_fitting_hot_start
from gpusewer.swmm.loads import Pipe, most_flows
from gpusewer.swmm.model import FLOW_LIMIT_TOKEN, Model, Node
from gpusewer.swmm.run import Run

_ENLARGEMENT = 2.0
_MOST_RUNS = 3
_FULL_SHARE = 0.75  # of its height; a pipe that runs deeper may be an obstacle
_SPARE_CAPACITY = 2.0
_FLATTEST = 5e-4  # the slope that a flatter pipe is sized for
_FULL_BORE = 0.3117 / 0.013  # a full pipe carries this × D^(8/3) × √slope, in SI
_STEP_DIVISOR = 4  # after a poor mass balance
_MOST_CONTINUITY_PERCENT = 5.0


@dataclass(frozen=True)
class Peaks:
    flows: list[float] | None  # m³/s for each pipe; None where no run could be trusted
    run: Run
    events: Events | None


def open_run_peaks(source: Bundle, pipes: Sequence[Pipe], tanks: set[Node]) -> Peaks:
    """`pipes` come after their feeders."""
    events, model = governing_events(source), Model(source.file)
    links = [model.links[pipe.link.row.key] for pipe in pipes]
    pipes = [
        Pipe(link, model.nodes[pipe.start.row.key], model.nodes[pipe.end.row.key], pipe.is_side_exit)
        for pipe, link in zip(pipes, links, strict=True)
    ]
    slope = np.array([max(abs(link.levels[0] - link.levels[1]) / link.length, _FLATTEST) for link in links])
    sizes, step = _ENLARGEMENT * np.array([link.height for link in links]), None
    for _ in range(_MOST_RUNS):
        opened = _opened(source, dict(zip((link.row.key for link in links), sizes, strict=True)), tanks, step)
        run = run_model(opened, Order("finding the design flows", events))
        most = np.array(most_flows(model, run, pipes))
        outcomes = [run.links[link.row.key] for link in links]
        trusted = run.is_sound and abs(run.continuity_percent) <= _MOST_CONTINUITY_PERCENT
        needed = (_SPARE_CAPACITY * most / (_FULL_BORE * np.sqrt(slope))) ** (3 / 8)
        deep = np.array([each.peak_depth for each in outcomes]) > _FULL_SHARE * sizes
        flooded = np.array([run.nodes[pipe.start.row.key].flooded for pipe in pipes])
        if ((deep | flooded) & (needed > sizes) & np.isfinite(needed)).any():
            sizes = np.where(np.isfinite(needed), np.maximum(sizes, needed), sizes)
        elif trusted or step:
            break
        else:
            step = run.mean_step / _STEP_DIVISOR
    flows = np.minimum([each.peak_flow for each in outcomes], most).tolist()
    return Peaks(flows if trusted else None, run, events)


def _opened(source: Bundle, sizes: dict[str, float], tanks: set[Node], step: float | None) -> Bundle:
    old, model = Model(source.file), Model(source.file.reread())
    file = model.file
    crowns: dict[Node, float] = {}
    for key, size in sizes.items():
        link = model.links[key]
        assert link.section
        file.change(link.section, 2, model.length_text(size))
        if link.row.word(FLOW_LIMIT_TOKEN):
            file.change(link.row, FLOW_LIMIT_TOKEN, "0")
        for node, level in zip(link.ends, link.levels, strict=True):
            crowns[node] = max(crowns.get(node, level), level + size)
    stays_wet = {tank.row.key for tank in tanks}
    for key, node in model.nodes.items():
        if node.depth_token is None:
            if node.has_stage:
                file.change(node.row, 3, "")
                file.change(node.row, 2, "FREE")
            continue
        if key not in stays_wet and node.start_depth:
            file.change(node.row, node.depth_token + 1, "0")
        if key not in stays_wet and crowns.get(node, -np.inf) > node.invert + node.depth:
            file.change(node.row, node.depth_token, model.length_text(crowns[node] - node.invert))
    if step:
        file.set_option("ROUTING_STEP", f"{step:.2g}")
    return with_fitting_hot_start(replace(source, file=file.reread()), old, set(model.nodes) - stays_wet)
