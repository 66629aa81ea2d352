import re
import shutil
import tomllib

import pytest

import gpusewer
from tests.support import FIXED, NETWORKS
from tests.support.problems import RULES, line, make_problem, write_problem


@pytest.mark.parametrize(
    ("method", "encoding"),
    [
        ("exact", None),
        ("gca", None),
        *((m, e) for m in ("hs", "pso", "aco", "sa") for e in ("diameters", "slopes", "depths")),
    ]
    + [(method, None) for method in ("anneal-exact", "aco-tga-nlp", "aco-nlp", "lq-pso")],
)
def test_every_method_keeps_every_kind_of_lock(tmp_path, method, encoding):
    nodes, pipes = line([16, 15.4, 15, 14.6, 14.2, 15.5, 15.9, 15.5, 15], inflow=9)
    pipes[0] |= {"lock_invert_up_m": 14.5}
    pipes[1] |= {"lock_invert_down_m": 13.2}
    pipes[2] |= {"lock_diameter_mm": 400}
    nodes[3] |= {"max_invert_m": 12.6}
    nodes[5] |= {"no_pump": True}
    nodes[7] |= {"min_invert_m": 13.6}
    layout = "all-links" if "-" in method else "fixed"
    problem = make_problem(tmp_path, nodes, pipes, RULES | {"pumps": True, "junction": "crown"}, layout=layout)
    result = gpusewer.optimize(
        problem, method, encoding=encoding, evaluations=30_000 if encoding else None if method == "exact" else 1000
    )
    design = result.design
    assert (design.invert_up[0], design.invert_down[1], design.diameter[2]) == pytest.approx((14.5, 13.2, 0.4))
    assert design.invert_up[3] <= 12.6 + 1e-9
    assert design.invert_up[5] <= design.invert_down[4] + 1e-9
    assert min(design.invert_down[6], design.invert_up[7]) >= 13.6 - 1e-9


def test_banjaran_needs_more_cover(tmp_path, cli):
    path = shutil.copytree(NETWORKS / "banjaran", tmp_path / "b") / "fixed.toml"
    text = path.read_text()
    for cover, status in ((5, 1), (6.25, 1), (6.3, 0)):
        path.write_text(text.replace("max_cover = 6.5", f"max_cover = {cover}"))
        done = cli("optimize", path, "--out", tmp_path / "out")
        assert (done.status, (tmp_path / "out").exists()) == (status, not status)
        if status:
            assert f"needs 6.29 m of cover at node 42; the limit is {cover} m" in done.err
            assert "set rules.max_cover = 6.3" in done.err


@pytest.mark.parametrize(
    ("grounds", "inflow", "rules", "offered"),
    [
        ([10, 13, 16], 20, {}, {"max_cover", "pumps"}),
        ([10, 13, 16], 20, {"max_cover": "4 + D"}, {"max_cover", "pumps"}),
        ([40, 10], 100, {"max_velocity": 2.0}, {"max_velocity"}),
        ([10, 9.9], 1200, {}, {"diameters_mm"}),
        ([10, 14, 14], 20, {"pumps": True, "max_lift": 0.1, "max_cover": 4.5, "min_slope": 0.005}, {"max_cover"}),
        ([10, 20], 2500, {"max_velocity": 3}, {"max_cover"}),
    ],
)
def test_each_suggested_change_does_make_it_solvable(tmp_path, grounds, inflow, rules, offered):
    network = line(grounds, inflow=inflow)
    with pytest.raises(gpusewer.NoDesignError, match="No valid design exists") as error:
        gpusewer.optimize(make_problem(tmp_path, *network, RULES | rules), backend="numpy")
    changes = tomllib.loads("\n".join(re.findall(r"set rules\.(.*)", str(error.value))))
    assert offered <= set(changes)
    for change in [changes] if "together" in str(error.value) else [{key: value} for key, value in changes.items()]:
        assert gpusewer.optimize(make_problem(tmp_path, *network, RULES | rules | change), backend="numpy").feasible


def test_only_the_locks_that_conflict_are_named(tmp_path, cli):
    nodes, pipes = line([13, 12, 11, 10])
    for pipe, size in zip(pipes, (400, 300, 550), strict=True):
        pipe["lock_diameter_mm"] = size
    done = cli("optimize", write_problem(tmp_path, nodes, pipes), "--method", "sa")
    assert done.status == 1
    (name,) = re.findall(r"clear lock_diameter_mm of pipe (.*)", done.err)
    del pipes[int(name[1])]["lock_diameter_mm"]
    assert gpusewer.optimize(make_problem(tmp_path, nodes, pipes)).feasible


@pytest.mark.parametrize("step", [10, 25])
@pytest.mark.parametrize(
    "name", [*FIXED, "grid-144/layout", "li-matthew/layout", "flat-144/layout", "grid-12/layout", "grid-40/layout"]
)
def test_rounded_levels_keep_every_rule(tmp_path, name, step):
    problem = gpusewer.load(name)
    gpusewer.optimize(problem, round_mm=step, evaluations=500 if "/" in name else None).save(tmp_path)
    design = gpusewer.read_design(tmp_path)
    assert gpusewer.check(problem, design, strict=True).feasible
    steps = [level * 1000 / step for level in (*design.invert_up, *design.invert_down)]
    assert steps == pytest.approx([round(each) for each in steps], abs=1e-6)
