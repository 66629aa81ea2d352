"""What a laid pipe costs. cuda_kernels/shared/physics/pricing.cuh is the same in C++."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpusewer.model.expression import blend
from gpusewer.physics.laying import LaidPipe
from gpusewer.physics.limits import tolerance_of

# The prices of given pipes at given sizes. It takes "pipe", "manhole", "pump" or "drop", and a depth or a height.
Prices = Callable[[str, Any], Any]


def trench_cost(prices: Prices, start: Any, end: Any, mean_bulge: Any) -> Any:
    """`mean_bulge` is what the ground between the manholes adds to the mean of the two depths."""
    return prices("pipe", (start + end) * 0.5 + mean_bulge)


def manhole_cost(prices: Prices, start: Any, deepest_other: Any) -> Any:
    """A manhole goes down to the deepest pipe that meets in it."""
    return prices("manhole", np.maximum(start, deepest_other))


def pump_cost(prices: Prices, laid: LaidPipe) -> Any:
    return _where_built(laid.pumped, prices, "pump", laid.lift)


def outfall_pump_cost(prices: Prices, end: Any, outfall_depth: Any) -> Any:
    """A pipe that ends deeper than `outfall_depth` is pumped into its outfall."""
    lift = end - outfall_depth
    return _where_built(lift > tolerance_of(lift).height, prices, "pump", lift)


def drop_cost(prices: Prices, height: Any, threshold: float) -> Any:
    """`prices` is the feeder's."""
    return _where_built(height > threshold + tolerance_of(height).height, prices, "drop", height)


def _where_built(built: Any, prices: Prices, name: str, height: Any) -> Any:
    if not np.any(built):
        return 0.0
    return blend(built, prices(name, height), np.zeros((), dtype=np.result_type(height)))
