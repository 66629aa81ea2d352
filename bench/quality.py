"""Every method on every bundled network, beside the papers. Prints the tables of docs/benchmarks.md.

python bench/quality.py [fixed] [layout] [streets] [--seeds N]
"""

import argparse
import statistics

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
# One search, as long as in the method's own paper.
PAPER_BUDGETS = {
    "hs": {"evaluations": 200_000, "population": 1},
    "pso": {"evaluations": 40_000, "population": 500},
    "aco": {"evaluations": 200_000, "population": 200},
    "sa": {"evaluations": 100_000, "population": 1},
}


def row(problem, method, budget, seeds, **settings):
    results = []
    for seed in range(1, seeds + 1):
        try:
            results.append(gpusewer.optimize(problem, method, seed=seed, **settings))
        except gpusewer.NoDesignError:
            continue
    if not results:
        print(f"| | `{method}` | {budget} | 0/{seeds} | | | | | | |", flush=True)
        return []
    costs, mean = [result.cost for result in results], statistics.fmean
    gap = "" if results[0].gap is None else f"{mean(result.gap for result in results):.3%}"
    figures = f"{min(costs):,.0f} | {mean(costs):,.0f} | {statistics.stdev(costs) if costs[1:] else 0:,.0f} | {gap}"
    effort = f"{mean(result.evaluations for result in results):,.0f} | {statistics.median(result.seconds for result in results):.2f}"
    print(f"| | `{method}` | {budget} | {len(costs)}/{seeds} | {figures} | {effort} |", flush=True)
    return costs


def header():
    print("\n| network | method | budget | valid | best | mean | spread | mean gap | evaluations | seconds |")
    print("| --- | --- | --- | --: | --: | --: | --: | --: | --: | --: |")


def fixed(seeds):
    header()
    for name, paper in PAPERS.items():
        problem = gpusewer.load(name)
        print(f"| **{name}** | papers | | | {paper:,} | | | | | |")
        for method in ("exact", "gca"):
            row(problem, method, "to the end", seeds)
        for method, settings in PAPER_BUDGETS.items():
            row(problem, method, "paper's", seeds, parameters={"districts": False}, **settings)
            row(problem, method, "ours", seeds)


def shortest_paths(problem):
    graph = Graph(problem)
    return size_exactly(graph.tree(graph.shortest_path_layout), host_backend()).best.audit.cost


def layout(seeds, few):
    header()
    for name, (paper, known) in reversed(LAYOUTS.items()):
        problem = gpusewer.load(f"{name}/layout")
        print(f"| **{name}** | papers | | | {paper:,} | | | | | |\n| | best known | | | {known:,} | | | | | |")
        print(f"| | shortest paths | | | {shortest_paths(problem):,.0f} | | | | | |")
        costs = row(problem, "anneal-exact", "30 s, or best known", seeds, seconds=30, target=known)
        print(f"| | | within 0.1 % | {sum(cost <= 1.001 * known for cost in costs)}/{seeds} | | | | | | |")
        for method in ("anneal-exact", "aco-tga-nlp", "aco-nlp", "lq-pso"):
            row(problem, method, "ours", few)


def streets():
    problem = gpusewer.generate_city(2000, layout="all-links")
    result, plain = gpusewer.optimize(problem), shortest_paths(problem)
    print(
        f"\n2,000 links: {result.cost:,.0f} in {result.seconds:.0f} s, {1 - result.cost / plain:.1%} below the shortest paths, {plain:,.0f}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["fixed", "layout", "streets"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--layout-seeds", type=int, default=2, help="for layout runs of a full budget, which are slow")
    asked = parser.parse_args()
    print(host_backend().description)
    parts = {
        "fixed": lambda: fixed(asked.seeds),
        "layout": lambda: layout(asked.seeds, asked.layout_seeds),
        "streets": streets,
    }
    for part in asked.parts:
        parts[part]()
