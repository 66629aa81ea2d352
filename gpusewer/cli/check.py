"""gpusewer check"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import gpusewer
from gpusewer.cli.output import Json, ProblemArgument, say, say_breakdown, say_findings, say_json, say_table
from gpusewer.errors import InputError

_MOST_ROWS = 50


def check(
    problem: ProblemArgument,
    design: Annotated[
        Path | None, typer.Argument(help="A design table. By default, the result's own or the existing one.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Also write the report to this HTML file.")] = None,
    text_encoding: Annotated[str | None, typer.Option(help="Of the design table, where it cannot be told.")] = None,
    decimal: Annotated[str | None, typer.Option(help='Its decimal mark, "." or ",", where it cannot be told.')] = None,
    json: Json = False,
) -> None:
    """Price a design and hold it against every rule."""
    from gpusewer.export import export
    from gpusewer.io.text import read_bytes
    from gpusewer.report.comparison import check_existing
    from gpusewer.report.findings import verdict
    from gpusewer.upgrade.either_kind import is_upgrade

    loaded = gpusewer.load(problem)
    design = design or (Path(problem) if (Path(problem) / "design.csv").is_file() else None)
    if is_upgrade(loaded):
        from gpusewer.cli import upgrades
        from gpusewer.io.table import Dialect

        upgrades.check(loaded, design, Dialect(text_encoding, decimal), report, json)  # type: ignore[arg-type]
    if design is None or (design.is_file() and read_bytes(design) == loaded.attachments.get("existing")):
        audit = check_existing(loaded)
    else:
        table = gpusewer.read_design(design, encoding=text_encoding, decimal=decimal)
        try:
            audit = gpusewer.check(loaded, table)
        except InputError as error:
            raise InputError(f"{design}: {error}") from None
    if report:
        export(audit, report, ".html")
    if json:
        say_json(audit._summary())
    else:
        say(f"Cost {audit.cost:,.0f} {loaded.currency}".rstrip() + f"; {verdict(audit)}.")
        say_breakdown(audit.breakdown)
        say_findings(audit)
        if not audit.feasible:
            say()
            rows = [(v.pipe, v.rule, f"{v.value:.6g}", f"{v.limit:.6g}") for v in audit.violations[:_MOST_ROWS]]
            say_table([("pipe", "rule", "value", "limit"), *rows], 2)
        if len(audit.violations) > _MOST_ROWS:
            say(f"  and {len(audit.violations) - _MOST_ROWS:,} more; --json or --report gives all.")
    raise typer.Exit(0 if audit.feasible else 1)
