"""gpusewer init"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gpusewer.cli.output import progress_bar, say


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
    keep: Annotated[
        list[str] | None, Option(metavar="NAME", help="For SWMM: a conduit or a node that stays as it is.")
    ] = None,
    redesign: Annotated[
        list[str] | None,
        Option(metavar="NAME", help='For SWMM: a tank or a throttle that is designed like any sewer; "*" for all.'),
    ] = None,
    pumps: Annotated[
        bool | None, Option(help="Allow new pumps. By default, for any source but a SWMM model.", show_default=False)
    ] = None,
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

    request = Request(
        preset=load_preset(rules),
        layout=layout,
        inflow_lps=inflow_lps,
        flows=flows,
        terrain=terrain,
        buildings=buildings,
        outfalls=tuple(outfall or ()),
        people=people,
        snap=snap,
        dialect=Dialect(text_encoding, decimal),
        keep=tuple(keep or ()),
        redesign=tuple(redesign or ()),
        pumps=pumps,
    )
    with progress_bar():
        log = create_problem(source, out, request)
    for title, lines in (("Read", log.read), ("Assumed", log.assumed), ("Left out", log.left_out)):
        say(f"{title}:")
        for line in lines or ["Nothing."]:
            say(f"  - {line}")
    say(f'Wrote {out / "problem.toml"}. Read its rules and prices, then run: gpusewer optimize "{out}"')
