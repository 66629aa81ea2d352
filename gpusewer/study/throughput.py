"""Measures the evaluator: every back end on the same candidates, checked against NumPy before it is timed."""

from __future__ import annotations

import json
import platform
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.backends import BACKENDS, open_backend
from gpusewer.backends.device_arrays import as_host_array
from gpusewer.backends.processor import processor_name
from gpusewer.errors import BackendError
from gpusewer.evaluate.evaluator import Evaluator
from gpusewer.evaluate.genes import ENCODINGS
from gpusewer.io.atomic import whole_file
from gpusewer.io.problem_file import load
from gpusewer.sources.city import generate_city

FORMAT = 1
_MOST_GENES = 45_000_000  # in a population; ten times as many with a GPU


def random_population(evaluator: Evaluator, count: int) -> np.ndarray:
    """In the layout that is not copied."""
    low, high = (bound.astype(np.float32) for bound in evaluator.bounds)
    genes = np.random.default_rng(0).random((len(low), count), dtype=np.float32)
    genes *= (high - low)[:, None]
    genes += low[:, None]
    return genes.T


def side_by_side(evaluators: dict[str, Evaluator], population: np.ndarray, seconds: float) -> dict[str, float]:
    """The least time of a call for each; the first is the reference. They take turns, so that all meet the same noise."""
    resident = {name: each._scorer.backend.upload(population.T).T for name, each in evaluators.items()}
    best, expected = dict.fromkeys(evaluators, np.inf), None
    for turn in range(3):
        for name, evaluator in evaluators.items():
            if turn and best[name] > 4 * seconds:
                continue
            began = time.perf_counter()
            while True:
                start = time.perf_counter()
                cost = evaluator(resident[name]).cost
                evaluator._scorer.backend.wait()
                took = time.perf_counter() - start
                if best[name] == np.inf:
                    expected = as_host_array(cost) if expected is None else expected
                    if not np.isclose(as_host_array(cost), expected, rtol=1e-3).mean() > 0.97:
                        raise BackendError(
                            f"{name} does not give the costs that {next(iter(evaluators))} gives, so it was not timed"
                        )
                best[name] = min(best[name], took)
                if time.perf_counter() - began > seconds / 3:
                    break
    return best


def measure(quick: bool, tell: Callable[[str], None]) -> dict[str, Any]:
    hardware, names = {"processor": processor_name(), "system": f"{platform.system()} {platform.machine()}"}, []
    for name in reversed(BACKENDS):
        with suppress(BackendError):
            hardware[name] = open_backend(name).description
            names.append(name)
    networks = {name: load(name) for name in ("mays-wenzel", "grid-144")[: 1 if quick else 2]}
    networks |= {f"city-{pipes}": generate_city(pipes) for pipes in (() if quick else (1000, 10_000))}
    rows = []
    for (network, problem), encoding in product(networks.items(), ENCODINGS):
        tell(f"{network}, {encoding}")
        evaluators, pipes = {name: Evaluator(problem, encoding, name) for name in names}, len(problem.links)
        for count in (1000, 16_000) if quick else (1000, 16_000, 256_000):
            if count * pipes <= _MOST_GENES * (10 if "cuda" in names else 1):
                times = side_by_side(evaluators, random_population(evaluators["numpy"], count), 0.05 if quick else 0.3)
                case = {"network": network, "pipes": pipes, "encoding": encoding, "population": count}
                rows += [
                    case
                    | {
                        "backend": name,
                        "designs_per_second": count / took,
                        "ns_per_pipe": took / count / pipes * 1e9,
                        "times_numpy": times["numpy"] / took,
                    }
                    for name, took in times.items()
                ]
    return {"format": FORMAT, "hardware": hardware, "rows": rows}


def save(found: dict[str, Any], folder: Path) -> None:
    from matplotlib.figure import Figure

    with whole_file(folder / "bench.json") as spare:
        spare.write_text(json.dumps(found, indent=2) + "\n", encoding="utf-8")
    figure, networks = (
        Figure(figsize=(14, 4.2), layout="constrained"),
        list(dict.fromkeys(row["network"] for row in found["rows"])),
    )
    for axes, encoding in zip(figure.subplots(1, len(ENCODINGS), sharey=True), ENCODINGS, strict=True):
        for (colour, network), (backend, style) in product(
            enumerate(networks), zip(BACKENDS, ("s-.", "o-", "x:"), strict=True)
        ):
            rows = [
                row
                for row in found["rows"]
                if (row["network"], row["encoding"], row["backend"]) == (network, encoding, backend)
            ]
            if rows:
                speeds = [1e3 / row["ns_per_pipe"] for row in rows]
                axes.loglog(
                    [row["population"] for row in rows],
                    speeds,
                    style,
                    color=f"C{colour}",
                    label=f"{network}, {backend}",
                )
        axes.set(title=encoding, xlabel="candidates in a launch")
    figure.supylabel("million pipes a second")
    figure.suptitle(found["hardware"].get("cuda") or found["hardware"]["processor"])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", fontsize=8)
    with whole_file(folder / "bench.png") as spare:
        figure.savefig(spare, dpi=110)
