"""The `cuda` back end through the real CuPy. Tests that count or break things need the stand-in driver."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import gpusewer
from gpusewer.backends import cuda, program, self_check
from gpusewer.evaluate.genes import ENCODINGS
from tests.support import ROOT
from tests.support.kernels import every_kernel, resources
from tests.support.problems import random_problem

MAYS = gpusewer.load("mays-wenzel")
METHODS = ["hs", "pso", "aco", "sa"]


def sample(evaluator, count=40):
    return np.random.default_rng(0).uniform(*evaluator.bounds, (count, len(evaluator.bounds[0])))


@pytest.mark.parametrize("arch", [75, 80, 86, 89, 90, 100, 120])
def test_nvrtc_compiles_every_kernel_without_spills(tmp_path, stand_in, arch):
    fixed, free = (random_problem(tmp_path, 1, "awkward", layout=layout) for layout in ("fixed", "all-links"))
    kernels = every_kernel(fixed, free, ENCODINGS[arch % len(ENCODINGS)])
    assert len(kernels) == 14
    assert {name: resources(kernel, arch).spilt_bytes for name, kernel in kernels.items()} == dict.fromkeys(kernels, 0)


@pytest.mark.gpu
def test_device_arrays_are_answered_on_the_device():
    import cupy

    evaluator = gpusewer.Evaluator(gpusewer.load("grid-144"))
    genes = sample(evaluator, 500)
    for resident in (cupy.asarray(np.asfortranarray(genes, np.float32)), cupy.asarray(genes)):
        assert evaluator(resident).cost.get() == pytest.approx(evaluator(genes).cost)
    assert evaluator.backend == "cuda"


def test_device_arrays_are_not_copied_to_the_host(stand_in):
    import cupy

    evaluator = gpusewer.Evaluator(MAYS)
    resident = cupy.asarray(sample(evaluator))
    evaluator(resident)
    stand_in.reset_counters()
    evaluator(resident)
    assert (stand_in.counters().uploads, stand_in.counters().downloads) == (0, 0)


class WithInterface:
    def __init__(self, array):
        self.array, self.__cuda_array_interface__ = array, array.__cuda_array_interface__


class WithDlpack:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


@pytest.mark.gpu
@pytest.mark.parametrize("name", ["cuda", "numpy"])
@pytest.mark.parametrize("wrap", [WithInterface, WithDlpack])
def test_device_arrays_of_other_libraries(wrap, name):
    import cupy

    for evaluator in (
        gpusewer.Evaluator(MAYS, backend=name),
        gpusewer.LayoutEvaluator(gpusewer.load("grid-12/layout"), name),
    ):
        genes = sample(evaluator)
        genes[0] = getattr(evaluator, "shortest_paths", genes[0])
        assert evaluator(wrap(cupy.asarray(genes))).cost.get() == pytest.approx(evaluator(genes).cost)
        assert (
            evaluator.decode(wrap(cupy.asarray(genes[0]))).diameter.tolist()
            == evaluator.decode(genes[0]).diameter.tolist()
        )
    assert evaluator(WithDlpack(genes)).cost == pytest.approx(evaluator(genes).cost)


def test_two_devices(stand_in):
    import cupy

    first = gpusewer.Evaluator(MAYS)
    genes = sample(first)
    expected = first(genes).cost
    with cupy.cuda.Device(1):
        second, resident = gpusewer.Evaluator(MAYS), cupy.asarray(genes)
        assert first(genes).cost == pytest.approx(expected)
        assert gpusewer.optimize(gpusewer.load("grid-40"), "pso", evaluations=640).backend == "cuda"
    for evaluator in (first, second):
        for given in (resident, WithInterface(resident), WithDlpack(resident)):
            cost = evaluator(given).cost
            assert (cost.device.id, cost.get()) == (1, pytest.approx(expected))
    assert second(cupy.asarray(genes)).cost.device.id == 0


def test_a_full_device(stand_in, cli):
    import cupy

    evaluator = gpusewer.Evaluator(MAYS)
    genes = sample(evaluator, 100_000)
    expected = evaluator(genes).cost
    cupy.get_default_memory_pool().free_all_blocks()
    with stand_in.changed(memory_limit=cupy.get_default_memory_pool().total_bytes() + (3 << 20)):
        assert evaluator(genes).cost.tolist() == expected.tolist()
        done = cli("optimize", "mays-wenzel", "--method", "pso", "--backend", "cuda", "--population", 100_000)
    assert done.status == 2
    assert "too little free memory" in done.err
    assert "smaller population" in done.err


@pytest.mark.parametrize(
    ("name", "method", "population"),
    [
        *((name, method, 32) for name in ("mays-wenzel", "grid-40") for method in METHODS),
        *(("grid-12/layout", method, 8) for method in ("aco-tga-nlp", "aco-nlp")),
    ],
)
def test_a_thousand_steps_take_few_launches_and_copy_little(stand_in, name, method, population):
    def counted(steps):
        stand_in.reset_counters()
        gpusewer.optimize(
            gpusewer.load(name), method, backend="cuda", population=population, evaluations=population * steps
        )
        return stand_in.counters()

    counted(10)  # the first use checks itself
    counters = counted(1000)
    assert counters.launches <= 20
    assert counters.downloaded_bytes < 10_000
    assert counters.float64_instructions < 0.1 * counters.instructions


def test_islands_leave_their_populations_on_the_device(stand_in):
    settings = {"backend": "cuda", "population": 2000, "evaluations": 200_000, "parameters": {"swarm_size": 50}}
    gpusewer.optimize(MAYS, "pso", backend="cuda", evaluations=10)
    stand_in.reset_counters()
    gpusewer.optimize(MAYS, "pso", islands=2, **settings)
    one_population = 3 * 2000 * 20 * 4
    assert stand_in.counters().downloaded_bytes + stand_in.counters().uploaded_bytes < one_population


@pytest.mark.parametrize(("pipes", "method"), [(20, "hs"), (20, "pso"), (1000, "aco"), (30_000, "sa")])
def test_a_default_run_fills_a_large_device(stand_in, monkeypatch, pipes, method):
    class Seen(Exception):
        pass

    def look(self, call):
        if call.kernel.name == "search" and call.groups > 50:
            raise Seen(call.groups * cuda.block_of(call.width))
        return prepare(self, call)

    prepare = cuda.CudaBackend.prepare
    monkeypatch.setattr(cuda.CudaBackend, "prepare", look)
    monkeypatch.setattr("gpusewer.sizing.exact._QUICK_BOUND", {"cpu": 0, "numpy": 0})
    with pytest.raises(Seen) as seen:
        gpusewer.optimize(gpusewer.generate_city(pipes), method, backend="cuda")
    assert 131_072 <= seen.value.args[0] < 2 * 131_072


@pytest.mark.parametrize("name", ["mays-wenzel", "grid-40"])
def test_long_work_is_cut_into_short_launches_with_the_same_result(stand_in, monkeypatch, name):
    def run():
        stand_in.reset_counters()
        result = gpusewer.optimize(gpusewer.load(name), "hs", encoding="slopes", population=128, evaluations=12_800)
        return result.cost, stand_in.counters().kernels["search_kernel"].longest_thread

    run()
    cost, longest = run()
    monkeypatch.setattr(cuda, "MOST_PIPES_A_THREAD", 100)
    in_steps = run()
    monkeypatch.setattr(cuda, "MOST_PIPES_A_MULTIPROCESSOR", 500)
    assert cost == in_steps[0] == run()[0]
    assert in_steps[1] < longest / 5


@pytest.fixture
def damage(monkeypatch):
    """Makes a fault in the source that the device gets."""
    compile_rightly = cuda._compile

    def forget():
        cuda._entry.cache_clear()
        self_check._passed.clear()

    def apply(right, wrong):
        assert any(right in path.read_text() for path in program.resource_folder("cuda_kernels").rglob("*.cu*"))
        monkeypatch.setattr(
            cuda, "_compile", lambda cupy, text, name: compile_rightly(cupy, text.replace(right, wrong), name)
        )
        forget()

    yield apply
    forget()


@pytest.mark.gpu
@pytest.mark.parametrize(
    ("right", "wrong", "name", "method"),
    [
        ("(start + end) * 0.5f", "(start + end) * 0.51f", "mays-wenzel", "hs"),
        ("0x846ca68bu", "0x846ca68du", "mays-wenzel", "pso"),
        ("int warp = 1;", "int warp = 2;", "mays-wenzel", "sa"),
        ("walk.cost[v] -= standing.cost;", "", "grid-40", "aco"),
        ("return best.place == 1;", "return best.place == 0;", "grid-40", "hs"),
        ("-logarithm(1.0f - option_spin(option))", "option_spin(option) + 9", "grid-12/layout", "aco-tga-nlp"),
        ("1.0f - rates.persistence", "0.3f", "grid-12/layout", "aco-nlp"),
    ],
)
def test_kernels_that_differ_from_numpy_are_refused(damage, right, wrong, name, method):
    damage(right, wrong)
    with pytest.raises(gpusewer.BackendError, match="differ from NumPy"):
        gpusewer.optimize(gpusewer.load(name), method, evaluations=100)


@pytest.mark.gpu
def test_doctor_tries_every_kernel(damage, cli):
    assert "(auto takes cuda)" in cli("doctor").out
    damage("pulls.inertia *", "2 * pulls.inertia *")
    lines = cli("doctor").out.splitlines()
    assert "name another with --backend" in lines[1]
    assert "does not work" in lines[2]


def test_the_self_check_does_not_grow_with_the_network(stand_in):
    def work(pipes):
        self_check._passed.clear()
        stand_in.reset_counters()
        gpusewer.Evaluator(gpusewer.generate_city(pipes), backend="cuda")
        gpusewer.LayoutEvaluator(gpusewer.generate_city(pipes, layout="all-links"), backend="cuda")
        return np.array([stand_in.counters().instructions, stand_in.counters().uploads])

    small = work(100)
    assert small.all()
    assert (work(5000) < 2 * small).all()


def test_without_a_device_auto_falls_back_and_cuda_says_why(monkeypatch, cli):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(cuda, "find_card", lambda number=0: None)
    monkeypatch.setattr("gpusewer.backends.find_card", lambda: None)
    assert gpusewer.Evaluator(MAYS).backend != "cuda"
    done = cli("optimize", "mays-wenzel", "--backend", "cuda")
    assert done.status == 2
    assert "CuPy is not installed" in done.err
    assert "CuPy is not installed" in cli("doctor").out


def test_a_gpu_that_goes_unused_is_named(stand_in, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.warns(gpusewer.InputWarning, match=r'GPU is not used.*pip install "\.\[cuda13\]"'):
        assert gpusewer.Evaluator(MAYS).backend != "cuda"


def python_with(environment, *arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("old", [{"compute_capability": 61}, {"driver_version": 12040}])
def test_an_old_card_or_driver_is_sent_to_cuda_12(stand_in, tmp_path, old):
    command = "-m", "gpusewer", "optimize", "mays-wenzel", "--method", "pso", "--evaluations", 1000, "--out", tmp_path
    done = python_with(stand_in.environment(**old), *command)
    assert done.returncode == 0
    assert "too old for CUDA 13" in " ".join(done.stderr.split())
    assert ".[cuda12]" in done.stderr


@pytest.mark.parametrize(
    ("machine", "extras"),
    [
        ({}, "[['cuda13'], ['test', 'cuda13']]"),
        ({"compute_capability": 70}, "[['cuda12'], ['test', 'cuda12']]"),
        ({"driver_version": 12080}, "[['cuda12'], ['test', 'cuda12']]"),
        ({"driver_version": 11080}, "[[], ['test']]"),
        ({"device_count": 0}, "[[], ['test', 'stand-in']]"),
    ],
)
def test_start_installs_the_cupy_that_fits(stand_in, machine, extras):
    ask = "import start; print([start.extras_for([command]) for command in ('optimize', 'test')])"
    assert python_with(stand_in.environment(**machine), "-c", ask).stdout.strip() == extras


@pytest.mark.filterwarnings("ignore")
def test_a_client_without_a_gpu_uses_those_of_its_cluster(stand_in):
    import distributed

    settings = {"backend": "cuda", "evaluations": 6400, "islands": 2}
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=50) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        options = ["--nthreads", "1", "--name", "1", "--host", "127.0.0.1", "--no-dashboard"]
        with subprocess.Popen([*command, *options], env=os.environ | stand_in.environment()) as worker:
            try:
                with stand_in.changed(device_count=0):
                    remote = gpusewer.optimize(
                        gpusewer.load("grid-40"), "aco", scheduler=cluster.scheduler_address, **settings
                    )
            finally:
                worker.terminate()
    assert (remote.backend, remote.cost) == (
        "cuda",
        gpusewer.optimize(gpusewer.load("grid-40"), "aco", **settings).cost,
    )


def test_one_command_writes_a_report_for_a_gpus_owner(stand_in, compiler, tmp_path):
    done = python_with(stand_in.environment(), "-m", "bench.gpu_report", "--quick", "--out", tmp_path / "report.json")
    assert done.returncode == 0, done.stderr
    text = (tmp_path / "report.json").read_text()
    report = json.loads(text)
    assert (report["doctor"]["status"], report["tests"]["status"]) == (0, 0)
    assert " passed" in report["tests"]["output"][-1]
    assert {row["backend"] for row in report["evaluator"]["rows"]} == {"cuda", "cpu", "numpy"}
    assert [row["cost"] < 300_000 for row in report["methods"]] == [True] * 8
    assert str(ROOT) not in text
