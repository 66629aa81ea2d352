"""Runs the checks and the benchmark on this machine's GPU, and writes one file that its owner can send us.

python start.py gpu-report [--out FILE] [--quick]
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gpusewer
from gpusewer.backends import open_backend
from gpusewer.backends.nvidia import find_card
from gpusewer.io.atomic import require_writable, whole_file
from gpusewer.study.throughput import measure

FORMAT = 1
ROOT = Path(__file__).parents[1]
KEPT_LINES = 200  # of a command's output


def output_of(*arguments: str) -> dict[str, Any]:
    """Without the names of this machine's folders."""
    done = subprocess.run([sys.executable, "-m", *arguments], cwd=ROOT, capture_output=True, text=True)
    text = (done.stdout + done.stderr).replace(str(ROOT), ".").replace(str(Path.home()), "~")
    return {"status": done.returncode, "output": text.splitlines()[-KEPT_LINES:]}


def methods(quick: bool) -> list[dict[str, Any]]:
    """Each at its defaults on both back ends, after a first short run that compiles and checks its kernels."""
    fixed = {"mays-wenzel": gpusewer.load("mays-wenzel")}
    fixed |= {} if quick else {f"city-{pipes}": gpusewer.generate_city(pipes) for pipes in (1000, 10_000)}
    runs = [(name, problem, method) for name, problem in fixed.items() for method in ("hs", "pso", "aco", "sa")]
    runs += [] if quick else [("li-matthew/layout", gpusewer.load("li-matthew/layout"), "aco-tga-nlp")]
    rows = []
    for name, problem, method in runs:
        for backend in ("cuda", "cpu"):
            print(f"{name}, {method}, {backend}", file=sys.stderr)
            rows.append(
                {"network": name, "method": method, "backend": backend}
                | attempt(timed_run, problem, method, backend, quick)
            )
    return rows


def timed_run(problem: gpusewer.Problem, method: str, backend: str, quick: bool) -> dict[str, Any]:
    began = time.perf_counter()
    gpusewer.optimize(problem, method, backend=backend, evaluations=2000)
    first_use = time.perf_counter() - began
    result = gpusewer.optimize(problem, method, backend=backend, evaluations=20_000 if quick else None)
    return {
        "first_use_seconds": first_use,
        "seconds": result.seconds,
        "evaluations": result.evaluations,
        "cost": result.cost,
    }


def attempt(work: Callable[..., Any], *arguments: Any) -> Any:
    """A failure is the most useful thing that a report can hold."""
    try:
        return work(*arguments)
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/gpu-report.json"))
    parser.add_argument("--quick", action="store_true", help="small runs, and only the tests of the search kernels")
    asked = parser.parse_args()
    require_writable(asked.out.parent)
    parts: dict[str, Callable[[], Any]] = {
        "card": lambda: str(find_card()),
        "device": lambda: open_backend("cuda").description,
        "doctor": lambda: output_of("gpusewer", "doctor"),
        "tests": lambda: output_of(
            "pytest", "-q", "-m", "gpu", *(["tests/search", "-k", "twins"] if asked.quick else [])
        ),
        "evaluator": lambda: measure(asked.quick, lambda line: print(line, file=sys.stderr)),
        "methods": lambda: methods(asked.quick),
    }
    report: dict[str, Any] = {"format": FORMAT, "gpusewer": gpusewer.__version__}
    for name, part in parts.items():
        print(f"{name} …", file=sys.stderr)
        report[name] = attempt(part)
        with whole_file(asked.out) as spare:  # after each part, in case the next one hangs the device
            spare.write_text(json.dumps(report, indent=1) + "\n", encoding="utf-8")
    print(f"Wrote {asked.out.resolve()}. Please attach it to an issue.")


if __name__ == "__main__":
    main()
