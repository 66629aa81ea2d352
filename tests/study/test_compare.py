import json
import math
import signal

import numpy as np
import pandas
import pytest

import gpusewer
from gpusewer import InputError
from gpusewer.study.ranking import holm, mean_ranks, rank_tests
from gpusewer.study.runs import Grid, Run
from tests.support.methods import Mutation

MAYS = gpusewer.load("mays-wenzel")


def test_one_command_writes_a_table_plots_and_rank_tests(tmp_path, cli):
    paper = "pso:districts=false,swarm-size=50,population=50"
    methods = [word for method in ("exact", "aco", paper) for word in ("--method", method)]
    (tmp_path / "notes.txt").write_text("mine")
    done = cli("compare", "mays-wenzel", "grid-40", *methods, "--seeds", 4, "--evaluations", 3000, "--out", tmp_path)
    assert (done.status, done.err) == (0, "")
    assert f"exact beats {paper}" in done.out or f"exact beats aco, {paper}" in done.out
    runs, table, tests = (pandas.read_csv(tmp_path / f"{name}.csv") for name in ("runs", "table", "tests"))
    assert len(runs) == 2 * 3 * 4
    assert runs[runs.method != "exact"].evaluations.between(2500, 3000).all()
    parameters = {"districts": False, "swarm_size": 50}
    alone = gpusewer.optimize(
        gpusewer.load("grid-40"), "pso", seed=3, evaluations=3000, population=50, parameters=parameters
    )
    which = "network == 'grid-40' and method == @paper and seed == 3"
    assert runs.query(which).cost.item() == pytest.approx(alone.cost, rel=1e-12)
    history = pandas.read_csv(tmp_path / "histories.csv").query(which)
    assert history.cost.tolist() == pytest.approx([*(cost for _, cost in alone.history), alone.cost])
    by_method = runs.groupby(["network", "method"], sort=False).cost
    assert table[["best", "mean", "worst"]].to_numpy() == pytest.approx(by_method.agg(["min", "mean", "max"]))
    assert tests.test.tolist() == ["Friedman", *["sign"] * 3, *["Mann-Whitney"] * 6]
    about = json.loads((tmp_path / "study.json").read_text())
    assert (about["format"], about["settings"][paper]["grid-40"]["parameters"]["swarm_size"]) == (1, 50)
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")

    again = cli("compare", "grid-12", "--method", "exact", "--seeds", 1, "--out", tmp_path, "--json")
    assert json.loads(again.out)["table"][0]["spread"] is None
    assert (len(pandas.read_csv(tmp_path / "runs.csv")), (tmp_path / "notes.txt").read_text()) == (1, "mine")


def test_own_methods_failed_runs_and_a_budget_of_time(tmp_path):
    class Hopeless(Mutation):
        def ask(self):
            return np.full((3, len(self.low)), np.nan)

    name = r"=$\frac$ <i>"
    study = gpusewer.compare({name: MAYS}, {"_mine": Mutation(), name: Hopeless()}, seeds=[7, 3], seconds=0.1)
    assert study.runs["seed"].tolist() == [7, 7, 3, 3]
    assert study.runs["stopped"].tolist() == ["seconds", "no valid design"] * 2
    assert (study.table["valid"].tolist(), study.ranks["mean_rank"].tolist()) == ([2, 0], [1, 2])
    assert np.isnan(study.table["mean"][1])
    assert [text.get_text().strip() for text in study.plot().legends[0].get_texts()] == ["_mine", name]
    assert "<i>" not in study._repr_html_()
    study.save(tmp_path)
    assert (tmp_path / "table.csv").read_text().splitlines()[1].startswith("'=")


def test_a_network_with_no_design_is_counted_as_that(tmp_path):
    study = gpusewer.compare(MAYS.changed(rules={"diameters_mm": [200]}), ["exact", "hs", "sa"], seeds=2)
    assert (study.table["valid"].tolist(), study.tests["p_value"].min()) == ([0, 0, 0], 1)
    study.save(tmp_path)


def test_the_plot_shows_the_median_run():
    study = gpusewer.compare([MAYS], [Mutation()], seeds=3, evaluations=1000)
    (line,) = study.plot().axes[0].lines
    costs = study.runs["cost"]
    assert line.get_ydata()[-1] == pytest.approx(100 * (np.median(costs) / costs.min() - 1))


@pytest.mark.parametrize("with_design", [False, True])
def test_ctrl_c_keeps_what_every_method_has_finished(with_design):
    class Impatient(Mutation):
        def start(self, evaluator, seed):
            super().start(evaluator, seed)
            self.interrupts = seed == 3

        def ask(self):
            if self.interrupts and (self.standing[0] == 0 or not with_design):
                signal.raise_signal(signal.SIGINT)
                return None
            return super().ask()

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        study = gpusewer.compare([MAYS], ["hs", Impatient()], seeds=5, evaluations=3000)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert (study.interrupted, study.runs["seed"].tolist()) == (True, [1, 1, 2, 2])
    assert repr(study).startswith("<Study: Interrupted")


@pytest.mark.parametrize(
    ("networks", "methods", "settings", "words"),
    [
        (["grid-12", "grid-12/layout"], ["hs"], {}, "has a free layout"),
        (["grid-12"], ["hs", "psoo"], {}, 'Did you mean "pso"'),
        (["grid-12"], ["hs", {"method": "pso", "parameters": {"size": 1}}], {}, 'no parameter "size"'),
        (["grid-12"], ["hs", {"method": "pso", "evaluations": 9}], {}, "no setting of a method in a study"),
        (["grid-12"], ["hs", "hs"], {}, 'two methods are called "hs"'),
        ([MAYS, MAYS.changed()], ["hs"], {}, "two networks are called"),
        ([], ["hs"], {}, "at least one network"),
        (["grid-12"], ["hs"], {"seconds": 1, "evaluations": 9}, "one budget"),
        (["grid-12"], ["hs"], {"seeds": [1, 1]}, "different seeds"),
        (["grid-12"], ["hs"], {"seeds": 0}, "at least 1"),
    ],
)
def test_mistakes_show_before_the_first_run(networks, methods, settings, words):
    with pytest.raises(InputError, match=words):
        gpusewer.compare(networks, methods, progress=lambda *_: pytest.fail("a run began"), **settings)


def test_somebody_elses_table_is_not_replaced(tmp_path, cli):
    (tmp_path / "table.csv").write_text("mine")
    done = cli("compare", "grid-12", "--out", tmp_path)
    assert (done.status, (tmp_path / "table.csv").read_text()) == (2, "mine")


def grid_of(costs):
    runs = [
        Run("net", method, seed, cost, math.nan, 1, 1, "", ())
        for seed, row in enumerate(costs)
        for method, cost in zip("abc", row, strict=True)
    ]
    return Grid(("net",), tuple("abc"), tuple(runs))


def test_the_tests_give_the_textbooks_figures():
    # a < b < c in all 6 blocks: Friedman's statistic is n (k - 1) = 12, with 2 degrees of freedom.
    friedman, sign, _, _, rank_sum, *_ = rank_tests(grid_of([(10 + seed, 20 + seed, 30 + seed) for seed in range(6)]))
    assert friedman.p_value == pytest.approx(math.exp(-12 / 2))
    assert sign[2:] == ("a", "b", 1, 0, pytest.approx(2 / 2**6), pytest.approx(3 * 2 / 2**6))
    assert rank_sum.p_value == pytest.approx(2 / math.comb(12, 6))
    assert holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])


def test_rounding_is_a_tie_and_a_failure_ranks_last():
    grid = grid_of([(1e6, 1e6 + 0.01, math.inf), (1e6 + 0.01, 1e6, 2e6)])
    assert mean_ranks(grid, grid.networks).tolist() == [1.5, 1.5, 3]


def test_one_object_under_two_names_learns_nothing_from_itself():
    class WithNoStart(Mutation):
        start = None

    method = WithNoStart()
    Mutation.start(method, gpusewer.Evaluator(MAYS), 1)
    with pytest.warns(gpusewer.InputWarning, match="begins with a copy"):
        study = gpusewer.compare([MAYS], {"a": method, "b": method}, seeds=1, evaluations=2000)
    assert len(set(study.runs["cost"])) == 1


def test_the_command_refuses_a_mix_of_layouts(cli):
    assert "both fixed and free" in cli("compare", "mays-wenzel", "grid-12/layout").err
