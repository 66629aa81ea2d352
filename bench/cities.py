"""Time, memory and gap of the whole `optimize` command on generated cities: python -m bench.cities"""

import tempfile
from pathlib import Path

from bench.commands import command, timed_optimize

WARM_UP = 100  # pipes; that run only compiles


def main() -> None:
    print("| pipes | seconds | of them optimising | peak memory, MB | gap | pumps' share of the cost |")
    print("| --: | --: | --: | --: | --: | --: |")
    with tempfile.TemporaryDirectory() as name:
        for pipes in (WARM_UP, 10_000, 100_000):
            city = Path(name) / str(pipes)
            command("examples", "city", "--pipes", pipes, "--out", city)
            timing = timed_optimize(city)
            summary = timing.summary
            pumps = (summary["breakdown"]["pumps"] + summary["breakdown"]["operation"]) / summary["cost"]
            effort = f"{timing.seconds:.1f} | {summary['seconds']:.1f} | {timing.megabytes:,.0f}"
            if pipes > WARM_UP:
                print(f"| {pipes:,} | {effort} | {summary['gap']:.3%} | {pumps:.0%} |")


if __name__ == "__main__":
    main()
