"""Whether designs from SWMM models hold in EPA's engine, by its own report. Prints the tables of docs/swmm.md.

python -m bench.in_the_engine models FOLDER | storms [FIRST_SEED COUNT]
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import gpusewer
from bench.commands import GPUSEWER
from gpusewer.swmm.model import Model
from gpusewer.swmm.text import InputFile
from tests.support.storms import engine_report, model_text, storm_sections

STORMS = 30
INFLOW_LPS = 20  # at each manhole of a model that has no loads


@dataclass(frozen=True)
class Outcome:
    before: dict[str, float]  # m³ at each flooded node
    after: dict[str, float]
    flooded_manholes: set[str]  # those of `after` that were designed
    pipes: int
    new_pumps: int
    deepest_before: float  # m, of the designed manholes
    deepest: float
    status: int
    summary: dict
    seconds: float  # of the whole optimize command
    sizing_seconds: float  # the same with --no-engine
    run_seconds: float  # of the model as it was, in the engine alone

    @property
    def in_runs(self) -> float:
        """All that the loop adds, but for its sizing."""
        return self.summary["engine"]["seconds"] / self.run_seconds

    @property
    def in_runs_with_sizing(self) -> float:
        return (self.seconds - self.sizing_seconds) / self.run_seconds

    @property
    def correction(self) -> float:
        return self.summary["cost"] / (self.summary["engine"]["uncorrected_cost"] or self.summary["cost"]) - 1


def timed(*arguments: object) -> tuple[subprocess.CompletedProcess[str], float]:
    start = time.perf_counter()
    done = subprocess.run([*GPUSEWER, *map(str, arguments)], capture_output=True, text=True, check=False)
    return done, time.perf_counter() - start


def design(source: Path, scratch: Path) -> Outcome | str:
    """Or why there is none."""
    problem, result, export = scratch / "problem", scratch / "result", scratch / "export" / "new.inp"
    done = timed("init", source, "--out", problem)[0]
    if "--inflow-lps" in done.stderr:
        done = timed("init", source, "--out", problem, "--inflow-lps", INFLOW_LPS)[0]
    if done.returncode:
        return done.stderr.strip().splitlines()[-2].replace(f"{source.parent}/", "")
    start = time.perf_counter()
    before = engine_report(source).flooded
    run_seconds = time.perf_counter() - start
    sizing_seconds = timed("optimize", problem, "--out", result, "--no-engine")[1]
    done, seconds = timed("optimize", problem, "--out", result)
    timed("export", result, "--to", export)
    after, manholes = engine_report(export).flooded, set(gpusewer.read_design(result).from_nodes)
    old, new = (Model(InputFile(path.read_bytes(), str(path))) for path in (source, export))
    depths = [max(node.depth for node in model.nodes.values() if node.name in manholes) for model in (old, new)]
    return Outcome(
        before=before,
        after=after,
        flooded_manholes=manholes & set(after),
        pipes=len(gpusewer.read_design(result)),
        new_pumps=len(new.file.sections["PUMP"]) - len(old.file.sections["PUMP"]),
        deepest_before=depths[0],
        deepest=depths[1],
        status=done.returncode,
        summary=json.loads((result / "summary.json").read_text()),
        seconds=seconds,
        sizing_seconds=sizing_seconds,
        run_seconds=run_seconds,
    )


def flooding(volumes: dict[str, float]) -> str:
    return f"{len(volumes)}, {sum(volumes.values()):,.0f}"


def show(outcomes: dict[str, Outcome]) -> None:
    print("| model | pipes | exit | flooded before: nodes, m³ | after | of them designed | new pumps ", end="")
    print(
        "| deepest manhole, m: before, after | cost | of it for corrections | runs | `optimize`, s | loop ÷ one run | with its sizing |"
    )
    print("| --- |" + " --: |" * 13)
    for name, each in outcomes.items():
        floods = f"{flooding(each.before)} | {flooding(each.after)} | {len(each.flooded_manholes)}"
        built = f"{each.new_pumps} | {each.deepest_before:.1f}, {each.deepest:.1f} | {each.summary['cost']:,.0f}"
        effort = f"{each.summary['engine']['runs']} | {each.seconds:.1f} | {each.in_runs:.1f}"
        effort += f" | {each.in_runs_with_sizing:.1f}"
        print(f"| {name} | {each.pipes} | {each.status} | {floods} | {built} | {each.correction:.1%} | {effort} |")
    for name, each in outcomes.items():
        for cause in each.summary["engine"]["causes"]:
            print(f"{name}: {cause}")
        if bool(each.status) != bool(each.flooded_manholes):
            print(f"{name}: THE EXIT CODE DISAGREES WITH THE ENGINE'S REPORT")


def models(folder: Path, scratch: Path) -> None:
    copy, outcomes = shutil.copytree(folder, scratch / "models"), {}
    for source in sorted(copy.glob("*.inp")):
        outcome = design(source, scratch / source.stem)
        if isinstance(outcome, str):
            print(f"{source.stem}: {outcome}", flush=True)
        else:
            outcomes[source.stem] = outcome
    show(outcomes)


def storms(seeds: range, scratch: Path) -> None:
    outcomes = {}
    for seed in seeds:
        (folder := scratch / str(seed)).mkdir()
        (folder / "model.inp").write_text(model_text(storm_sections(seed)))
        outcome = design(folder / "model.inp", folder)
        assert isinstance(outcome, Outcome), outcome
        outcomes[f"seed {seed}"] = outcome
    show(outcomes)
    found = list(outcomes.values())
    print(f"\n{sum(not each.status and not each.flooded_manholes for each in found)} of {len(found)} hold.")
    for option in ("SURCHARGE_METHOD SLOT", "ROUTING_STEP", "start filled"):
        count = sum(any(option in text for text in each.summary["engine"]["corrections"]) for each in found)
        print(f"{option}: {count}")
    figures = {
        "corrections, %": [100 * each.correction for each in found],
        "runs": [each.summary["engine"]["runs"] for each in found],
        "loop ÷ one run": [each.in_runs for each in found],
        "with its sizing": [each.in_runs_with_sizing for each in found],
    }
    for what, values in figures.items():
        print(f"{what}: median {np.median(values):.1f}, mean {np.mean(values):.1f}, most {max(values):.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    kinds = parser.add_subparsers(dest="kind", required=True)
    kinds.add_parser("models").add_argument("folder", type=Path)
    seeded = kinds.add_parser("storms")
    seeded.add_argument("first_seed", type=int, nargs="?", default=1)
    seeded.add_argument("count", type=int, nargs="?", default=STORMS)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if given.kind == "models":
            models(given.folder, Path(scratch))
        else:
            storms(range(given.first_seed, given.first_seed + given.count), Path(scratch))


if __name__ == "__main__":
    main()
