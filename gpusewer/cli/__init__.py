"""Offers the commands. Each parses, calls and prints; the heavy imports wait until it runs."""

from __future__ import annotations

import sys
import warnings
from typing import Annotated

import typer

import gpusewer
from gpusewer.cli import bench, check, compare, doctor, examples, export, init, optimize, verify
from gpusewer.cli.output import tell
from gpusewer.errors import GpusewerError, InputWarning, NoDesignError, advice_on_memory

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    optimize.optimize,
    check.check,
    init.init,
    export.export,
    verify.verify,
    compare.compare,
    examples.examples,
    doctor.doctor,
    bench.bench,
):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gpusewer {gpusewer.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Finds the cheapest sewer network that keeps a design code.

    Exit status: 0 valid, 1 no valid design, a broken rule or flooding in SWMM, 2 bad input.
    """


def main(arguments: list[str] | None = None) -> None:
    told: set[str] = set()

    def show_note(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            tell(f"Note: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a library's own are for us, and the tests make errors of them
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show_note
        try:
            with advice_on_memory("Close other programs, or give this command a smaller network or area."):
                app(arguments, prog_name="gpusewer")
        except GpusewerError as error:
            tell(str(error))
            sys.exit(1 if isinstance(error, NoDesignError) else 2)
