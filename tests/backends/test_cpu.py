import os
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest

import gpusewer
from gpusewer.backends.cpu import CpuBackend
from gpusewer.backends.fields import Fields
from gpusewer.backends.finding_compilers import find_compiler
from gpusewer.backends.kernel_cache import cache_folder
from gpusewer.backends.program import Field
from gpusewer.evaluate.genes import ENCODINGS
from tests.support import needs
from tests.support.problems import random_problem

pytestmark = pytest.mark.usefixtures("compiler")
SCORE = (
    "import gpusewer as g; e = g.Evaluator(g.load('mays-wenzel'), backend='cpu'); print(e(e.bounds[0][None]).cost[0])"
)


def test_two_processes_compile_at_once_into_a_private_cache_that_heals(tmp_path):
    def start():
        return subprocess.Popen(
            [sys.executable, "-c", SCORE], env=os.environ | {"GPUSEWER_CACHE": str(tmp_path)}, stdout=subprocess.PIPE
        )

    answers = {process.communicate()[0] for process in [start(), start()]}
    libraries = list((tmp_path / "kernels").iterdir())
    assert {path.suffix for path in libraries} == {".so"}
    assert (tmp_path / "kernels").stat().st_mode & 0o077 == 0
    for damage in (
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole[:4096] + bytes(len(whole) - 4096),  # as after a power cut; the loader takes this too
        lambda whole: b"",
    ):
        for path in (tmp_path / "kernels").iterdir():
            path.write_bytes(damage(path.read_bytes()))
        answers.add(start().communicate()[0])
        assert len(list((tmp_path / "kernels").iterdir())) <= len(libraries)
    assert len(answers) == 1
    assert float(answers.pop()) > 200_000


def test_the_cache_is_keyed_by_source_compiler_and_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUSEWER_CACHE", str(tmp_path))
    load = type(find_compiler()).load.__wrapped__
    for source in ("int a;", "int a;", "int b;"):
        load(find_compiler(), source)
    monkeypatch.setenv("GPUSEWER_CXXFLAGS", "-O1")
    load(find_compiler(), "int a;")
    monkeypatch.setattr("gpusewer.backends.compiler.processor_traits", lambda: {"flags": "other"})
    load(find_compiler(), "int a;")
    assert len(list(cache_folder().iterdir())) == 4
    cache_folder().chmod(0o777)
    assert cache_folder() is None


def test_without_a_compiler_numpy_takes_over(tmp_path, monkeypatch, cli):
    monkeypatch.setenv("CXX", "no-such-compiler")
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert "237,956" in (done := cli("optimize", "mays-wenzel", "--out", tmp_path)).out
    assert "on numpy" in done.out
    assert "no C++ compiler" in cli("doctor").out
    assert cli("optimize", "mays-wenzel", "--backend", "cpu", "--out", tmp_path).status == 2


def cases(tmp_path):
    return zip(
        (gpusewer.load("grid-144"), random_problem(tmp_path, 0, "awkward"), *[gpusewer.load("li-matthew")] * 2),
        ENCODINGS,
        strict=True,
    )


def sample(problem, encoding):
    evaluator = gpusewer.Evaluator(problem, encoding, "numpy")
    genes = np.random.default_rng(0).uniform(*evaluator.bounds, (37, len(evaluator.bounds[0])))
    return evaluator, genes, evaluator(genes)


@pytest.mark.parametrize(
    ("flags", "lanes"), [("-march=haswell", 8), ("-march=x86-64", 4), ("-DLANES=1 -fno-tree-vectorize", 1)]
)
def test_narrower_vector_units(tmp_path, monkeypatch, flags, lanes):
    if platform.machine() != "x86_64" or lanes > CpuBackend().lanes:
        pytest.skip("this processor cannot run that build")
    monkeypatch.setenv("GPUSEWER_CXXFLAGS", flags)
    assert CpuBackend().lanes == lanes
    for problem, encoding in cases(tmp_path):
        _, genes, expected = sample(problem, encoding)
        assert np.array(gpusewer.Evaluator(problem, encoding, "cpu")(genes)) == pytest.approx(
            np.array(expected), rel=1e-5, abs=1e-4
        )


def as_cpp(program, field, value, arrays):
    """An initialiser for a field. Each array that it points to is declared in `arrays`, byte by byte."""
    if isinstance(value, Fields):
        parts = (as_cpp(program, inner, getattr(value, inner.name), arrays) for inner in program.fields(field.kind))
        return f"{{{', '.join(parts)}}}"
    if not field.is_pointer:
        return repr(value)
    arrays.append(f"alignas(64) unsigned char {field.name}[] = {{{', '.join(map(str, value.tobytes() + bytes(1)))}}};")
    return f"({field.kind}*){field.name}"


RUN_ON_ARM = """
extern "C" int printf(const char*, ...);
int main() {{
  EvaluateArguments given = {arguments};
  Launch launch = {{0, 0, 1}};
  evaluate_kernel(&launch, &given, 1);
  printf("%d", LANES);
  for (int c = 0; c < given.width; ++c) printf(" %.9g %.9g", given.cost[c], given.violation[c]);
}}
"""


def test_arm_under_emulation(tmp_path):
    needs(shutil.which("aarch64-linux-gnu-g++") and shutil.which("qemu-aarch64"), "a cross compiler and QEMU for ARM")
    build = ["aarch64-linux-gnu-g++", "-std=c++17", "-O2", "-w", "-Wno-narrowing", "-fno-math-errno", "-static"]
    for problem, encoding in cases(tmp_path):
        evaluator, genes, expected = sample(problem, encoding)
        call = evaluator._scorer.call(np.ascontiguousarray(genes.T, np.float32), np.zeros(37), np.zeros(37, np.float32))
        arrays, whole = [], Field("given", call.kernel.arguments, False, ())
        main = RUN_ON_ARM.format(arguments=as_cpp(call.kernel.program, whole, call.arguments, arrays))
        source = call.kernel.source + "\n".join(arrays) + main
        subprocess.run([*build, "-x", "c++", "-", "-o", tmp_path / "arm"], input=source, text=True, check=True)
        lanes, *found = map(float, subprocess.check_output(["qemu-aarch64", tmp_path / "arm"]).split())
        assert lanes == 4
        assert found == pytest.approx(np.array(expected).T.ravel(), rel=1e-5, abs=1e-4)
