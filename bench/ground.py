"""How well the defaults converge on real ground and at real size. Prints the last tables of docs/benchmarks.md.

python -m bench.ground trees | seeds FOLDER | city | town
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import gpusewer
from bench.commands import command, timed_optimize
from tests.support.level_search import SmallTree, cheapest_on_the_grid
from tests.support.sources import write_town

TREES = 200
SEEDS = 5
SECONDS = 60
LINKS = 10_000
BLOCK = 80.0  # m
BLOCKS = 70  # along one side, which gives about LINKS
HILLS = ((4000, 10.0), (1500, 5.0), (600, 1.6))  # wavelength and height, m: twice a generated city's
TILT = 0.002


def trees(scratch: Path) -> None:
    ratios, gaps, missed, impossible = [], [], 0, 0
    for seed in range(TREES):
        tree = SmallTree.seeded(seed)
        rival = cheapest_on_the_grid(tree, phase=0.007 * (seed % 2))
        try:
            result = gpusewer.optimize(tree.problem(scratch / str(seed)))
        except gpusewer.NoDesignError:
            missed += rival < np.inf
            impossible += rival == np.inf
            continue
        ratios.append(result.cost / rival)
        gaps.append(result.gap)
    print(f"{len(ratios)} solved, {impossible} without a design, {missed} missed.")
    print(f"At worst {max(ratios):.4f} times the separate search, and a gap of {max(gaps):.2%}.")


def show_runs(problem: Path, runs: list[tuple[int, int]]) -> None:
    """A run is a seed and its seconds."""
    print(f"{len(gpusewer.load(problem).links):,} links")
    print("| seed | `--seconds` | cost | above the best | whole command, s | peak memory, MB |")
    print("| --: | --: | --: | --: | --: | --: |")
    timings = [timed_optimize(problem, "--seed", seed, "--seconds", seconds) for seed, seconds in runs]
    best = min(timing.summary["cost"] for timing in timings)
    for (seed, seconds), timing in zip(runs, timings, strict=True):
        cost = timing.summary["cost"]
        effort = f"{timing.seconds:.0f} | {timing.megabytes:,.0f}"
        print(f"| {seed} | {seconds} | {cost:,.0f} | {cost / best - 1:.2%} | {effort} |")


def rolling_ground(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    random = np.random.default_rng(1)
    ground = 50 + TILT * np.hypot(x, y)
    for wavelength, height in HILLS * 2:
        angle, phase = random.uniform(0, 2 * np.pi, 2)
        ground += height / 2 * np.sin((x * np.cos(angle) + y * np.sin(angle)) * 2 * np.pi / wavelength + phase)
    return ground


def write_street_grid(folder: Path) -> Path:
    """With houses on nine streets in ten."""
    random = np.random.default_rng(1)
    corners = np.stack(np.mgrid[: BLOCKS + 1, : BLOCKS + 1], axis=-1) * BLOCK
    corners += random.uniform(-0.1, 0.1, corners.shape) * BLOCK
    eastwards = np.stack([corners[:-1], corners[1:]], axis=2).reshape(-1, 2, 2)
    northwards = np.stack([corners[:, :-1], corners[:, 1:]], axis=2).reshape(-1, 2, 2)
    streets = np.vstack([eastwards, northwards])
    lived_in = streets[random.random(len(streets)) < 0.9]
    houses = np.vstack([share * lived_in[:, 0] + (1 - share) * lived_in[:, 1] for share in (0.2, 0.4, 0.6, 0.8)])
    return write_town(folder, streets, rolling_ground, houses, corners[0, 0], cell=5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["trees", "seeds", "city", "town"])
    parser.add_argument("folder", nargs="?", type=Path, help="streets and terrain, for seeds")
    asked = parser.parse_args()
    short_and_long = [(1, SECONDS), (2, SECONDS), (1, 10 * SECONDS)]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        problem = scratch / "problem"
        if asked.part == "trees":
            trees(scratch)
        elif asked.part == "seeds":
            command("init", asked.folder, "--out", problem)
            show_runs(problem, [(seed, SECONDS) for seed in range(1, SEEDS + 1)])
        elif asked.part == "city":
            command("examples", "city", "--pipes", LINKS, "--layout", "all-links", "--out", problem)
            show_runs(problem, short_and_long)
        else:
            command("init", write_street_grid(scratch / "town"), "--out", problem)
            show_runs(problem, short_and_long)


if __name__ == "__main__":
    main()
