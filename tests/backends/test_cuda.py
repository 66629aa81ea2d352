import importlib.util
import re
import sys

import numpy as np
import pytest

import gpusewer
from gpusewer.backends.cuda import OPTIONS
from gpusewer.evaluate.genes import ENCODINGS
from gpusewer.search.population import search_source
from tests.support import needs
from tests.support.host_cuda import DeviceArray, StandInCupy
from tests.support.problems import random_problem


@pytest.mark.parametrize("arch", [75, 80, 86, 89, 90, 100, 120])
def test_nvrtc_compiles_every_kernel_without_spills(tmp_path, arch):
    needs(importlib.util.find_spec("cuda"), "NVRTC")
    from bench.cuda_resources import compile_log

    problems = [random_problem(tmp_path, 1, "awkward"), gpusewer.load("grid-144")]
    sources = [
        gpusewer.Evaluator(problem, encoding, "numpy")._scorer.plan.source
        for problem in problems
        for encoding in ENCODINGS
    ]
    sources += [
        search_source(),
        gpusewer.LayoutEvaluator(random_problem(tmp_path, 1, "awkward", layout="all-links"), "numpy")._scorer.source,
    ]
    for source in sources:
        log = compile_log(source, arch)
        assert set(re.findall(r"entry function '(\w+)'", log)) == set(
            re.findall(r"^KERNEL (\w+)", source, re.MULTILINE)
        )
        assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}
    assert OPTIONS == ("--std=c++17",)  # what compile_log uses


def test_device_arrays_stay_on_the_device(device):
    evaluator = gpusewer.Evaluator(gpusewer.load("mays-wenzel"))
    genes = np.tile(evaluator.bounds[0], (40, 1))
    for resident in (device.asarray(np.asfortranarray(genes, np.float32)), device.asarray(genes)):
        before = device.uploads, device.downloads
        scores = evaluator(resident)
        assert (evaluator.backend, device.uploads, device.downloads) == ("cuda", *before)
        assert isinstance(scores.cost, DeviceArray)
        assert scores.cost.get() == pytest.approx(evaluator(genes).cost)


@pytest.mark.parametrize("method", ["hs", "pso", "aco", "sa"])
def test_the_host_only_waits_to_look_at_the_stop_criteria(device, method):
    def traffic(steps):
        before = np.array([device.uploads, device.allocations, device.downloads, device.launches])
        looks = []
        settings = {"population": 32, "evaluations": 32 * steps, "progress": lambda *now: looks.append(now)}
        assert gpusewer.optimize(gpusewer.load("mays-wenzel"), method, **settings).backend == "cuda"
        return np.append([device.uploads, device.allocations, device.downloads, device.launches] - before, len(looks))

    traffic(10)  # the first use checks itself
    uploads, allocations, downloads, launches, looks = traffic(2000) - traffic(200)
    assert (uploads, allocations, launches) == (0, 0, 4 * 1800)
    assert looks < 12
    assert downloads == looks


@pytest.mark.parametrize(
    ("damage", "method"), [(("laid.down) * 0.5f", "laid.down) * 0.51f"), "hs"), (("0x846ca68bu", "0x846ca68du"), "pso")]
)
def test_kernels_that_differ_from_numpy_are_refused(compiler, monkeypatch, damage, method):
    faulty = StandInCupy()
    faulty.damage = damage
    monkeypatch.setitem(sys.modules, "cupy", faulty)
    with pytest.raises(gpusewer.BackendError, match="differ from NumPy"):
        gpusewer.optimize(gpusewer.load("mays-wenzel"), method, evaluations=100)


def test_without_a_device_auto_falls_back_and_cuda_says_why(monkeypatch, cli):
    driverless = StandInCupy()
    driverless.cuda.runtime.getDevice = lambda: exec("raise RuntimeError('no driver')")
    for cupy, cause in ((None, "CuPy is not installed"), (driverless, "no driver")):
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        assert gpusewer.Evaluator(gpusewer.load("mays-wenzel")).backend != "cuda"
        done = cli("optimize", "mays-wenzel", "--backend", "cuda")
        assert done.status == 2
        assert cause in done.err
        assert cause in cli("doctor").out


@pytest.mark.gpu
def test_cupy_in_cupy_out():
    import cupy

    evaluator = gpusewer.Evaluator(gpusewer.load("grid-144"), backend="cuda")
    genes = np.random.default_rng(0).uniform(*evaluator.bounds, (5000, 144))
    assert evaluator(cupy.asarray(genes)).cost.get() == pytest.approx(evaluator(genes).cost)
