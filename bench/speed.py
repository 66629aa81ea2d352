"""The evaluator beside NumPy and its scalar build, at four sizes, its details, and the build of the `compiler` extra.

python bench/speed.py [numpy] [sizes] [details] [compiler]
"""

import ctypes
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest.mock import patch

import numpy as np
from handwritten import PENALTY, MaysWenzel, tables_of

import gpusewer
from gpusewer.backends import open_backend
from gpusewer.evaluate.genes import ENCODINGS
from gpusewer.io.design_table import design_columns
from gpusewer.study.throughput import random_population, side_by_side

COMPILERS = ("g++", "ziglang")
ENDS = ("invert_up", "invert_down")
FIGURES = (("velocity", "velocity_mps"), ("fill", "fill"), ("cost", "cost"))
PEAKS = """
typedef float V __attribute__((vector_size(4 * LANES), aligned(4)));
extern "C" float multiply(long n) {
  V a[12]; for (int i = 0; i < 12; ++i) a[i] = V{} + float(i + n);
  while (n--) for (int i = 0; i < 12; ++i) a[i] = a[i] * 0.999f + 0.5f;
  for (int i = 1; i < 12; ++i) a[0] += a[i];
  return a[0][0];
}
extern "C" float read(const V* from, long n) {
  V a = {}, b = {};
  for (long i = 0; i + 1 < n; i += 2) a += from[i], b += from[i + 1];
  return a[0] + b[0];
}
"""


def least_time(work, repeats=7):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def scalar_build(problem, encoding):
    with patch.dict(os.environ, GPUSEWER_CXXFLAGS="-march=native -DLANES=1 -fno-tree-vectorize"):
        return gpusewer.Evaluator(problem, encoding, "cpu")


def in_turns(*works, turns=10):
    """The least time of each. They take turns, so that all meet the same noise."""
    return np.min([[least_time(work, 2) for work in works] for _ in range(turns)], axis=0)


def details():
    print("\n| encoding | `details` ÷ scoring | worst against the audit: level, mm | velocity and fill | cost |")
    print("| --- | --: | --: | --: | --: |")
    problem = gpusewer.load("mays-wenzel")
    for encoding in ENCODINGS:
        evaluator = gpusewer.Evaluator(problem, encoding, "cpu")
        genes = random_population(evaluator, 100_000)
        found, errors = evaluator.details(genes), []
        for candidate in np.flatnonzero(evaluator(genes).violation == 0)[:200]:
            audited = design_columns(gpusewer.check(problem, evaluator.decode(genes[candidate])))
            level = max(abs(getattr(found, end)[candidate] - audited[f"{end}_m"]).max() for end in ENDS)
            shares = [abs(getattr(found, name)[candidate] / audited[header] - 1).max() for name, header in FIGURES]
            errors.append((1000 * level, max(shares[:2]), shares[2]))
        level, hydraulics, cost = np.max(errors, axis=0)
        detailing, scoring = in_turns(partial(evaluator.details, genes), partial(evaluator, genes), turns=30)
        print(f"| `{encoding}` | {detailing / scoring:.1f} | {level:.3f} | {hydraulics:.4%} | {cost:.4%} |")


def built_by(compiler, work):
    with patch.dict(os.environ, CXX=compiler):
        return work()


def without_a_compiler():
    print("\n| work | time with the `compiler` extra ÷ time with g++ |\n| --- | --: |")
    for name, encoding in (*(("mays-wenzel", each) for each in ENCODINGS[:3]), ("grid-144", "diameters")):
        problem = gpusewer.load(name)
        evaluators = {each: built_by(each, partial(gpusewer.Evaluator, problem, encoding, "cpu")) for each in COMPILERS}
        times = side_by_side(evaluators, random_population(evaluators["g++"], 5_000_000 // len(problem.links)), 3)
        print(f"| scoring {name}, `{encoding}` | {times['ziglang'] / times['g++']:.2f} |")
    for problem, method, evaluations in (
        (gpusewer.load("mays-wenzel"), "pso", 5_000_000),
        (gpusewer.load("grid-144"), "hs", 500_000),
        (gpusewer.generate_city(2000), "exact", None),
        (gpusewer.load("li-matthew/layout"), "anneal-exact", 50_000),
    ):
        run = partial(gpusewer.optimize, problem, method, backend="cpu", evaluations=evaluations)
        with_gcc, with_zig = (partial(built_by, each, run) for each in COMPILERS)
        assert np.isclose(with_gcc().cost, with_zig().cost, rtol=0.01)
        gcc_time, zig_time = in_turns(with_gcc, with_zig, turns=3)
        print(f"| a whole run of `{method}` on {problem.name} | {zig_time / gcc_time:.2f} |")


def times_by_hand(evaluator, model, genes):
    """They take turns, so that both meet the same noise."""
    assert np.isclose(model.many(genes), evaluator(genes).penalised(PENALTY), rtol=1e-4).mean() > 0.999
    turns = [(least_time(lambda: model.many(genes), 2), least_time(lambda: evaluator(genes), 30)) for _ in range(20)]
    by_hand, ours = np.min(turns, axis=0)
    return by_hand / ours


def against_numpy():
    print("\n| network | encoding | candidates | `cpu`, ns a pipe | × `numpy` | × scalar build | × NumPy by hand |")
    print("| --- | --- | --: | --: | --: | --: | --: |")
    cases = [("mays-wenzel", encoding, 250_000) for encoding in ("diameters", "slopes", "depths")]
    for name, encoding, count in [*cases, ("grid-144", "diameters", 50_000)]:
        problem = gpusewer.load(name)
        evaluators = {each: gpusewer.Evaluator(problem, encoding, each) for each in ("numpy", "cpu")}
        genes, by_hand = random_population(evaluators["cpu"], count), ""
        times = side_by_side(evaluators | {"scalar": scalar_build(problem, encoding)}, genes, 3)
        if name == "mays-wenzel":
            model = MaysWenzel(tables_of(problem, encoding), encoding)
            by_hand = f"{times_by_hand(evaluators['cpu'], model, genes):.1f}"
        each = times["cpu"] / count / len(problem.links) * 1e9
        ratios = f"{times['numpy'] / times['cpu']:.0f} | {times['scalar'] / times['cpu']:.1f}"
        print(f"| {name} | `{encoding}` | {count:,} | {each:.2f} | {ratios} | {by_hand} |")


def by_size(backend):
    library, threads = backend.compiler.load(f"#define LANES {backend.lanes}{PEAKS}"), backend.threads
    with ThreadPoolExecutor(threads) as pool:
        rounds, memory = 5_000_000, np.ones((threads, 400_000_000 // 4), dtype=np.float32)
        flops = (
            threads
            * rounds
            * 12
            * 2
            * backend.lanes
            / least_time(lambda: list(pool.map(library.multiply, [ctypes.c_long(rounds)] * threads)))
        )
        read = memory.nbytes / least_time(
            lambda: list(
                pool.map(lambda row: library.read(row.ctypes, ctypes.c_long(len(row) // backend.lanes)), memory)
            )
        )
    print(f"\nPeaks, measured: {flops / 1e9:.0f} GFLOP/s in multiply-adds, and {read / 1e9:.1f} GB/s read from memory.")
    print(
        "\n| network | pipes | ns a pipe | × the first row | genes read, share of peak | time in peak multiply-adds |\n| --- | --: | --: | --: | --: | --: |"
    )
    first = None
    for problem in (
        gpusewer.generate_city(20),
        gpusewer.generate_city(1000),
        gpusewer.generate_city(10_000),
        gpusewer.load("mays-wenzel"),
    ):
        evaluators, pipes = (
            {each: gpusewer.Evaluator(problem, backend=each) for each in ("numpy", "cpu")},
            len(problem.links),
        )
        genes = random_population(evaluators["cpu"], max(4000, 5_000_000 // pipes))
        took = side_by_side(evaluators, genes, 0.7)["cpu"]
        each = took / len(genes) / pipes
        first = first or each
        print(
            f"| {problem.name.split()[0].lower()} | {pipes:,} | {each * 1e9:.2f} | {each / first:.1f} | {genes.nbytes / took / read:.0%} | {each * flops / 2:.0f} |"
        )


if __name__ == "__main__":
    cpu = open_backend("cpu")
    print(cpu.description)
    parts = {"numpy": against_numpy, "sizes": partial(by_size, cpu), "details": details, "compiler": without_a_compiler}
    for part in sys.argv[1:] or parts:
        parts[part]()
