"""Lays a pipe below its feeders. cuda_kernels/shared/physics/laying.cuh is the same in C++."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpusewer.model.expression import blend
from gpusewer.physics.limits import DepthLimits, tolerance_of


class Junction(NamedTuple):
    """What the feeders leave to a pipe. Both are very negative where it has none."""

    deepest_feeder: Any
    least_start: Any  # by gravity, under the rule on crowns or inverts

    def lifted_start(self, free_start: Any, max_lift: float) -> np.ndarray:
        return np.maximum(free_start, self.deepest_feeder - max_lift)  # type: ignore[no-any-return]

    def lift_to(self, start: Any) -> np.ndarray:
        return np.maximum(self.deepest_feeder - start, 0)  # type: ignore[no-any-return]


class Pump(NamedTuple):
    allowed: Any
    wished: Any  # else it is built only where the pipe would lie too deep
    min_lift: float  # m; a wish for less is not granted
    max_lift: float  # m
    decided: Any = None  # whether it is built, where a pass in another precision has settled that


class LaidPipe(NamedTuple):
    start: Any
    end: Any
    lift: Any  # m, where it is pumped
    excess: Any  # m by which it lies too deep
    pumped: Any


def lay_pipe(limits: DepthLimits, free_start: Any, junction: Junction, pump: Pump) -> LaidPipe:
    """`free_start` is where the pipe would start with no feeders. It ends as high as it can."""
    start = np.maximum(free_start, junction.least_start)
    tolerance = tolerance_of(start)
    lift: Any = 0.0
    pumped: Any = np.False_
    if np.any(pump.allowed):
        lifted = junction.lifted_start(free_start, pump.max_lift)
        lift = junction.lift_to(lifted)
        gains = junction.least_start - lifted > tolerance.lift
        granted = pump.wished & (lift >= pump.min_lift)
        forced = junction.least_start - limits.deepest_start > tolerance.depth
        pumped = pump.allowed & gains & (granted | forced) if pump.decided is None else pump.decided
        start = blend(pumped, lifted, start)
    too_deep = start - limits.deepest_start
    return LaidPipe(start, limits.highest_end(start), lift, blend(too_deep > tolerance.depth, too_deep, 0), pumped)


def drop_excess(height: Any, max_drop: float) -> np.ndarray:
    """The metres by which a feeder drops too far into its manhole."""
    return blend(height - max_drop > tolerance_of(height).height, height - max_drop, 0)  # type: ignore[no-any-return]
