import numpy as np
import pytest

import gpusewer
from gpusewer.audit import flow as audited
from gpusewer.evaluate import populations
from gpusewer.evaluate.genes import ENCODINGS
from gpusewer.physics.normal_flow import LoadedPipe, normal_flow, unit_strain
from tests.support.problems import RULES, line, make_problem, random_problem, real_problem

MAYS = gpusewer.load("mays-wenzel")
# float32 holds a depth to a micrometre, and a decoded design is moved onto its limits by up to 0.1 mm.
TOLERANCES = {
    "diameter": {"rel": 1e-7},
    "invert_up": {"abs": 2e-4},
    "invert_down": {"abs": 2e-4},
    "slope": {"abs": 5e-6},
    "velocity": {"rel": 1e-3},
    "fill": {"abs": 1e-3},
    "cost": {"rel": 1e-4},
}


def population(evaluator, count, seed=0):
    return np.random.default_rng(seed).uniform(*evaluator.bounds, (count, len(evaluator.bounds[0])))


def assert_agrees_with_audit(problem, evaluator, count=19):
    genes = population(evaluator, count)
    details = evaluator.details(genes)
    audits = [gpusewer.check(problem, design) for design in evaluator._scorer.designs(evaluator._tree, genes)]
    for name, tolerance in TOLERANCES.items():
        expected = np.array([audit._bill.pipes if name == "cost" else getattr(audit._survey, name) for audit in audits])
        assert getattr(details, name).shape == (count, len(problem.links))
        assert getattr(details, name) == pytest.approx(expected, **tolerance), name
    return details


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_mays_wenzel_agrees_with_the_audit(backend, encoding):
    assert_agrees_with_audit(MAYS, gpusewer.Evaluator(MAYS, encoding, backend))


@pytest.mark.parametrize("law", [{}, {"roughness_mm": "0.4 + D"}], ids=["manning", "colebrook"])
def test_pumps_rising_mains_cut_pipes_and_real_ground_agree_with_the_audit(tmp_path, backend, law):
    unfed, sizes_of_a_main = 0, 0
    for seed in range(5):
        problem = real_problem(tmp_path, seed, **law)
        evaluator = gpusewer.Evaluator(problem, "depths", backend)
        mains = assert_agrees_with_audit(problem, evaluator).diameter[:, problem.links.rising_main]
        unfed += len(evaluator._detailer.facts.unfed_mains)
        sizes_of_a_main = max(sizes_of_a_main, *(len(set(sizes)) for sizes in mains.T))
    assert unfed
    assert sizes_of_a_main > 1


def test_prices_in_steps_and_invalid_candidates_agree_with_the_audit(tmp_path, host):
    for seed in range(4):
        problem = random_problem(tmp_path, seed, "awkward")
        assert_agrees_with_audit(problem, gpusewer.Evaluator(problem, "diameters", host))


def test_levels_high_in_the_mountains_keep_their_precision_and_a_dry_pipe_is_empty(tmp_path, host):
    nodes, pipes = line([4012.345, 4011.5, 4010.9])
    nodes[0]["inflow_lps"], nodes[1]["inflow_lps"] = 0, 20
    problem = make_problem(tmp_path, nodes, pipes, RULES | {"min_slope": 0.003})
    details = assert_agrees_with_audit(problem, gpusewer.Evaluator(problem, backend=host))
    assert details.invert_up[:, 0] + details.diameter[:, 0] == pytest.approx(4011.345, abs=1e-6)
    assert not details.fill[:, 0].any()
    assert not details.velocity[:, 0].any()


@pytest.mark.parametrize("rules", [{}, {"roughness_mm": 0.03}, {"roughness_mm": 3.0}], ids=str)
def test_normal_flow_from_a_trickle_to_an_overload(tmp_path, rules):
    random = np.random.default_rng(0)
    diameter, slope, flow = 10 ** random.uniform([[-1], [-4], [-3.5]], [[0.5], [-0.5], [1]], (3, 20_000))
    law = audited.friction_law(make_problem(tmp_path, *line([10, 9]), RULES | rules).rules, diameter, flow, slope)
    fill, velocity = audited.normal_flow(law, diameter, flow)
    roughness, n = (rules["roughness_mm"] / 1000, 1) if rules else (None, 0.013)
    found = normal_flow(LoadedPipe(flow, diameter, roughness, unit_strain(flow, diameter, n)), slope)
    clear = np.abs(np.minimum(fill, found.fill) - 0.938) > 0.01  # at the top a hair more flow means far more depth
    assert clear.mean() > 0.99
    assert found.fill[clear] == pytest.approx(fill[clear], rel=2e-4)
    assert found.velocity[clear] == pytest.approx(velocity[clear], rel=2e-4)


def test_any_shape_of_population_and_candidates_that_are_no_numbers(backend, monkeypatch):
    evaluator = gpusewer.Evaluator(MAYS, backend=backend)
    genes = population(evaluator, 75)
    genes[[3, 74], [0, 19]] = np.nan, np.inf
    whole = np.array(evaluator.details(np.asfortranarray(genes, np.float32)))
    assert np.flatnonzero(np.isnan(whole).any(axis=(0, 2))).tolist() == [3, 74]
    assert np.isnan(whole[:, [3, 74]]).all()
    monkeypatch.setattr(populations, "SLICE_BYTES", 1)
    for count in (0, 1, 75):
        np.testing.assert_array_equal(np.array(evaluator.details(genes[:count])), whole[:, :count])
    with pytest.raises(gpusewer.InputError, match=r"\(candidates, 20\)"):
        evaluator.details(genes[0])


@pytest.mark.parametrize("name", ["cuda", "numpy"])
def test_a_population_on_the_device_is_answered_there(stand_in, name):
    import cupy

    evaluator = gpusewer.Evaluator(MAYS, backend=name)
    genes = population(evaluator, 40)
    expected, resident = evaluator.details(genes), cupy.asarray(genes)
    stand_in.reset_counters()
    details = evaluator.details(resident)
    assert (stand_in.counters().downloads == 0) == (name == "cuda")
    for found, wanted in zip(details, expected, strict=True):
        assert isinstance(found, cupy.ndarray)
        np.testing.assert_array_equal(found.get(), wanted)
