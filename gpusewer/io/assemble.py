"""Puts keys and tables together into a problem, and refuses one that makes no sense."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpusewer.errors import InputError, note, some_of
from gpusewer.hydraulics import slope_windows
from gpusewer.io.schema import ProblemKeys
from gpusewer.model.formula import Formula
from gpusewer.model.network import LOADS, Links, Nodes
from gpusewer.model.problem import Costs, Flow, Problem, Rules
from gpusewer.model.tree import Tree
from gpusewer.model.units import DAY

RULE_FORMULAS = (
    *("manning_n", "min_velocity", "max_velocity", "min_full_velocity", "low_flow", "min_low_velocity", "min_shear"),
    *("min_fill", "max_fill", "min_slope", "max_slope", "min_cover", "max_cover", "outfall_cover"),
)
COST_VARIABLES = {
    "pipe": ("D", "Q", "L", "depth"),
    "manhole": ("D", "L", "depth"),
    "drop": ("D", "Q", "height"),
    "pump": ("Q", "height"),
    "pump_operation": ("Q", "height"),
}


def assemble(keys: ProblemKeys, nodes: Nodes, links: Links, source: str, attachments: dict[str, bytes]) -> Problem:
    def formula(section: str, key: str, *variables: str) -> Any:
        text = getattr(getattr(keys, section), key)
        return None if text is None else Formula.parse(text, variables, f"{source}: {section}.{key}")

    flow = Flow(
        peak_factor=formula("flow", "peak_factor", "Q", "P"),
        per_person=keys.flow.per_person_lpd / 1000 / DAY,
        return_factor=keys.flow.return_factor,
        min_flow=keys.flow.min_flow_lps / 1000,
        intensity=formula("flow", "intensity_mm_h", "t"),
        inlet_time=keys.flow.inlet_time_min,
        travel_velocity=keys.flow.travel_velocity,
    )
    rules = Rules(
        diameters=tuple(sorted({round(size / 1000, 12) for size in keys.rules.diameters_mm})),
        roughness=formula("rules", "roughness_mm", "D", "Q"),
        junction=keys.rules.junction,
        pumps=keys.rules.pumps,
        max_lift=math.inf if keys.rules.max_lift is None else keys.rules.max_lift,
        drop_threshold=keys.rules.drop_threshold,
        max_drop=math.inf if keys.rules.max_drop is None else keys.rules.max_drop,
        **{key: formula("rules", key, "D", "Q") for key in RULE_FORMULAS},
    )
    prices = {key: formula("cost", key, *variables) for key, variables in COST_VARIABLES.items()}
    costs = Costs(manholes=keys.cost.manholes, maintenance=keys.cost.maintenance, **prices)
    problem = Problem(
        *(keys.name, keys.currency, keys.network.layout, nodes, links, flow, rules, costs),
        *(keys.units, keys.network.crs, tuple(keys.assumptions), attachments),
    )
    _check_rules(problem, keys, source)
    try:
        _check_loads(problem)
        _check_network(problem)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(source) else f"{source}: {error}") from None
    return problem


def _check_rules(problem: Problem, keys: ProblemKeys, source: str) -> None:
    rules = problem.rules
    if rules.diameters[0] < 0.01:
        raise InputError(
            f"{source}: rules.diameters_mm holds {rules.diameters[0] * 1000:g}; diameters are in millimetres"
        )
    if rules.roughness and "manning_n" in keys.rules.model_fields_set:
        raise InputError(f"{source}: give rules.manning_n or rules.roughness_mm, not both")
    if (rules.low_flow is None) != (rules.min_low_velocity is None):
        raise InputError(f"{source}: rules.low_flow and rules.min_low_velocity go together")
    if not any(getattr(rules, key) and getattr(rules, key).uses("Q") for key in RULE_FORMULAS):
        slope_windows(rules, np.array([0.01]))  # raises for a fill or a roughness out of range
    locked = problem.links.lock_diameter
    for link in np.flatnonzero(~np.isnan(locked)):
        if np.abs(rules.catalogue - locked[link]).min() > 1e-6:
            name = problem.links.names[link]
            raise InputError(
                f"{source}: pipe {name} is locked at {locked[link] * 1000:g} mm; add that size to rules.diameters_mm"
            )


def _check_loads(problem: Problem) -> None:
    nodes, links, flow = problem.nodes, problem.links, problem.flow
    if problem.layout != "fixed" and not np.isnan(links.design_flow).all():
        raise InputError("a stated design flow holds only in a fixed layout; give inflows instead")
    if problem.layout == "spanning-tree" and links.loads.any():
        names = some_of(links.names[link] for link in np.flatnonzero(links.loads.any(axis=1)))
        raise InputError(f"a spanning tree leaves links unbuilt, so move the loads of pipe {names} to nodes")
    at_outfall = nodes.outfall & ~nodes.optional
    if nodes.loads[at_outfall].any():
        names = some_of(nodes.names[node] for node in np.flatnonzero(at_outfall & nodes.loads.any(axis=1)))
        note(f"The load at outfall {names} passes through no pipe.")
    total = dict(zip(LOADS, nodes.loads[~at_outfall].sum(axis=0) + links.loads.sum(axis=0), strict=True))
    if total["population"] and not flow.per_person and not flow.peak_factor.uses("P"):
        raise InputError("the tables give a population, so flow.per_person_lpd is required")
    if total["area"] and flow.intensity.constant == 0:
        raise InputError("the tables give catchment areas, so flow.intensity_mm_h is required")
    total["population"] *= flow.per_person
    if not any(total.values()) and not (links.design_flow > 0).any():
        raise InputError(
            'the network has no flow at all. Give loads in the column "inflow_lps", "population" or "area_ha" of'
            ' either table, or in "design_flow_lps" of the pipes.'
        )


def _check_network(problem: Problem) -> None:
    nodes, links = problem.nodes, problem.links
    if not nodes.outfall.any():
        raise InputError('no node is an outfall; set "outfall" to true for at least one')
    if problem.layout == "fixed":
        Tree.fixed(problem)
        return
    final = nodes.outfall & ~nodes.optional
    blocked = final[links.start] & (final[links.end] | links.directed)
    if problem.layout == "all-links" and blocked.any():
        raise InputError(
            f"pipe {some_of(links.names[k] for k in np.flatnonzero(blocked))} would have to leave an outfall"
        )
    upstream: list[list[int]] = [[] for _ in range(len(nodes))]
    for start, end, directed in zip(links.start.tolist(), links.end.tolist(), links.directed.tolist(), strict=True):
        upstream[end].append(start)
        if not directed:
            upstream[start].append(end)
    reached, queue = nodes.outfall.tolist(), np.flatnonzero(nodes.outfall).tolist()
    for node in queue:
        for other in upstream[node]:
            if not reached[other]:
                reached[other] = True
                queue.append(other)
    if not all(reached):
        raise InputError(
            f"no link connects node {some_of(n for n, ok in zip(nodes.names, reached, strict=True) if not ok)} to an outfall"
        )
