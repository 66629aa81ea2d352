"""Puts a trial into the figures and words of a verdict."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from gpusewer.audit.engine_verdict import EngineVerdict, Flood, Flooding, design_digest
from gpusewer.correction.backwater import Backwater
from gpusewer.errors import counted, some_of
from gpusewer.export.trial import Trial
from gpusewer.model.problem import Problem
from gpusewer.model.units import SHOWN
from gpusewer.swmm.drainage import Drainage
from gpusewer.swmm.model import Node
from gpusewer.swmm.run import Run
from gpusewer.swmm.storage import ponds_and_tanks

_PIPE_CORRECTIONS = {
    "design_flow": "a larger design flow",
    "min_diameter": "a least size, against backwater or surges",
    "min_invert_down": "a higher end, above the backwater",
}


def _flooding(run: Run) -> Flooding:
    volumes = [node.flood_volume for node in run.nodes.values() if node.flooded]
    return Flooding(len(volumes), round(sum(volumes), 3))


def _exits(drainage: Drainage, node: Node) -> str:
    return some_of(f"{arc.link.kind.lower()} {arc.link.name}" for arc in drainage.leaving[node])


def _floods(trial: Trial, before: Run | None) -> tuple[Flood, ...]:
    designed, drainage, found = set(trial.designed), Drainage(trial.model), []
    for key, node in trial.model.nodes.items():
        if trial.run.nodes[key].flooded:
            earlier = round(before.nodes[key].flood_volume, 3) if before and key in before.nodes else None
            volume, drains = (
                round(trial.run.nodes[key].flood_volume, 3),
                _exits(drainage, node) * (node not in designed),
            )
            found.append(Flood(node.name, node in designed, volume, earlier, drains))
    return tuple(sorted(found, key=lambda flood: -flood.volume_m3))


def _structure_at(trial: Trial, node: Node) -> str:
    """Such as "pond or tank P, which drains through orifice O"."""
    if node.kind == "OUTFALL":
        return f"outfall {node.name}"
    kind = "pond or tank" if node in ponds_and_tanks(trial.model) else "node"
    exits = _exits(Drainage(trial.model), node)
    return f"{kind} {node.name}, which " + (f"drains through {exits}" if exits else "has no way out")


def _causes(trial: Trial, before: Run | None, exhausted: bool) -> tuple[str, ...]:
    """One for each place at which the water of manholes that are too full leaves the designed pipes."""
    if not trial.run.is_sound:
        earlier = f", and that of the model as it is by {before.continuity_percent:.1f} %" if before else ""
        return (f"The run is unstable: its mass balance is off by {trial.run.continuity_percent:.1f} %{earlier}.",)
    s, water, too_full = trial.survey, Backwater(trial), set(trial.too_full)
    level, by_exit = SHOWN[s.problem.units]["level"], defaultdict(list)
    for pipe, link in enumerate(trial.links):
        if link.ends[0] in too_full and not s.tree.cut[pipe]:
            by_exit[water.last[pipe]].append(pipe)
            too_full.remove(link.ends[0])
    causes = [f"Water is too high at {some_of(sorted(node.name for node in too_full))}, at a new pump."] * bool(
        too_full
    )
    for last, pipes in by_exit.items():
        nodes = [trial.links[pipe].ends[0] for pipe in pipes]
        what = "A spill of moments" if water.fails_briefly[pipes].all() else "Flooding"
        what = what if set(nodes) & set(trial.flooded) else "Too little freeboard"
        lowest = min(node.invert + node.depth for node in nodes)
        place = f"{what} at {some_of(node.name for node in nodes)} (lowest rim {level.show(lowest)} {level.label})"
        structure = _structure_at(trial, trial.links[last].ends[1])
        height = f"{level.show(water.tailwater[last])} {level.label}"
        end = "the rounds ran out" if exhausted else "no size that was tried makes up for that"
        if water.drowned[pipes].any():
            causes.append(
                f"{place}: the water stands too high for it, at {height}, in {structure}. That stays as it is."
            )
        elif water.tailwater[last] > s.invert_down[last] + s.diameter[last]:
            causes.append(f"{place}: the water stands at {height} in {structure}. That stays as it is, and {end}.")
        else:
            causes.append(f"{place}: the pipes must end above {structure}. That stays as it is, and {end}.")
    return tuple(causes)


def _corrections(first: Problem, trial: Trial) -> tuple[str, ...]:
    s, found = trial.survey, []
    for column, what in _PIPE_CORRECTIONS.items():
        new, old = getattr(s.problem.links, column), getattr(first.links, column)
        changed = np.flatnonzero(~np.isnan(new) & (new != old))
        if len(changed):
            found.append(
                f"{counted(len(changed), 'pipe')} got {what}: {some_of(first.links.names[n] for n in changed)}."
            )
    if s.problem.engine.routing_step != first.engine.routing_step:
        step = s.problem.engine.routing_step
        found.append(f"The export has a ROUTING_STEP of {step:g} s, since the engine was unstable with a longer one.")
    if s.problem.engine.inertial_damping != first.engine.inertial_damping:
        found.append("The export has INERTIAL_DAMPING PARTIAL, the engine's default, since flows oscillated with NONE.")
    if s.problem.engine.surcharge_method != first.engine.surcharge_method:
        found.append(
            "The export has SURCHARGE_METHOD SLOT. With the engine's default method, which takes water in full pipes as"
            " rigid, every design that was tried was unstable or spilt for a moment as its pipes filled."
        )
    if s.problem.engine.start_levels != first.engine.start_levels:
        outfalls = some_of(s.problem.engine.start_levels)
        found.append(
            f"In the export, manholes below the water at outfall {outfalls} start filled to its level,"
            " since it would otherwise rush into empty pipes in the first minutes."
        )
    return tuple(found)


def verdict_of(trial: Trial, before: Run | None, first: Problem, exhausted: bool) -> EngineVerdict:
    """`first` is the problem before any correction."""
    s, run = trial.survey, trial.run
    if not run.is_finite:
        return EngineVerdict("fails", ("The run is unstable: it gives no numbers.",), design_digest=design_digest(s))
    return EngineVerdict(
        status="holds" if trial.holds else "fails",
        causes=() if trial.holds else _causes(trial, before, exhausted),
        before=_flooding(before) if before else None,
        after=_flooding(run),
        floods=_floods(trial, before),
        overloaded=tuple(s.tree.names[pipe] for pipe in np.flatnonzero(trial.overloaded)),
        surcharged=tuple(node.name for node in trial.surcharged),
        water_levels_m=trial.water_levels,
        continuity_percent=round(run.continuity_percent, 3),
        corrections=_corrections(first, trial),
        options=s.problem.engine.options,
        design_digest=design_digest(s),
    )
