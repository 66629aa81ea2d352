"""The population methods on large networks, beside their start and random search. Prints tables of docs/benchmarks.md.

python -m bench.at_size methods [FOLDER ...] | cuda-defaults
"""

import argparse
import statistics
from pathlib import Path

import numpy as np

import gpusewer
from gpusewer.backends import host_backend
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.search.starting import starts
from gpusewer.solve.methods import Job
from gpusewer.solve.settings import Settings
from gpusewer.solve.strand import Strand, advance, resume

METHODS = ("hs", "pso", "aco", "sa")
AT_RANDOM = {"memory_rate": 0}  # harmony search that never recalls
# For each column: the method, its parameters, and whether it gets every seed or only the first.
COLUMNS = {
    "`hs`": ("hs", {}, True),
    "`pso`": ("pso", {}, True),
    "`aco`": ("aco", {}, True),
    "`sa`": ("sa", {}, False),
    "random, in districts": ("hs", AT_RANDOM, False),
    "random, whole network": ("hs", AT_RANDOM | {"districts": False}, False),
}


def start_cost(problem: gpusewer.Problem) -> float:
    """Of the first start that is valid; infinite if none is."""
    evaluator = gpusewer.Evaluator(problem, "sizes")
    cost, violation = evaluator(np.array(starts(Corridor.of(Tree.fixed(problem)), evaluator._scorer.plan)))
    return float(np.append(cost[violation == 0], np.inf)[0])


def cost_of(problem: gpusewer.Problem, method: str, **settings) -> float:
    try:
        return gpusewer.optimize(problem, method, backend="cpu", **settings).cost
    except gpusewer.NoDesignError:
        return np.inf


def compare(name: str, problem: gpusewer.Problem, seconds: int, seeds: int) -> None:
    best, start = gpusewer.optimize(problem).cost, start_cost(problem)
    cells = [name, f"{len(problem.links):,}", f"{seeds} × {seconds} s", f"{best:,.0f}", f"{start / best - 1:.1%}"]
    for method, parameters, every_seed in COLUMNS.values():
        settings = {"seconds": seconds, "parameters": parameters, "encoding": "sizes"}
        costs = [cost_of(problem, method, seed=seed, **settings) for seed in range(1, 1 + (seeds if every_seed else 1))]
        if parameters.get("districts") is False:  # it has no start of its own
            costs = [min(cost, start) for cost in costs]
        cells.append(
            f"{max(statistics.fmean(costs) / best - 1, 0):.2%}" if min(costs) > best * 0.9999 else "below `exact`"
        )
    print(f"| {' | '.join(cells)} |", flush=True)


def methods(folders: list[Path]) -> None:
    print(
        f"| network | pipes | runs | `exact` | start | {' | '.join(COLUMNS)} |\n| --- |{' --: |' * (4 + len(COLUMNS))}"
    )
    compare("grid-144", gpusewer.load("grid-144"), 15, 5)
    for folder in folders:
        compare(folder.name, gpusewer.load(folder), 15, 5)
    compare("city", gpusewer.generate_city(1000), 15, 5)
    compare("city", gpusewer.generate_city(10_000), 60, 1)


def cost_as_planned_for(problem: gpusewer.Problem, method: str, backend: str) -> tuple[int, float]:
    """The candidates of a step and the audited cost, with that back end's default population and budget, run on
    `cpu`."""
    job, strand = Job(problem, Settings(method=method, planned_for=backend), "cpu", None), Strand(1, None)
    search = resume(job, strand)
    advance(job, search, strand, np.inf, None)
    audit = gpusewer.check(problem, next(iter(search.designs())), strict=True)
    return search.step_size, audit.cost if audit.feasible else np.inf


def cuda_defaults() -> None:
    print(
        "| network | method | `cpu`: population | cost | `cuda`: population | cost |\n| --- | --- | --: | --: | --: | --: |"
    )
    for name, problem, tried in (
        ("mays-wenzel", gpusewer.load("mays-wenzel"), METHODS),
        ("city of 10,000", gpusewer.generate_city(10_000), METHODS),
        ("city of 1,000", gpusewer.generate_city(1000), ("sa",)),  # each takes two cores some minutes
    ):
        for method in tried:
            figures = (
                f"{each:,.0f}" for backend in ("cpu", "cuda") for each in cost_as_planned_for(problem, method, backend)
            )
            print(f"| {name} | `{method}` | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["methods", "cuda-defaults"])
    parser.add_argument("folders", nargs="*", type=Path, help="further problems with a fixed layout")
    asked = parser.parse_args()
    print(host_backend().description)
    methods(asked.folders) if asked.part == "methods" else cuda_defaults()
