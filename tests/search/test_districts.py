from dataclasses import replace

import numpy as np
import pytest

import gpusewer
from gpusewer.evaluate.genes import ENCODINGS
from gpusewer.evaluate.partitions import make_partition
from gpusewer.evaluate.plan import RowKind
from gpusewer.search.districts import Borders
from gpusewer.search.population import Population
from gpusewer.search.shared_design import SharedDesign
from gpusewer.solve.methods import FIXED_METHODS, Job
from gpusewer.solve.settings import Settings
from gpusewer.solve.strand import Strand, advance, resume
from tests.support.problems import RULES, line, make_problem, random_problem, real_problem

METHODS = ["hs", "pso", "aco", "sa"]
CITY = gpusewer.generate_city(1000)


@pytest.mark.parametrize("method", METHODS)
def test_a_thousand_pipes_come_close_to_the_optimum(compiler, method):
    result = gpusewer.optimize(CITY, method, backend="cpu", evaluations=200_000)
    assert (result.encoding, result.parameters["districts"]) == ("sizes", True)
    assert result.cost < 1.02 * result.lower_bound
    assert result.cost < 0.95 * result.history[0][1]


@pytest.mark.parametrize("method", METHODS)
def test_a_start_that_breaks_a_limit_still_ends_near_the_optimum(compiler, method):
    result = gpusewer.optimize(gpusewer.load("grid-144"), method, backend="cpu", evaluations=1_500_000)
    assert result.gap < 0.005


def test_a_design_that_is_stuck_begins_again(compiler):
    """The cheapest design has a deep trunk and no pump, which no single district can reach."""
    assert gpusewer.optimize(gpusewer.load("li-matthew"), "pso", backend="cpu").cost < 1.005 * 1_427_607


def test_exact_has_no_part_in_the_search(compiler, monkeypatch):
    monkeypatch.setattr("gpusewer.sizing.compiled.choose_compiled", None)
    monkeypatch.setattr("gpusewer.sizing.exact._QUICK_BOUND", {"cpu": 0})
    assert gpusewer.optimize(gpusewer.load("grid-40"), "hs", backend="cpu", evaluations=100_000).cost < 86_500
    with pytest.raises(TypeError):
        gpusewer.optimize(gpusewer.load("grid-40"), "exact", backend="cpu")


def test_the_papers_own_method_is_a_setting(cli, tmp_path):
    result = gpusewer.optimize(gpusewer.load("grid-40"), "pso", evaluations=40_000, parameters={"districts": "false"})
    assert (result.encoding, result.parameters["swarm_size"], result.parameters["scatter"]) == ("diameters", 500, 1)
    given = gpusewer.optimize(gpusewer.load("grid-40"), "pso", evaluations=4000, parameters={"swarm_size": 25})
    assert (given.parameters["swarm_size"], given.parameters["iterations"], given.evaluations) == (25, 24, 4000)
    both = "--param", "districts=true", "--param", "stop_temperature=1"
    assert "need districts=false" in cli("optimize", "grid-40", "--method", "sa", *both, "--out", tmp_path).err


@pytest.mark.parametrize("encoding", ["sizes", "depths"])
@pytest.mark.parametrize("least_weight", [0, 12])
def test_districts_are_connected_and_share_no_gene(encoding, least_weight):
    plan = gpusewer.Evaluator(CITY, encoding, "numpy")._scorer.plan
    partition = make_partition(plan, 20, least_weight, np.random.default_rng(0))
    counts = partition.districts["gene_count"]
    owned = np.concatenate([ranges["place"][:count] for ranges, count in zip(partition.ranges, counts, strict=True)])
    assert len(owned) == len(set(owned.tolist()))
    if not least_weight:
        assert set(owned.tolist()) == set(
            np.flatnonzero(plan.genes.high - plan.genes.low > plan.genes.discrete).tolist()
        )
    tier_of = {number: tier for tier, numbers in enumerate(partition.tiers) for number in numbers.tolist()}
    outlets = {}
    for number, (first, count, _) in enumerate(partition.districts.tolist()):
        visits = partition.visits[first : first + count]
        laid = set(visits["row"][visits["kind"] != RowKind.INLET].tolist())
        assert all(plan.forest.below[row] in laid for row in visits["row"][:-1].tolist())
        assert all(tier_of[outlets[row]] < tier_of[number] for row in visits["row"].tolist() if row in outlets)
        outlets[int(visits["row"][-1])] = number


def one_round(problem, encoding, backend, method, steps):
    """From random genes. Returns the evaluator, the first genes, and the search's parts."""
    evaluator = gpusewer.Evaluator(problem, encoding, backend)
    scorer, random = evaluator._scorer, np.random.default_rng(0)
    partition, genes = make_partition(scorer.plan, 5, 0, random), random.uniform(*evaluator.bounds).astype(np.float32)
    borders, design = Borders.of(scorer, partition), SharedDesign(scorer)
    design.lay(genes)
    method = FIXED_METHODS[method](districts=True).settled(0)
    population = Population(scorer, method, 1, 2 * len(partition), 19, partition.ranges.shape[1])
    call = population.call(method.rule(population, 16), borders.partition, borders.pipes, design.fields)
    scorer.backend.prepare(call)(0, steps)
    return evaluator, genes, partition, borders, design, population


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_candidate_scores_what_it_adds_to_the_whole_design(tmp_path, backend, encoding):
    for seed in (0, 2):
        problem = real_problem(tmp_path, seed, count=24, extra=0, max_head=90, max_drop=1.5)
        evaluator, genes, partition, _, design, population = one_round(problem, encoding, backend, "pso", 1)
        tried, cost, violation = (
            population.backend.download(population.arrays[name]) for name in ("genes", "cost", "violation")
        )
        before = design.score(design.present)
        assert before[::-1] == pytest.approx(np.ravel(evaluator(genes[None])), rel=1e-5)
        for number, (ranges, count) in enumerate(zip(partition.ranges, partition.districts["gene_count"], strict=True)):
            whole = np.tile(genes, (population.width, 1))
            whole[:, ranges["place"][:count]] = tried[number, :count].T
            assert before[1] + cost[number] == pytest.approx(evaluator(whole).cost, rel=1e-5)
            assert before[0] + violation[number] == pytest.approx(evaluator(whole).violation, abs=1e-3)
        assert np.count_nonzero(cost) > cost.size / 4


@pytest.mark.parametrize("method", METHODS)
def test_a_round_takes_the_same_steps_as_its_numpy_twin(tmp_path, compiled_backend, method):
    problem, found = random_problem(tmp_path, 0, "pumped", 30, 4, max_cover=60, max_lift=60), []
    for name in (compiled_backend, "numpy"):
        *_, borders, design, population = one_round(problem, "sizes", name, method, 6)
        first = design.score(design.present)
        design.join(borders.partition, borders.tiers, population)
        found.append((design.score(design.best), population.backend.download(population.fields.genes)))
    assert found[0][0] == pytest.approx(found[1][0], rel=1e-4)
    assert found[0][0] < first
    assert np.isclose(found[0][1], found[1][1], rtol=1e-3).mean() > 0.85


@pytest.mark.parametrize("method", METHODS)
def test_one_seed_gives_one_result_whatever_the_threads(compiler, method):
    def history(seed, threads):
        return gpusewer.optimize(CITY, method, backend="cpu", seed=seed, threads=threads, evaluations=20_000).history

    assert history(1, 1) == history(1, 3) != history(2, 3)


@pytest.mark.parametrize("pipes", [1, 2, 300])
@pytest.mark.parametrize("district_size", [1, 1000])
def test_chains_of_any_length_with_districts_of_any_size(tmp_path, compiler, pipes, district_size):
    problem = make_problem(tmp_path, *line(100 - 0.9 * np.arange(pipes + 1), inflow=1), RULES)
    parameters = {"districts": True, "district_size": district_size}
    assert gpusewer.optimize(problem, "aco", evaluations=30_000, parameters=parameters).gap < 0.05


@pytest.mark.parametrize("method", METHODS)
def test_the_defaults_of_cuda_end_no_worse_than_those_of_cpu(compiler, monkeypatch, method):
    """On a smaller device and with a smaller budget, so that two cores can do it."""
    monkeypatch.setattr("gpusewer.search.population._DEVICE_THREADS", 4096)
    monkeypatch.setattr("gpusewer.search.whole._EVALUATIONS_A_GENE", 2000)
    found = {}
    for planned_for in ("cpu", "cuda"):
        job = Job(
            gpusewer.load("mays-wenzel"),
            Settings(method=method, encoding="slopes", planned_for=planned_for),
            "cpu",
            None,
        )
        search = resume(job, Strand(1, None))
        found[planned_for] = advance(job, search, Strand(1, None), np.inf, None).best, search.step, search.step_size
    assert found["cuda"][0] < found["cpu"][0]
    assert found["cuda"][1] == found["cpu"][1]
    assert found["cuda"][2] > 4 * found["cpu"][2]


def test_a_search_that_presses_against_a_limit_passes_the_audit(compiler):
    problem = gpusewer.load("li-matthew")
    problem = replace(problem, rules=replace(problem.rules, max_drop=0.3))
    assert gpusewer.optimize(problem, "pso", backend="cpu", evaluations=600_000).feasible
