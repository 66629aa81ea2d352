import shutil

import numpy as np
import pytest

import gpusewer
from gpusewer.io.problem_file import write_problem
from gpusewer.solve.checkpoint import digest
from tests.support import FIXED, FREE, NETWORKS
from tests.support.problems import RISING, line, make_problem, random_problem
from tests.support.problems import write_problem as write


def test_examples_lists_every_bundled_network(cli):
    assert {row.split()[0] for row in cli("examples").out.splitlines()[1:]} == {*FIXED, *FREE}


@pytest.mark.parametrize("name", ["mays-wenzel", "li-matthew/layout", "random"])
def test_a_written_problem_reads_back_the_same(tmp_path, name):
    problem = random_problem(tmp_path, 1, "awkward") if name == "random" else gpusewer.load(name)
    write_problem(problem, tmp_path)
    assert digest(gpusewer.load(tmp_path)) == digest(problem)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("pipes.csv", "p1,n1,n2", "p1,n1,n-2", ["pipes.csv, row 3", '"n-2"', 'Did you mean "n2"']),
        ("pipes.csv", "n2,80", "n2,-80", ["pipes.csv, row 3", "above 0"]),
        ("pipes.csv", "p1,n1,n2", "p1,n1,n0", ["p0, p1", "loop"]),
        ("pipes.csv", "p1,n1", "p0,n1", ["pipes.csv, row 3", "twice"]),
        ("pipes.csv", "from", "source", ["pipes.csv", '"from"']),
        ("nodes.csv", "n1,11", "n1,NaN", ["nodes.csv, row 3", "ground_m"]),
        ("nodes.csv", "n1,11,20", "n1,11,nan", ["nodes.csv, row 3", "inflow_lps"]),
        ("nodes.csv", "n1,11", "n1,inf", ["nodes.csv, row 3", "ground_m"]),
        ("nodes.csv", "n1,11,20", "n1,11,-20", ["nodes.csv, row 3", "below 0"]),
        ("nodes.csv", "True", "", ["no node is an outfall"]),
        ("nodes.csv", ",20,", ",,", ["no flow"]),
        ("problem.toml", "nodes.csv", "node.csv", ["node.csv", "no such file"]),
        ("problem.toml", "min_cover", "min_covr", ["problem.toml", 'Did you mean "min_cover"']),
        ("problem.toml", "format = 1", "format = 3", ["format is 3"]),
        ("problem.toml", "[rules]", "[rules", ["not valid TOML"]),
        ("problem.toml", '"30 + ', '"eval(1) + ', ["cost.pipe", "eval"]),
        ("problem.toml", '"30 + ', '"log(0.03 - Q) + ', ["cost.pipe", "no finite number", "pipe p1"]),
    ],
)
def test_bad_input_exits_2_with_one_message_and_harms_nothing(tmp_path, cli, file, old, new, words):
    folder, result = write(tmp_path / "problem", *line([12, 11, 10])), tmp_path / "result"
    assert cli("optimize", folder, "--backend", "numpy", "--out", result).status == 0
    before = {path.name: path.read_bytes() for path in result.iterdir()}
    text = (folder / file).read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new))
    done = cli("optimize", folder, "--backend", "numpy", "--out", result)
    assert (done.status, done.out, len(done.err.splitlines())) == (2, "", 1)
    assert all(word in done.err for word in words), done.err
    assert {path.name: path.read_bytes() for path in result.iterdir()} == before


def test_a_node_without_a_way_out_is_named(tmp_path, cli):
    nodes, pipes = line([12, 11, 10])
    done = cli("optimize", write(tmp_path, [*nodes, {"node": "island", "ground_m": 9}], pipes, layout="all-links"))
    assert done.status == 2
    assert "no link connects node island" in done.err


def test_rules_in_us_units(tmp_path):
    rules = {"diameters_in": [8, 12], "min_cover_ft": 4, "min_velocity_fps": "2 if Q > 0 else 0"}
    found = make_problem(tmp_path, *line([12, 11]), rules, RISING).rules
    assert found.diameters == pytest.approx((0.2032, 0.3048))
    assert np.array([found.min_cover(), found.min_velocity(Q=1)]) == pytest.approx([1.2192, 0.6096])


def test_a_problem_file_as_notepad_saves_it(tmp_path):
    shutil.copytree(NETWORKS / "grid-12", tmp_path / "a é")
    path = tmp_path / "a é" / "fixed.toml"
    path.write_bytes(path.read_text().replace("\n", "\r\n").replace(" = ", " =\xa0").encode("utf-16"))
    assert digest(gpusewer.load(path)) == digest(gpusewer.load("grid-12"))
