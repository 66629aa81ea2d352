"""optimize corrects what the engine finds, and verify runs what export writes."""

import json
import re

import numpy as np
import pytest

import gpusewer
from tests.engine.conftest import read_model, storm, street
from tests.support.storms import engine_report, storm_sections


def against_the_river(level=21.0, **more):
    """D's rim is at 21.6, and A's at 22.5. The free design floods."""
    return street(0.3, 0.3, **storm(200), **more) | {"OUTFALLS": [f"OUT 18.8 FIXED {level} YES"]}


def test_backwater_is_corrected_and_no_more(job):
    job.init(
        against_the_river(JUNCTIONS=["E 23 2.5"], CONDUITS=["EA E A 90 0.013 0 0"], XSECTIONS=["EA CIRCULAR 0.3 0 0 0"])
    )
    unchecked = job.optimize("--no-engine")
    first = gpusewer.read_design(job.result)
    assert job.flooded_manholes()
    assert (unchecked.status, unchecked.engine["status"]) == (0, "not checked")
    assert "not checked in the engine" in unchecked.out
    verified = job.cli("verify", job.result, "--json")
    assert (verified.status, set(json.loads(verified.out)["flooded"])) == (1, job.flooded_manholes())
    assert job.cli("verify", job.result, "--steady").status == 0

    done = job.optimize()
    assert (done.status, job.flooded_manholes(), job.cli("verify", job.result).status) == (0, set(), 0)
    assert done.engine["uncorrected_cost"] == pytest.approx(unchecked.summary["cost"])
    assert done.summary["cost"] < 1.25 * unchecked.summary["cost"]
    assert gpusewer.read_design(job.result).diameter[-1] == first.diameter[-1]  # EA, which is above the backwater
    assert re.search(
        r"Before: \d+ nodes flood.*After: no node floods.*The bound is for the problem with them", done.out, re.DOTALL
    )


def test_entry_and_exit_losses_are_respected(job):
    assert not job.holds(street(**storm(200))).engine["corrections"]
    without = gpusewer.read_design(job.result).diameter
    job.holds(street(**storm(200), LOSSES=[f"{pipe} 4 4 0" for pipe in ("AB", "BC", "CD", "DO")]))
    assert gpusewer.read_design(job.result).diameter.sum() > without.sum()


def test_a_least_freeboard_is_kept(job):
    job.init(against_the_river(20.8))
    with (job.problem / "problem.toml").open("a") as file:
        file.write("\n[engine]\nmin_freeboard = 0.3\n")
    assert job.optimize().status == 0
    depths = re.findall(
        r"\n +([A-D]) +JUNCTION +\S+ +\S+ +(\S+) +\d+ +\d\d:\d\d +\S+(?=\n)", engine_report(job.export).text
    )
    assert min(22.5 - 0.3 * "ABCD".index(node) - float(level) for node, level in depths) >= 0.3 - 0.006


def test_water_above_a_rim_is_named_and_the_result_is_still_written(job):
    done = job.design(against_the_river(21.8))
    assert (done.status, done.engine["status"], "D" in job.flooded_manholes()) == (1, "fails", True)
    assert re.search(r"Flooding at .*D.*21.800 m, in outfall OUT", done.err)
    assert "it fails in the SWMM engine" in done.out


def test_flooding_that_moves_to_a_part_that_stays_is_told(job):
    model = street(0.2, **storm(200))
    model["XSECTIONS"][-1] = "DO EGG 0.3 0 0 0 1"
    model["JUNCTIONS"][-1] = "D 18.5 1.2 0 0 0"
    done = job.holds(model)
    after = engine_report(job.export).flooded
    (flood,) = done.engine["floods"]
    assert (flood["node"], flood["designed"], flood["before_m3"]) == ("D", False, 0)
    assert flood["volume_m3"] == pytest.approx(after["D"], abs=1)
    assert "but a part that stays floods" in done.out
    assert "it drains through conduit DO" in done.out
    for text in (done.out, (job.result / "report.html").read_text(encoding="utf-8")):
        assert f"moves flooding to a part that stays: D ({flood['volume_m3']:,.1f} m³" in text


@pytest.mark.parametrize("options", [("--method", "pso", "--evaluations", 3000), ("--round-mm", 10)])
def test_other_methods_and_rounded_levels_hold_too(job, options):
    job.init(against_the_river())
    done = job.optimize(*options)
    assert (done.status, job.flooded_manholes()) == (0, set())
    levels = 100 * gpusewer.read_design(job.result).invert_up
    assert "pso" in options or levels == pytest.approx(levels.round())


@pytest.mark.parametrize("routing", ["KINWAVE", "STEADY"])
def test_the_simpler_kinds_of_routing(job, routing):
    job.holds(street(0.2, **storm(200), OPTIONS=[f"FLOW_ROUTING {routing}"]))


def test_figures_are_in_si_whatever_the_models_units(job):
    model = street(0.7, **storm(6), OPTIONS=["FLOW_UNITS CFS"])
    model["JUNCTIONS"] = [row.replace(" 2.5 ", " 8 ") for row in model["JUNCTIONS"]]
    done = job.holds(model)
    cubic_feet = float(re.search(r"Flooding Loss \.+ +(\S+)", engine_report(job.source).text)[1]) * 43_560
    assert done.engine["before"]["volume_m3"] == pytest.approx(cubic_feet * 0.3048**3, rel=0.01)
    level = float(re.search(r"\n +A +JUNCTION +\S+ +\S+ +(\S+) +\d+ +\d\d:", engine_report(job.export).text)[1])
    assert done.engine["water_levels_m"]["A"] == pytest.approx(0.3048 * level, abs=0.003)


def test_the_verdict_is_stored_and_an_edit_voids_it(job):
    job.init(against_the_river())
    result = gpusewer.optimize(gpusewer.load(job.problem))
    result.save(job.result)
    assert result.engine.holds
    assert gpusewer.load_result(job.result).engine == result.engine
    assert gpusewer.optimize(gpusewer.load(job.result)).engine.runs == 2  # the corrections are part of its problem
    table = (job.result / "design.csv").read_text()
    (job.result / "design.csv").write_text(table.replace(f",{1000 * result.design.diameter[-1]:g},", ",1800,"))
    assert gpusewer.load_result(job.result).engine.status == "not checked"
    assert gpusewer.optimize(gpusewer.load("grid-12")).engine is None


def test_verify_runs_the_file_that_export_writes(job):
    job.init(storm_sections(5, side=4))
    job.optimize("--no-engine")
    found, report = json.loads(job.cli("verify", job.result, "--json").out), engine_report(job.export)
    peaks = dict(re.findall(r"\n +(C\d+) +CONDUIT +(\S+) +\d+ +\d\d:", report.text))
    assert [pipe["swmm_flow"] for pipe in found["pipes"]] == pytest.approx(
        [float(peaks[pipe["pipe"]]) for pipe in found["pipes"]], abs=6e-4
    )
    assert {*found["flooded"], *found["flooded_elsewhere"]} == set(report.flooded)


def test_long_sections_draw_the_highest_water(job, visit, tmp_path):
    import ezdxf

    job.holds(against_the_river())
    result = gpusewer.load_result(job.result)
    levels = [result.engine.water_levels_m[node] for node in ("A", "B", "C", "D", "OUT")]
    assert levels[-1] == pytest.approx(21.0)
    page = visit(job.result / "report.html")
    assert "It holds in the SWMM engine" in page.inner_text("#answer")
    assert "After: no node floods" in page.inner_text("#engine")
    heights = [
        [float(point.split(",")[1]) for point in page.get_attribute(f"#section .{line}", "points").split()]
        for line in ("highest-water", "ground")
    ]
    to_level = np.polyfit(heights[1][:4], [22.5, 22.2, 22.2, 21.9], 1)
    assert np.polyval(to_level, heights[0]) == pytest.approx(np.repeat(levels, 2)[1:-1], abs=2e-3)

    axes = gpusewer.plot_section(result.problem, result.design, water_levels_m=result.engine.water_levels_m)
    assert axes.lines[1].get_ydata() == pytest.approx(np.repeat(levels, 2)[1:-1])
    result.export(tmp_path / "a.dxf")
    assert len(ezdxf.readfile(tmp_path / "a.dxf").modelspace().query('*[layer=="SECTION-HIGHEST-WATER"]')) == 4


def test_verify_writes_a_report_of_its_own_run(job, visit, tmp_path):
    job.init(against_the_river(21.8))
    job.optimize("--no-engine")
    page = visit(job.result / "report.html")
    assert "Not checked in the engine" in page.inner_text("#answer")
    assert not page.locator(".highest-water").count()
    for flags, words in (((), "It fails"), (("--steady",), "Not checked in the engine")):
        job.cli("verify", job.result, "--report", tmp_path / "a.html", *flags)
        page = visit(tmp_path / "a.html")
        assert words in page.inner_text("#answer")
        assert page.locator("#section .highest-water").count() == 1
        assert ("D" in page.locator("#floods td:first-child").all_text_contents()) == (not flags)


def test_a_conduit_drawn_against_the_flow_keeps_its_losses_at_their_manholes(job):
    model = street(**storm(60), LOSSES=["BC 0.2 0.9 0"], VERTICES=["BC 1 1", "BC 2 2"])
    model["CONDUITS"][1] = "BC C B 90 0.013 0 0 0 0"
    job.holds(model)
    exported = read_model(job.export)
    assert [node.name for node in exported.links["BC"].ends] == ["B", "C"]
    assert exported.links["BC"].losses.tokens[1:3] == ["0.9", "0.2"]
    assert [row.tokens[1] for row in exported.file.sections["VERTICES"]] == ["2", "1"]


def test_where_jolts_make_a_design_dear_the_other_method_is_offered(job):
    done = job.holds(against_the_river(21.2))
    assert "SURCHARGE_METHOD" not in job.export.read_text()
    assert 'surcharge_method = "SLOT"' in done.out
    with (job.problem / "problem.toml").open("a") as file:
        file.write('\n[engine]\nsurcharge_method = "SLOT"\n')
    slot = job.optimize()
    assert (slot.status, job.flooded_manholes()) == (0, set())
    assert slot.summary["cost"] < done.summary["cost"] / 1.1
