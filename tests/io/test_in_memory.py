"""Problems from tables and graphs in memory are those of the files."""

import re
import warnings

import networkx
import numpy as np
import pandas
import polars
import pytest

import gpusewer
from gpusewer import InputError, Problem
from gpusewer.solve.checkpoint import digest
from tests.support import FIXED, FREE, NETWORKS
from tests.support.problems import RISING, RULES, line, make_problem, random_problem, real_problem, write_problem

KEYS = {"rules": RULES, "cost": RISING}
NODES, PIPES = line([102, 101.5, 101, 100.2])


def columns(rows):
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}


def typed(rows):
    return {key: [None if cell == "" else cell for cell in cells] for key, cells in columns(rows).items()}


def same(a, b):
    named = [(each.format, each.nodes.names, each.links.names, digest(each)) for each in (a, b)]
    return named[0] == named[1] and np.array_equal(a.nodes.x, b.nodes.x, equal_nan=True)


FORMS = {
    "rows": list,
    "lists": columns,
    "text": lambda rows: {key: [f" {'' if c is None else c} " for c in cells] for key, cells in columns(rows).items()},
    "arrays": lambda rows: {key: np.array(cells) for key, cells in typed(rows).items()},
    "pandas": lambda rows: pandas.DataFrame(typed(rows)),
    "pandas, nullable": lambda rows: pandas.DataFrame(typed(rows)).convert_dtypes(),
    "pandas, by name": lambda rows: pandas.DataFrame(typed(rows)).set_index(next(iter(rows[0]))),
    "pandas, shuffled index": lambda rows: pandas.DataFrame(typed(rows), index=range(len(rows), 0, -1)),
    "series": lambda rows: dict(pandas.DataFrame(typed(rows)).items()),
    "records": lambda rows: pandas.DataFrame(typed(rows)).to_records(index=False),
    "polars": lambda rows: polars.DataFrame(typed(rows), strict=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_table_gives_the_problem_of_the_files(tmp_path, form):
    problem = Problem.from_tables(FORMS[form](NODES), FORMS[form](PIPES), **KEYS)
    assert same(problem, make_problem(tmp_path, NODES, PIPES))


def test_float32_is_the_decimal_that_was_typed_and_one_value_fills_a_column(tmp_path):
    nodes = columns(NODES) | {"ground_m": np.array([102, 101.5, 101, 100.2], dtype=np.float32)}
    problem = Problem.from_tables(nodes, columns(PIPES) | {"length_m": 80}, **KEYS)
    assert same(problem, make_problem(tmp_path, NODES, PIPES))


def test_names_stay_as_they_are_given(tmp_path):
    names = ["=1+1", "'=x", "Total", "007"]
    pipes = {"pipe": [1, 2.0, "NA"], "from": names[:3], "to": names[1:], "length_m": 80}
    problem = Problem.from_tables(columns(NODES) | {"node": names}, pipes, **KEYS)
    problem.save(tmp_path / "saved")
    for each in (problem, problem.changed(), gpusewer.load(tmp_path / "saved")):
        assert each.tables["nodes"]["node"].tolist() == names
        assert each.tables["pipes"]["pipe"].tolist() == ["1", "2", "NA"]


@pytest.mark.parametrize("name", FIXED + FREE)
def test_bundled_networks_come_back_from_tables_graphs_and_folders(tmp_path, name):
    problem = gpusewer.load(name)
    problem.save(tmp_path / "saved")
    networkx.write_graphml(problem.to_networkx(), tmp_path / "graph.graphml")
    for again in (
        Problem.from_tables(**problem.tables, **problem.settings),
        Problem.from_networkx(problem.to_networkx()),
        Problem.from_networkx(networkx.read_graphml(tmp_path / "graph.graphml")),
        problem.changed(),
        gpusewer.load(tmp_path / "saved"),
    ):
        assert same(again, problem)
        assert (again.name, again.currency) == (problem.name, problem.currency)


@pytest.mark.filterwarnings("ignore::gpusewer.InputWarning")
@pytest.mark.parametrize("seed", range(6))
def test_ground_mains_locks_and_parallel_pipes_come_back(tmp_path, seed):
    for problem in (
        real_problem(tmp_path, seed, ("fixed", "all-links")[seed % 2]),
        random_problem(tmp_path, seed, "awkward", extra=6, limits=True),
    ):
        frames = {name: pandas.DataFrame(table) for name, table in problem.tables.items()}
        assert same(Problem.from_tables(**frames, **problem.settings), problem)
        assert same(Problem.from_networkx(problem.to_networkx()), problem)
        assert problem.to_networkx().number_of_edges() == len(problem.links)


def test_a_file_that_pandas_has_read():
    problem = gpusewer.load("mays-wenzel")
    frames = [pandas.read_csv(NETWORKS / "mays-wenzel" / f"{name}.csv") for name in ("nodes", "pipes")]
    assert same(Problem.from_tables(*frames, **problem.settings), problem)


@pytest.mark.parametrize(
    ("nodes", "pipes", "keys"),
    [
        ({}, {"to": "n9"}, {}),
        ({}, {"length_m": -3}, {}),
        ({}, {"pipe": "p0"}, {}),
        ({}, {"to": "n0"}, {}),
        ({"ground_m": "high"}, {}, {}),
        ({"ground_m": ""}, {}, {}),
        ({"inflow_lps": -1}, {}, {}),
        ({}, {}, {"rules": RULES | {"min_covr": 1}}),
        ({}, {}, {"rules": RULES | {"junction": "soffit"}}),
        ({}, {}, {"cost": {"pipe": "30 + diameter"}}),
    ],
)
def test_the_messages_are_those_of_the_files(tmp_path, nodes, pipes, keys):
    tables = [NODES[0], NODES[1] | nodes, *NODES[2:]], [PIPES[0], PIPES[1] | pipes, PIPES[2]]
    with pytest.raises(InputError) as from_file:
        gpusewer.load(write_problem(tmp_path, *tables, **KEYS | keys))
    with pytest.raises(InputError) as from_memory:
        Problem.from_tables(*tables, **KEYS | keys)
    expected = str(from_file.value).replace(f"{tmp_path}/", "").replace("which nodes.csv", "which the node table")
    expected = re.sub(r"row (\d)", lambda row: f"row {int(row[1]) - 2} (from 0)", expected)
    assert str(from_memory.value) == re.sub(r"\.(csv|toml)", "", expected)


@pytest.mark.parametrize(
    ("nodes", "keys", "words"),
    [
        ("nodes.csv", {}, "nodes: a table is a dict of columns"),
        ({}, {}, "nodes: the table is empty"),
        (columns(NODES) | {"ground_m": [1, 2]}, {}, '"ground_m" has 2 values, but "node" has 4'),
        (columns(NODES) | {"ground_m": np.full(4, np.inf)}, {}, r"nodes, row 0 \(from 0\)"),
        (columns(NODES) | {"ground_m": np.ones((4, 2))}, {}, r"nodes, row 0 \(from 0\)"),
        (NODES, {"min_cover": 2}, r"It belongs in rules=\{...\}"),
        (NODES, {"costs": {}}, 'Did you mean "cost"'),
    ],
)
def test_what_only_a_program_can_get_wrong(nodes, keys, words):
    with pytest.raises(InputError, match=words):
        Problem.from_tables(nodes, PIPES, **KEYS | keys)


def test_a_changed_copy_leaves_the_original_and_is_checked(tmp_path):
    problem = Problem.from_tables(NODES, PIPES, **KEYS)
    before = digest(problem)
    problem.tables["nodes"]["ground_m"][:] = 0
    problem.settings["rules"]["min_cover"] = 0
    changed = problem.changed(
        rules={"min_cover": 1.5, "max_cover": None}, cost={"manhole": 7}, nodes={"inflow_m3s": [0.01, 0.01, 0.01, 0]}
    )
    nodes = line([102, 101.5, 101, 100.2], inflow=10)[0]
    rules, cost = RULES | {"min_cover": 1.5, "max_cover": None}, RISING | {"manhole": 7}
    assert same(changed, make_problem(tmp_path, nodes, PIPES, rules, cost))
    assert digest(problem) == before
    with pytest.raises(InputError, match='Did you mean "min_cover"'):
        problem.changed(rules={"min_covers": 2})


def test_ground_can_be_added_to_a_problem_of_format_1_and_taken_away():
    problem = Problem.from_tables(NODES, PIPES, **KEYS)
    hollow = problem.changed(ground={"pipe": ["p1"], "chainage_m": [40], "ground_m": [100.0]})
    assert (problem.format, hollow.format) == (1, 2)
    cost = gpusewer.optimize(problem).cost
    assert gpusewer.optimize(hollow).cost > cost == pytest.approx(gpusewer.optimize(hollow.changed(ground={})).cost)


def lattice():
    graph = networkx.grid_2d_graph(3, 3)
    for (x, y), node in graph.nodes(data=True):
        node |= {"x_m": 60 * x, "y_m": 60 * y, "ground_m": 100 + 0.4 * (x + y), "inflow_lps": 9 * bool(x + y)}
    graph.nodes[0, 0]["outfall"] = True
    return graph


def test_a_graph_that_networkx_has_made():
    with pytest.warns(gpusewer.InputWarning, match="measured between the nodes"):
        problem = Problem.from_networkx(lattice(), layout="spanning-tree", **KEYS)
    assert problem.tables["pipes"]["length_m"].tolist() == [60] * 12
    design = gpusewer.optimize(problem, evaluations=2000).design
    assert networkx.is_tree(networkx.Graph(zip(design.from_nodes, design.to_nodes, strict=True)))


def test_a_graphs_faults_name_the_node_or_the_edge():
    graph = lattice()
    with pytest.raises(InputError, match="no direction"):
        Problem.from_networkx(graph, **KEYS)
    networkx.set_edge_attributes(graph, 60, "length_m")
    graph.edges[(1, 1), (1, 2)]["length_m"] = -1
    with pytest.raises(InputError, match=r"edge from \(1, 1\) to \(1, 2\)"):
        Problem.from_networkx(graph, layout="all-links", **KEYS)
    del graph.nodes[2, 1]["ground_m"]
    with pytest.raises(InputError, match=r"node \(2, 1\)"):
        Problem.from_networkx(graph, layout="all-links", **KEYS)


def test_saving_replaces_only_what_saving_wrote(tmp_path):
    problem, folder = gpusewer.load("grid-12"), tmp_path / "saved"
    problem.save(folder)
    (folder / "notes.txt").write_text("mine")
    problem.changed(name="Second").save(folder)
    assert (gpusewer.load(folder).name, (folder / "notes.txt").read_text()) == ("Second", "mine")
    with (folder / "problem.toml").open("a") as file:
        file.write("# my remark\n")
    with pytest.raises(InputError, match=r"would replace its problem\.toml"):
        problem.save(folder)
    gpusewer.optimize(problem).save(tmp_path / "result")
    with pytest.raises(InputError, match="holds a design"):
        problem.save(tmp_path / "result")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result", "saved"]


def test_a_problem_in_memory_gives_the_notes_of_a_file():
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        Problem.from_tables(NODES, columns(PIPES) | {"lock_diametre_mm": 300}, **KEYS)
    assert any("lock_diametre_mm" in str(each.message) for each in notes)


def test_labelled_columns_go_by_their_labels():
    problem = Problem.from_tables(NODES, PIPES, **KEYS)
    frame = pandas.DataFrame(problem.tables["nodes"])
    names, levels = frame.node.tolist(), frame.ground_m.tolist()
    by_name = frame.set_index("node").ground_m.sort_values()
    for ground in (by_name, by_name.to_dict(), frame.ground_m):
        assert same(problem.changed(nodes={"ground_m": ground}), problem)
        assert same(Problem.from_tables(problem.tables["nodes"] | {"ground_m": ground}, PIPES, **KEYS), problem)
    shuffled = dict(frame.items()) | {"ground_m": frame.ground_m.sort_values()}
    assert same(Problem.from_tables(shuffled, PIPES, **KEYS), problem)
    one_cell = problem.changed(nodes={"ground_m": {names[1]: 101.7}})
    assert one_cell.tables["nodes"]["ground_m"].tolist() == [levels[0], 101.7, *levels[2:]]
    for column, cause in (({"nowhere": 1}, "labels"), (frame.ground_m.sort_values(), "labels"), (set(levels), "set")):
        with pytest.raises(InputError, match=cause):
            problem.changed(nodes={"ground_m": column})


@pytest.mark.parametrize(
    ("change", "meant"),
    [
        ({"rules": {"min_velocty": None}}, "min_velocity"),
        ({"nodes": {"inflow_lsp": None}}, "inflow_lps"),
        ({"nodes": {"inflow_lsp": [1, 2, 3, 0]}}, "inflow_lps"),
    ],
)
def test_a_misspelt_change_is_refused(change, meant):
    with pytest.raises(InputError, match=f'Did you mean "{meant}"'):
        Problem.from_tables(NODES, PIPES, **KEYS).changed(**change)


def test_the_ends_of_a_profile_follow_its_nodes():
    problem = Problem.from_tables(NODES, PIPES, ground={"pipe": ["p1"], "chainage_m": [40], "ground_m": [100]}, **KEYS)
    graph = problem.to_networkx()
    for node in graph.nodes.values():
        node["ground_m"] += 1
    for higher in (Problem.from_networkx(graph), problem.changed(nodes={"ground_m": [103, 102.5, 102, 101.2]})):
        assert higher.profiles.ground.tolist() == [problem.profiles.ground[0] + 1, 100, problem.profiles.ground[2] + 1]
    assert problem.changed(pipes={"length_m": 70}).profiles.chainage.tolist() == [0, 40, 70]


def test_a_price_that_was_never_given_is_not_saved(tmp_path):
    Problem.from_tables(NODES, PIPES, format=2, **KEYS).save(tmp_path / "saved")
    assert gpusewer.load(tmp_path / "saved").changed(cost={"pipe": 7}).costs.rising_main.constant == 7
