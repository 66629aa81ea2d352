"""gpusewer init"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gpusewer.cli.output import progress_bar, say

_LAYER = "[FILE:]LAYER"


def init(
    source: Annotated[
        list[Path], Argument(help="A SWMM model, a workbook, CSV tables, GIS layers, or a folder of them.")
    ],
    out: Annotated[Path, Option(help="The folder for problem.toml and its tables.")],
    rules: Annotated[
        str, Option(metavar="PRESET", help="default, ten-states, cpheeo, gb-50014, nbr-9649 or dwa-a110.")
    ] = "default",
    upgrade: Annotated[
        bool,
        Option("--upgrade", help="For SWMM: keep the network, and replace only enough pipes to stop its flooding."),
    ] = False,
    layout: Annotated[str | None, Option(help="fixed, all-links or spanning-tree.")] = None,
    inflow_lps: Annotated[float | None, Option(min=0, help="Add this mean flow at every manhole.")] = None,
    flows: Annotated[
        str,
        Option(
            help="For SWMM: dry (dry-weather flows), engine (peaks of a run) or auto. For sheets, what their loads are: own,"
            " running, own-peak or running-peak."
        ),
    ] = "auto",
    units: Annotated[
        list[str] | None,
        Option(
            metavar="[KIND=]UNIT",
            help="Of figures that name none: m or ft; or for one kind, as in level=ft. The kinds: length, level, coordinates,"
            " terrain, diameter, flow, area.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        Option(metavar="MEANING=HEADER", help='Names a column, as in "length_ft=Run", from=C:C or ignore=Notes.'),
    ] = None,
    no_data: Annotated[list[float] | None, Option(help="A value that means that none is given.")] = None,
    trust_values: Annotated[bool, Option("--trust-values", help="Take values that look absurd.")] = False,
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
    pipes: Annotated[str | None, Option(metavar=_LAYER, help="The layer or the sheet that holds the pipes.")] = None,
    manholes: Annotated[str | None, Option(metavar=_LAYER, help="The one that holds the manholes.")] = None,
    streets: Annotated[str | None, Option(metavar=_LAYER, help="The layer that holds the streets.")] = None,
    buildings: Annotated[str | None, Option(metavar=_LAYER, help='For streets: points or outlines, or "none".')] = None,
    boundary: Annotated[
        str | None, Option(metavar=_LAYER, help="For streets: the area to serve. Also as WEST,SOUTH,EAST,NORTH.")
    ] = None,
    along: Annotated[
        list[str] | None, Option(metavar="KIND", help="For streets: lay sewers along this kind too, such as track.")
    ] = None,
    terrain: Annotated[
        list[Path] | None, Option(help="For GIS: a raster of ground levels. Repeat it for tiles, or name their folder.")
    ] = None,
    outfall: Annotated[list[str] | None, Option(help="A node's name; for streets, X,Y or a layer of points.")] = None,
    people: Annotated[float, Option(min=0, help="In a building that states no population.")] = 4.0,
    snap: Annotated[float, Option(min=0.001, help="For GIS: join ends that are this near, in m.")] = 2.0,
    text_encoding: Annotated[str | None, Option(help="Of text files, where it cannot be told.")] = None,
    decimal: Annotated[str | None, Option(help='The decimal mark, "." or ",", where it cannot be told.')] = None,
) -> None:
    """Turn the files that you have into a problem."""
    from gpusewer.io.table import Dialect
    from gpusewer.sources import create_problem
    from gpusewer.sources.draft import Request
    from gpusewer.sources.page import PAGE_FILE
    from gpusewer.sources.presets import load_preset

    request = Request(
        preset=load_preset(rules),
        layout=layout,
        inflow_lps=inflow_lps,
        flows=flows,
        terrain=tuple(terrain or ()),
        streets=streets,
        pipes=pipes,
        manholes=manholes,
        boundary=boundary,
        along=tuple(along or ()),
        units=tuple(units or ()),
        columns=tuple(column or ()),
        trust_values=trust_values,
        buildings=buildings,
        outfalls=tuple(outfall or ()),
        people=people,
        snap=snap,
        dialect=Dialect(text_encoding, decimal, no_data=tuple(no_data or ())),
        keep=tuple(keep or ()),
        redesign=tuple(redesign or ()),
        pumps=pumps,
    )
    with progress_bar():
        if upgrade:
            from gpusewer.upgrade.creating import create_upgrade_problem

            log = create_upgrade_problem(source, out, request)
        else:
            log = create_problem(source, out, request)
    for title, lines in (("Read", log.read), ("Assumed", log.assumed), ("Left out", log.left_out)):
        say(f"{title}:")
        for line in lines or ["Nothing."]:
            say(f"  - {line}")
    if not upgrade:
        say(f"Open {out / PAGE_FILE} to see what was read.")
    say(f'Wrote {out / "problem.toml"}. Read its rules and prices, then run: gpusewer optimize "{out}"')
