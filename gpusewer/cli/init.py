"""gpusewer init"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gpusewer.cli.output import say, tell


def init(
    source: Annotated[
        list[Path], Argument(help="A SWMM model, a workbook, CSV tables, GIS layers, or a folder of them.")
    ],
    out: Annotated[Path, Option(help="The folder for problem.toml and its tables.")],
    rules: Annotated[
        str, Option(metavar="PRESET", help="default, ten-states, cpheeo, gb-50014, nbr-9649 or dwa-a110.")
    ] = "default",
    layout: Annotated[str | None, Option(help="fixed, all-links or spanning-tree.")] = None,
    inflow_lps: Annotated[float | None, Option(min=0, help="Add this mean flow at every manhole.")] = None,
    flows: Annotated[str, Option(help="For SWMM: dry (dry-weather flows), engine (peaks of a run) or auto.")] = "auto",
    terrain: Annotated[Path | None, Option(help="For GIS: a raster of ground levels.")] = None,
    buildings: Annotated[Path | None, Option(help="For streets: points or outlines.")] = None,
    outfall: Annotated[list[str] | None, Option(help="A node's name; for streets, X,Y or a file of points.")] = None,
    people: Annotated[float, Option(min=0, help="In a building that states no population.")] = 4.0,
    snap: Annotated[float, Option(min=0.001, help="For GIS: join ends that are this near, in m.")] = 2.0,
    text_encoding: Annotated[str | None, Option(help="Of text files, where it cannot be told.")] = None,
    decimal: Annotated[str | None, Option(help='The decimal mark, "." or ",", where it cannot be told.')] = None,
) -> None:
    """Turn the files that you have into a problem."""
    from gpusewer.io.table import Dialect
    from gpusewer.sources import create_problem
    from gpusewer.sources.draft import Request
    from gpusewer.sources.presets import load_preset

    dialect = Dialect(text_encoding, decimal)
    request = Request(
        load_preset(rules),
        layout,
        inflow_lps,
        flows,
        terrain,
        buildings,
        tuple(outfall or ()),
        people,
        snap,
        dialect,
        tell,
    )
    log = create_problem(source, out, request)
    for title, lines in (("Read", log.read), ("Assumed", log.assumed), ("Left out", log.left_out)):
        say(f"{title}:")
        for line in lines or ["Nothing."]:
            say(f"  - {line}")
    say(f'Wrote {out / "problem.toml"}. Read its rules and prices, then run: gpusewer optimize "{out}"')
