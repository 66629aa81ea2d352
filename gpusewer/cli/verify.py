"""gpusewer verify"""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated

import typer

import gpusewer
from gpusewer.cli.export import ResultArgument
from gpusewer.cli.output import Json, say, say_json, say_table
from gpusewer.errors import some_of

_MOST_ROWS = 25


def verify(
    result: ResultArgument,
    outfall_level: Annotated[
        float | None, typer.Option(help="The water level at the outfalls, in m. Free discharge by default.")
    ] = None,
    source_model: Annotated[
        bool,
        typer.Option(
            "--source-model", help="Run the edited SWMM model that the problem came from, with its own loads."
        ),
    ] = False,
    json: Json = False,
) -> None:
    """Run a design in EPA's SWMM engine with dynamic-wave routing, and compare."""
    from gpusewer.export.verification import run_verification

    found = run_verification(gpusewer.load_result(result)._audit, outfall_level, source_model)
    if json:
        say_json(asdict(found))
    else:
        say("The design passes in SWMM." if found.passed else f"The design fails in SWMM: {'; '.join(found.faults)}.")
        say_table(
            [
                ("flooded nodes", some_of(found.flooded) or "none"),
                ("surcharged nodes", some_of(found.surcharged) or "none"),
                ("continuity error", f"{found.continuity_percent:.2f} %"),
            ],
            2,
        )
        pipes = sorted(found.pipes, key=lambda pipe: -abs(pipe.swmm_depth - pipe.depth))[:_MOST_ROWS]
        say("Ours beside SWMM's, where the depths differ most (--json gives every pipe):")
        rows = [
            (
                p.pipe,
                f"{1000 * p.flow:,.1f}",
                f"{1000 * p.swmm_flow:,.1f}",
                *(f"{x:.2f}" for x in (p.depth, p.swmm_depth, p.velocity, p.swmm_velocity)),
            )
            for p in pipes
        ]
        say_table([("pipe", "flow L/s", "SWMM", "depth m", "SWMM", "velocity m/s", "SWMM"), *rows])
    raise typer.Exit(0 if found.passed else 1)
