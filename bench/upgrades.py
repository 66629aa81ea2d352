"""The search for an upgrade beside a script round the engine, and its methods beside each other.

python -m bench.upgrades SHARED [script] [methods]. SHARED holds cases/upgrade. Prints tables of docs/upgrades.md.
"""

import itertools
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import gpusewer
from bench.engine_script import Script
from gpusewer.solve.methods import UPGRADE_METHODS
from tests.support.storms import engine_report, storm_sections
from tests.support.upgrades import upgrade_problem

CASES = ("tree", "loops-and-tide")
TOWNS, TOWN_SIDE = 5, 8
SEARCH_SHARE = 0.55  # of the script's time; the rest is for the loads and the engine's last word
METHOD_SEEDS, METHOD_SECONDS = 3, 5


def cases(shared, folder):
    for name in CASES:
        yield name, upgrade_problem(folder / name, (shared / "cases" / "upgrade" / name / "model.inp").read_bytes())


def towns(folder):
    """Street grids with loops, and every second one with a tide."""
    for seed in itertools.count(1):
        sections = storm_sections(seed, tide=seed % 2 == 0, pond=False, side=TOWN_SIDE)
        sections["OPTIONS"] += ["END_TIME 01:30:00", "ROUTING_STEP 3", "VARIABLE_STEP 0.75"]
        yield f"town {seed}", upgrade_problem(folder / str(seed), sections)


def against_the_script(name, problem, folder):
    """Each has one core. Gives the share that is saved, or None where the script has no design."""
    rival, started = Script(problem), time.perf_counter()
    price, seconds = rival.solve(), time.perf_counter() - started
    if price is None:
        print(f"({name}: the script cannot stop the flooding)", flush=True)
        return None
    result = gpusewer.optimize(problem, seconds=SEARCH_SHARE * seconds, threads=1, backend="cpu")
    result.export(folder / "upgraded.inp")
    saving, flooded = 1 - result.cost / price, len(engine_report(folder / "upgraded.inp").flooded)
    ours = f"{result.cost:,.0f} | {result.evaluations:,} | {result.seconds / seconds:.2f} | {saving:.1%} | {flooded}"
    print(f"| {name} | {len(problem.model.links)} | {price:,.0f} | {rival.runs} | {seconds:.0f} | {ours} |", flush=True)
    return saving


def script(shared, folder):
    print(
        "| model | links | the script | its runs | its seconds | `optimize` | evaluations | time ÷ the script's | cheaper by | nodes that flood |"
    )
    print("| --- |" + " --: |" * 9)
    savings = [against_the_script(*each, folder) for each in cases(shared, folder)]
    in_towns = (against_the_script(*each, folder) for each in towns(folder))
    savings += itertools.islice((saving for saving in in_towns if saving is not None), TOWNS)
    print(f"Cheaper by {np.mean(savings):.1%} on average, and by {min(savings):.1%} at the least.")


def methods(shared, folder):
    problems = dict([*cases(shared, folder), *itertools.islice(towns(folder), 2)])
    study = gpusewer.compare(problems, UPGRADE_METHODS, seeds=METHOD_SEEDS, seconds=METHOD_SECONDS, backend="cpu")
    table = study.table
    for method in UPGRADE_METHODS:
        own = table["method"] == method
        print(
            f"{method}: {table['above_best_percent'][own].mean():.2f} % above the best; {table['valid'][own].sum()} valid"
        )
    print(study)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (script, methods)}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[2:] or parts:
            parts[part](Path(sys.argv[1]), Path(scratch))
