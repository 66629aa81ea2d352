"""Design flows and normal depth, worked forwards from the design and apart from the optimisers' slope windows."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gpusewer.model.problem import FLOW_DECIMALS, MAX_FILL, Flow, MainRules, Rules
from gpusewer.model.tree import Tree

GRAVITY = 9.81  # m/s²
WATER_WEIGHT = 9810.0  # N/m³
VISCOSITY = 1.31e-6  # m²/s

MeanVelocity = Callable[[np.ndarray], np.ndarray]  # from the hydraulic radius


def design_flows(tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    """Each pipe's design flow, which for a rising main is its pump's rate; and whether any water reaches it."""
    problem = tree.problem
    loads = problem.links.loads[tree.link].copy()
    loads[~tree.cut] += problem.nodes.loads[tree.up[~tree.cut]]
    stated = problem.links.design_flow[tree.link]
    path, pumped = np.zeros((2, len(tree)))
    length, main = tree.length.tolist(), tree.main.tolist()
    for pipe in tree.order:
        for feeder in tree.feeders[pipe]:
            pumped[pipe] += pumped[feeder]
            if not main[feeder]:
                loads[pipe] += loads[feeder]
                path[pipe] = max(path[pipe], path[feeder] + length[feeder])
        if main[pipe] and (loads[pipe].any() or pumped[pipe] or stated[pipe] > 0):
            inflow = _peak_flows(problem.flow, loads[[pipe]], path[[pipe]], pumped[[pipe]], stated[[pipe]])[0]
            pumped[pipe] = _pump_rate(problem.rules.mains, inflow, problem.links.lock_diameter[tree.link[pipe]])
    flows = np.where(tree.main, pumped, _peak_flows(problem.flow, loads, path, pumped, stated))
    return flows, loads.any(axis=1) | (pumped > 0) | (stated > 0)


def _peak_flows(flow: Flow, loads: np.ndarray, path: np.ndarray, pumped: np.ndarray, stated: np.ndarray) -> np.ndarray:
    inflow, people, infiltration, area = loads.T
    mean = (inflow + people * flow.per_person * flow.return_factor).round(FLOW_DECIMALS)
    peaked = (mean > 0) & np.isnan(stated)
    total = infiltration + area * flow.intensity(t=flow.inlet_time + path / flow.travel_velocity / 60) / 360
    total[peaked] += mean[peaked] * flow.peak_factor(Q=mean[peaked], P=people[peaked])
    total = np.where(np.isnan(stated), total + pumped, np.maximum(stated, pumped))
    return np.maximum(total, flow.min_flow).round(FLOW_DECIMALS)


def _pump_rate(mains: MainRules, inflow: float, locked: float) -> float:
    sizes = mains.diameters if math.isnan(locked) else (locked,)
    areas = [math.pi / 4 * size**2 for size in sizes]
    area = next((area for area in areas if inflow <= area * mains.max_velocity), areas[-1])
    return round(max(inflow, mains.min_velocity * area), FLOW_DECIMALS)


def hazen_williams_loss(mains: MainRules, diameter: np.ndarray, flow: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Friction in a full pipe, in m."""
    return 10.67 * length * (flow / mains.hazen_williams_c) ** 1.852 / diameter**4.87


def friction_law(rules: Rules, diameter: np.ndarray, flow: np.ndarray, slope: np.ndarray) -> MeanVelocity:
    slope = np.maximum(slope, 1e-300)
    if rules.roughness is None:
        n = rules.manning_n(D=diameter, Q=flow)
        return lambda radius: radius ** (2 / 3) * np.sqrt(slope) / n
    roughness = rules.roughness(D=diameter, Q=flow) / 1000

    def colebrook_white(radius: np.ndarray) -> np.ndarray:
        scale = np.sqrt(8 * GRAVITY * radius * slope)
        return np.maximum(
            -2 * scale * np.log10(roughness / (14.8 * radius) + 2.51 * VISCOSITY / (4 * radius * scale)), 0
        )

    return colebrook_white


def section(diameter: np.ndarray, fill: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The wetted area and the hydraulic radius."""
    angle = 4 * np.arcsin(np.sqrt(fill))
    area = diameter**2 * (angle - np.sin(angle)) / 8
    return area, area / np.maximum(diameter * angle / 2, 1e-300)


def normal_flow(law: MeanVelocity, diameter: np.ndarray, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill and velocity. A pipe that cannot carry its flow is reported as full."""
    low, high = np.zeros(len(flow)), np.full(len(flow), MAX_FILL + 1e-4)
    with np.errstate(all="ignore"):
        area, radius = section(diameter, high)
        overloaded = area * law(radius) < flow
        for _ in range(52):
            fill = (low + high) / 2
            area, radius = section(diameter, fill)
            carries = area * law(radius) >= flow
            low, high = np.where(carries, low, fill), np.where(carries, fill, high)
        fill = np.where(flow > 0, np.where(overloaded, 1.0, high), 0.0)
        return fill, np.where(flow > 0, flow / section(diameter, fill)[0], 0.0)
