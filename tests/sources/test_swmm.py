import json
import re

import pytest

import gpusewer
from gpusewer.model.tree import Tree
from gpusewer.swmm.model import Model
from gpusewer.swmm.text import InputFile
from tests.support.sources import swmm_text
from tests.support.storms import engine_report


@pytest.fixture
def init(tmp_path, cli):
    def run(*edits, options=()):
        text = swmm_text()
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "m.inp").write_text(text, encoding="utf-8")
        done = cli("init", tmp_path / "m.inp", "--out", tmp_path / "problem", *options)
        done.problem = None if done.status else gpusewer.load(tmp_path / "problem")
        return done

    return run


def test_any_case_odd_sections_storage_and_a_depth_of_zero(init):
    storage = "[Storage]\n1e5 1.4 2.1 0 FUNCTIONAL 0 0 1 ; a manhole\n[UNKNOWN]\n? ? 24:00:00\n[outfalls]"
    edits = "1E5 1.4 2.1 0 0 0\n", "", "[OUTFALLS]", storage, "NA 1.0 2.2", "NA 1.0 0", "CIRCULAR", "circular"
    done = init(*edits, options=["--flows", "dry"])  # the engine refuses a section that it does not know
    nodes = done.problem.nodes
    assert dict(zip(nodes.names, nodes.ground, strict=True)) == pytest.approx(
        {"007": 4, "1e5": 3.5, "Bæk": 2.6, "NA": 2.4, "out": 0.6}
    )
    assert re.search(r"no maximum depth.*NA", done.out)


def test_a_conduit_drawn_against_the_flow_and_one_that_rises(init):
    done = init("b 1E5 Bæk", "b Bæk 1E5", "NA 1.0 2.2", "NA 0.3 2.9")
    names, links = done.problem.nodes.names, done.problem.links
    assert [names[node] for node in links.start] == ["007", "1E5", "NA", "Bæk"]
    assert "turned round (1): b" in done.out


def test_a_split_shares_its_flow(init):
    links = init("[XSECTIONS]\n", "e 007 NA 100 0.013 0 0.4\n[XSECTIONS]\ne CIRCULAR 0.4 0 0 0\n").problem.links
    assert (links.cut.tolist(), links.lock_invert_up[-1], links.loads[-1, 0]) == (
        [False] * 4 + [True],
        2.0,
        pytest.approx(0.0045),
    )


@pytest.mark.parametrize(
    "edits",
    [
        ("b CIRCULAR", "b EGG"),
        ("b CIRCULAR 0.4 0", "b FORCE_MAIN 0.4 120"),
        (
            "b 1E5 Bæk 100.0 0.013 0.0 0.0 0 0\n",
            "",
            "b CIRCULAR 0.4 0 0 0 1\n",
            "",
            "[DWF]",
            "[PUMPS]\nb 1E5 Bæk * ON\n[DWF]",
        ),
        (
            "b 1E5 Bæk 100.0 0.013 0.0 0.0 0 0\n",
            "",
            "[XSECTIONS]",
            "[WEIRS]\nb 1E5 Bæk TRANSVERSE 0.2 1.8\n[XSECTIONS]",
            "b CIRCULAR 0.4 0",
            "b RECT_OPEN 0.4 1",
        ),
    ],
    ids=["egg", "force-main", "pump", "weir"],
)
def test_what_is_not_designed_is_a_boundary_that_passes_its_flow_on(init, edits):
    done = init(*edits)
    nodes = done.problem.nodes
    assert done.problem.links.names == ("a", "c", "d")
    assert (nodes.outfall_level[nodes.index["1E5"]], nodes.loads[nodes.index["Bæk"], 0]) == pytest.approx((1.4, 0.036))
    assert re.search(r"stay as they are \(1\): b", done.out)


def test_flows_from_the_engine(init):
    assert 1000 * Tree.fixed(init(options=["--flows", "engine"]).problem).flow == pytest.approx([9, 21, 6, 42], rel=0.1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("a 007", "a 008", 'line 23: there is no node "008"'), ("007 2.0", "007 2,0", "line 14: the invert of 007")],
)
def test_faults_name_their_line(init, old, new, words):
    done = init(old, new)
    assert (done.status, words in done.err) == (2, True), done.err


def test_the_existing_pipes_are_checked_and_compared(tmp_path, init, cli):
    init()
    existing = json.loads(cli("check", tmp_path / "problem", "--json").out)
    assert (
        json.loads(cli("check", tmp_path / "problem", tmp_path / "problem" / "existing.csv", "--json").out) == existing
    )
    assert "diameters_mm" in {violation["rule"] for violation in existing["violations"]}
    summary = cli("optimize", tmp_path / "problem", "--out", tmp_path / "result").out
    assert f"No saving is shown: the existing design ({existing['cost']:,.0f}) breaks" in summary
    assert "cheaper" not in summary + (tmp_path / "result" / "report.html").read_text(encoding="utf-8")


def test_the_source_model_is_never_overwritten(tmp_path, init, cli):
    gpusewer.optimize(init().problem).save(tmp_path / "result")
    assert cli("export", tmp_path / "result", "--to", tmp_path / "m.inp").status == 2
    assert (tmp_path / "m.inp").read_text(encoding="utf-8") == swmm_text()


def test_an_edited_model_with_a_new_pump_and_standing_water_runs(tmp_path, init):
    problem = init("007 2.0 2.0 0", "007 2.0 2.0 1.9", "out -1.5", "out 1.9", options=["--pumps"]).problem
    (result := gpusewer.optimize(problem)).export(tmp_path / "new.inp")
    file = InputFile((tmp_path / "new.inp").read_bytes(), "")
    assert len(file.sections["PUMP"]) == 1
    assert result.breakdown["pumps"] > 0
    report = engine_report(tmp_path / "new.inp")
    assert (report.flooded, result.engine.status) == ({}, "holds")
    assert float(re.search(r"out.pump +PUMP +(\S+)", report.text)[1]) >= 0.99 * 42


def test_a_model_without_loads_is_told_how_to_give_them(tmp_path, cli, real_data):
    done = cli("init", real_data / "swmm" / "gate_control_2.inp", "--out", tmp_path / "problem")
    assert (done.status, "--inflow-lps" in done.err, list(tmp_path.iterdir())) == (2, True, [])


def lines_by_section(data):
    return {part.partition(b"]")[0].upper(): part for part in re.split(rb"\n\[", data)}


# beirolas takes a minute in the engine, so its dry-weather flows stand in here.
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bellinge_small", []),
        ("user1", []),
        ("user3", []),
        ("sanitary_5478", ["--flows", "dry"]),
        ("beirolas", ["--flows", "dry"]),
        ("gate_control_2", ["--inflow-lps", 20]),
    ],
)
def test_real_models_go_in_are_designed_and_come_out(tmp_path, cli, real_data, name, options):
    source, target = real_data / "swmm" / f"{name}.inp", tmp_path / "export" / "new.inp"
    for command in (
        ["init", source, "--out", tmp_path / "p", *options],
        ["optimize", tmp_path / "p", "--out", tmp_path / "r", "--no-engine"],
        ["export", tmp_path / "r", "--to", target],
    ):
        assert (done := cli(*command)).status == 0, done.err
    design, (old, new) = (
        gpusewer.read_design(tmp_path / "r"),
        (Model(InputFile(path.read_bytes(), "")) for path in (source, target)),
    )
    assert len(design) >= 0.75 * sum(link.kind == "CONDUIT" and link.shape == "CIRCULAR" for link in old.links.values())

    designed = {
        name.upper(): levels
        for name, *levels in zip(design.pipes, design.invert_up, design.invert_down, design.diameter, strict=True)
    }
    for key, link in old.links.items():
        now = new.links[key]
        if link.kind == "CONDUIT" or link.name.upper() in designed:
            assert [*now.levels, now.height] == pytest.approx(
                designed.get(link.name.upper(), [*link.levels, link.height]), abs=1e-5
            )
        elif link.kind != "PUMP":
            assert now.levels[0] == pytest.approx(link.levels[0], abs=1e-5)

    before, after = (lines_by_section(path.read_bytes()) for path in (source, target))
    changed = {section for section in before if not after[section].startswith(before[section].rstrip())}
    assert changed <= {b"JUNCTIONS", b"STORAGE", b"CONDUITS", b"XSECTIONS"} | (
        {b"WEIRS"} if name == "beirolas" else set()
    ) | ({b"ORIFICES"} if "gate" in name else set())
    if name in ("bellinge_small", "user1"):
        assert abs(engine_report(target).continuity) < 5
        assert json.loads(cli("verify", tmp_path / "r", "--source-model", "--json").out)["pipes"][0]["swmm_flow"] > 0
