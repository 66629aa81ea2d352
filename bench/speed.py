"""The evaluator beside NumPy and its own scalar build, at four network sizes, and inside whole generations.

python bench/speed.py
"""

import ctypes
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from handwritten import MaysWenzel, tables_of

import gpusewer
from gpusewer.backends import open_backend
from gpusewer.search.base import Budget
from gpusewer.search.population import PopulationSearch
from gpusewer.solve.methods import FIXED_METHODS
from gpusewer.throughput import random_population, side_by_side

PEAKS = """
typedef float V __attribute__((vector_size(64), aligned(4)));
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


def scalar_build(problem):
    os.environ["GPUSEWER_CXXFLAGS"] = "-march=native -DLANES=1 -fno-tree-vectorize"
    try:
        return gpusewer.Evaluator(problem, backend="cpu")
    finally:
        del os.environ["GPUSEWER_CXXFLAGS"]


def against_numpy():
    print(
        "\n| network | candidates | `cpu`, ns a pipe | × `numpy` | × scalar build | × NumPy by hand |\n| --- | --: | --: | --: | --: | --: |"
    )
    for name, count in (("mays-wenzel", 250_000), ("grid-144", 50_000)):
        problem = gpusewer.load(name)
        evaluators = {each: gpusewer.Evaluator(problem, backend=each) for each in ("numpy", "cpu")} | {
            "scalar": scalar_build(problem)
        }
        genes, by_hand = random_population(evaluators["cpu"], count), ""
        times = side_by_side(evaluators, genes, 3)
        if name == "mays-wenzel":
            model = MaysWenzel(tables_of(evaluators["cpu"]))
            assert np.isclose(model.many(genes), evaluators["cpu"](genes).penalised(1e7), rtol=1e-4).mean() > 0.999
            by_hand = f"{least_time(lambda: model.many(genes)) / times['cpu']:.0f}"  # noqa: B023
        each = times["cpu"] / genes.size * 1e9
        print(
            f"| {name} | {count:,} | {each:.2f} | {times['numpy'] / times['cpu']:.0f} | {times['scalar'] / times['cpu']:.1f} | {by_hand} |"
        )


def by_size(backend):
    library, threads = backend.compiler.load(PEAKS), backend.threads
    with ThreadPoolExecutor(threads) as pool:
        rounds, memory = 5_000_000, np.ones((threads, 400_000_000 // 4), dtype=np.float32)
        flops = (
            threads
            * rounds
            * 12
            * 32
            / least_time(lambda: list(pool.map(library.multiply, [ctypes.c_long(rounds)] * threads)))
        )
        read = memory.nbytes / least_time(
            lambda: list(pool.map(lambda row: library.read(row.ctypes, ctypes.c_long(len(row) // 16)), memory))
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


def generations():
    print(
        "\n| network | "
        + " | ".join(f"`{name}`" for name in ("hs", "pso", "aco", "sa"))
        + " |\n| --- | --: | --: | --: | --: |"
    )
    for name in ("mays-wenzel", "banjaran", "grid-144"):
        scorer, ratios = gpusewer.Evaluator(gpusewer.load(name), backend="cpu")._scorer, []
        for method in ("hs", "pso", "aco", "sa"):
            search = PopulationSearch(scorer, FIXED_METHODS[method](), Budget(1))
            p, steps = search.population, search.population.steps // 8
            alone, whole, part = scorer.backend.prepare([scorer.call(p.genes, p.cost, p.violation)], p.groups), [], []
            for turn in range(8):
                whole.append(least_time(lambda: search._launch(turn * steps, steps), 1))  # noqa: B023
                part.append(least_time(lambda: alone(0, steps), 1))  # noqa: B023
            ratios.append(np.median(np.array(whole) / part) - 1)
        print(f"| {name} | " + " | ".join(f"{ratio:.2f}" for ratio in ratios) + " |")


if __name__ == "__main__":
    cpu = open_backend("cpu")
    print(cpu.description)
    against_numpy()
    by_size(cpu)
    print("\nAll else in a generation, as a multiple of its evaluation:")
    generations()
