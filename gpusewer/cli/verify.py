"""gpusewer verify"""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

import gpusewer
from gpusewer.cli.export import ResultArgument
from gpusewer.cli.output import Json, progress_bar, say, say_json, say_table
from gpusewer.errors import InputError, some_of

_MOST_ROWS = 25


def verify(
    result: ResultArgument,
    outfall_level: Annotated[
        float | None, typer.Option(help="Run the steady model with this water level at the outfalls, in m.")
    ] = None,
    source_model: Annotated[
        bool | None,
        typer.Option(
            "--source-model/--steady",
            help="The edited SWMM model under its own loads, or a new one with steady design flows.",
            show_default="the one that export writes",
        ),
    ] = None,
    whole: Annotated[
        bool, typer.Option("--whole", help="Run all of a long simulation, and not only the events that govern.")
    ] = False,
    report: Annotated[
        Path | None, typer.Option(help="Write a report here, with the highest water of this run in its long sections.")
    ] = None,
    json: Json = False,
) -> None:
    """Run the model that export writes in EPA's SWMM engine, and compare."""
    from gpusewer.export import export
    from gpusewer.export.verification import run_verification
    from gpusewer.upgrade.either_kind import is_upgrade

    loaded = gpusewer.load_result(result)
    if is_upgrade(loaded.problem):
        from gpusewer.cli import upgrades

        if outfall_level is not None or source_model is False:
            raise InputError(
                "an upgrade is verified in its own storms, so --steady and --outfall-level cannot go with it"
            )
        upgrades.verify(loaded, report, json)  # type: ignore[arg-type]
    audit = loaded._audit
    with progress_bar():
        found = run_verification(audit, outfall_level, source_model, whole)
    if report:
        export(replace(audit, _engine=found.as_verdict(audit._survey.problem.is_from_swmm)), report, ".html")
    if json:
        say_json(asdict(found))
    else:
        say("The design passes in SWMM." if found.passed else f"The design fails in SWMM: {'; '.join(found.faults)}.")
        elsewhere = some_of(f"{name} ({volume:,.1f} m³)" for name, volume in found.flooded_elsewhere.items())
        facts = {
            "model": "the edited source, with its own loads" if found.model == "source" else "steady design flows",
            "changed options": ", ".join(f"{name} {value}" for name, value in found.options.items()),
            "only these events": found.events,
            "flooded nodes": some_of(found.flooded) or "none",
            "flooding at what stays": elsewhere,
            "surcharged nodes": some_of(found.surcharged) or "none",
            "continuity error": f"{found.continuity_percent:.2f} %",
        }
        say_table([fact for fact in facts.items() if fact[1]], 2)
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
