"""The result of an upgrade, and the folder that holds one."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.errors import InputError, note
from gpusewer.export import require_not_the_model
from gpusewer.io.atomic import keep_others, whole_file, whole_folder
from gpusewer.io.design_table import DESIGN_FILE
from gpusewer.io.schema import UPGRADE
from gpusewer.io.table import Dialect
from gpusewer.io.text import read_bytes
from gpusewer.report.headline import interruption
from gpusewer.result import ENGINE_FILE, REPORT_FILE, SUMMARY_FILE, History, claimed_files, runs_summary
from gpusewer.storm.variants import Outcomes
from gpusewer.upgrade import wording
from gpusewer.upgrade.audit import Changes, UpgradeAudit, check_upgrade
from gpusewer.upgrade.editing import with_changes
from gpusewer.upgrade.problem import Upgrade, UpgradeProblem
from gpusewer.upgrade.problem_file import digest, write_upgrade_problem
from gpusewer.upgrade.tables import NODES_FILE, node_columns, pipe_columns, read_upgrade, write_table

_STORED = ("method", "backend", "seed", "evaluations", "seconds", "stopped", "parameters", "budget")
_SUFFIXES = (".inp", ".csv", ".html")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UpgradeResult:
    """An upgrade that has run in EPA's engine, and how it was found. Get one from `optimize` or `load_result`."""

    problem: UpgradeProblem
    design: Upgrade
    before: UpgradeAudit  # of the model as it is
    after: UpgradeAudit
    method: str
    backend: str = ""
    seed: int = 0
    seconds: float = 0.0
    evaluations: int = 0
    stopped: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    budget: float | None = None
    runs: tuple[float | None, ...] = ()  # each run's cost; None for one that is not feasible
    history: History = ()
    histories: tuple[History, ...] = ()
    front: tuple[tuple[float, float], ...] = ()  # with a budget: costs, and the least m³ that the search met for each

    lower_bound = None  # none is known for an upgrade

    @classmethod
    def of(cls, problem: UpgradeProblem, design: Upgrade, *, method: str = "given") -> UpgradeResult:
        """Audits an upgrade from anywhere, in the engine. Look at `feasible`."""
        if not isinstance(problem, UpgradeProblem):
            raise InputError("UpgradeResult.of takes an upgrade problem; get one from gpusewer.load")
        after = check_upgrade(problem, design)
        before = check_upgrade(problem, Upgrade()) if design.pipes or design.tanks else after
        return cls(problem=problem, design=design, before=before, after=after, method=str(method))

    @property
    def cost(self) -> float:
        return self.after.cost

    @property
    def feasible(self) -> bool:
        return self.after.feasible

    @property
    def breakdown(self) -> dict[str, float]:
        return self.after.breakdown

    @property
    def table(self) -> dict[str, np.ndarray]:
        """The columns of design.csv, unrounded."""
        return pipe_columns(self.after)

    def __repr__(self) -> str:
        kind = "Interrupted upgrade" if interruption(self.stopped) else "Upgrade"
        return f"<{kind} of {self.problem.name!r}. {wording.outcome(self.after)}>"

    def _repr_html_(self) -> str:
        from gpusewer.report import notebook

        lines = [wording.outcome(self.after), wording.work(self.after), *wording.findings(self.before, self.after)]
        table = self.table
        replaced = {header: column[table["replaced"]] for header, column in table.items()}
        title = f"{interruption(self.stopped)} {self.problem.name}, by {self.method}".lstrip()
        return notebook.show(title, [*lines, wording.NOT_CHECKED], [notebook.excerpt("", replaced)])

    def _summary(self) -> dict[str, Any]:
        summary = {"format": self.problem.keys.format, "kind": UPGRADE, **self.after._summary()}
        summary |= {"floods_before": self.before.floods, "pipes": self.design.pipes, "tanks": self.design.tanks}
        summary |= {name: getattr(self, name) for name in (*_STORED, "lower_bound", "history", "front")}
        return summary | {"runs": runs_summary(self.runs, self.histories)}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the result folder, whole or not at all. It replaces an earlier result, and keeps other files there."""
        from gpusewer.upgrade.report import write_report

        ours = claimed_files(folder := Path(folder))
        runs = {"digest": digest(self.problem, self.design), "before": _plain(self.before), "after": _plain(self.after)}
        with whole_folder(folder) as new:
            keep_others(folder, new, ours)
            write_upgrade_problem(self.problem, new)
            write_table(new / DESIGN_FILE, self.table)
            write_table(new / NODES_FILE, node_columns(self.before, self.after))
            (new / SUMMARY_FILE).write_text(json.dumps(self._summary(), indent=2) + "\n", encoding="utf-8")
            (new / ENGINE_FILE).write_text(json.dumps(runs), encoding="utf-8")
            write_report(new / REPORT_FILE, self)

    def export(self, file: str | os.PathLike[str]) -> None:
        """Writes the user's own model with these changes, the table of pipes, or the report, as the suffix says."""
        from gpusewer.upgrade.report import write_report

        path, suffix = Path(file), Path(file).suffix.lower()
        if suffix not in _SUFFIXES:
            raise InputError(f"{path}: for an upgrade the suffix must be one of {', '.join(_SUFFIXES)}")
        if not self.feasible and suffix != ".html":
            raise InputError(f"{path}: the upgrade is not exported, since {wording.verdict(self.after)}")
        require_not_the_model(path, self.problem.attachments)
        with whole_file(path) as spare:
            if suffix == ".inp":
                with_changes(self.problem.bundle, self.after._changes.variants, 0).write(spare)
            elif suffix == ".csv":
                write_table(spare, self.table)
                if self.design.tanks:
                    note(f"{path} has only the pipes. The tanks are in the result's {NODES_FILE}.")
            else:
                write_report(spare, self)


def _plain(audit: UpgradeAudit) -> list[dict[str, Any]]:
    return [{name: array.tolist() for name, array in storm._asdict().items()} for storm in audit._storms]


def _audits(
    folder: Path, problem: UpgradeProblem, design: Upgrade, budget: float | None
) -> tuple[UpgradeAudit, UpgradeAudit] | None:
    """Before and after, from the stored runs of the engine, if they are still those of this problem and design."""

    def storms(stored: list[dict[str, Any]]) -> list[Outcomes]:
        return [Outcomes(**{name: np.array(values, dtype=float) for name, values in storm.items()}) for storm in stored]

    try:
        runs = json.loads(read_bytes(folder / ENGINE_FILE))
        before, after = storms(runs["before"]), storms(runs["after"])
        is_current = runs["digest"] == digest(problem, design)
    except (ValueError, KeyError, TypeError):
        return None
    if not is_current:
        return None
    return UpgradeAudit(Changes.of(problem, Upgrade()), before), UpgradeAudit(
        Changes.of(problem, design), after, budget
    )


def load_upgrade_result(folder: Path, problem: UpgradeProblem, summary: dict[str, Any]) -> UpgradeResult:
    try:
        stored = {name: summary[name] for name in _STORED}
        stored |= {name: tuple(map(tuple, summary[name])) for name in ("history", "front")}
        stored["runs"] = tuple(summary["runs"]["costs"])
        stored["histories"] = tuple(tuple(map(tuple, history)) for history in summary["runs"]["histories"])
    except (KeyError, TypeError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{folder / SUMMARY_FILE}: this is not the summary of a result ({cause})") from None
    design, budget = read_upgrade(problem, folder, Dialect()), stored["budget"]
    if not (audits := _audits(folder, problem, design, budget)):
        note(f"{folder} was edited after its run in the engine, so it is run there again.")
        audits = check_upgrade(problem, Upgrade()), check_upgrade(problem, design, budget)
    before, after = audits
    return UpgradeResult(problem=problem, design=design, before=before, after=after, **stored)
