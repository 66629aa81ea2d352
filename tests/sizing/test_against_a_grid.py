"""`exact` where a deeper and dearer pipe may be the only one that fits."""

from dataclasses import replace

import numpy as np
import pytest

import gpusewer
from tests.support.level_search import SmallTree, cheapest_on_the_grid


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_exact_matches_a_separate_search_with_a_true_gap(tmp_path, compiler, first):
    solved = 0
    for seed in range(first, first + 20):
        tree = SmallTree.seeded(seed)
        rival = cheapest_on_the_grid(tree, phase=0.007 * (seed % 2))
        try:
            result = gpusewer.optimize(tree.problem(tmp_path / str(seed)))
        except gpusewer.NoDesignError as error:
            assert (rival, str(error).startswith("No valid design exists")) == (np.inf, True), seed
            continue
        assert result.lower_bound <= result.cost <= 1.002 * rival, seed
        assert result.lower_bound <= rival, seed
        assert result.gap < 0.05, seed
        solved += 1
    assert solved >= 16


def test_the_advice_under_a_limit_on_drops_is_the_least_that_works(tmp_path, compiler):
    tree = SmallTree([30, 38, 45], [None, 0, 1], [None, 60, 50], [0, 20, 20], "plain", 0.2, 5, "invert", 0, {})
    with pytest.raises(gpusewer.NoDesignError, match="No valid design exists") as refusal:
        gpusewer.optimize(tree.problem(tmp_path))
    cover = float(str(refusal.value).partition("max_cover = ")[2].split()[0])
    assert cheapest_on_the_grid(replace(tree, max_cover=cover - 0.05)) == np.inf
    assert gpusewer.optimize(replace(tree, max_cover=cover).problem(tmp_path)).feasible


def test_it_beats_annealing_under_a_tight_limit_on_drops(compiler):
    problem = gpusewer.load("li-matthew")
    problem = replace(problem, rules=replace(problem.rules, max_drop=0.3))
    exact = gpusewer.optimize(problem)
    assert exact.cost < gpusewer.optimize(problem, "sa", evaluations=2_000_000).cost
    assert exact.gap < 0.05
