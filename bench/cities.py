"""Time, memory and gap of the whole `optimize` command on generated cities: python bench/cities.py"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

GPUSEWER = [sys.executable, "-m", "gpusewer"]


def main():
    print(
        "| pipes | seconds | of them optimising | peak memory, MB | gap | pumps' share of the cost |\n| --: | --: | --: | --: | --: | --: |"
    )
    with tempfile.TemporaryDirectory() as name:
        for pipes in (100, 10_000, 100_000):  # the first only compiles
            city, out = Path(name) / f"{pipes}", Path(name) / f"{pipes}-result"
            subprocess.run(
                [*GPUSEWER, "examples", "city", "--pipes", str(pipes), "--out", city],
                check=True,
                stdout=subprocess.DEVNULL,
            )
            start = time.perf_counter()
            _, status, usage = os.wait4(
                subprocess.Popen([*GPUSEWER, "optimize", city, "--out", out], stdout=subprocess.DEVNULL).pid, 0
            )
            took, summary = time.perf_counter() - start, json.loads((out / "summary.json").read_text())
            assert status == 0 and summary["feasible"]
            pumps = (summary["breakdown"]["pumps"] + summary["breakdown"]["operation"]) / summary["cost"]
            if pipes > 100:
                print(
                    f"| {pipes:,} | {took:.1f} | {summary['seconds']:.1f} | {usage.ru_maxrss / 1024:,.0f} | {summary['gap']:.3%} | {pumps:.0%} |"
                )


if __name__ == "__main__":
    main()
