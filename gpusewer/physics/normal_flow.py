"""The fill and velocity of a flow in a circular pipe: the twin of cuda_kernels/shared/physics/normal_flow.cuh.

Under Manning's law they depend only on the flow over the most that the pipe can carry. In a nearly empty pipe the
wetted angle grows as that share to the power 3/13, which is called the strain here, and near the top as a square root.
So fullness = 1 − √(1 − strain) runs from 0 to 1, and in it short polynomials give the rest to five digits.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from gpusewer.physics.hydraulics import GRAVITY, VISCOSITY

CURVE_TERMS = 8
COLEBROOK_ROUNDS = 8  # each gains about a digit, since the equivalent n hardly changes with the depth
_ANGLE_OF_MOST_FLOW = 5.278107137933793  # solves 3 a − 5 a cos a + 2 sin a = 0
_FLATTEST = 1e-20
_STRAIN_POWER = 3 / 13
_MOST_STRAIN = 1.00005
_LEAST_SMOOTHNESS = 0.5


class PartFullPipe(NamedTuple):
    fill: np.ndarray
    area: np.ndarray
    radius: np.ndarray


class LoadedPipe(NamedTuple):
    flow: Any  # m³/s
    diameter: Any  # m
    roughness: Any  # m; None under Manning's law
    unit_strain: Any


class NormalFlow(NamedTuple):
    fill: Any
    velocity: Any  # m/s


def _section(angle: Any) -> tuple[Any, Any]:
    """The area and the hydraulic radius, for a diameter of 1."""
    area = (angle - np.sin(angle)) / 8
    return area, 2 * area / angle


def _capacity(angle: Any) -> Any:
    area, radius = _section(angle)
    return area * radius ** (2 / 3)


def unit_strain(flow: Any, diameter: Any, manning_n: Any) -> Any:
    """At a slope of 1."""
    return (flow * manning_n / (_capacity(_ANGLE_OF_MOST_FLOW) * diameter ** (8 / 3))) ** _STRAIN_POWER


def _fullness_at(strain: Any) -> Any:
    return 1 - np.sqrt(np.maximum(1 - strain, 0))


@cache
def part_full_pipe() -> PartFullPipe:
    angle = np.linspace(0, _ANGLE_OF_MOST_FLOW, 1001)[1:]
    area, radius = _section(angle)
    fullness = _fullness_at(unit_strain(_capacity(angle), 1, 1))

    def fitted(values: np.ndarray, power: int) -> np.ndarray:
        return polynomial.polyfit(fullness, values / fullness**power, CURVE_TERMS - 1)

    return PartFullPipe(fitted(np.sin(angle / 4) ** 2, 2), fitted(area, 3), fitted(radius, 2))


def _equivalent_manning(roughness: Any, radius: Any, slope: Any) -> Any:
    scale = np.sqrt(8 * GRAVITY * radius * slope)
    resistance = (roughness / 14.8 + 2.51 * VISCOSITY / 4 / scale) / radius
    return radius ** (1 / 6) / (np.maximum(-2 * np.log10(resistance), _LEAST_SMOOTHNESS) * np.sqrt(8 * GRAVITY))


def normal_flow(pipe: LoadedPipe, slope: Any) -> NormalFlow:
    """Call it under `np.errstate`."""
    shape, slope, colebrook = part_full_pipe(), np.maximum(slope, _FLATTEST), pipe.roughness is not None
    strain = first_strain = pipe.unit_strain * slope ** (-_STRAIN_POWER / 2)
    fullness = 1.0 if colebrook else _fullness_at(strain)
    for _ in range(COLEBROOK_ROUNDS if colebrook else 0):
        radius = pipe.diameter * fullness**2 * polynomial.polyval(fullness, shape.radius)
        strain = first_strain * _equivalent_manning(pipe.roughness, radius, slope) ** _STRAIN_POWER
        fullness = _fullness_at(strain)
    full, wet = strain > _MOST_STRAIN, pipe.flow > 0
    fill = np.where(full, 1, fullness**2 * polynomial.polyval(fullness, shape.fill))
    area = np.where(full, np.pi / 4, fullness**3 * polynomial.polyval(fullness, shape.area))
    return NormalFlow(np.where(wet, fill, 0), np.where(wet, pipe.flow / (area * pipe.diameter**2), 0))
