"""Cover along the whole pipe."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gpusewer
from gpusewer.solve.methods import FIXED_METHODS
from tests.support.problems import RISING, RULES, line, make_problem, write_problem

HOLLOW = [{"pipe": "p0", "chainage_m": 20, "ground_m": 10.25}]  # 1.5 m below the straight line


def hollow(folder, rules=RULES, ground=HOLLOW):
    return make_problem(folder, *line([12, 11, 10]), rules, RISING, ground=ground)


def laid(up, down):
    ends = ("p0", "p1"), ("n0", "n1"), ("n1", "n2")
    return gpusewer.Design(
        *ends, np.zeros(2, bool), np.full(2, 0.3), np.array([up, down]), np.array([down, down - 0.8])
    )


def test_the_audit_finds_the_hollow_and_prices_the_true_mean_depth(tmp_path):
    audit = gpusewer.check(hollow(tmp_path), laid(10.7, 9.5))
    assert [(v.pipe, v.rule, v.value) for v in audit.violations] == [("p0", "min_cover", pytest.approx(-0.45))]
    depths = np.array([(1.3 + 1.5) / 2 - 1.5 / 2, (1.5 + 1.3) / 2])
    assert audit.breakdown["pipes"] == pytest.approx(80 * (30 + 250 * 0.3**1.5 + 18 * depths**1.3 * 0.8).sum())


def test_the_audit_finds_a_hump(tmp_path):
    audit = gpusewer.check(hollow(tmp_path, ground=[HOLLOW[0] | {"ground_m": 16}]), laid(10.7, 9.5))
    assert [(v.rule, v.value) for v in audit.violations] == [("max_cover", pytest.approx(5.3))]


@pytest.mark.parametrize("method", FIXED_METHODS)
def test_every_method_keeps_the_cover_in_the_hollow(tmp_path, method):
    result = gpusewer.optimize(hollow(tmp_path), method, evaluations=None if method == "exact" else 3000)
    design = result.design
    assert 10.25 - (0.75 * design.invert_up[0] + 0.25 * design.invert_down[0]) - design.diameter[0] >= 1 - 1e-9
    assert result.lower_bound <= result.cost
    assert method != "exact" or result.gap < 0.005


def test_rounded_levels_keep_it_too(tmp_path):
    result = gpusewer.optimize(hollow(tmp_path), round_mm=50)
    assert result.design.invert_up / 0.05 == pytest.approx((result.design.invert_up / 0.05).round())
    assert result.cost < 1.03 * gpusewer.optimize(result.problem).cost


def test_a_free_layout_reads_the_profile_from_either_end(tmp_path, compiler):
    nodes, pipes = line([12, 11, 10])
    pipes[0] |= {"from": "n1", "to": "n0"}
    turned = make_problem(tmp_path / "a", nodes, pipes, RULES, RISING, "all-links", [HOLLOW[0] | {"chainage_m": 60}])
    result, fixed = gpusewer.optimize(turned, evaluations=100), gpusewer.optimize(hollow(tmp_path / "b"))
    assert gpusewer.check(fixed.problem, result.design, strict=True).cost == pytest.approx(result.cost)
    assert result.cost == pytest.approx(fixed.cost, rel=0.005)


def test_no_design_is_explained_at_its_place(tmp_path):
    ground = [*HOLLOW, {"pipe": "p0", "chainage_m": 30, "ground_m": 16}]
    with pytest.raises(gpusewer.NoDesignError, match=r"(?s)No valid design exists.*m of cover 30 m from node n0"):
        gpusewer.optimize(hollow(tmp_path, ground=ground))


def test_what_was_not_checked_is_said(tmp_path, cli):
    for name, ground, words in (("none", (), "manholes only:"), ("some", HOLLOW, "manholes only on 1 of the 2 pipes")):
        write_problem(tmp_path / name, *line([12, 11, 10]), ground=ground)
        assert words in cli("optimize", tmp_path / name, "--out", tmp_path / "result").out
        assert words in (tmp_path / "result" / "report.html").read_text(encoding="utf-8")


def test_a_result_keeps_the_profile_and_never_replaces_another_file_of_that_name(tmp_path):
    result = gpusewer.optimize(hollow(tmp_path / "problem"))
    for _ in range(2):
        result.save(tmp_path / "result")
    assert gpusewer.load_result(tmp_path / "result").problem.profiles.ground.tolist() == [12, 10.25, 11]
    assert json.loads((tmp_path / "result" / "summary.json").read_text())["format"] == 2
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "ground.csv").write_text("mine")
    with pytest.raises(gpusewer.InputError, match=r"ground\.csv"):
        result.save(tmp_path / "other")
    gpusewer.optimize(gpusewer.load("grid-12")).save(tmp_path / "other")
    assert (tmp_path / "other" / "ground.csv").read_text() == "mine"


def test_a_checkpoint_knows_its_ground(tmp_path):
    problem = hollow(tmp_path / "a")
    gpusewer.optimize(problem, "sa", evaluations=100, checkpoint=tmp_path / "run.npz")
    other = replace(problem, profiles=hollow(tmp_path / "b", ground=[HOLLOW[0] | {"ground_m": 11}]).profiles)
    with pytest.raises(gpusewer.InputError, match="another problem"):
        gpusewer.optimize(other, resume=tmp_path / "run.npz")


def test_init_takes_a_table_of_ground_as_a_surveyor_saves_it(tmp_path, cli):
    write_problem(tmp_path / "tables", *line([12, 11, 10]))
    (tmp_path / "tables" / "levels.csv").write_text(
        "Pipe ID;Distance (m);Ground level (m)\np0;80;11\np0;20;10,25\np0;0;12\n"
    )
    assert cli("init", tmp_path / "tables", "--out", tmp_path / "problem").status == 0
    assert gpusewer.load(tmp_path / "problem").profiles.ground.tolist() == [12, 10.25, 11]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"pipe": "p9"}, 'pipe "p9" is not in the pipe table'),
        ({"chainage_m": 95}, "chainage 95 m is not on pipe p0, which is 80 m long"),
        ({"chainage_m": -1}, "is not on pipe p0"),
        ({"chainage_m": 0, "ground_m": 11}, "but at 12 m at node n0"),
        ({"chainage_m": 40, "ground_m": -9999}, "the ground is at -9999 m here"),
        ({"ground_m": 10.5}, "two ground levels at chainage 20 m"),
        ({"chainage_m": 40, "x_m": 3}, 'both "x_m" and "y_m"'),
        ({"ground_m": ""}, "is not given"),
    ],
)
def test_a_profile_that_does_not_fit(tmp_path, cli, row, words):
    write_problem(tmp_path / "problem", *line([12, 11, 10]), ground=[*HOLLOW, HOLLOW[0] | row])
    done = cli("optimize", tmp_path / "problem", "--out", tmp_path / "result")
    assert (done.status, "ground.csv, row 3: " in done.err, words in done.err) == (2, True, True), done.err
    assert not (tmp_path / "result").exists()


def test_a_point_far_from_its_pipe(tmp_path):
    nodes, pipes = line([12, 11, 10])
    nodes = [node | {"x_m": 80 * place, "y_m": 0} for place, node in enumerate(nodes)]
    with pytest.raises(gpusewer.InputError, match="lie 400,000 m from node n0, but pipe p0 is only 80 m long"):
        make_problem(tmp_path, nodes, pipes, ground=[HOLLOW[0] | {"x_m": 4e5, "y_m": 0}])


def test_format_1_keeps_its_meaning(tmp_path, cli):
    nodes, pipes = line([12, 11, 10])
    plain = cli("optimize", write_problem(tmp_path / "a", nodes, pipes), "--out", tmp_path / "result", "--json").out
    assert json.loads(plain)["format"] == 1
    pipes[0]["rising_main"] = True
    done = cli("optimize", write_problem(tmp_path / "b", nodes, pipes), "--out", tmp_path / "result", "--json")
    assert json.loads(done.out)["cost"] == json.loads(plain)["cost"]
    assert '"rising_main" only counts with format = 2' in done.err
    done = cli(
        "optimize", write_problem(tmp_path / "c", nodes, pipes, RULES | {"max_head": 30}), "--out", tmp_path / "r"
    )
    assert (done.status, "rules.max_head needs format = 2" in done.err) == (2, True)
