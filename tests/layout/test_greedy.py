"""The default's search on large networks."""

import shutil

import pytest

import gpusewer
from gpusewer.report.comparison import compare
from tests.support import ROOT
from tests.support.problems import real_problem

CITY = gpusewer.generate_city(600, layout="all-links")


def test_it_beats_labels_at_size_and_knows_its_own_cost(compiler):
    greedy = gpusewer.optimize(CITY, evaluations=2_000_000)
    labels = gpusewer.optimize(CITY, evaluations=40_000, parameters={"sizing": "labels"})
    assert greedy.cost < labels.cost < compare(CITY).cost
    assert 0.99 * greedy.history[-1][1] < greedy.cost <= 1.0005 * greedy.history[-1][1]


def test_one_seed_gives_one_result_whatever_the_threads_or_pauses(tmp_path, compiler):
    def copy_half_way(done, best):
        if done > 0.5 and not (tmp_path / "half.npz").exists():
            shutil.copy(tmp_path / "run.npz", tmp_path / "half.npz")

    saving = {"checkpoint": tmp_path / "run.npz", "checkpoint_seconds": 0, "progress": copy_half_way}
    one = gpusewer.optimize(CITY, evaluations=200_000, threads=1, **saving)
    assert gpusewer.optimize(CITY, evaluations=200_000, threads=3).history == one.history
    assert gpusewer.optimize(CITY, resume=tmp_path / "half.npz").history == one.history


@pytest.mark.parametrize(
    "stop", [{"evaluations": 1}, {"stagnation": 20_000}, {"seconds": 0.3}, {"evaluations": 20_000, "islands": 3}]
)
def test_every_kind_of_budget_ends_with_a_design(tmp_path, compiler, stop):
    result = gpusewer.optimize(real_problem(tmp_path, 0, "all-links", max_cover=5, waivers=True), **stop)
    assert (result.feasible, result.stopped) == (True, next(iter(stop)))


def test_alternatives_are_distinct_networks(tmp_path, compiler):
    result = gpusewer.optimize(real_problem(tmp_path, 0, "all-links", extra=5, max_cover=5), alternatives=3)
    assert len({(d.pipes, d.from_nodes, d.cut.tobytes()) for _, d in result.alternatives}) == 3


def test_labels_refuse_what_they_cannot_size(tmp_path, compiler):
    with pytest.raises(gpusewer.InputError, match="neither optional links nor rising mains"):
        gpusewer.optimize(real_problem(tmp_path, 0, "all-links"), parameters={"sizing": "labels"})


@pytest.mark.parametrize("generated", [False, True])
def test_a_run_of_format_1_on_a_city_goes_on_with_its_own_search(tmp_path, compiler, generated):
    stored = ROOT / "tests" / "stored" / "format-1-large"
    city = gpusewer.generate_city(320, layout="all-links") if generated else gpusewer.load(stored)
    result = gpusewer.optimize(city, resume=shutil.copy(stored / "half-way.npz", tmp_path))
    assert (result.evaluations, result.cost) == (8000, pytest.approx(float((stored / "cost.txt").read_text())))
