"""gpusewer examples"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gpusewer
from gpusewer.cli.output import say, say_table
from gpusewer.errors import InputError


def examples(
    name: Annotated[str | None, Argument(help='A bundled network to copy, or "city" for a generated one.')] = None,
    out: Annotated[Path | None, Option(help="The folder to write it to.")] = None,
    pipes: Annotated[int, Option(help="Of a city.")] = 1000,
    seed: Annotated[int, Option(help="Of a city.")] = 1,
    layout: Annotated[str, Option(help="Of a city: fixed, all-links or spanning-tree.")] = "fixed",
) -> None:
    """List the bundled networks, or write one to a folder."""
    from gpusewer.io.atomic import require_empty, whole_folder
    from gpusewer.io.examples import examples as bundled
    from gpusewer.io.problem_file import write_problem

    if name is None and out is None:
        problems = {name: gpusewer.load(path) for name, path in bundled().items()}
        say_table(
            [
                ("name", "title", "layout", "pipes"),
                *((name, p.name, p.layout, str(len(p.links))) for name, p in problems.items()),
            ],
            3,
        )
        return
    if name is None or out is None:
        raise InputError("to write a network, give both its name and --out")
    require_empty(out)
    with whole_folder(out) as new:
        write_problem(gpusewer.generate_city(pipes, seed, layout) if name == "city" else gpusewer.load(name), new)
    say(f"Wrote {out / 'problem.toml'}")
