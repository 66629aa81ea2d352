import numpy as np
import pytest

import gpusewer
from gpusewer.evaluate import populations
from gpusewer.evaluate.genes import ENCODINGS
from tests.support.problems import KINDS, RULES, line, make_problem, random_network, random_problem


def population(evaluator, count, seed=0):
    return np.random.default_rng(seed).uniform(*evaluator.bounds, (count, len(evaluator.bounds[0])))


def agree_with_audit(problem, evaluator, genes):
    """Returns how many are valid."""
    cost, violation = evaluator(genes)
    audits = [
        gpusewer.check(problem, design, strict=True) for design in evaluator._scorer.designs(evaluator._tree, genes)
    ]
    assert [audit.feasible for audit in audits] == (violation == 0).tolist()
    assert [audit.cost for audit in audits if audit.feasible] == pytest.approx(cost[violation == 0], rel=2e-5)
    return np.count_nonzero(violation == 0)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("kind", KINDS)
def test_random_networks_agree_with_the_audit(tmp_path, backend, encoding, kind):
    valid = 0
    for seed in range(8):
        problem = random_problem(tmp_path, seed, kind)
        evaluator = gpusewer.Evaluator(problem, encoding, backend)
        assert evaluator.backend == backend
        valid += agree_with_audit(problem, evaluator, population(evaluator, 19, seed))
    assert 5 < valid < 8 * 19


def random_formula(random, depth):
    """Always finite and positive."""
    if not depth:
        return str(random.choice(["D", "Q", "depth", "depth", "(L / 50)", f"{random.uniform(0.3, 3):.3f}"]))
    forms = [
        "({} + {})",
        "({} * {})",
        "({} / (1 + {}))",
        "({} ** min({}, 2))",
        "({} ** 1.7 + {} ** 3)",
        "(exp(-{}) + sqrt({}))",
    ]
    forms += [
        "(log(1 + {}) + abs(1 - {}))",
        "max({}, {})",
        "({} if depth > 1.777 or D < 0.25 else {})",
        "(interp({}, [0.5, 2], [3, 1]) * {})",
    ]
    forms += [
        "(floor(depth / 0.777) + ceil({}) + {})",
        "(steps(depth, [1.666, 2.777], [1, 3, 2]) * {} + (1 - {}) ** 2)",
    ]
    return str(random.choice(forms)).format(random_formula(random, depth - 1), random_formula(random, depth - 1))


@pytest.mark.parametrize("seed", range(4))
def test_random_formulas_agree_with_the_audit(tmp_path, backend, seed):
    random = np.random.default_rng(seed)
    cost = {
        "pipe": " + ".join(random_formula(random, 2) for _ in range(7)),
        "manhole": "(-depth) ** 6 + (depth - 9) ** -1 + (-depth) ** ceil(D * 9)",
    }
    problem = make_problem(tmp_path, *random_network(seed, 7), RULES | {"max_cover": 7}, cost)
    evaluator = gpusewer.Evaluator(problem, ENCODINGS[seed], backend)
    assert agree_with_audit(problem, evaluator, population(evaluator, 40)) > 3


def test_a_depth_on_the_edge_of_a_price_band_falls_as_in_the_audit(tmp_path, backend):
    rules = {"diameters_mm": [200, 300], "min_cover": "1.1 - D"}
    problem = make_problem(
        tmp_path,
        *line([14, 12, 10], inflow=1),
        rules,
        {"pipe": "1 if depth <= 1.1 else 50", "manhole": "ceil(depth * 10)"},
    )
    assert gpusewer.Evaluator(problem, "diameters", backend)(np.array([[0, 0], [1, 1]])).cost.tolist() == [193, 193]


@pytest.mark.parametrize("count", [0, 1, 15, 17, 127, 129, 257, 1000])
def test_awkward_population_sizes(backend, count):
    problem = gpusewer.load("mays-wenzel")
    evaluator = gpusewer.Evaluator(problem, backend=backend)
    genes = population(evaluator, count)
    expected = gpusewer.Evaluator(problem, backend="numpy")(genes).cost
    for given in (genes, np.asfortranarray(genes, np.float32), np.repeat(genes, 2, axis=1)[:, ::2]):
        assert evaluator(given).cost == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_gene_that_is_no_number_spoils_its_candidate_alone(tmp_path, backend, encoding):
    evaluator = gpusewer.Evaluator(random_problem(tmp_path, 0, "pumped"), encoding, backend)
    count = len(evaluator.bounds[0])
    genes = population(evaluator, 2 * count + 1)
    genes[np.arange(2 * count), np.arange(2 * count) % count] = [np.nan] * count + [np.inf] * count
    scores = evaluator(genes)
    assert (
        np.isinf([scores.cost, scores.violation, scores.penalised(10)]).tolist() == [[True] * 2 * count + [False]] * 3
    )


def test_fortran_float32_is_not_copied_and_others_go_in_slices(host, monkeypatch):
    evaluator, seen = gpusewer.Evaluator(gpusewer.load("mays-wenzel"), backend=host), []
    score = evaluator._scorer.score
    monkeypatch.setattr(evaluator._scorer, "score", lambda genes: seen.append(genes) or score(genes))
    monkeypatch.setattr(populations, "SLICE_BYTES", 100 * 20 * 4)
    genes = np.asfortranarray(population(evaluator, 250), np.float32)
    assert evaluator(genes).cost.tolist() == evaluator(np.ascontiguousarray(genes)).cost.tolist()
    assert np.shares_memory(seen[0], genes)
    assert [part.shape[1] for part in seen] == [250, 100, 100, 50]


def test_wrong_use_is_refused():
    evaluator = gpusewer.Evaluator(gpusewer.load("mays-wenzel"), backend="numpy")
    for wrong in (
        lambda: evaluator(np.zeros((3, 19))),
        lambda: evaluator([["a"] * 20]),
        lambda: evaluator.decode(np.full(20, np.nan)),
    ):
        with pytest.raises(gpusewer.InputError):
            wrong()
    with pytest.raises(gpusewer.InputError, match="LayoutEvaluator"):
        gpusewer.Evaluator(gpusewer.load("grid-12/layout"))


def test_one_changed_pipe_among_twenty_thousand_is_ranked_rightly(compiler):
    problem = gpusewer.generate_city(20_000)
    evaluator = gpusewer.Evaluator(problem, backend="cpu")
    leaves = [pipe for pipe, feeders in enumerate(evaluator._tree.feeders) if not feeders][:4000:1000]
    genes = np.tile(evaluator.bounds[0] + 1, (5, 1))
    genes[range(1, 5), leaves] -= 1
    audited = np.array(
        [gpusewer.check(problem, design).cost for design in evaluator._scorer.designs(evaluator._tree, genes)]
    )
    cost = evaluator(genes).cost
    assert np.abs(np.diff(audited)).min() < 1e-5 * audited[0]
    assert cost - cost[0] == pytest.approx(audited - audited[0], abs=1)


def test_sizes_counts_from_each_pipes_smallest_and_is_sane_at_random(host):
    city = gpusewer.generate_city(1000)
    sizes, diameters = (gpusewer.Evaluator(city, encoding, host) for encoding in ("sizes", "diameters"))
    genes = population(sizes, 16)
    same = np.column_stack([np.floor(genes[:, :1000]) + diameters.bounds[0][:1000], np.sqrt(genes[:, 1000:])])
    assert sizes(genes).cost == pytest.approx(diameters(same).cost, rel=1e-5)
    assert sizes(genes).cost.mean() < diameters(population(diameters, 16)).cost.mean() / 4


@pytest.mark.parametrize("encoding", ["slopes", "depths"])
@pytest.mark.parametrize("name", ["mays-wenzel", "grid-144", "banjaran", "li-matthew"])
def test_counting_windows_finds_the_size_that_trying_each_finds(compiler, name, encoding):
    counting, trying = (gpusewer.Evaluator(gpusewer.load(name), encoding, backend) for backend in ("cpu", "numpy"))
    low, high = counting.bounds
    genes = low + (high - low) * np.random.default_rng(0).uniform(-0.2, 1.4, (2000, len(low))) ** 3
    assert counting(genes).cost == pytest.approx(trying(genes).cost, rel=1e-5)


def test_a_level_that_float32_forgives_is_decoded_onto_its_limit(tmp_path, host):
    nodes, pipes = line([10, 10, 10])
    nodes.append({"node": "side", "ground_m": 14, "inflow_lps": 5})
    pipes.append({"pipe": "high", "from": "side", "to": "n1", "length_m": 80})
    problem = make_problem(tmp_path, nodes, pipes, RULES | {"max_drop": 0.1, "diameters_mm": [300]})
    evaluator = gpusewer.Evaluator(problem, "depths", host)
    forced = 10 - 0.3 - evaluator.decode(np.array([2, 1, 1, 1])).invert_up[1]
    for past, valid in ((5e-6, True), (5e-4, False)):
        genes = np.array([2, forced - 0.1 - past, 1, 1])
        assert (evaluator(genes[None]).violation[0] == 0) == valid
        assert gpusewer.check(problem, evaluator.decode(genes), strict=True).feasible == valid


@pytest.mark.parametrize(
    ("price", "lookups"),
    [
        (
            "(3 * D + 0.8 * depth / 0.3 - 5 if depth < 2 else 6 * D + depth * D - 9) * 3.28 if D < 0.5 else 30 * D + depth",
            4,
        ),
        ("D * steps(depth, [1, 2, 3, 4], [5, 6, 7, 8, 9]) * depth + 9 * D", 2),
    ],
)
def test_prices_are_straightened_only_where_that_saves_work(tmp_path, price, lookups):
    problem = make_problem(tmp_path, *random_network(0, 7), RULES | {"max_cover": 7}, {"pipe": price, "manhole": 1})
    evaluator = gpusewer.Evaluator(problem, backend="numpy")
    assert evaluator._scorer.plan.by_size["price_terms"].shape[1] == lookups
    assert agree_with_audit(problem, evaluator, population(evaluator, 40)) > 3
