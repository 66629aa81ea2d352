"""Rank tests of a study. A run with no valid design ranks last."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

from gpusewer.study.runs import Grid

ALL = "(all)"  # in the place of a network or a method
_SAME_COST = 1e-6  # a share; float32 genes leave this much between two runs that end at one design


class RankTest(NamedTuple):
    test: str
    network: str
    method: str
    rival: str
    wins: float  # the shares of pairs of runs in which `method` is cheaper, and dearer
    losses: float
    p_value: float
    p_holm: float  # allows for the other pairs of methods that are tested on the same runs


def _levels(grid: Grid, network: str) -> np.ndarray:
    """(seeds, methods) numbers in the order of the costs, and equal for costs that only rounding parts."""
    excess = grid.excess(network, grid.costs(network))
    levels, level_start, level = np.zeros(excess.size), -np.inf, 0
    for place in np.argsort(excess, axis=None):
        if excess.flat[place] > level_start + _SAME_COST:
            level_start, level = excess.flat[place], level + 1
        levels[place] = level
    return levels.reshape(excess.shape)


def mean_ranks(grid: Grid, networks: tuple[str, ...]) -> np.ndarray:
    """Of each method, where 1 is the cheapest with one network and seed."""
    blocks = np.vstack([_levels(grid, network) for network in networks])
    return stats.rankdata(blocks, axis=1).mean(axis=0)  # type: ignore[no-any-return]


def holm(p_values: list[float]) -> list[float]:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1).tolist()  # type: ignore[no-any-return]


def _sign_test(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float, float]:
    wins, losses = int(np.sum(ours < theirs)), int(np.sum(ours > theirs))
    p_value = stats.binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
    return wins / len(ours), losses / len(ours), float(p_value)


def _mann_whitney(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float, float]:
    """On one network the runs of two methods are not paired, whatever their seeds."""
    wins, losses = float(np.mean(ours[:, None] < theirs)), float(np.mean(ours[:, None] > theirs))
    return wins, losses, float(stats.mannwhitneyu(ours, theirs).pvalue) if wins + losses else 1.0


def _pairs(grid: Grid, network: str, levels: np.ndarray) -> list[RankTest]:
    name, test = ("sign", _sign_test) if network == ALL else ("Mann-Whitney", _mann_whitney)
    pairs = list(combinations(range(len(grid.methods)), 2))
    outcomes = [test(levels[:, ours], levels[:, theirs]) for ours, theirs in pairs]
    adjusted = holm([p_value for _, _, p_value in outcomes])
    return [
        RankTest(name, network, grid.methods[ours], grid.methods[theirs], *outcome, p_holm)
        for (ours, theirs), outcome, p_holm in zip(pairs, outcomes, adjusted, strict=True)
    ]


def rank_tests(grid: Grid) -> list[RankTest]:
    """The first says whether the methods differ at all. There is none for one method."""
    if len(grid.methods) < 2:
        return []
    levels = {network: _levels(grid, network) for network in grid.networks}
    blocks = np.vstack(list(levels.values()))
    tests = _pairs(grid, ALL, blocks)
    if len(grid.methods) > 2:  # for two, Friedman's test is the sign test
        p_value = float(stats.friedmanchisquare(*blocks.T).pvalue) if np.ptp(blocks, axis=1).any() else 1.0
        tests.insert(0, RankTest("Friedman", ALL, ALL, ALL, np.nan, np.nan, p_value, p_value))
    return tests + [test for network in grid.networks for test in _pairs(grid, network, levels[network])]
