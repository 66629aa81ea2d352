import numpy as np
import pytest

import gpusewer
from gpusewer.evaluate.genes import ENCODINGS
from gpusewer.search.anneal import Annealing
from gpusewer.search.method import Space
from gpusewer.search.population import Population
from gpusewer.search.whole import launcher
from gpusewer.solve.methods import FIXED_METHODS

METHODS = ["hs", "pso", "aco", "sa"]
MAYS = gpusewer.load("mays-wenzel")


@pytest.mark.parametrize("method", METHODS)
def test_defaults_beat_the_best_published_design(compiler, method):
    result = gpusewer.optimize(MAYS, method, backend="cpu", runs=10)
    assert sum(cost <= 240_981 for cost in result.runs) >= 9
    assert result.cost == gpusewer.check(MAYS, result.design, strict=True).cost >= result.lower_bound


@pytest.mark.parametrize(
    ("name", "method", "repriced"), [("banjaran", "sa", 7_605_628), ("sudarshanpura", "pso", 7_638_691)]
)
def test_defaults_beat_their_papers_designs(compiler, name, method, repriced):
    assert gpusewer.optimize(gpusewer.load(name), method, backend="cpu").cost < repriced


@pytest.mark.parametrize(("name", "repriced"), [("grid-12", 23_748), ("grid-40", 87_486), ("grid-144", 368_141)])
def test_the_automaton_settles_below_its_papers_designs(name, repriced):
    result = gpusewer.optimize(gpusewer.load(name), "gca")
    assert (result.stopped, result.backend) == ("settled", "numpy")
    assert result.cost <= repriced * 1.0001


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_improves_with_every_encoding(backend, method, encoding):
    result = gpusewer.optimize(MAYS, method, encoding=encoding, backend=backend, population=50, evaluations=6000)
    assert (result.backend, result.encoding, result.evaluations, result.feasible) == (backend, encoding, 6000, True)
    assert result.cost == pytest.approx(result.history[-1][1], rel=1e-5)
    assert result.cost < 0.98 * result.history[0][1]


@pytest.mark.parametrize("method", METHODS)
def test_kernels_take_the_same_steps_as_their_numpy_twins(compiled_backend, method):
    states = []
    for name in (compiled_backend, "numpy"):
        scorer = gpusewer.Evaluator(MAYS, "slopes", name)._scorer
        population = Population(scorer, FIXED_METHODS[method]().settled(20), 3, 2, 21, 20)
        launcher(population, 40)(0, 14)
        states.append({name: scorer.backend.download(array) for name, array in population.arrays.items()})
    for name in states[0].keys() - {"shares"}:
        assert np.isclose(states[0][name], states[1][name], rtol=1e-3, atol=1e-6).mean() > 0.98, name


@pytest.mark.parametrize("method", METHODS)
def test_one_seed_gives_one_result_whatever_the_threads(compiler, method):
    def history(seed, threads):
        return gpusewer.optimize(
            MAYS, method, encoding="slopes", backend="cpu", seed=seed, threads=threads, evaluations=900_000
        ).history

    assert history(1, 1) == history(1, 3) != history(2, 3)


def test_each_stop_criterion(host):
    def run(**stop):
        return gpusewer.optimize(MAYS, "pso", backend=host, **stop)

    assert ((result := run(evaluations=1700)).stopped, result.evaluations) == ("evaluations", 1500)
    assert run(evaluations=7).evaluations == 7
    assert run(seconds=0.01).stopped == "seconds"
    assert (result := run(target=260_000)).stopped == "target"
    assert result.cost <= 260_000
    assert (result := run(stagnation=3000, population=500)).stopped == "stagnation"
    assert result.evaluations - result.history[-1][0] == 3000


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ("constant", [8, 8, 8, 8]),
        ("arithmetic", [8, 6, 4, 2]),
        ("geometric", [8, 4, 2, 1]),
        ("inverse", [8, 4, 8 / 3, 2]),
        ("logarithmic", [8, 5.0474, 4, 3.4454]),
    ],
)
def test_cooling_schedules(schedule, expected):
    method = Annealing(schedule=schedule, temperature=8, cooling=0.5, stages=4)
    temperatures, hold = method.temperatures(Space.of(gpusewer.Evaluator(MAYS, backend="numpy")._scorer.plan), 100)
    assert (temperatures, hold) == (pytest.approx(expected, rel=1e-4), 25)
    assert (
        gpusewer.optimize(MAYS, "sa", parameters={"schedule": schedule}, population=64, evaluations=32_000).cost
        < 250_000
    )


@pytest.mark.parametrize(
    ("parameters", "reason"), [({"stop_temperature": 2000}, "temperature"), ({"stop_acceptance": 0.3}, "acceptance")]
)
def test_annealing_has_its_own_stops(host, parameters, reason):
    result = gpusewer.optimize(MAYS, "sa", backend=host, parameters=parameters, population=16, evaluations=32_000)
    assert result.stopped == reason
    assert result.evaluations < 20_000


def test_ants_refine_continuous_genes(compiler):
    coarse, refined = (
        gpusewer.optimize(MAYS, "aco", encoding="slopes", parameters={"options": 5, "stages": stages}).cost
        for stages in (1, 4)
    )
    assert refined < coarse
