"""The public calls that take a problem of either kind: a new network, or an upgrade."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from gpusewer.audit import check as design_audit
from gpusewer.io import problem_file
from gpusewer.io.schema import UPGRADE
from gpusewer.io.text import decode, read_bytes
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem

if TYPE_CHECKING:  # the rest of this package is only imported for an upgrade
    from gpusewer.result import Result
    from gpusewer.upgrade.audit import UpgradeAudit
    from gpusewer.upgrade.problem import Upgrade, UpgradeProblem


def is_upgrade(problem: object) -> bool:
    return getattr(problem, "layout", None) == UPGRADE


def load(problem: str | os.PathLike[str]) -> Problem | Any:
    """Reads a problem: the name of a bundled network, a problem file, or a folder that holds `problem.toml`.

    One that `gpusewer init --upgrade` wrote gives an `UpgradeProblem`.
    """
    path, document = problem_file.read_document(problem)
    if "kind" not in document:
        return problem_file.read_problem(path, document)
    from gpusewer.upgrade.problem_file import read_upgrade_problem

    return read_upgrade_problem(path, document)


def load_result(folder: str | os.PathLike[str]) -> Result | Any:
    """Reads a result folder. The design is audited again, so an edit to it shows in `cost` and `feasible`."""
    from gpusewer import result

    path = Path(folder) / result.SUMMARY_FILE
    try:
        summary = json.loads(decode(read_bytes(path), path))
    except json.JSONDecodeError:
        summary = None
    if not isinstance(summary, dict) or summary.get("kind") != UPGRADE or not is_upgrade(problem := load(Path(folder))):
        return result.load_result(folder)
    from gpusewer.upgrade.result import load_upgrade_result

    return load_upgrade_result(Path(folder), problem, summary)  # type: ignore[arg-type]


@overload
def check(problem: Problem, design: Design, *, strict: bool = False) -> design_audit.Audit: ...
@overload
def check(problem: UpgradeProblem, design: Upgrade, *, strict: bool = False) -> UpgradeAudit: ...
def check(problem: Any, design: Any, *, strict: bool = False) -> Any:
    """Prices a design and holds it against every rule, in float64. An upgrade is also run in EPA's engine.

    Files are rounded, so 0.1 mm is allowed on levels and 0.1 % on hydraulic limits. `strict` allows only
    float64 rounding; every design that gpusewer finds is held to that.
    """
    if not is_upgrade(problem):
        return design_audit.check(problem, design, strict=strict)
    from gpusewer.upgrade.audit import check_upgrade

    return check_upgrade(problem, design)
