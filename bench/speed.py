"""The evaluator beside NumPy and its own scalar build, and at four network sizes.

python bench/speed.py
"""

import ctypes
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from handwritten import PENALTY, MaysWenzel, tables_of

import gpusewer
from gpusewer.backends import open_backend
from gpusewer.study.throughput import random_population, side_by_side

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
    os.environ["GPUSEWER_CXXFLAGS"] = "-march=native -DLANES=1 -fno-tree-vectorize"
    try:
        return gpusewer.Evaluator(problem, encoding, "cpu")
    finally:
        del os.environ["GPUSEWER_CXXFLAGS"]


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
    against_numpy()
    by_size(cpu)
