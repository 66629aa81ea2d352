"""Where the kernel may find the size that fits a slope by counting windows, which is quicker than trying each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusewer.physics.limits import FAR, Interval


class Counting(NamedTuple):
    """As in cuda_kernels/shared/fixed/tables.cuh, with an entry for each row."""

    flattest: np.ndarray
    steepest: np.ndarray
    doubt_from: np.ndarray
    doubt_to: np.ndarray


def _dips(edge: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray, Interval]:
    """The first size with the highest edge; the sizes that dip between two higher ones; and the values that
    each misses."""
    edge = np.where(inside, edge, -np.inf)
    so_far = np.maximum.accumulate(edge, axis=1)
    from_here = np.maximum.accumulate(edge[:, ::-1], axis=1)[:, ::-1]
    peak = edge.argmax(axis=1)
    past_the_peak = np.arange(edge.shape[1]) > peak[:, None]
    return peak, (edge < so_far) & (edge < from_here), Interval(edge, np.where(past_the_peak, np.inf, so_far))


@np.errstate(over="ignore", invalid="ignore")
def counting_rule(by_size: np.ndarray, last: np.ndarray, usual_most: np.ndarray) -> Counting:
    """`last` is each row's largest size, counted from its smallest.

    Genes within their bounds want at most `usual_most`.
    """
    low, high = (by_size[name].astype(np.float32) for name in ("window_low", "window_high"))
    inside = np.arange(low.shape[1]) <= last[:, None]
    steepest, high_dips, too_steep = _dips(high, inside)
    flattest, low_bumps, mirrored = _dips(-low, inside)
    # Between two windows that do not meet, the nearer one fits.
    gap = Interval(np.minimum(high[:, 1:], high[:, :-1]), np.maximum(low[:, 1:], low[:, :-1]))
    not_allowed = (by_size["deepest_start"] < by_size["shallowest_start"]) & inside
    never_too_steep = (usual_most < high[:, 0]) & (steepest > 0)  # then that count is not worth making
    doubts = [
        (never_too_steep[:, None], Interval(high[:, :1], np.inf)),
        (high_dips, too_steep),
        (low_bumps, Interval(-mirrored.most, -mirrored.least)),
        ((gap.least < gap.most) & inside[:, 1:], gap),
        (not_allowed, Interval(-np.inf, np.inf)),
    ]
    doubt_from = np.min([np.where(holds, values.least, FAR).min(axis=1) for holds, values in doubts], axis=0)
    doubt_to = np.max([np.where(holds, values.most, -FAR).max(axis=1) for holds, values in doubts], axis=0)
    return Counting(flattest, np.where(never_too_steep, 0, steepest), doubt_from, doubt_to)
