"""What optimize, check, verify and export do and say for an upgrade."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import typer

from gpusewer.cli.output import progress_bar, say, say_breakdown, say_json, say_table, tell
from gpusewer.io.table import Dialect
from gpusewer.upgrade import wording
from gpusewer.upgrade.audit import check_upgrade
from gpusewer.upgrade.problem import Upgrade, UpgradeProblem
from gpusewer.upgrade.result import UpgradeResult
from gpusewer.upgrade.tables import read_upgrade

_MOST_ROWS = 25


def say_upgrade(result: UpgradeResult) -> None:
    say(wording.outcome(result.after))
    if result.cost:
        say_breakdown(result.breakdown)
    say(wording.work(result.after))
    for line in wording.findings(result.before, result.after):
        say(f"  - {line}")
    say(wording.NOT_CHECKED)


def _conclude(result: UpgradeResult, passes: bool, report: Path | None, json: bool) -> NoReturn:
    if report:
        from gpusewer.io.atomic import whole_file
        from gpusewer.upgrade.report import write_report

        with whole_file(report) as spare:
            write_report(spare, result)
    if json:
        say_json({"passed": passes, **result.after._summary()})
    else:
        say_upgrade(result)
        if broken := result.after.violations[:_MOST_ROWS]:
            rows = [(each.pipe, each.rule, f"{each.value:.6g}", f"{each.limit:.6g}") for each in broken]
            say_table([("place", "rule", "value", "limit"), *rows], 2)
    raise typer.Exit(0 if passes else 1)


def check(problem: UpgradeProblem, design: Path | None, dialect: Dialect, report: Path | None, json: bool) -> NoReturn:
    with progress_bar():
        result = UpgradeResult.of(problem, read_upgrade(problem, design, dialect) if design else Upgrade())
    _conclude(result, result.feasible, report, json)


def verify(result: UpgradeResult, report: Path | None, json: bool) -> NoReturn:
    with progress_bar():
        result = replace(result, after=check_upgrade(result.problem, result.design, result.budget))
    _conclude(result, result.feasible and result.after.holds, report, json)


def before_export(result: UpgradeResult, folder: Path) -> None:
    if not result.feasible:
        tell(f"{folder}: the upgrade is not exported, since {wording.verdict(result.after)}. See its report.")
        raise typer.Exit(1)
    if not result.after.holds:
        tell(f"Note: within its budget, {wording.verdict(result.after)}.")
