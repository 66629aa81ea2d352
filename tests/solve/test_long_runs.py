import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import gpusewer

MAYS = gpusewer.load("mays-wenzel")


class Killed(Exception):
    pass


def same(a, b):
    return (a.cost, a.history, a.runs, a.evaluations, a.design.invert_up.tolist()) == (
        b.cost,
        b.history,
        b.runs,
        b.evaluations,
        b.design.invert_up.tolist(),
    )


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *(
            (
                "mays-wenzel",
                {"method": m, "encoding": "slopes", "evaluations": 90_000, "population": 64, "islands": 2, "runs": 2},
            )
            for m in ("hs", "pso", "aco", "sa")
        ),
        *(("li-matthew", {"method": m, "evaluations": 600_000, "islands": 2}) for m in ("hs", "pso", "aco", "sa")),
        ("grid-40/layout", {"evaluations": 20_000, "islands": 2}),
        ("grid-12/layout", {"method": "aco-tga-nlp", "evaluations": 6000, "islands": 2}),
        ("grid-12/layout", {"method": "lq-pso", "evaluations": 50_000}),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, name, settings):
    problem, looks = gpusewer.load(name), []
    whole = gpusewer.optimize(problem, progress=lambda *now: looks.append(now), **settings)
    for share in (0.3, 0.7):
        countdown = iter(range(int(share * len(looks)), -1, -1))

        def die(*_, countdown=countdown):
            if not next(countdown):
                raise Killed

        with pytest.raises(Killed):
            gpusewer.optimize(
                problem, checkpoint=tmp_path / f"{share}.npz", checkpoint_seconds=0, progress=die, **settings
            )
        assert same(gpusewer.optimize(problem, resume=tmp_path / f"{share}.npz"), whole)


def start(tmp_path, *options):
    command = [
        sys.executable,
        "-m",
        "gpusewer",
        "optimize",
        "grid-40",
        "--method",
        "sa",
        "--encoding",
        "depths",
        "--out",
        tmp_path / "out",
    ]
    checkpoint = ["--checkpoint", tmp_path / "state.npz", "--checkpoint-seconds", "0.01"]
    process = subprocess.Popen(
        [*command, *checkpoint, *options],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None:
        if (tmp_path / "state.npz").exists() and json.loads(np.load(tmp_path / "state.npz")["header"].tobytes())[
            "strands"
        ][0]["history"]:
            return process
        time.sleep(0.01)
    raise AssertionError("it ended before its first checkpoint")


def test_a_process_that_is_killed_can_be_resumed(tmp_path, compiler, cli):
    process = start(tmp_path, "--evaluations", "6000000")
    process.kill()
    assert process.wait() == -signal.SIGKILL
    assert not (tmp_path / "out").exists()
    assert cli("optimize", "grid-40", "--resume", tmp_path / "state.npz", "--out", tmp_path / "out").status == 0
    whole, resumed = (
        gpusewer.optimize(gpusewer.load("grid-40"), "sa", encoding="depths", evaluations=6_000_000),
        gpusewer.load_result(tmp_path / "out"),
    )
    assert (resumed.cost, resumed.history) == (whole.cost, whole.history)


def test_ctrl_c_keeps_the_best_design(tmp_path):
    process = start(tmp_path, "--seconds", "500")
    process.send_signal(signal.SIGINT)
    assert process.communicate()[0].startswith("Interrupted: this is only the best design so far.\n")
    assert process.returncode == 0
    result = gpusewer.load_result(tmp_path / "out")
    assert result.feasible
    assert repr(result).startswith("<Interrupted")
    for page, first_words in ((result._repr_html_(), "<strong>"), ((tmp_path / "out/report.html").read_text(), "<b>")):
        assert page.partition(first_words)[2].startswith("Interrupted")


def test_checkpoints_that_do_not_fit_are_refused(tmp_path):
    path = tmp_path / "state.npz"
    gpusewer.optimize(MAYS, "pso", evaluations=500, checkpoint=path)
    np.savez(tmp_path / "pickled.npz", header=np.array([{"format": 1}], dtype=object))
    (tmp_path / "torn.npz").write_bytes(path.read_bytes()[:-200])
    for problem, settings, cause in (
        (gpusewer.load("grid-12"), {"resume": path}, "another problem"),
        (MAYS, {"resume": path, "seed": 9}, "started with seed = 1"),
        (MAYS, {"method": "pso", "checkpoint": path}, "exists"),
        (MAYS, {"resume": tmp_path / "pickled.npz"}, "not a whole"),
        (MAYS, {"resume": tmp_path / "torn.npz"}, "not a whole"),
    ):
        with pytest.raises(gpusewer.InputError, match=cause):
            gpusewer.optimize(problem, **settings)


SPREAD = {"method": "hs", "encoding": "slopes", "evaluations": 4_000_000, "runs": 2, "islands": 2}


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_a_worker_gives_the_same_result(compiler):
    import distributed

    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        victim, killed = cluster.workers[0].pid, threading.Event()

        def kill_midway(done, _):
            if done > 0.25 and not killed.is_set():
                os.kill(victim, signal.SIGKILL)
                killed.set()

        result = gpusewer.optimize(MAYS, scheduler=cluster.scheduler_address, progress=kill_midway, **SPREAD)
    assert killed.is_set()
    assert same(result, gpusewer.optimize(MAYS, **SPREAD))


def test_workers_start_a_local_cluster_and_nothing_else_needs_dask(tmp_path):
    command = ["optimize", "grid-12/layout", "--runs", "2", "--evaluations", "4000", "--json", "--out", str(tmp_path)]
    spread = subprocess.check_output([sys.executable, "-m", "gpusewer", *command, "--workers", "2"])
    without = f"import sys; sys.modules['distributed'] = sys.modules['dask'] = None; from gpusewer.cli import main; main({command} + sys.argv[1:])"
    assert json.loads(spread)["runs"] == json.loads(subprocess.check_output([sys.executable, "-c", without]))["runs"]
    refused = subprocess.run([sys.executable, "-c", without, "--workers", "2"], capture_output=True, text=True)
    assert refused.returncode == 2
    assert 'pip install ".[cluster]"' in refused.stderr
