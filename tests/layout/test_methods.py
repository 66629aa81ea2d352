import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import gpusewer
from gpusewer.backends import host_backend
from gpusewer.layout.colonies import Colonies
from gpusewer.layout.graph import Graph
from gpusewer.layout.parameters import DiameterAnts, TreeGrowingAnts
from gpusewer.layout.ranking import ranked_layouts
from gpusewer.sizing.exact import size_exactly
from gpusewer.solve.methods import LAYOUT_METHODS
from tests.support.problems import KINDS, RISING, RULES, make_problem, random_network, real_problem

GRID = gpusewer.load("grid-12/layout")


def every_tree(graph):
    for drain in itertools.product(*graph.options):
        layout = np.array([*drain, *[0] * graph.links])
        cuts = np.flatnonzero(graph.heads(layout)[1])
        for flags in itertools.product((0, 1), repeat=len(cuts)):
            layout[graph.nodes + cuts] = flags
            try:
                yield graph.tree(layout)
            except gpusewer.InputError:
                break


def small_graph(folder, seed, kind="gravity"):
    nodes, pipes = random_network(seed, 6, 2, 1 + seed % 3 // 2)
    layout = ("all-links", "spanning-tree")[seed % 4 == 1]
    for pipe in pipes if layout == "all-links" else ():
        pipe["inflow_lps"] = 6
    pipes[2]["one_way"] = True
    if seed % 2:
        for node in (nodes[-1], nodes[-3]):
            node |= {"outfall": True, "outfall_cost": 3000 * seed}
    return make_problem(folder / str(seed), nodes, pipes, RULES | KINDS[kind][0], KINDS[kind][1], layout)


@pytest.mark.parametrize("kind", ["gravity", "pumped"])
def test_the_default_finds_what_trying_every_layout_finds(tmp_path, compiler, kind):
    solved, opened = 0, set()
    for seed in range(8):
        problem = small_graph(tmp_path, seed, kind)
        costs = [
            each.audit.cost for tree in every_tree(Graph(problem)) if (each := size_exactly(tree, host_backend()).best)
        ]
        if not costs:
            with pytest.raises(gpusewer.NoDesignError, match="No layout that was tried"):
                gpusewer.optimize(problem)
            continue
        result = gpusewer.optimize(problem)
        assert result.cost == pytest.approx(min(costs), rel=1e-7)
        assert result.lower_bound is None
        solved, opened = solved + 1, opened | {result.breakdown.get("outfalls", 0) > 0} if seed % 2 else opened
    assert solved >= 5
    assert opened == {True, False}


@pytest.mark.parametrize("seed", range(6))
def test_trees_are_ranked_as_a_full_listing_ranks_them(tmp_path, seed):
    graph = Graph(make_problem(tmp_path, *random_network(seed, 6, 4, 1 + seed % 2), RULES, RISING, "spanning-tree"))
    listed = sorted(tree.length @ tree.flow for tree in every_tree(graph))
    ranked = list(ranked_layouts(graph))
    assert [total for total, _ in ranked] == pytest.approx(listed)
    assert [(tree := graph.tree(layout)).length @ tree.flow for _, layout in ranked] == pytest.approx(listed)
    assert len({layout.tobytes() for _, layout in ranked}) == len(listed) > 5


@pytest.mark.parametrize("method", LAYOUT_METHODS)
def test_every_method_on_every_back_end_ignores_the_tables_layout(backend, method):
    links = GRID.links
    scrambled = replace(GRID, links=replace(links, cut=~links.cut))
    settings = {"backend": backend, "evaluations": 20_000 if method == "lq-pso" else 1000}
    result = gpusewer.optimize(GRID, method, **settings)
    assert result.cost == pytest.approx(result.history[-1][1], rel=0.03)
    assert gpusewer.optimize(scrambled, method, **settings).history == result.history
    assert (result.lower_bound, result.gap) == (None, None)


@pytest.mark.parametrize("method", LAYOUT_METHODS)
def test_every_method_keeps_one_way_links_and_chooses_among_outfalls(tmp_path, method):
    problem = small_graph(tmp_path, 3)
    design = gpusewer.optimize(problem, method, evaluations=20_000 if method == "lq-pso" else 2000).design
    assert design.from_nodes[2] == problem.nodes.names[problem.links.start[2]]
    assert "outfalls" in gpusewer.check(problem, design, strict=True).breakdown


def test_the_thread_count_does_not_change_the_default(compiler):
    problem = gpusewer.load("grid-40/layout")
    one, three = (gpusewer.optimize(problem, evaluations=60_000, threads=threads) for threads in (1, 3))
    assert one.history == three.history
    assert one.cost <= 85_717 * 1.001


@pytest.mark.parametrize(("method", "published"), [("aco-tga-nlp", 1.98e6), ("aco-nlp", 4.93e6)])
def test_the_ants_beat_their_paper(compiler, method, published):
    result = gpusewer.optimize(gpusewer.load("li-matthew/layout"), method, evaluations=40_000, runs=3)
    assert np.median(result.runs) < published


@pytest.mark.parametrize("name", ["grid-40/layout", "flat-144/layout"])
def test_one_pass_levels_are_as_good_as_bfgs(name):
    one_pass, bfgs = (
        gpusewer.optimize(gpusewer.load(name), "aco-nlp", evaluations=300, parameters={"slopes": way})
        for way in ("one-pass", "bfgs")
    )
    assert one_pass.cost <= bfgs.cost * (1 + 1e-6) <= one_pass.cost * 1.01


def test_alternatives_are_distinct_valid_and_in_order(tmp_path, cli):
    assert (
        cli("optimize", "grid-40/layout", "--alternatives", 10, "--evaluations", 20_000, "--out", tmp_path).status == 0
    )
    costs, files = (
        json.loads((tmp_path / "summary.json").read_text())["alternatives"],
        sorted((tmp_path / "alternatives").iterdir()),
    )
    designs = [gpusewer.read_design(file) for file in files]
    audits = [gpusewer.check(gpusewer.load(tmp_path), design) for design in designs]
    assert costs == sorted(costs) == pytest.approx([audit.cost for audit in audits if audit.feasible], rel=1e-6)
    assert len({(design.from_nodes, design.cut.tobytes()) for design in designs}) == 10


@pytest.mark.parametrize("method", [TreeGrowingAnts, DiameterAnts])
@pytest.mark.parametrize("first_trails", ["even", "downhill"])
def test_the_ants_take_the_same_steps_as_their_numpy_twin(tmp_path, compiled_backend, method, first_trails):
    problem, found = real_problem(tmp_path, 1, "all-links", 12, 5, max_head=90), []
    for name in (compiled_backend, "numpy"):
        scorer = gpusewer.LayoutEvaluator(problem, name)._scorer
        colonies = Colonies(scorer, method(first_trails=first_trails, persistence=0.7, alpha=1.5), 1, (2, 37), 3)
        finds, genes = colonies.search(0, 5, 3)
        found.append((finds, genes, scorer.backend.download(colonies.trails["sizes"])))
    assert len({tuple(genes) for genes in found[0][1].tolist()}) == len(set(found[0][0][:, 2])) > 1
    for ours, twins in zip(*found, strict=True):
        assert ours == pytest.approx(twins, rel=1e-4)


def test_on_many_links_the_diameter_ants_start_downhill(compiler):
    usual, even = (
        gpusewer.optimize(gpusewer.load("grid-144/layout"), "aco-nlp", evaluations=3000, parameters=parameters)
        for parameters in ({}, {"first_trails": "even"})
    )
    assert usual.parameters["first_trails"] == "downhill"
    assert usual.cost < 0.8 * even.cost
