"""Slope windows: the slopes at which a diameter carries a flow within every hydraulic limit.

With the flow and diameter given, the wetted angle fixes the fill, velocity, slope and shear, and each of them
moves one way with it. So every limit is a limit on the angle, and the two that bind give the window.
"""

from __future__ import annotations

import numpy as np

from gpusewer.model.formula import Formula
from gpusewer.model.problem import MAX_FILL, Rules

GRAVITY = 9.81  # m/s²
DENSITY = 1000.0  # kg/m³
VISCOSITY = 1.31e-6  # m²/s, water at 10 °C
STEEPEST = 1e6  # stands for "no limit", and keeps the kernels' tables finite

_WIDEST = 2 * np.arccos(1 - 2 * MAX_FILL)
_NARROWEST = 1e-4


def slope_windows(rules: Rules, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest slope, as (flows, diameters). The least is the greater where no slope serves."""
    flows, inverse = np.unique(flow, return_inverse=True)
    d, q = np.broadcast_arrays(rules.catalogue[None, :], flows[:, None])

    def limit(formula: Formula | None, default: float) -> np.ndarray:
        return np.broadcast_to(default, d.shape) if formula is None else formula(D=d, Q=q)

    roughness = rules.roughness or rules.manning_n
    friction = roughness(D=d, Q=q)
    roughness.require(friction > 0 if rules.roughness is None else friction >= 0, "must be above 0", D=d, Q=q)
    max_fill = rules.max_fill(D=d, Q=q)
    rules.max_fill.require((max_fill > 0) & (max_fill <= MAX_FILL), f"must be above 0 and at most {MAX_FILL}", D=d, Q=q)

    def slope(velocity: np.ndarray, radius: np.ndarray) -> np.ndarray:
        if rules.roughness is None:
            return (velocity * friction) ** 2 / (radius * np.cbrt(radius))
        return _colebrook_slope(velocity, radius, friction / 1000)

    def slope_at(angle: np.ndarray, carried: np.ndarray) -> np.ndarray:
        area = d * d / 8 * (angle - np.sin(angle))
        return np.where(angle > _NARROWEST, slope(carried / area, 2 * area / (d * angle)), np.inf)

    with np.errstate(all="ignore"):
        widest, narrowest = _angle_of_fill(max_fill), _angle_of_fill(limit(rules.min_fill, 0))
        if rules.min_velocity:
            widest = np.minimum(widest, _angle_of_velocity(limit(rules.min_velocity, 0), q, d))
        if rules.max_velocity:
            narrowest = np.maximum(narrowest, _angle_of_velocity(limit(rules.max_velocity, 0), q, d))
        if rules.min_shear:
            shear, low, high = limit(rules.min_shear, 0), np.zeros(d.shape), np.full(d.shape, _WIDEST)
            for _ in range(44):
                angle = (low + high) / 2
                cleans = DENSITY * GRAVITY * d / 4 * (1 - np.sin(angle) / angle) * slope_at(angle, q) >= shear
                low, high = np.where(cleans, angle, low), np.where(cleans, high, angle)
            widest = np.minimum(widest, low)
        least, most = slope_at(np.minimum(widest, _WIDEST), q), slope_at(narrowest, q)
        # Near the crown the slope turns back, so it cannot be trusted to show that the limits have crossed.
        most = np.where(narrowest > widest, least * (widest / narrowest) ** 2, most)
        if rules.min_full_velocity:
            least = np.fmax(least, slope(np.maximum(limit(rules.min_full_velocity, 0), 0), d / 4))
        if rules.min_low_velocity:
            low_flow, velocity = limit(rules.low_flow, 0), limit(rules.min_low_velocity, 0)
            angle = np.minimum(_angle_of_velocity(velocity, low_flow, d), _WIDEST)
            least = np.where((low_flow > 0) & (velocity > 0), np.maximum(least, slope_at(angle, low_flow)), least)
    least = np.maximum(np.where(q > 0, least, 0), limit(rules.min_slope, 0))
    most = np.minimum(np.where(q > 0, most, np.inf), limit(rules.max_slope, np.inf))
    return np.minimum(least, 2 * STEEPEST)[inverse], np.minimum(most, STEEPEST)[inverse]


def _angle_of_fill(fill: np.ndarray) -> np.ndarray:
    return 2 * np.arccos(1 - 2 * np.clip(fill, 0, 1))


def _angle_of_velocity(velocity: np.ndarray, flow: np.ndarray, diameter: np.ndarray) -> np.ndarray:
    """Solves angle − sin(angle) = 8 A / D². The curve is symmetric about a half-full pipe."""
    target = np.clip(np.where(velocity > 0, 8 * flow / (velocity * diameter**2), np.inf), 1e-15, 2 * np.pi - 1e-9)
    half = np.minimum(target, 2 * np.pi - target)
    angle = np.cbrt(6 * half)
    for _ in range(6):
        angle -= (angle - np.sin(angle) - half) / (1 - np.cos(angle))
    return np.where(target > np.pi, 2 * np.pi - angle, angle)


def _colebrook_slope(velocity: np.ndarray, radius: np.ndarray, roughness: np.ndarray) -> np.ndarray:
    """Solves x = −2 log10(rough + viscous x) for x = 1 / √f, by Newton's method on the logarithm."""
    rough, viscous = roughness / (14.8 * radius), 2.51 * VISCOSITY / (4 * radius * velocity)
    scale = 2 / np.log(10)
    log = np.minimum(np.log(rough + 30 * viscous), 0)  # above the root of a convex curve, so no step overshoots
    for _ in range(9):
        power = np.exp(log)
        log -= (power + viscous * scale * log - rough) / (power + viscous * scale)
    slope = np.where(log < 0, (velocity / (scale * log)) ** 2 / (8 * GRAVITY * radius), np.inf)
    return np.where(velocity > 0, slope, 0)
