"""Puts keys and tables together into a problem, and refuses one that makes no sense."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpusewer.errors import InputError, note, some_of
from gpusewer.io.schema import ProblemKeys, RuleKeys
from gpusewer.model.formula import Formula
from gpusewer.model.ground import Profiles
from gpusewer.model.network import FIXED_LAYOUT_COLUMNS, LOADS, Links, Nodes
from gpusewer.model.problem import Costs, EngineRules, Flow, MainRules, Problem, Rules
from gpusewer.model.tree import Tree
from gpusewer.model.units import DAY
from gpusewer.model.walks import reachable
from gpusewer.physics.hydraulics import slope_windows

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


def assemble(
    keys: ProblemKeys, nodes: Nodes, links: Links, source: str, attachments: dict[str, bytes], profiles: Profiles
) -> Problem:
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
        diameters=_in_metres(keys.rules.diameters_mm),
        roughness=formula("rules", "roughness_mm", "D", "Q"),
        junction=keys.rules.junction,
        pumps=keys.rules.pumps,
        max_lift=math.inf if keys.rules.max_lift is None else keys.rules.max_lift,
        drop_threshold=keys.rules.drop_threshold,
        max_drop=math.inf if keys.rules.max_drop is None else keys.rules.max_drop,
        min_lift=keys.rules.min_lift if keys.format > 1 else 0.0,
        waivers=keys.rules.waivers,
        mains=_main_rules(keys.rules),
        **{key: formula("rules", key, "D", "Q") for key in RULE_FORMULAS},
    )
    prices = {key: formula("cost", key, *variables) for key, variables in COST_VARIABLES.items()}
    prices["rising_main"] = formula("cost", "rising_main", *COST_VARIABLES["pipe"]) or prices["pipe"]
    if links.rising_main.any() and keys.cost.rising_main is None:
        note(f"{source}: cost.rising_main is not given, so rising mains are priced by cost.pipe.")
    costs = Costs(manholes=keys.cost.manholes, maintenance=keys.cost.maintenance, **prices)
    problem = Problem(
        *(keys.name, keys.currency, keys.network.layout, nodes, links, flow, rules, costs),
        *(keys.units, keys.network.crs, tuple(keys.assumptions), attachments, profiles, keys.format),
        engine=EngineRules(**keys.engine.model_dump()),
    )
    _check_rules(problem, keys, source)
    try:
        _check_loads(problem)
        _check_network(problem)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(source) else f"{source}: {error}") from None
    return problem


def _in_metres(sizes_mm: list[float]) -> tuple[float, ...]:
    return tuple(sorted({round(size / 1000, 12) for size in sizes_mm}))


def _main_rules(keys: RuleKeys) -> MainRules:
    return MainRules(
        diameters=_in_metres(keys.rising_main_diameters_mm),
        min_velocity=keys.rising_main_min_velocity,
        max_velocity=keys.rising_main_max_velocity,
        max_head=math.inf if keys.max_head is None else keys.max_head,
        hazen_williams_c=keys.hazen_williams_c,
    )


def _check_rules(problem: Problem, keys: ProblemKeys, source: str) -> None:
    rules = problem.rules
    catalogues = {"diameters_mm": rules.catalogue, "rising_main_diameters_mm": rules.mains.catalogue}
    for key, sizes in catalogues.items():
        if sizes[0] < 0.01:
            raise InputError(f"{source}: rules.{key} holds {sizes[0] * 1000:g}; diameters are in millimetres")
    if rules.mains.min_velocity > rules.mains.max_velocity:
        raise InputError(f"{source}: rules.rising_main_min_velocity is above rules.rising_main_max_velocity")
    if rules.roughness and "manning_n" in keys.rules.model_fields_set:
        raise InputError(f"{source}: give rules.manning_n or rules.roughness_mm, not both")
    if (rules.low_flow is None) != (rules.min_low_velocity is None):
        raise InputError(f"{source}: rules.low_flow and rules.min_low_velocity go together")
    if not any(getattr(rules, key) and getattr(rules, key).uses("Q") for key in RULE_FORMULAS):
        slope_windows(rules, np.array([0.01]))  # raises for a fill or a roughness out of range
    locked = problem.links.lock_diameter
    for link in np.flatnonzero(~np.isnan(locked)):
        key = "rising_main_diameters_mm" if problem.links.rising_main[link] else "diameters_mm"
        if np.abs(catalogues[key] - locked[link]).min() > 1e-6:
            name = problem.links.names[link]
            raise InputError(
                f"{source}: pipe {name} is locked at {locked[link] * 1000:g} mm; add that size to rules.{key}"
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
        if (tree := Tree.fixed(problem)).main.any():
            _check_pump_rates(tree)
        if links.optional.any():
            note('The layout is fixed, so every pipe is built and "optional" has no effect.')
        return
    for column in FIXED_LAYOUT_COLUMNS:
        if (given := ~np.isnan(getattr(links, column))).any():
            raise InputError(f"pipe {_link_names(problem, given)} has a {column}, which holds only in a fixed layout")
    final = nodes.outfall & ~nodes.optional
    required = ~links.optional & (problem.layout == "all-links")
    blocked = required & final[links.start] & (final[links.end] | links.directed)
    if blocked.any():
        raise InputError(f"pipe {_link_names(problem, blocked)} would have to leave an outfall")
    mains = required & links.rising_main
    twice = mains & (np.bincount(links.start[mains], minlength=len(nodes))[links.start] > 1)
    if twice.any():
        raise InputError(f'rising mains {_link_names(problem, twice)} leave one station; mark them "optional"')
    _check_ways_out(problem)


def _check_pump_rates(tree: Tree) -> None:
    """A stated design flow holds for its own pipe alone, which must not leave a pump too small for its well."""
    if (dry := tree.main & ~tree.wet).any():
        names = _link_names(tree.problem, dry)
        raise InputError(f"no water reaches rising main {names}; give loads above it, or its design_flow_lps")
    stated = ~np.isnan(tree.problem.links.design_flow)
    for main in np.flatnonzero(tree.main).tolist():
        for feeder in tree.feeders[main]:
            if (stated[main] or stated[feeder]) and tree.flow[feeder] > tree.flow[main]:
                raise InputError(
                    f"rising main {tree.names[main]} would pump {1000 * tree.flow[main]:.3g} L/s, but pipe"
                    f" {tree.names[feeder]} brings {1000 * tree.flow[feeder]:.3g}; give the main a larger design_flow_lps"
                )


def _link_names(problem: Problem, chosen: np.ndarray) -> str:
    return some_of(problem.links.names[link] for link in np.flatnonzero(chosen))


def _check_ways_out(problem: Problem) -> None:
    nodes, links = problem.nodes, problem.links
    forwards, backwards = problem.ways_out
    downstream_first = np.column_stack([links.end, links.start])
    upstream = np.vstack([downstream_first[forwards], downstream_first[backwards, ::-1]])
    outfalls = np.flatnonzero(nodes.outfall & ~problem.has_required_main)
    stranded = np.ones(len(nodes), dtype=bool)
    stranded[list(reachable(upstream.tolist(), outfalls.tolist()))] = False
    if not stranded.any():
        return
    message = f"no link connects node {some_of(nodes.names[node] for node in np.flatnonzero(stranded))} to an outfall"
    if (looped := links.rising_main & forwards & stranded[links.start]).any():
        message += f": the water from rising main {_link_names(problem, looped)} can only come back to its station"
    elif (links.rising_main & stranded[links.start]).any():
        message += "; an optional rising main needs rules.pumps = true"
    raise InputError(message)
