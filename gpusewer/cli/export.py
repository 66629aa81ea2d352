"""gpusewer export"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import gpusewer
from gpusewer.cli.output import say, tell

ResultArgument = Annotated[Path, typer.Argument(help="A result folder.")]


def export(
    result: ResultArgument,
    to: Annotated[
        list[Path],
        typer.Option(help="A file ending in .inp, .gpkg, .geojson, .dxf, .xml (LandXML), .xlsx, .csv or .html."),
    ],
) -> None:
    """Write a result for SWMM, GIS, CAD or a spreadsheet. The suffix chooses the format."""
    from gpusewer.report.engine import headline
    from gpusewer.upgrade.either_kind import is_upgrade

    loaded = gpusewer.load_result(result)
    if is_upgrade(loaded.problem):
        from gpusewer.cli import upgrades

        upgrades.before_export(loaded, result)  # type: ignore[arg-type]
    elif not loaded.feasible:
        tell(f"{result}: the design breaks a rule, so it is not exported. See: gpusewer check {result}")
        raise typer.Exit(1)
    elif loaded.engine and not loaded.engine.holds:
        tell(f"Note: {headline(loaded.engine)}. {' '.join(loaded.engine.causes)}".rstrip())
    for file in to:
        loaded.export(file)
        say(f"Wrote {file}")
