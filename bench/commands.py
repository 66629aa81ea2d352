"""Runs gpusewer's commands as a user would, and measures them from outside."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

GPUSEWER = [sys.executable, "-m", "gpusewer"]


@dataclass(frozen=True)
class Timing:
    summary: dict[str, Any]
    seconds: float
    megabytes: float  # at the peak


def command(*arguments: object) -> None:
    subprocess.run([*GPUSEWER, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def timed_optimize(problem: Path, *options: object) -> Timing:
    with tempfile.TemporaryDirectory() as out:
        arguments = map(str, ("optimize", problem, "--out", out, *options))
        start = time.perf_counter()
        process = subprocess.Popen([*GPUSEWER, *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise SystemExit(f"optimize failed on {problem}")
        return Timing(json.loads(Path(out, "summary.json").read_text()), seconds, usage.ru_maxrss / 1024)
