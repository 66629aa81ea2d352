"""The dynamic-wave kernel beside EPA's engine: its speed, how its time grows, and how well the two agree.

python -m bench.storm_kernel SHARED [speed] [growth] [agreement]. SHARED holds cases/upgrade and swmm.
"""

import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import gpusewer
from bench.engine_script import model_bytes, run_engine
from bench.upgrades import cases
from gpusewer.backends import open_backend
from gpusewer.sources.draft import Request
from gpusewer.sources.presets import load_preset
from gpusewer.storm.support import beyond_the_kernel
from gpusewer.upgrade.creating import create_upgrade_problem
from gpusewer.upgrade.judge import ENGINE, Judge
from tests.support.storms import storm_sections, town_with_everything
from tests.support.upgrades import Agreement, random_designs, upgrade_problem

CANDIDATES, TURNS = 16, 5
MOST_ENGINE_SECONDS = 30  # for the candidates of one model
NUDGE = 1e-4  # m
GRID_SIDE, TOWNS = 9, 4


def seconds_of(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def speed(shared, folder):
    """The same candidates, whole storms, the model's own step and one core each. They take turns."""
    print("\n| case | engine ÷ `cpu`, for each core | the least and the most of five turns |\n| --- | --: | --: |")
    for name, problem in cases(shared, folder):
        evaluator = gpusewer.StormEvaluator(problem, "cpu", threads=1)
        designs = random_designs(evaluator._choices, CANDIDATES)
        models = [model_bytes(evaluator._choices, design) for design in designs.T]
        evaluator(designs.T)
        ratios = []
        for _ in range(TURNS):
            engine = kernel = 0
            for model in models:
                engine += run_engine(model, problem.site, folder)[2]
                kernel += seconds_of(lambda: evaluator(designs.T)) / CANDIDATES  # noqa: B023
            ratios.append(engine / kernel)
        print(f"| {name} | {np.median(ratios):.0f} | {min(ratios):.0f}, {max(ratios):.0f} |", flush=True)


def copies_of(sections, count):
    """So many towns in one model, so that the work for each link stays the same."""
    names = {
        row.split()[0] for part in ("JUNCTIONS", "OUTFALLS", "CONDUITS", "SUBCATCHMENTS") for row in sections[part]
    }

    def renamed(row, copy):
        return " ".join(f"{word}.{copy}" if word in names else word for word in row.split())

    return {
        part: [renamed(row, copy) for copy in range(count) for row in rows]
        if rows and rows[0].split()[0] in names
        else rows
        for part, rows in sections.items()
    }


def growth(shared, folder):
    print("\n| links | time for each link ÷ that of the first row |\n| --: | --: |")
    town = storm_sections(1, tide=False, pond=False, side=GRID_SIDE)
    town["OPTIONS"] += ["END_TIME 01:00:00", "ROUTING_STEP 3", "VARIABLE_STEP 0.75"]
    evaluators = [
        gpusewer.StormEvaluator(upgrade_problem(folder / "copies", copies_of(town, count)), "cpu", threads=1)
        for count in (1, 3, 10, 30, 105)
    ]
    links = np.array([len(each._judge.problem.model.links) for each in evaluators])
    populations = [np.zeros((open_backend("cpu").lanes, len(each.genes))) for each in evaluators]
    turns = [
        [seconds_of(lambda: each(genes)) for each, genes in zip(evaluators, populations, strict=True)]  # noqa: B023
        for _ in range(TURNS)
    ]
    for count, each in zip(links, times := np.min(turns, axis=0) / links, strict=True):
        print(f"| {count:,} | {each / times[0]:.2f} |")


def real_models(shared, folder):
    for path in sorted((shared / "swmm").glob("*.inp")):
        shutil.rmtree(folder / "real", ignore_errors=True)
        try:
            create_upgrade_problem([path], folder / "real", Request(load_preset("default")))
        except gpusewer.InputError as error:
            print(f"({path.stem}: {str(error)[:120]})")
            continue
        yield path.stem, gpusewer.load(folder / "real")


def agreement_row(name, problem):
    kernel, engine = Judge(problem, "cpu", None), Judge(problem, ENGINE, None)
    designs = random_designs(kernel.choices, 2 * CANDIDATES)
    pair_seconds = seconds_of(lambda: engine.assess(designs[:, :2]))
    designs = designs[:, : max(8, int(2 * MOST_ENGINE_SECONDS / pair_seconds))]
    found, expected = kernel.assess(designs), engine.assess(designs)
    engine.choices.values[:, 1:] += NUDGE
    pairs = zip(Agreement.of(found, expected), Agreement.of(engine.assess(designs), expected), strict=True)
    cells = " | ".join(f"{100 * ours:.1f} ({100 * its_own:.1f})" for ours, its_own in pairs)
    print(f"| {name} | {designs.shape[1]} | {cells} | {found.unstable.sum()}, {expected.unstable.sum()} |", flush=True)


def agreement(shared, folder):
    """In brackets, the engine beside itself with every new pipe a tenth of a millimetre larger."""
    print("\n| model | candidates | peak flows, % | peak levels, cm | flood volume, % | unstable: kernel, engine |")
    print("| --- |" + " --: |" * 5)
    for name, problem in cases(shared, folder):
        agreement_row(name, problem)
    for seed in range(TOWNS):
        agreement_row(f"every element, seed {seed}", upgrade_problem(folder / "town", town_with_everything(seed)))
    for name, problem in real_models(shared, folder):
        if faults := beyond_the_kernel(problem.model):
            print(f"({name}: {'; '.join(faults)})")
        else:
            agreement_row(name, problem)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpusewer.InputWarning)
    print(open_backend("cpu").description)
    parts = {part.__name__: part for part in (speed, growth, agreement)}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[2:] or parts:
            parts[part](Path(sys.argv[1]), Path(scratch))
