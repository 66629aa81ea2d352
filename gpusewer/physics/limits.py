"""The limits on a pipe's depth. cuda_kernels/shared/physics/limits.cuh is the same in C++.

Everything works on arrays of any shape, in float32 or float64. Depths are metres below the ground, to the invert.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

FAR = 1e30  # stands for "no limit", and keeps sums finite
DEEPEST = 1e4  # m; the same for a depth
_LEAST_MISFIT = 1e-3


class Tolerance(NamedTuple):
    """Rounding that does not count, in metres."""

    depth: float
    height: float  # of a drop, or of a lift into an outfall
    lift: float  # the least that a pump must gain


SINGLE = Tolerance(depth=1e-5, height=1e-5, lift=1e-3)
DOUBLE = Tolerance(depth=2e-10, height=1e-9, lift=0.0)  # inside what the strict audit allows


def tolerance_of(values: Any) -> Tolerance:
    return SINGLE if np.result_type(values) == np.float32 else DOUBLE


class Interval(NamedTuple):
    least: Any
    most: Any

    def overlap(self, other: Interval) -> Interval:
        """NaN is no limit."""
        return Interval(np.fmax(self.least, other.least), np.fmin(self.most, other.most))


@dataclass(frozen=True, eq=False)
class DepthLimits:
    """Where a pipe of one size may lie."""

    shallowest_start: np.ndarray
    deepest_start: np.ndarray
    shallowest_end: np.ndarray
    deepest_end: np.ndarray
    least_deepening: np.ndarray  # from its start to its end, at its least slope
    most_deepening: np.ndarray

    def at(self, index: Any) -> DepthLimits:
        return DepthLimits(*(getattr(self, field.name)[index] for field in fields(DepthLimits)))

    def highest_start(self, end: Any) -> np.ndarray:
        return np.maximum(self.shallowest_start, end - self.most_deepening)  # type: ignore[no-any-return]

    def highest_end(self, start: Any) -> np.ndarray:
        return np.maximum(self.shallowest_end, start + self.least_deepening)  # type: ignore[no-any-return]


def covered_depths(cover: Interval, diameter: Any, sag: Any, hump: Any) -> Interval:
    """The depths of one end at which the whole pipe keeps its cover, under ground that sags and humps on its way."""
    return Interval(cover.least + diameter + sag, cover.most + diameter - hump)


def depth_limits(start: Interval, end: Interval, fall: Interval, ground_fall: Any) -> DepthLimits:
    """The limits come out tight: where the size fits, every start between them has a valid end."""
    least_deepening = np.minimum(np.minimum(fall.least, fall.most) - ground_fall, DEEPEST)
    loose = DepthLimits(start.least, start.most, end.least, end.most, least_deepening, fall.most - ground_fall)
    shallowest_start = loose.highest_start(end.least)
    return DepthLimits(
        shallowest_start=shallowest_start,
        deepest_start=np.minimum(start.most, end.most - least_deepening),
        shallowest_end=loose.highest_end(shallowest_start),
        deepest_end=end.most,
        least_deepening=least_deepening,
        most_deepening=loose.most_deepening,
    )


def slope_misfit(fall: Interval) -> np.ndarray:
    """A misfit is 0 where a size fits, and otherwise grows with how badly it does not."""
    no_slope = fall.least > fall.most + tolerance_of(fall.least).depth
    return np.where(no_slope, 2 - fall.most / np.where(no_slope, fall.least, 1), 0)


def depth_misfit(limits: DepthLimits) -> np.ndarray:
    start_too_deep = limits.shallowest_start - limits.deepest_start
    too_deep = np.maximum(start_too_deep, limits.shallowest_end - limits.deepest_end)
    return np.where(too_deep > tolerance_of(too_deep).depth, too_deep + _LEAST_MISFIT, 0)
