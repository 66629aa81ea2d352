"""One source on every back end, beside its twin in NumPy."""

import numpy as np
import pytest

from gpusewer import BackendError
from gpusewer.backends import open_backend, self_check
from gpusewer.storm import router
from gpusewer.storm.program import NodeCell
from gpusewer.storm.state import begin
from gpusewer.storm.twin import steps
from gpusewer.upgrade.judge import Judge
from tests.support.storms import town_with_everything
from tests.support.upgrades import random_designs, street, upgrade_problem


@pytest.mark.parametrize("seed", range(4))
def test_steps_from_anywhere_are_those_of_the_twin(tmp_path, compiled_backend, seed):
    town = town_with_everything(seed)
    town["OPTIONS"] += ["SURCHARGE_METHOD SLOT"] * (seed == 3)
    twin = Judge(upgrade_problem(tmp_path, town, {"tanks_m3": {"J2_2": [100]}}), "numpy", None)
    plain = twin.routers[0]
    compiled = router.KernelRouter(plain.network, plain.loads, open_backend(compiled_backend))
    found = []
    for each in (compiled, plain):
        state = begin(plain.network, plain.loads, twin.choices.variants(random_designs(twin.choices, 32)))
        shares = np.random.default_rng(seed).random(state.nodes.depth.shape) ** 2
        state.nodes.depth[:] = state.nodes.old_depth[:] = 4 * shares
        state.run.sample[:] = np.arange(32) * 3
        found.append(each._advance(state, None, 2))
        found[-1].nodes.array[plain.network.fields.inner_count :, NodeCell.OVERFLOW : NodeCell.PEAK_DEPTH] = 0  # unused
    for cells in ("nodes", "links", "run"):
        agrees = np.isclose(*(getattr(state, cells).array for state in found), rtol=5e-3, atol=1e-3)
        assert agrees.mean(axis=-1).min() > 0.8, cells
        assert agrees.mean() > 0.99, cells


def test_a_whole_storm_on_every_back_end(tmp_path, backend):
    problem = upgrade_problem(tmp_path, street())
    designs = np.array([[0, 0, 0, 0], [2, 2, 2, 2]], dtype=np.int16).T
    found, expected = (Judge(problem, each, None).assess(designs) for each in (backend, "engine"))
    assert found.flood_volume == pytest.approx(expected.flood_volume, rel=0.01)
    assert found.peak_flow == pytest.approx(expected.peak_flow, rel=0.02)
    assert found.flood_volume[0] > 50
    assert found.flood_volume[1] == 0


def test_a_candidate_does_not_depend_on_the_others_or_on_the_threads(tmp_path, compiler, monkeypatch):
    problem = upgrade_problem(tmp_path, town_with_everything(0))
    judge = Judge(problem, "cpu", 2)
    designs = random_designs(judge.choices, 21)
    together = judge.assess(designs)
    monkeypatch.setitem(router._MOST_BYTES, "cpu", 1)
    for places in ([20], [5, 3], list(range(20, -1, -1))):
        apart = Judge(problem, "cpu", 1).assess(designs[:, places])
        for name in ("peak_depth", "peak_flow", "distress"):
            assert np.array_equal(getattr(apart, name), getattr(together, name)[:, places]), name


def test_narrower_vectors(tmp_path, compiler, monkeypatch):
    problem, designs = upgrade_problem(tmp_path, street()), np.eye(4, dtype=np.int16)
    expected = Judge(problem, "cpu", None).assess(designs)
    monkeypatch.setenv("GPUSEWER_CXXFLAGS", "-DLANES=4")
    assert Judge(problem, "cpu", None).assess(designs).flood_volume == pytest.approx(expected.flood_volume, rel=0.01)


@pytest.mark.gpu
def test_a_device_that_differs_from_the_twin_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(self_check, "_passed", set())
    monkeypatch.setattr(steps, "route_conduits", lambda *_: None)
    with pytest.raises(BackendError, match="the dynamic wave"):
        Judge(upgrade_problem(tmp_path, street()), "cuda", None)
