"""The `cpu` back end with the compiler of the `compiler` extra, here and for other systems."""

import os
import platform
import re
import runpy
import shutil
import sys

import numpy as np
import pytest

import gpusewer
from gpusewer.backends import own_compiler, zig
from gpusewer.backends.cpu import CpuBackend
from gpusewer.backends.program import Program
from gpusewer.storm.router import KERNEL as ROUTE
from tests.support import ROOT, needs
from tests.support.problems import random_problem
from tests.support.upgrades import gentle_street, upgrade_problem
from tests.support.windows import windows_in, wine_program

needs(zig.find_zig(), 'the extra "compiler"')
ENTRIES = {
    "evaluate_kernel", "details_kernel", "search_kernel", "join_kernel", "evaluate_layouts_kernel", "send_ants_kernel",
    "route_kernel", "size_layout", "anneal",
}  # fmt: skip


def work_for_every_kernel(folder):
    """Scores, and the costs at which searches end."""
    fixed, free = gpusewer.load("grid-12"), gpusewer.load("grid-12/layout")
    found = {}
    for problem, encoding in (
        (gpusewer.load("mays-wenzel"), "diameters"),
        (random_problem(folder, 0, "awkward"), "slopes"),
    ):
        evaluator = gpusewer.Evaluator(problem, encoding, "cpu")
        genes = np.random.default_rng(0).uniform(*evaluator.bounds, (600, len(evaluator.bounds[0])))
        found[encoding] = np.array(evaluator(genes))
    found["details"] = np.array(evaluator.details(genes))
    storms = gpusewer.StormEvaluator(upgrade_problem(folder / "storm", gentle_street()), "cpu")
    found["storm"] = storms(np.zeros((1, len(storms.genes)))).freeboard
    layouts = gpusewer.LayoutEvaluator(free, "cpu")
    found["layouts"] = np.array(layouts(layouts.shortest_paths[None]))
    for problem, method, evaluations, parameters in (
        (gpusewer.load("mays-wenzel"), "exact", None, {}),
        (fixed, "pso", 2000, {"districts": True}),
        (free, "aco-tga-nlp", 500, {}),
        (free, "anneal-exact", 300, {"sizing": "labels"}),
        (free, "anneal-exact", 2000, {"sizing": "greedy"}),
    ):
        result = gpusewer.optimize(problem, method, backend="cpu", evaluations=evaluations, parameters=parameters)
        found[f"{method} {parameters}"] = result.cost
    return found


def assert_same(found, expected):
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, rel=1e-5, abs=1e-4), name


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return work_for_every_kernel(tmp_path_factory.mktemp("expected"))


def test_with_no_compiler_on_the_path_the_extra_builds_every_kernel(tmp_path, monkeypatch, expected, cli):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    assert re.search(r"cpu +works .*ziglang", cli("doctor").out)
    assert_same(work_for_every_kernel(tmp_path), expected)


def test_windows_libraries_give_the_same_scores_under_wine(tmp_path, monkeypatch, expected):
    if platform.machine() != "x86_64":
        pytest.skip("Wine does not emulate a processor")
    needs(wine_program("wine"), "Wine")
    with windows_in(tmp_path) as windows:
        monkeypatch.setattr(CpuBackend, "prepare", windows.prepare)
        monkeypatch.setattr(CpuBackend, "host_function", windows.host_function)
        assert_same(work_for_every_kernel(tmp_path), expected)
    assert windows.called == ENTRIES


@pytest.mark.parametrize(
    ("target", "processor", "begins"),
    [
        ("aarch64-macos", "apple_m1", b"\xcf\xfa\xed\xfe"),
        ("x86_64-macos", "skylake_avx512", b"\xcf\xfa\xed\xfe"),
        ("aarch64-windows-gnu", "baseline", b"MZ"),
        ("x86_64-windows-gnu", "baseline", b"MZ"),  # with no SSE4, rounding too is a call to the library
    ],
    ids=["macos-arm", "macos-intel", "windows-arm", "windows-intel"],
)
def test_the_kernels_link_for_systems_that_cannot_be_run_here(tmp_path, monkeypatch, target, processor, begins):
    sources, checked_text = set(), Program.checked_text
    monkeypatch.setattr(Program, "checked_text", lambda *given: sources.add(text := checked_text(*given)) or text)
    gpusewer.optimize(gpusewer.load("grid-12/layout"), backend="cpu", evaluations=300)
    sources.add(gpusewer.Evaluator(gpusewer.load("mays-wenzel"))._scorer.kernel.source)
    sources.add(ROUTE.source)
    assert len(sources) >= 4
    for source in sources:
        zig.find_zig((f"-mcpu={processor}",), target).build(source, tmp_path / "library")
        assert (tmp_path / "library").read_bytes().startswith(begins)


def test_no_kernel_includes_a_header_of_the_system():
    files = [path for path in (ROOT / "cuda_kernels").rglob("*") if path.is_file()]
    assert [path.name for path in files if "#include <" in path.read_text(encoding="utf-8")] == []


def test_with_no_compiler_at_all_doctor_names_the_extra_and_start_adds_it(tmp_path, monkeypatch, cli):
    extras_for = runpy.run_path(str(ROOT / "start.py"))["extras_for"]
    assert ("compiler" in extras_for(["optimize"])) == (own_compiler.find_own_compiler() is None)
    (tmp_path / "g++").write_text("#!/bin/sh\nexit 1\n")  # one that is there, but does not work
    (tmp_path / "g++").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert "compiler" in extras_for(["optimize"])
    assert re.search(r'cpu +does not work .*pip install "\.\[compiler\]"', cli("doctor").out)


def test_a_compiler_and_a_cache_in_folders_with_awkward_names(tmp_path, monkeypatch):
    needs(own := own_compiler.find_own_compiler(), "a compiler of the machine's own")
    folder = tmp_path / "Zoë's $HOME [1] files"
    folder.mkdir()
    (folder / "g++").symlink_to(os.path.realpath(shutil.which(own)))
    monkeypatch.setenv("GPUSEWER_CACHE", str(folder))
    for named in (str(folder / "g++"), "ziglang"):
        monkeypatch.setenv("CXX", named)
        compiler = CpuBackend().compiler
        for _ in range(2):
            assert type(compiler).load.__wrapped__(compiler, 'extern "C" int seven() { return 7; }').seven() == 7
    assert len([path for path in (folder / "kernels").iterdir() if b"seven" in path.read_bytes()]) == 2
