import json
import shutil
import statistics

import pytest

import gpusewer
from tests.support import NETWORKS, ROOT

STORED = ROOT / "tests" / "stored" / "format-1"


def test_the_folder_stands_on_its_own(tmp_path, cli):
    done = cli(
        "optimize",
        "mays-wenzel",
        "--method",
        "pso",
        "--runs",
        3,
        "--evaluations",
        2000,
        "--param",
        "swarm-size=100",
        "--out",
        tmp_path,
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert {
        "format",
        "cost",
        "feasible",
        "lower_bound",
        "breakdown",
        "violations",
        "method",
        "encoding",
        "backend",
        "seed",
        "evaluations",
        "seconds",
    } <= set(summary)
    assert (summary["evaluations"], summary["parameters"]["swarm_size"]) == (6000, 100)
    costs = summary["runs"]["costs"]
    assert (
        f"best {min(costs):,.0f}, mean {statistics.fmean(costs):,.0f}, worst {max(costs):,.0f}, spread {statistics.stdev(costs):,.0f}"
        in done.out
    )
    assert (
        gpusewer.optimize(gpusewer.load(tmp_path), "pso", seed=3, evaluations=2000, parameters={"swarm_size": 100}).cost
        == costs[2]
    )
    assert json.loads(cli("check", tmp_path, "--json").out)["cost"] == pytest.approx(summary["cost"], rel=1e-6)
    assert (tmp_path / "design.csv").read_text().startswith("pipe,from,to,cut,diameter_mm,invert_up_m,invert_down_m,")


def test_a_save_is_whole_or_not_at_all_and_keeps_the_users_files(tmp_path, monkeypatch):
    first, second = (gpusewer.optimize(gpusewer.load(name)) for name in ("mays-wenzel", "grid-12"))
    first.save(out := tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    with monkeypatch.context() as patch:
        patch.setattr("gpusewer.report.page.write_report", lambda *_: open(tmp_path / "no" / "room", "w"))  # noqa: SIM115
        with pytest.raises(gpusewer.InputError, match="cannot write"):
            second.save(out)
    assert (gpusewer.load_result(out).cost, list(tmp_path.iterdir())) == (first.cost, [out])
    second.save(out)
    assert (gpusewer.load_result(out).cost, (out / "notes.txt").read_text()) == (second.cost, "mine")
    with pytest.raises(gpusewer.InputError, match="holds no earlier result"):
        second.save(shutil.copytree(NETWORKS / "grid-12", tmp_path / "inputs"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--method", "psoo"], 'Did you mean "pso"'),
        (["--method", "lq-pso"], "fixed layout"),
        (["--method", "hs", "--param", "memory=3"], 'Did you mean "memory_size"'),
        (["--method", "hs", "--param", "pitch_rate=2"], "pitch_rate is '2'"),
        (["--method", "hs", "--encoding", "depth"], 'Did you mean "depths"'),
        (["--method", "hs", "--evaluations", "0"], "evaluations is 0"),
        (["--method", "hs", "--seconds", "nan"], "seconds"),
        (["--alternatives", "3"], "layout is fixed"),
        (["--backend", "gpu"], "back end"),
    ],
)
def test_wrong_settings(tmp_path, cli, options, words):
    done = cli("optimize", "mays-wenzel", "--out", tmp_path / "out", *options)
    assert (done.status, list(tmp_path.iterdir())) == (2, [])
    assert words in done.err


def test_the_progress_bar_shows_the_best_cost(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "best so far 237,956" in cli("optimize", "mays-wenzel", "--method", "pso", "--out", tmp_path).err


def test_what_format_1_stored_still_opens(tmp_path):
    result = gpusewer.load_result(STORED / "result")
    assert (round(result.cost), result.feasible, result.method, len(result.alternatives)) == (
        23_451,
        True,
        "anneal-exact",
        2,
    )
    for path in sorted(STORED.glob("*.npz")):
        problem = gpusewer.load("grid-12/layout" if "-" in path.stem else "grid-12")
        resumed = gpusewer.optimize(problem, resume=shutil.copy(path, tmp_path))
        assert (resumed.method, resumed.feasible) == (path.stem, True)
    assert len(list(tmp_path.iterdir())) == 9


def test_what_format_2_stored_still_opens(tmp_path, compiler):
    stored = STORED.with_name("format-2")
    summary = json.loads((stored / "result" / "summary.json").read_text())
    result = gpusewer.load_result(stored / "result")
    audit = gpusewer.check(result.problem, result.design)
    assert (audit.feasible, audit.cost) == (True, pytest.approx(summary["cost"]))
    assert [waiver.pipe for waiver in audit.waivers] == [waiver["pipe"] for waiver in summary["waivers"]] != []
    assert result.design.rising_main.any()
    assert len(result.design) < len(result.problem.links)
    resumed = gpusewer.optimize(
        gpusewer.load(stored / "problem"), resume=shutil.copy(stored / "half-way.npz", tmp_path)
    )
    assert (resumed.evaluations, resumed.cost) == (summary["evaluations"], pytest.approx(summary["cost"]))


def test_the_public_surface():
    assert all(getattr(gpusewer, name).__doc__ for name in gpusewer.__all__)
    assert len(gpusewer.__all__) == 29


@pytest.mark.gpu
def test_bench_writes_a_table_json_and_a_plot(tmp_path, cli, compiler):
    done = cli("bench", "--quick", "--out", tmp_path)
    found = json.loads((tmp_path / "bench.json").read_text())
    assert len({(row["backend"], row["encoding"], row["population"]) for row in found["rows"]}) == 3 * 4 * 2
    assert found["hardware"]["processor"] in done.out
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")


def test_a_city_follows_its_seed(tmp_path, cli):
    for folder, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert cli("examples", "city", "--pipes", 333, "--seed", seed, "--out", tmp_path / folder).status == 0
    a, b, c = ((tmp_path / folder / "nodes.csv").read_bytes() for folder in "abc")
    assert a == b != c
    assert len(gpusewer.optimize(gpusewer.load(tmp_path / "a")).design) == 333
    assert len(gpusewer.generate_city(333, layout="all-links").links) == 333
