"""gpusewer beside its peers, each installed into bench/.peers/NAME on first use: python bench/peers/compare.py"""

import json
import subprocess
import sys
import tempfile
import venv
from dataclasses import replace
from pathlib import Path

import numpy as np

import gpusewer
from gpusewer.model.formula import Formula
from gpusewer.model.tree import Tree

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from handwritten import tables_of  # noqa: E402

PEERS = {"pyswarms": "1.3.0", "niapy": "2.7.1", "mealpy": "3.0.3", "pysewer": "0.3.1"}
EVALUATIONS = 500_000


def install(name):
    home = HERE.parent / ".peers" / name
    if not (home / "ready").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin/python", "-m", "pip", "install", "--quiet", f"{name}=={PEERS[name]}"], check=True)
        (home / "ready").touch()
    return home / "bin/python"


def run(name, tables):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "in.npz", **tables)
        subprocess.run(
            [install(name), HERE / "run_peer.py", name, "in.npz", str(EVALUATIONS), "out.json"], cwd=folder, check=True
        )
        return json.loads((Path(folder) / "out.json").read_text())


def ours(problem, **settings):
    """The middle of five whole runs, bound and audit included."""
    return sorted((gpusewer.optimize(problem, **settings) for _ in range(5)), key=lambda result: result.seconds)[2]


def swarms():
    problem = gpusewer.load("mays-wenzel")
    evaluator = gpusewer.Evaluator(problem, backend="numpy")
    print(
        "| peer | its cost | its seconds | our cost | our seconds | × as fast |\n| --- | --: | --: | --: | --: | --: |"
    )
    for name in ("pyswarms", "niapy", "mealpy"):
        found, result = run(name, tables_of(problem)), ours(problem, method="pso", evaluations=EVALUATIONS)
        audit = gpusewer.check(problem, evaluator.decode(found["genes"]), strict=True)
        assert audit.feasible and result.evaluations == EVALUATIONS
        figures = f"{audit.cost:,.0f} | {found['seconds']:.1f} | {result.cost:,.0f} | {result.seconds:.3f}"
        print(f"| {name} {PEERS[name]} | {figures} | {found['seconds'] / result.seconds:,.0f} |", flush=True)


def sizing():
    print(
        "\n| pipes | pysewer's cost | limits that it breaks | its seconds | of them after its flows | our cost | our seconds | × as fast |"
    )
    print("| --: | --: | --: | --: | --: | --: | --: | --: |")
    for pipes in (1000, 10_000):
        # pysewer matches inverts and takes a constant peak factor.
        city = gpusewer.generate_city(pipes)
        city = replace(
            city, rules=replace(city.rules, junction="invert"), flow=replace(city.flow, peak_factor=Formula.parse(3))
        )
        tree, nodes = Tree.fixed(city), city.nodes
        found = run(
            "pysewer",
            {
                "people": nodes.loads[:, 1],
                "ground": nodes.ground,
                "up": tree.up,
                "down": tree.down,
                "length": tree.length,
                "sizes": city.rules.catalogue,
            },
        )
        diameter, up, down = np.array(found["design"]).T
        audit, result = (
            gpusewer.check(city, tree.design(diameter, nodes.ground[tree.up] - up, nodes.ground[tree.down] - down)),
            ours(city),
        )
        theirs = (
            f"{audit.cost:,.0f} | {len(audit.violations):,} | {found['seconds']:.1f} | {found['without_flows']:.1f}"
        )
        print(
            f"| {pipes:,} | {theirs} | {result.cost:,.0f} | {result.seconds:.2f} | {found['seconds'] / result.seconds:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    parts = {"install": lambda: list(map(install, PEERS)), "swarms": swarms, "sizing": sizing}
    for part in sys.argv[1:] or parts:
        parts[part]()
