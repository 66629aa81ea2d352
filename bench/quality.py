"""Every method on every bundled network, beside the papers. Writes the data and figures of docs/benchmarks.md.

python bench/quality.py [fixed] [layout] [known] [streets] [--seeds N] [--out FOLDER]
"""

import argparse
import shutil
from pathlib import Path

import gpusewer
from gpusewer.backends import host_backend
from gpusewer.layout.graph import Graph
from gpusewer.sizing.exact import size_exactly

# The best in the papers; for the two Indian networks, the printed design at our rates.
PAPERS = {"mays-wenzel": 240_981, "grid-12": 23_460, "grid-40": 85_873, "grid-144": 361_685}
PAPERS |= {"banjaran": 7_605_628, "sudarshanpura": 7_638_691, "li-matthew": 1_690_000}
# The best in the papers, and the best known.
LAYOUTS = {"grid-12": (23_460, 23_451), "grid-40": (85_873, 85_717), "grid-144": (361_685, 356_645)}
LAYOUTS |= {"li-matthew": (1_980_000, 1_726_724), "flat-144": (910_000, 531_215)}
PAPERS_POPULATIONS = {"hs": 1, "pso": 500, "aco": 200, "sa": 1}  # for one search, as in the method's own paper
EVALUATIONS = 200_000  # the largest budget in the papers
LAYOUT_METHODS = ("anneal-exact", "aco-tga-nlp", "aco-nlp", "lq-pso")
LAYOUT_SECONDS = 4


def publish(study, name, out):
    """The whole study stays in results/; its tables and its figure go to the docs."""
    whole = Path("results") / f"quality-{name}"
    study.save(whole)
    out.mkdir(parents=True, exist_ok=True)
    for file in ("table.csv", "tests.csv", "convergence.png"):
        shutil.copy(whole / file, out / f"{name}-{file}")
    print(study)


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_above_best(study, references):
    """`references` has, for each heading, a cost for each network."""
    table = study.table
    methods = list(dict.fromkeys(table["method"]))
    print_row("network", "best run", *references, *(f"`{method}`" for method in methods))
    print_row("---", *["--:"] * (1 + len(references) + len(methods)))
    for network in dict.fromkeys(table["network"]):
        rows = table["network"] == network
        best = min(cost for cost in table["best"][rows] if cost == cost)
        others = [100 * (costs[network] / best - 1) for costs in references.values()]
        print_row(network, f"{best:,.0f}", *(f"{each:.2f}" for each in (*others, *table["above_best_percent"][rows])))
    print(f"Runs with no valid design: {(table['runs'] - table['valid']).sum()}\n")


def fixed(asked):
    methods = {name: name for name in ("exact", "gca", *PAPERS_POPULATIONS)}
    for name, population in PAPERS_POPULATIONS.items():
        methods[f"{name}, paper's"] = {"method": name, "population": population, "parameters": {"districts": False}}
    study = gpusewer.compare(list(PAPERS), methods, seeds=asked.seeds or 10, evaluations=EVALUATIONS)
    publish(study, "fixed", asked.out)
    print_above_best(study, {"papers": PAPERS})


def shortest_paths(problem):
    graph = Graph(problem)
    return size_exactly(graph.tree(graph.shortest_path_layout), host_backend()).best.audit.cost


def layout(asked):
    problems = {name: gpusewer.load(f"{name}/layout") for name in LAYOUTS}
    study = gpusewer.compare(problems, LAYOUT_METHODS, seeds=asked.seeds or 3, seconds=LAYOUT_SECONDS)
    publish(study, "layout", asked.out)
    papers = {name: paper for name, (paper, _) in LAYOUTS.items()}
    plain = {name: shortest_paths(problem) for name, problem in problems.items()}
    print_above_best(study, {"papers": papers, "shortest paths": plain})


def known(asked):
    for name, (_, best_known) in LAYOUTS.items():
        problem = gpusewer.load(f"{name}/layout")
        costs = gpusewer.optimize(problem, runs=asked.seeds or 3, seconds=30, target=best_known).runs
        near = sum(cost <= 1.001 * best_known for cost in costs)
        print(f"{name}: {near} of {len(costs)} runs within 0.1 % of {best_known:,}, or under it", flush=True)


def streets(asked):
    problem = gpusewer.generate_city(2000, layout="all-links")
    result, plain = gpusewer.optimize(problem), shortest_paths(problem)
    saving = f"{1 - result.cost / plain:.1%} below the shortest paths, {plain:,.0f}"
    print(f"2,000 links: {result.cost:,.0f} in {result.seconds:.0f} s, {saving}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fixed, layout, known, streets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, help="10 for fixed layouts by default, and 3 for free ones")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "benchmarks")
    asked = parser.parse_args()
    print(host_backend().description)
    for part in asked.parts:
        parts[part](asked)
