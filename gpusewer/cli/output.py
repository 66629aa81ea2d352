"""Printing. Results go to stdout and notes to stderr, and the user's text is never markup or a terminal's command."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from gpusewer.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress

    from gpusewer.audit.check import Audit

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
ProblemArgument = Annotated[str, typer.Argument(help="A problem file, a folder that holds one, or a bundled network.")]
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def named_values(option: str, pairs: Sequence[str]) -> dict[str, str]:
    values = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f'{option} takes NAME=VALUE, not "{pair}"')
        values[name.strip().replace("-", "_")] = value.strip()
    return values


def say(text: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(_CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding), file=stream)


def tell(text: str) -> None:
    say(text, sys.stderr)


def say_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def say_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        say("  " + "  ".join(cells).rstrip())


def say_findings(audit: Audit) -> None:
    from gpusewer.report.engine import engine_verdict, headline, sentences
    from gpusewer.report.findings import Findings

    findings = Findings.of(audit)
    say(f"Greatest depth: {findings.deepest}.")
    if findings.steepest:
        say(f"Steepest pipe: {findings.steepest}.")
    # Every waiver is listed, however many there are.
    for title, found, most in (("Pumping stations", findings.stations, 10), ("Waived limits", findings.waivers, None)):
        if found:
            say(f"{title}:")
            for finding in found[:most]:
                say(f"  - {finding}")
            if most and len(found) > most:
                say(f"  and {len(found) - most:,} more; the report has them.")
    if verdict := engine_verdict(audit):
        say("In the SWMM engine:" if verdict.after else f"{headline(verdict).capitalize()}:")
        for sentence in sentences(audit, verdict):
            say(f"  - {sentence}")
    say(" ".join(findings.unchecked))


def say_breakdown(breakdown: dict[str, float]) -> None:
    say_table([(part.replace("_", " "), f"{cost:,.0f}") for part, cost in breakdown.items() if cost] or [("all", "0")])


def _bar() -> Progress:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal)


@contextmanager
def share_bar() -> Iterator[Callable[[float, str], None]]:
    """Gives a function that takes the share done, and what is at work."""
    with _bar() as bar:
        task = bar.add_task("preparing", total=1)
        yield lambda done, title: bar.update(task, completed=done, description=_CONTROL.sub("?", title))


@contextmanager
def progress_bar(with_no_best: str = "no valid design yet") -> Iterator[Callable[[float, float | None], None]]:
    """Gives the function for a search's progress. Runs of the SWMM engine show in the same bar."""
    from gpusewer.swmm.progress import watching

    with _bar() as bar:
        task = bar.add_task("preparing", total=None)

        def show(done: float, best: float | None) -> None:
            bar.update(
                task,
                total=1,
                completed=done,
                description=with_no_best if best is None else f"best so far {best:,.0f}",
            )

        def show_engine(title: str, done: float) -> None:
            if not done and not bar.console.is_terminal:
                tell(f"SWMM: {title}")
            if not done:
                bar.reset(task, total=1)
            bar.update(task, completed=done, description=f"SWMM: {title}")

        with watching(show_engine):
            yield show
