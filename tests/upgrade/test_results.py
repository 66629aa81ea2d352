"""The folder, the export, `verify` and the report."""

import json

import pandas
import pytest

import gpusewer
from gpusewer import InputWarning, Upgrade, UpgradeResult
from tests.support import ROOT
from tests.support.storms import engine_report, model_text
from tests.support.upgrades import street, upgrade_problem

CURE = Upgrade({"AB": 0.45, "BC": 0.45, "CD": 0.45, "DO": 0.45}, {"B": 10.0})
TANK = {"tanks_m3": {"B": [10]}}


def test_a_real_model_goes_from_init_to_a_verified_export(tmp_path, cli, real_data):
    source, problem, out = real_data / "swmm" / "user1.inp", tmp_path / "problem", tmp_path / "out"
    assert cli("init", source, "--upgrade", "--out", problem).status == 0
    assert cli("check", problem).status == 1
    done = cli("optimize", problem, "--evaluations", 500, "--out", out, "--json")
    summary = json.loads(done.out)
    assert (done.status, summary["holds"], len(summary["floods_before"])) == (0, True, 14)
    assert cli("export", out, "--to", tmp_path / "new.inp").status == 0
    assert engine_report(tmp_path / "new.inp").flooded == {}
    assert json.loads(cli("verify", out, "--json").out)["passed"]
    lines = zip(source.read_bytes().split(b"\n"), (tmp_path / "new.inp").read_bytes().split(b"\n"), strict=True)
    changes = [(old.split(), new.split()) for old, new in lines if old != new]
    assert {new[0].decode(): float(new[2]) for _, new in changes} == summary["pipes"]
    assert all(old[:2] + old[3:] == new[:2] + new[3:] for old, new in changes)
    table = pandas.read_csv(out / "design.csv")
    assert table.cost.sum() == pytest.approx(summary["cost"])


def test_a_result_opens_whole_and_an_edit_is_run_again(tmp_path, cli):
    result = UpgradeResult.of(upgrade_problem(tmp_path, street(), TANK), CURE)
    result.save(out := tmp_path / "out")
    again = gpusewer.load_result(out)
    assert (again.design, again._summary()) == (CURE, result._summary())
    assert "Replace 4 of 4" in again._repr_html_()
    assert cli("check", out).status == 0
    table = pandas.read_csv(out / "design.csv")
    table.assign(diameter_mm=300).to_csv(out / "design.csv", index=False, sep=";", decimal=",")
    with pytest.warns(InputWarning, match="edited"):
        assert not gpusewer.load_result(out).feasible
    assert cli("verify", out).status == cli("export", out, "--to", tmp_path / "no.inp").status == 1


def test_the_stored_upgrade_opens_and_resumes(tmp_path):
    stored = ROOT / "tests" / "stored" / "format-2-upgrade"
    result = gpusewer.load_result(stored)
    assert (result.feasible, result.cost) == (True, json.loads((stored / "summary.json").read_text())["cost"])
    (tmp_path / "run.npz").write_bytes((stored / "run.npz").read_bytes())
    assert gpusewer.optimize(result.problem, resume=tmp_path / "run.npz").evaluations > result.evaluations


def test_feet_and_awkward_names(tmp_path, cli, visit):
    name = "</script><b>é"
    model = street(100, OPTIONS=["FLOW_UNITS GPM"])
    text = model_text(model).replace(" B ", f" {name} ").replace("\nB ", f"\n{name} ").replace("\n", "\r\n")
    rules = {"diameters_in": [4, 6, 8], "tanks_m3": {name: [0.1]}}
    upgrade_problem(tmp_path, text.encode("cp1252"), units="us")
    keys = (tmp_path / "problem.toml").read_text(encoding="utf-8")
    start, end = keys.index("diameters_mm"), keys.index("[cost]")
    keys = keys[:start] + f'diameters_in = {rules["diameters_in"]}\ntanks_m3 = {{"{name}" = [0.1]}}\n' + keys[end:]
    (tmp_path / "problem.toml").write_text(keys, encoding="utf-8")
    result = UpgradeResult.of(gpusewer.load(tmp_path), Upgrade({"AB": 0.1524}, {name: 0.1}))
    result.export(tmp_path / "new.inp")
    assert b"\r\nAB CIRCULAR 0.5 0 0 0 1\r\n" in (tmp_path / "new.inp").read_bytes()
    assert f"\r\n{name} 19.50 2.5 0 FUNCTIONAL 0 0 1.412587 ".encode("cp1252") in (tmp_path / "new.inp").read_bytes()
    result.save(tmp_path / "out")
    assert gpusewer.load_result(tmp_path / "out").design == result.design
    page = visit(tmp_path / "out" / "report.html")
    assert page.locator("#tanks td").first.inner_text() == name
    assert "New diameter (in)" in page.locator("#pipes").inner_text()


def test_the_report_shows_what_an_owner_asks(tmp_path, cli, town, visit):
    upgrade_problem(tmp_path / "problem", town)
    done = cli("optimize", tmp_path / "problem", "--budget", 150_000, "--evaluations", 500, "--out", tmp_path / "out")
    assert done.status == 0
    assert "of a budget of 150,000; it still floods" in done.out
    result, page = gpusewer.load_result(tmp_path / "out"), visit(tmp_path / "out" / "report.html")
    assert page.locator("#pipes tbody tr td:first-child").all_inner_texts() == list(result.design.pipes)
    assert page.locator("#floods tbody tr").count() == len(result.before.floods | result.after.floods)
    assert page.locator("#front path").get_attribute("d").count("H") == len(result.front) - 1
    red = """(canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
        .filter((value, at, all) => at % 4 == 0 && value > 180 && all[at + 1] < 40).length"""
    assert page.locator("#plan-before").evaluate(red) > page.locator("#plan-after").evaluate(red) > 0
    page.locator("#pipes tbody tr").first.click()
    start = result.problem.model.links[next(iter(result.design.pipes))].ends[0].name
    assert page.locator("#section-title").inner_text() == f"Long section from {start} to O"
    assert page.locator("#section .new-pipe").count()
    before, after = (page.locator(f"#section .water-{when}").get_attribute("points") for when in ("before", "after"))
    assert before != after
    assert "NaN" not in page.locator("#section").inner_html()
    picture = "(canvas) => canvas.toDataURL()"
    other_plan, section = page.locator("#plan-after").evaluate(picture), page.inner_text("#section-title")
    page.drag_and_drop("#plan-before", "#plan-before", target_position={"x": 20, "y": 20})
    assert page.locator("#plan-after").evaluate(picture) != other_plan
    assert page.inner_text("#section-title") == section
    assert "within its budget" in cli("export", tmp_path / "out", "--to", tmp_path / "new.inp").err
