"""`init --upgrade`, the problem's keys, and what its genes mean."""

import re
import tomllib

import numpy as np
import pytest

import gpusewer
from gpusewer import InputError, StormEvaluator, Upgrade
from gpusewer.upgrade import limits
from gpusewer.upgrade.audit import Changes
from gpusewer.upgrade.choices import Choices
from tests.support.storms import model_text, town_with_everything
from tests.support.upgrades import street, upgrade_problem

RULE = ["RULE one", "IF NODE A DEPTH > 9", "THEN CONDUIT AB STATUS = CLOSED"]


def init(cli, folder, sections, *flags):
    (folder / "model.inp").write_text(model_text(sections))
    return cli("init", folder / "model.inp", "--upgrade", "--out", folder / "problem", *flags)


def test_init_writes_a_problem_whose_only_price_is_for_pipes(tmp_path, cli):
    done = init(cli, tmp_path, street(), "--keep", "bc")
    assert done.status == 0
    assert "3 may be replaced" in done.out
    assert "Locked: BC." in done.out
    assert "m³ at " in done.out
    keys = tomllib.loads((tmp_path / "problem" / "problem.toml").read_text(encoding="utf-8"))
    assert (keys["format"], list(keys["cost"]), keys["rules"]["locked"]) == (2, ["pipe"], ["BC"])
    assert StormEvaluator(gpusewer.load(tmp_path / "problem")).genes == ("AB", "CD", "DO")


def test_the_examples_in_its_comments_work(tmp_path, cli, town):
    init(cli, tmp_path, town)
    file = tmp_path / "problem" / "problem.toml"
    text = file.read_text(encoding="utf-8").replace("an outfall", "O").replace("a node", "J1_1")
    lines = [
        line[2:] if line.startswith("# ") and ("=" in line or "[[" in line) else line for line in text.splitlines()
    ]
    file.write_text("\n".join(lines), encoding="utf-8")
    problem = gpusewer.load(file)
    assert (len(problem.keys.storms), len(problem.tanks), len(problem.most_outflows)) == (2, 1, 1)


def test_init_names_what_the_kernel_cannot_model(tmp_path, cli):
    assert (
        "cannot model control rules. So every candidate runs in EPA's engine"
        in init(cli, tmp_path, street(CONTROLS=RULE)).out
    )


@pytest.mark.parametrize(
    ("model", "flags", "said"),
    [
        (street(OPTIONS=["END_DATE 1/1/2005"]), (), "366 days.*Set START_DATE"),
        (street(OPTIONS=["END_DATE 1/10/2004", "ROUTING_STEP 0.001"]), (), "too much to search on.*raise ROUTING_STEP"),
        (street(OPTIONS=["END_DATE tomorrow"]), (), "line 6: END_DATE"),
        (street(XSECTIONS=["AB CIRCULAR 0 0 0 0"]), (), "engine cannot run"),
        (street(OPTIONS=["IGNORE_ROUTING YES"]), (), "IGNORE_ROUTING"),
        (street() | {"CONDUITS": [], "XSECTIONS": []}, (), "no conduit"),
        (street(), ("--keep", "BX"), 'no link "BX"'),
        (street(), ("--inflow-lps", 3), "goes only with"),
    ],
)
def test_init_refuses(tmp_path, cli, model, flags, said):
    done = init(cli, tmp_path, model, *flags)
    assert done.status == 2
    assert re.search(said, done.err), done.err
    assert not (tmp_path / "problem").exists()


@pytest.mark.parametrize(
    ("limit", "said"), [("MOST_LINKS", "4 links.*cut the model down"), ("MOST_SAMPLES", "inflows")]
)
def test_a_model_too_large_for_memory(tmp_path, monkeypatch, limit, said):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match=f"(?i){said}"):
        gpusewer.optimize(upgrade_problem(tmp_path, street()))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"rules": {"locked": ["ABB"]}}, 'rules.locked: the model has no link "ABB". Did you mean "AB"'),
        ({"rules": {"min_freebord": 1}}, 'Did you mean "min_freeboard"'),
        ({"rules": {"tanks_m3": {"OUT": [5]}}}, '"OUT" cannot take a tank'),
        ({"rules": {"tanks_m3": {"A": 5}}}, "rules.tanks_m3"),
        ({"rules": {"max_outflow_lps": {"A": 5}}}, '"A" is not an outfall'),
        ({"cost": {"pipe": "Q"}}, "cost.pipe"),
        ({"storms": [{"factor": 2}]}, "no rain gauge"),
        ({"storms": [{"facter": 2}]}, '"storms.facter" is not a known key. Did you mean "factor"'),
        ({"storms": [{}, {}]}, "two storms"),
        ({"format": 3}, "reads formats 1 to 2"),
    ],
)
def test_mistakes_in_the_file(tmp_path, keys, said):
    with pytest.raises(InputError, match=f"problem.toml: .*{said}"):
        upgrade_problem(tmp_path, street(), **keys)


def test_a_pipe_stays_or_takes_a_larger_size_that_fits_under_the_ground(tmp_path):
    model = street()
    model["JUNCTIONS"][2] = "C 19 0.8 0 0 0"
    evaluator = StormEvaluator(upgrade_problem(tmp_path, model, {"min_cover": 0.2, "may_narrow": True}))
    low, high = evaluator.bounds
    assert evaluator.decode(low) == Upgrade()
    assert evaluator.decode(low + 1).pipes == dict.fromkeys(evaluator.genes, 0.375)
    assert evaluator.decode(high + 9).pipes == {"AB": 1.8, "BC": 0.6, "CD": 0.6, "DO": 1.8}
    price = 90 * (120 + 620 * 0.375**1.3 + 1.075 * 2.5 * 45)
    assert evaluator(np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1]])).cost == pytest.approx([0, price, price])


def test_a_new_pipe_is_no_smaller_than_a_new_one_that_feeds_it(tmp_path):
    model = street()
    model["JUNCTIONS"][3] = "D 18.5 0.8 0 0 0"
    model["CONDUITS"][1] = "BC C B 90 0.013 0 0 0 0"  # drawn against its flow
    evaluator = StormEvaluator(upgrade_problem(tmp_path, model))
    assert evaluator.decode([4, 1, 0, 1]).pipes == {"AB": 0.6, "BC": 0.6, "DO": 0.375}
    assert evaluator.decode([9, 1, 1, 0]).pipes == {"AB": 0.75, "BC": 0.75, "CD": 0.75}


def test_every_candidate_keeps_the_rules_and_costs_what_the_audit_says(tmp_path):
    rules = {"min_cover": 1.2, "locked": ["C5"], "tanks_m3": {"J2_2": [100, 300], "well": [50]}}
    problem = upgrade_problem(
        tmp_path, town_with_everything(1), rules, {"manhole": "900 * D + depth", "tank": "V * depth"}
    )
    choices = Choices(problem)
    random = np.random.default_rng(0)
    designs = choices.decode(random.uniform(-9, 12, (len(choices), 200)))
    assert np.array_equal(choices.settled(designs), designs)
    for design, cost in zip(designs.T, choices.cost(designs), strict=True):
        changes = Changes.of(problem, upgrade := choices.upgrade(design))
        assert list(changes.broken_rules()) == []
        assert sum(changes.breakdown.values()) == pytest.approx(cost, rel=1e-12)
        assert np.array_equal(choices.steps_of(upgrade), design)


def test_the_audit_finds_each_broken_rule(tmp_path):
    rules = {"locked": ["DO"], "min_cover": 1, "tanks_m3": {"B": [10]}}
    upgrade = Upgrade({"AB": 1.8, "BC": 0.61, "CD": 0.3, "DO": 0.6}, {"B": 11})
    audit = gpusewer.check(upgrade_problem(tmp_path, street(50), rules), upgrade)
    assert audit.holds
    assert not audit.feasible
    assert {(each.pipe, each.rule) for each in audit.violations} == {
        ("AB", "min_cover"), ("BC", "diameters_mm"), ("BC", "may_narrow"), ("CD", "may_narrow"), ("CD", "larger"),
        ("DO", "locked"), ("B", "tanks_m3"),
    }  # fmt: skip


@pytest.mark.parametrize("arrays", ["numpy", pytest.param("cupy", marks=pytest.mark.gpu)])
def test_the_evaluator_keeps_the_conventions(tmp_path, arrays):
    xp, problem = __import__(arrays), upgrade_problem(tmp_path, street())
    evaluator = StormEvaluator(problem)
    cost, violation = scores = evaluator(xp.asarray([[0, 0, 0, 0], [3, 3, 3, 3], [np.nan, 0, 0, 0]]))
    assert isinstance(scores, gpusewer.Scores)
    assert all(isinstance(each, xp.ndarray) for each in (cost, violation, scores.freeboard, scores.penalised(1)))
    as_it_is = gpusewer.check(problem, Upgrade())
    assert violation.tolist() == pytest.approx([sum(as_it_is.floods.values()), 0, np.inf], rel=0.01)
    assert scores.flood_volume[:2].tolist() == violation[:2].tolist()
    assert scores.freeboard[:2].tolist() == pytest.approx([0, 2.15], abs=0.1)
    assert scores.peak_outflow[1].item() == pytest.approx(0.25, rel=0.02)
    assert abs(scores.balance[:2]).max() < 0.02
    assert cost[1].item() == pytest.approx(gpusewer.check(problem, evaluator.decode(xp.full(4, 3))).cost)
    assert len(evaluator(xp.empty((0, 4))).cost) == 0
    with pytest.raises(InputError, match=r"must be \(candidates, 4\)"):
        evaluator(xp.zeros((2, 3)))
    with pytest.raises(InputError, match="StormEvaluator"):
        gpusewer.Evaluator(problem)


def test_an_unstable_candidate_is_marked_and_never_wins(tmp_path):
    model = street(OPTIONS=["VARIABLE_STEP 0", "ROUTING_STEP 30", "INERTIAL_DAMPING NONE"])
    model["CONDUITS"] = [row.replace(" 90 ", " 12 ") for row in model["CONDUITS"]]
    evaluator = StormEvaluator(upgrade_problem(tmp_path, model))
    scores = evaluator(np.random.default_rng(0).uniform(*evaluator.bounds, (64, 4)))
    assert scores.unstable.any()
    assert np.array_equal(scores.unstable, ~(np.abs(scores.balance) <= 0.1))
    assert np.isinf(scores.penalised(0)[scores.unstable]).all()
    assert np.isinf(scores.violation[scores.unstable]).all()


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (["new 0:00 20 0:15 80", "new 0.5 30"], {}),
        (["new 06/01/2020 0:00 5", "new 06/01/2020 0:15 20", "new 0:30 7.5"], {"values": "volume"}),
        (["new 0:00 65"], {"interval_min": 15, "factor": 2}),
    ],
)
def test_a_series_is_read_at_its_own_spacing(tmp_path, town, rows, keys):
    town["TIMESERIES"] += rows
    with pytest.warns(gpusewer.InputWarning, match="brings 32.5 mm of rain"):
        StormEvaluator(upgrade_problem(tmp_path, town, storms=[{"series": "new", **keys}]))


@pytest.mark.parametrize(
    ("section", "rows", "said"),
    [
        ("TIMESERIES", ["new 06/01/2019 0:00 50", "new 0:05 50"], "brings no rain"),
        ("TIMESERIES", ["new 0:00 50"], "give interval_min"),
        ("RAINGAGES", ["H VOLUME 0:05 1 TIMESERIES new", "[TIMESERIES]", "new 0:00 5 0:05 5"], "what its series holds"),
    ],
)
def test_a_series_that_would_be_misread_is_refused(tmp_path, town, section, rows, said):
    town[section] += rows
    with pytest.raises(InputError, match=said):
        StormEvaluator(upgrade_problem(tmp_path, town, storms=[{"series": "new"}]))


def test_a_node_that_ponds_has_its_freeboard_from_the_rim(tmp_path):
    model = street(150, OPTIONS=["ALLOW_PONDING YES"])
    model["JUNCTIONS"] = [row.replace(" 0 0 0", " 0 1 200") for row in model["JUNCTIONS"]]
    assert StormEvaluator(upgrade_problem(tmp_path, model))([[3, 3, 3, 3]]).freeboard < 2.5


def test_no_new_tank_reorders_a_hot_start_and_no_price_is_negative(tmp_path):
    with pytest.raises(InputError, match="hot-start"):
        upgrade_problem(tmp_path, street(FILES=["USE HOTSTART wet.hsf"]), {"tanks_m3": {"A": [5]}})
    with pytest.raises(InputError, match=r"cost.pipe: the price is below 0"):
        StormEvaluator(upgrade_problem(tmp_path, street(), cost={"pipe": "1000 * D - 400"}))


def test_what_would_mislead_is_said(tmp_path, cli):
    model = street(OPTIONS=["END_TIME 0:08:00"])
    model["JUNCTIONS"][2] = "C 19 0 0 0 0"
    assert "With a maximum depth of 0, C flood" in init(cli, tmp_path, model).out
    assert "still rising when the simulation ends" in cli("check", tmp_path / "problem").out
    upgrade_problem(tmp_path / "whole", street())
    assert "still rising" not in cli("check", tmp_path / "whole").out


@pytest.mark.parametrize(
    ("gauge", "series", "lines"),
    [
        ("FILE rain.dat S1 MM", [], ";S1 2020\r\nS1 2020 6 1 0 0 60\r\nS1 2020 6 1 0 5 1.2e2 \r\n"),
        ("TIMESERIES filed", ["filed FILE rain.dat"], "06/01/2020 0:00 60\n06/01/2020 0:05 120"),
    ],
)
def test_rain_in_a_file_is_scaled_from_its_first_value(tmp_path, cli, town, gauge, series, lines):
    (tmp_path / "rain.dat").write_bytes(lines.encode())
    init(cli, tmp_path, town | {"RAINGAGES": [f"G INTENSITY 0:05 1 {gauge}"], "TIMESERIES": series})
    with (tmp_path / "problem" / "problem.toml").open("a") as file:
        file.write("[[storms]]\nfactor = 1.5\n")
    assert "brings 22.5 mm" in cli("check", tmp_path / "problem").err
