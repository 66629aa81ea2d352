import json
import signal

import numpy as np
import pytest

import gpusewer
from gpusewer import InputError
from tests.support import NETWORKS
from tests.support.methods import Mutation

MAYS = gpusewer.load("mays-wenzel")


class Fixed:
    """Has nothing but ask and tell."""

    def __init__(self, *populations):
        self.waiting, self.told = list(populations), []

    def ask(self):
        return self.waiting.pop(0) if self.waiting else None

    def tell(self, population, scores):
        self.told.append((population, scores))


def anywhere(count, seed=0):
    low, high = gpusewer.Evaluator(MAYS).bounds
    return np.random.default_rng(seed).uniform(low, high, (count, len(low)))


def test_it_gets_runs_progress_a_bound_and_an_audited_result(tmp_path, backend):
    reports = []
    result = gpusewer.optimize(
        MAYS, Mutation(), backend=backend, runs=3, seed=5, evaluations=4000, progress=lambda *at: reports.append(at)
    )
    assert (result.method, result.encoding, result.backend) == ("Mutation", "diameters", backend)
    assert (result.evaluations, result.stopped) == (12_000, "evaluations")
    assert result.lower_bound == pytest.approx(237_956, rel=1e-5)
    assert gpusewer.check(MAYS, result.design, strict=True).cost == result.cost == min(result.runs) < 260_000
    assert [history[-1][1] for history in result.histories] == pytest.approx(result.runs, rel=1e-5)
    assert len(set(result.histories)) == 3
    assert reports[-1] == (1, pytest.approx(result.cost, rel=1e-5))
    assert gpusewer.optimize(MAYS, Mutation(), backend=backend, seed=6, evaluations=4000).history == result.histories[1]
    result.save(tmp_path)
    assert gpusewer.load_result(tmp_path).histories == result.histories


@pytest.mark.parametrize(
    ("limits", "reason", "least", "most"),
    [
        ({}, "evaluations", 100_000, 100_000),
        ({"evaluations": 1234}, "evaluations", 1234, 1234),
        ({"target": 270_000}, "target", 200, 5000),
        ({"stagnation": 1000}, "stagnation", 1200, 50_000),
        ({"seconds": 0.2}, "seconds", 200, np.inf),
    ],
)
def test_every_stop_criterion(limits, reason, least, most):
    result = gpusewer.optimize(MAYS, Mutation(), **limits)
    assert result.stopped == reason
    assert least <= result.evaluations <= most


def test_it_is_told_of_whole_populations_and_may_then_change_them():
    class Wiping(Fixed):
        def tell(self, population, scores):
            super().tell(population.copy(), scores.cost.copy())
            population[:] = scores.cost[:] = 0

    first, second = anywhere(3000), anywhere(3000, 1)
    scores = gpusewer.Evaluator(MAYS)(np.vstack([first, second[:1000]]))
    method = Wiping(first.copy(), second)
    result = gpusewer.optimize(MAYS, method, evaluations=4000)
    assert result.cost == pytest.approx(scores.cost[scores.violation == 0].min(), rel=1e-5)
    ((population, costs),) = method.told
    assert (population == first).all()
    assert (costs == scores.cost[:3000]).all()


def test_without_start_each_run_has_a_copy_and_none_ends_a_run():
    with pytest.warns(gpusewer.InputWarning, match="each run begins with a copy"):
        result = gpusewer.optimize(MAYS, Fixed(anywhere(2000).tolist()), runs=2)
    assert (result.evaluations, result.stopped, result.runs) == (4000, "method", (result.cost,) * 2)


def test_a_name_like_one_of_ours_changes_nothing():
    method = Mutation()
    method.name = "exact"
    result = gpusewer.optimize(MAYS, method, encoding="slopes", evaluations=1000)
    assert (result.method, result.encoding, result.evaluations) == ("exact", "slopes", 1000)


def test_a_free_layout_with_alternatives():
    problem = gpusewer.load("grid-12/layout")
    result = gpusewer.optimize(problem, Mutation(), evaluations=5000, alternatives=3)
    assert (result.lower_bound, len(result.alternatives)) == (None, 3)
    assert all(gpusewer.check(problem, design, strict=True).feasible for _, design in result.alternatives)
    assert result.cost < 24_000


@pytest.mark.parametrize("population", [np.zeros((5, 20)), np.full((5, 20), np.nan)])
def test_nothing_invalid_comes_out(population):
    with pytest.raises(gpusewer.NoDesignError):
        gpusewer.optimize(MAYS.changed(rules={"max_cover": 2.6}), Fixed(population))


def test_ctrl_c_keeps_its_best():
    class Impatient(Mutation):
        def tell(self, population, scores):
            super().tell(population, scores)
            if not scores.violation.all():
                signal.raise_signal(signal.SIGINT)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = gpusewer.optimize(MAYS, Impatient(), runs=3)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert (result.stopped, len(result.runs), len(result.histories), result.feasible) == ("interrupted", 1, 1, True)


class OneArgument(Fixed):
    def tell(self, scores):
        return


@pytest.mark.parametrize(
    ("method", "settings", "words"),
    [
        (Mutation, {}, r"give an object of it: Mutation\(...\)"),
        (7, {}, "this int is neither"),
        (OneArgument(), {}, r"is called as tell\(population, scores\)"),
        (Fixed(np.zeros(20)), {}, r"Fixed.ask: the population has the shape \(20,\); it must be \(candidates, 20\)"),
        (Fixed(np.zeros((0, 20))), {}, "the population is empty"),
        (Fixed(each for each in ()), {"runs": 2}, "cannot be copied"),
        (Mutation(), {"islands": 2, "checkpoint": "c.npz"}, "islands and checkpoint cannot go with it"),
    ],
)
def test_wrong_methods(method, settings, words):
    with pytest.raises(InputError, match=words):
        gpusewer.optimize(MAYS, method, **settings)


def test_any_design_becomes_a_result(tmp_path, visit):
    best = gpusewer.optimize(MAYS)
    best.export(tmp_path / "design.csv")
    header, *rows = (tmp_path / "design.csv").read_text().splitlines()
    (tmp_path / "design.csv").write_text("\n".join([header, *reversed(rows)]))
    result = gpusewer.Result.of(MAYS, gpusewer.read_design(tmp_path / "design.csv"), method="<b>mine")
    assert (result.feasible, result.cost) == (True, pytest.approx(best.cost, rel=1e-6))
    assert 0 <= result.gap < 1e-5
    assert result.design.pipes == best.design.pipes
    result.save(tmp_path / "saved")
    result.export(tmp_path / "saved.inp")
    assert gpusewer.load_result(tmp_path / "saved").method == "<b>mine"
    assert "made elsewhere, by <b>mine." in visit(tmp_path / "saved" / "report.html").inner_text("body")


def test_an_invalid_design_is_a_result_that_says_so_and_is_not_exported(tmp_path):
    with pytest.warns(gpusewer.InputWarning, match="breaks 2 limits, such as max_fill"):
        result = gpusewer.Result.of(MAYS, gpusewer.read_design(NETWORKS / "mays-wenzel" / "published.csv"))
    assert (result.feasible, result.lower_bound) == (False, None)
    assert "not valid" in repr(result)
    with pytest.raises(InputError, match="so it is not exported"):
        result.export(tmp_path / "design.dxf")
    result.save(tmp_path / "saved")
    assert json.loads((tmp_path / "saved" / "summary.json").read_text())["feasible"] is False
    assert not gpusewer.load_result(tmp_path / "saved").feasible


def test_each_run_of_our_methods_keeps_its_history_and_an_older_summary_that_of_the_best(tmp_path):
    result = gpusewer.optimize(MAYS, "pso", runs=3, islands=2, evaluations=4000)
    assert result.histories[2] == gpusewer.optimize(MAYS, "pso", seed=3, islands=2, evaluations=4000).history
    result.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    del summary["runs"]["histories"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    expected = tuple(result.history if cost == result.cost else () for cost in result.runs)
    assert gpusewer.load_result(tmp_path).histories == expected
