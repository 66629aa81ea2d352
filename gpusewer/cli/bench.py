"""gpusewer bench"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from gpusewer.cli.output import Json, say, say_json, say_table, tell


def bench(
    out: Annotated[Path, Option(help="The folder for bench.json and bench.png.")] = Path("results/bench"),
    quick: Annotated[bool, Option("--quick", help="Small networks and populations only.")] = False,
    json: Json = False,
) -> None:
    """Measure the evaluator on every back end that works here."""
    from gpusewer.io.atomic import require_writable
    from gpusewer.study.throughput import measure, save

    require_writable(out)
    found = measure(quick, tell)
    save(found, out)
    if json:
        say_json(found)
        return
    say_table(list(found["hardware"].items()), 2)
    rows = [
        (
            *(row[key] for key in ("network", "encoding", "backend")),
            *(f"{row[key]:,.0f}" for key in ("pipes", "population", "designs_per_second")),
            *(f"{row[key]:,.2f}" for key in ("ns_per_pipe", "times_numpy")),
        )
        for row in found["rows"]
    ]
    say()
    say_table([("network", "encoding", "back end", "pipes", "population", "designs/s", "ns/pipe", "x numpy"), *rows], 3)
    say(f"Wrote {out / 'bench.json'} and {out / 'bench.png'}")
