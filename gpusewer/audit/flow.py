"""Design flows and normal depth, worked forwards from the design and apart from the optimisers' slope windows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpusewer.model.problem import FLOW_DECIMALS, MAX_FILL, Rules
from gpusewer.model.tree import Tree

GRAVITY = 9.81  # m/s²
WATER_WEIGHT = 9810.0  # N/m³
VISCOSITY = 1.31e-6  # m²/s

MeanVelocity = Callable[[np.ndarray], np.ndarray]  # from the hydraulic radius


def design_flows(tree: Tree) -> np.ndarray:
    problem, flow = tree.problem, tree.problem.flow
    loads = problem.links.loads[tree.link].copy()
    loads[~tree.cut] += problem.nodes.loads[tree.up[~tree.cut]]
    path, length = [0.0] * len(tree), tree.length.tolist()
    for pipe in tree.order:
        for feeder in tree.feeders[pipe]:
            loads[pipe] += loads[feeder]
            path[pipe] = max(path[pipe], path[feeder] + length[feeder])
    inflow, people, infiltration, area = loads.T
    stated = problem.links.design_flow[tree.link]
    mean = (inflow + people * flow.per_person * flow.return_factor).round(FLOW_DECIMALS)
    peaked = (mean > 0) & np.isnan(stated)
    total = infiltration + area * flow.intensity(t=flow.inlet_time + np.array(path) / flow.travel_velocity / 60) / 360
    total[peaked] += mean[peaked] * flow.peak_factor(Q=mean[peaked], P=people[peaked])
    return np.maximum(np.where(np.isnan(stated), total, stated), flow.min_flow).round(FLOW_DECIMALS)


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
