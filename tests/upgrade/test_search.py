"""The search, its aims, and the engine's last word."""

import itertools
import os
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest

import gpusewer
from gpusewer import InputError, InputWarning, StormEvaluator
from gpusewer.solve.methods import UPGRADE_METHODS
from gpusewer.upgrade import judge
from gpusewer.upgrade.search import UpgradeSearch
from gpusewer.upgrade.start import Phase
from tests.support.methods import Mutation
from tests.support.storms import engine_report
from tests.support.upgrades import street, upgrade_problem


def in_the_engine(result, folder):
    result.export(folder / "upgraded.inp")
    return engine_report(folder / "upgraded.inp")


@pytest.mark.parametrize("method", UPGRADE_METHODS)
def test_each_method_gains_on_its_start_and_nothing_floods(tmp_path, monkeypatch, town, method):
    after_the_start, advance = [], UpgradeSearch.advance

    def watched(search, *arguments):
        advance(search, *arguments)
        if search.start.phase == Phase.DONE and not search.rounds:
            after_the_start.append(search.best()[1])

    monkeypatch.setattr(UpgradeSearch, "advance", watched)
    result = gpusewer.optimize(upgrade_problem(tmp_path, town), method, evaluations=1200)
    assert (result.feasible, result.after.holds, result.method, result.backend) == (True, True, method, "cpu")
    assert result.history[-1][1] < after_the_start[-1]
    assert result.before.floods
    assert in_the_engine(result, tmp_path).flooded == {}


def test_it_finds_the_cheapest_of_all(tmp_path):
    problem = upgrade_problem(tmp_path, street(), {"diameters_mm": [375, 450, 525, 600]})
    scores = StormEvaluator(problem)(list(itertools.product(range(5), repeat=4)))
    assert gpusewer.optimize(problem, evaluations=500).cost == pytest.approx(scores.cost[scores.violation == 0].min())


@pytest.mark.parametrize(("case", "of_the_script"), [("tree", 3_854_431), ("loops-and-tide", 3_340_573)])
def test_the_cases_cost_less_than_with_a_script(tmp_path, real_data, case, of_the_script):
    problem = upgrade_problem(tmp_path, (real_data / "cases" / "upgrade" / case / "model.inp").read_bytes())
    result = gpusewer.optimize(problem, evaluations=1200)
    assert result.cost < 0.95 * of_the_script
    assert in_the_engine(result, tmp_path).flooded == {}


def test_where_nothing_floods_nothing_changes(tmp_path):
    result = gpusewer.optimize(upgrade_problem(tmp_path, street(50)))
    assert (result.cost, result.evaluations, result.stopped) == (0, 1, "nothing floods")
    result.export(tmp_path / "same.inp")
    assert (tmp_path / "same.inp").read_bytes() == (tmp_path / "source.inp").read_bytes()


def test_a_freeboard_in_several_storms(tmp_path, town):
    town["TIMESERIES"] += ["long 0:00 40", "long 0:20 70", "long 0:25 0"]
    storms = [{}, {"name": "wetter", "factor": 1.3}, {"series": "long", "interval_min": 5}]
    plain = gpusewer.optimize(upgrade_problem(tmp_path / "plain", town), evaluations=300)
    result = gpusewer.optimize(upgrade_problem(tmp_path, town, {"min_freeboard": 0.4}, storms=storms), evaluations=300)
    own, wetter, long = (storm.flood_volume.sum() for storm in result.before._storms)
    assert long < own == pytest.approx(sum(plain.before.floods.values()))
    assert wetter > 1.3 * own
    assert result.feasible
    assert result.cost > plain.cost
    assert result.after._found.freeboard >= 0.399
    assert {each.rule for each in gpusewer.check(result.problem, plain.design).violations} == {
        "flooding",
        "min_freeboard",
    }


@pytest.mark.parametrize("node", ["junction", "FUNCTIONAL 0 0 2", "TABULAR shaft"])
def test_a_tank_keeps_the_peak_at_the_outfall_down(tmp_path, node):
    model = street(CURVES=["shaft STORAGE 0 2", "shaft 1 3"])
    if node != "junction":
        model["STORAGE"] = [f"{model['JUNCTIONS'].pop(0).rsplit(' ', 2)[0]} {node} 0 0"]
    rules = {"max_outflow_lps": {"OUT": 110}, "tanks_m3": {"A": [20, 60, 150, 400, 1000]}}
    result = gpusewer.optimize(upgrade_problem(tmp_path, model, rules, {"tank": "5000 * V"}), evaluations=300)
    assert result.design.tanks == {"A": 150}
    assert result.breakdown["tanks"] == 750_000
    report = in_the_engine(result, tmp_path)
    assert report.flooded == {}
    assert float(report.text.partition("Outfall Loading Summary")[2].partition("OUT ")[2].split()[2]) <= 110


def test_flooding_that_nothing_cures_is_named_and_not_exported(tmp_path, cli):
    upgrade_problem(tmp_path / "problem", street(), {"locked": ["AB"]})
    done = cli("optimize", tmp_path / "problem", "--evaluations", 300, "--out", tmp_path / "out")
    assert done.status == 1
    assert "it still floods in EPA's engine" in done.out
    assert "Still flooding: A." in done.out
    assert "found no cure" in done.err
    assert cli("export", tmp_path / "out", "--to", tmp_path / "no.inp").status == 1
    assert not (tmp_path / "no.inp").exists()
    allowed = upgrade_problem(tmp_path / "allowed", street(), {"locked": ["AB"], "may_flood": ["A"]})
    result = gpusewer.optimize(allowed, evaluations=300)
    assert (result.feasible, list(result.after.floods)) == (True, ["A"])


@pytest.mark.parametrize("share", [0.97, 0.6])
def test_a_winner_that_floods_in_the_engine_is_repaired(tmp_path, monkeypatch, town, share):
    def too_light(bundle):
        loads = take_loads(bundle)
        loads.series[:] *= share
        return loads

    take_loads = judge.take_loads
    monkeypatch.setattr(judge, "take_loads", too_light)
    result = gpusewer.optimize(upgrade_problem(tmp_path, town), evaluations=600)
    assert result.cost > result.history[-1][1]
    assert in_the_engine(result, tmp_path).flooded == {}


def test_control_rules_send_the_search_to_the_engine(tmp_path):
    rule = ["RULE shut", "IF SIMULATION TIME > 0", "THEN CONDUIT spare STATUS = CLOSED"]
    model = street(CONTROLS=rule, CONDUITS=["spare A D 270 0.013 0 0"], XSECTIONS=["spare CIRCULAR 0.9 0 0 0"])
    with pytest.warns(InputWarning, match="cannot model control rules.*slow"):
        result = gpusewer.optimize(upgrade_problem(tmp_path, model), evaluations=25)
    assert (result.backend, result.feasible) == ("engine", True)
    assert result.design.pipes
    assert in_the_engine(result, tmp_path).flooded == {}


def test_more_money_buys_less_flooding(tmp_path, town):
    problem = upgrade_problem(tmp_path, town)
    cure = gpusewer.optimize(problem, evaluations=600).cost
    budgets = [0, cure / 3, 2 * cure / 3, 2 * cure]
    results = [gpusewer.optimize(problem, budget=budget, evaluations=500) for budget in budgets]
    floods = [sum(result.after.floods.values()) for result in results]
    assert all(result.feasible and result.cost <= budget for result, budget in zip(results, budgets, strict=True))
    assert floods[0] > floods[1] > floods[2] > floods[3] == 0
    assert results[3].cost < 1.15 * cure
    costs, volumes = np.array(results[1].front).T
    assert (costs[0], volumes[-1]) == (0, 0)
    assert (np.diff(costs) > 0).all()
    assert volumes[costs <= budgets[1]][-1] == pytest.approx(floods[1], rel=0.05)


def test_a_seed_gives_one_result_on_any_threads_and_after_ctrl_c(tmp_path, town, ctrl_c_works):
    problem, settings = upgrade_problem(tmp_path, town), {"evaluations": 700, "seed": 3}
    whole = gpusewer.optimize(problem, threads=1, **settings)
    assert gpusewer.optimize(problem, evaluations=700, seed=4).history != whole.history
    for share in (0.05, 0.7):
        file, sent = tmp_path / f"{share}.npz", []

        def interrupt(done, _, share=share, sent=sent):
            if done > share and not sent:
                sent.append(signal.raise_signal(signal.SIGINT))

        with warnings.catch_warnings(action="ignore"):
            cut_short = gpusewer.optimize(problem, threads=2, checkpoint=file, progress=interrupt, **settings)
        assert repr(cut_short).startswith("<Interrupted")
        resumed = gpusewer.optimize(problem, resume=file)
        assert (resumed.design, resumed.history) == (whole.design, whole.history)
    with pytest.raises(InputError, match="another problem"):
        gpusewer.optimize(upgrade_problem(tmp_path, town, {"min_freeboard": 0.1}), resume=file)


def test_islands_on_a_cluster_give_what_they_give_here(tmp_path):
    problem, settings = upgrade_problem(tmp_path, street()), {"evaluations": 200, "islands": 2, "method": "aco"}
    here, there = gpusewer.optimize(problem, **settings), gpusewer.optimize(problem, workers=2, **settings)
    assert (there.design, there.history, there.feasible) == (here.design, here.history, True)


def test_a_method_of_ones_own_in_a_study(tmp_path):
    study = gpusewer.compare([upgrade_problem(tmp_path, street())], [Mutation(), "hs"], seeds=1, evaluations=600)
    assert study.table["valid"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("settings", "said"),
    [({"method": "exact"}, "Choose from"), ({"round_mm": 5}, "round_mm cannot"), ({"engine": False}, "engine")],
)
def test_settings_that_do_not_fit(tmp_path, settings, said):
    with pytest.raises(InputError, match=said):
        gpusewer.optimize(upgrade_problem(tmp_path, street()), **settings)
    with pytest.raises(InputError, match="budget is money for an upgrade"):
        gpusewer.optimize(gpusewer.load("grid-12"), budget=5)


def test_a_budget_does_not_relax_a_limit_on_outflow(tmp_path):
    problem = upgrade_problem(tmp_path, street(), {"max_outflow_lps": {"OUT": 130}, "diameters_mm": [375, 450]})
    result = gpusewer.optimize(problem, budget=1e7, evaluations=400)
    assert result.feasible
    assert result.after._found.peak_outflow <= 0.13
    assert 0 < sum(result.after.floods.values()) < sum(result.before.floods.values())


def test_ctrl_c_in_a_terminal_keeps_what_a_search_in_the_engine_has_found(tmp_path):
    rule = ["RULE idle", "IF SIMULATION TIME > 9", "THEN CONDUIT AB STATUS = CLOSED"]
    upgrade_problem(tmp_path / "problem", street(CONTROLS=rule))
    options = "optimize problem --seconds 500 --checkpoint run.npz --checkpoint-seconds 0 --out out"
    command = [sys.executable, "-m", "gpusewer", *options.split()]
    process = subprocess.Popen(
        command,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not (tmp_path / "run.npz").exists() and process.poll() is None:
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate()[0].startswith("Interrupted")
    assert gpusewer.load_result(tmp_path / "out").backend == "engine"
