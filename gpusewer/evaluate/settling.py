"""Moves decoded levels back onto a limit that they pass by no more than float32 forgives.

A search over slopes or depths presses against its limits, and ends just inside the evaluator's tolerance.
The audit has none.
"""

from __future__ import annotations

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from gpusewer.evaluate.rows import NO_ROW
from gpusewer.evaluate.sweep import Sweep
from gpusewer.physics.limits import SINGLE, DepthLimits

_FURTHEST_MOVE = 10 * SINGLE.depth  # m; a level that is further out is wrong, and stays so for the audit to find


class Decoded(NamedTuple):
    """Arrays are (rows, candidates)."""

    size: np.ndarray  # place in the catalogue
    start: np.ndarray  # m deep
    end: np.ndarray
    pumped: np.ndarray


def _nudged(depth: np.ndarray, least: np.ndarray | float, most: np.ndarray) -> np.ndarray:
    inside = np.minimum(np.maximum(depth, least), most)
    return np.where(np.abs(inside - depth) <= _FURTHEST_MOVE, inside, depth)


def settle(sweep: Sweep, decoded: Decoded) -> None:
    """Going upstream, each pipe fits itself to the one below. `sweep` is in float64."""
    layer, tables, (size, start, end, pumped) = sweep.layer, sweep.layer.tables, decoded
    index = np.arange(len(size))[:, None], np.maximum(size - tables.rows["smallest"][:, None], 0)
    all_limits = DepthLimits(*(layer.by_size[field.name][index] for field in fields(DepthLimits)))
    offset = layer.by_size["diameter"][index] * sweep.plan.crown
    for rows, feeder_rows in reversed(sweep.batches):
        if layer.closes(rows[0]):
            continue
        limits = all_limits.at(rows)
        end[rows] = _nudged(end[rows], limits.shallowest_end, limits.deepest_end)
        deepest_start = np.minimum(limits.deepest_start, end[rows] - limits.least_deepening)
        start[rows] = _nudged(start[rows], limits.highest_start(end[rows]), deepest_start)
        feeders, below = feeder_rows[feeder_rows != NO_ROW], rows[np.nonzero(feeder_rows != NO_ROW)[0]]
        deepest_end = start[below] + np.where(pumped[below], tables.max_lift, offset[feeders] - offset[below])
        end[feeders] = _nudged(end[feeders], start[below] - tables.max_drop, deepest_end)
