"""A result, and the folder that holds one."""

from __future__ import annotations

import json
import math
import os
import statistics
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from gpusewer.audit.check import Audit, check
from gpusewer.audit.engine_verdict import EngineVerdict, design_digest
from gpusewer.backends import host_backend
from gpusewer.errors import InputError, counted, note
from gpusewer.io.atomic import keep_others, require_replaceable, whole_folder
from gpusewer.io.design_table import DESIGN_FILE, design_columns, read_design, write_design
from gpusewer.io.ground_table import GROUND_FILE
from gpusewer.io.problem_file import ATTACHMENTS, PROBLEM_FILE, load, write_problem
from gpusewer.io.schema import require_known_format
from gpusewer.io.text import decode, read_bytes
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.report.engine import engine_verdict
from gpusewer.report.headline import INTERRUPTED, interruption, outcome
from gpusewer.sizing.exact import quick_bound, shown_bound

History = tuple[tuple[int, float], ...]  # at each gain, the evaluations so far and the search's own best cost

SUMMARY_FILE, REPORT_FILE, ALTERNATIVES = "summary.json", "report.html", "alternatives"
ENGINE_FILE = "engine-runs.json"  # of an upgrade
_OURS = {
    ENGINE_FILE,
    SUMMARY_FILE,
    REPORT_FILE,
    ALTERNATIVES,
    DESIGN_FILE,
    PROBLEM_FILE,
    "nodes.csv",
    "pipes.csv",
    *ATTACHMENTS.values(),
}
_STORED = (
    "cost",
    "lower_bound",
    "method",
    "encoding",
    "backend",
    "seed",
    "evaluations",
    "seconds",
    "stopped",
    "parameters",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """An audited design, and how it was found. Get one from `optimize`, `load_result` or `Result.of`."""

    problem: Problem
    design: Design
    cost: float
    lower_bound: float | None  # None where none is proved, as for every free layout
    method: str
    encoding: str | None
    backend: str
    seed: int
    seconds: float
    evaluations: int = 0
    stopped: str = ""  # why the search ended
    parameters: dict[str, Any] = field(default_factory=dict)
    runs: tuple[float | None, ...] = ()  # each run's cost; None for one that found no valid design
    history: History = ()  # of the best run
    histories: tuple[History, ...] = ()  # of each run
    alternatives: tuple[tuple[float, Design], ...] = ()  # distinct layouts with their costs, this design first
    _audit: Audit

    @classmethod
    def of(cls, problem: Problem, design: Design, *, method: str = "given") -> Result:
        """Audits a design from anywhere, and bounds it if its layout is fixed. Look at `feasible`."""
        if not isinstance(problem, Problem):
            raise InputError(
                "Result.of takes a problem and a design; get one from gpusewer.load, or for an upgrade use UpgradeResult.of"
            )
        if not isinstance(design, Design):
            raise InputError("Result.of takes a problem and a design; an evaluator's decode makes one of a candidate")
        audit, bound = check(problem, design), None
        if not audit.feasible:
            note(f"{_broken_limits(audit)}. The result can be saved, and its report shows them, but not exported.")
        elif problem.layout == "fixed":
            bound = quick_bound(audit._survey.tree, host_backend())
        if bound is not None:  # a design from a file may use the audit's allowance for rounding to get under it
            bound = shown_bound(min(bound, audit.cost), audit.cost) if math.isfinite(bound) else None
        return cls(
            problem=problem,
            design=audit._survey.design,
            cost=audit.cost,
            lower_bound=bound,
            method=str(method),
            encoding=None,
            backend="",
            seed=0,
            seconds=0.0,
            _audit=audit,
        )

    def __repr__(self) -> str:
        kind = "Interrupted result" if self.stopped == INTERRUPTED else "Result"
        fault = "" if self.feasible else ", not valid"
        return f"<{kind} of {self.method} on {self.problem.name!r}: cost {self.cost:,.2f}{fault}>"

    def _repr_html_(self) -> str:
        from gpusewer.report import notebook

        title = f"{interruption(self.stopped)} {self.problem.name}, by {self.method}".lstrip()
        return notebook.show_result(title, outcome(self._audit, self.gap), self._audit)

    @property
    def table(self) -> dict[str, np.ndarray]:
        """The columns of design.csv, unrounded: the design with its hydraulics and costs."""
        return design_columns(self._audit)

    @property
    def gap(self) -> float | None:
        """The most that any design could save, as a share of this one's cost. 0 means proved optimal."""
        return None if self.lower_bound is None else (self.cost - self.lower_bound) / (abs(self.cost) or 1)

    @property
    def breakdown(self) -> dict[str, float]:
        return dict(self._audit.breakdown)

    @property
    def feasible(self) -> bool:
        return self._audit.feasible

    @property
    def engine(self) -> EngineVerdict | None:
        """What EPA's engine said of the exported model; None for a problem that did not come from SWMM."""
        return engine_verdict(self._audit)

    def _summary(self) -> dict[str, Any]:
        summary = {"format": self.problem.format} | self._audit._summary()
        summary |= {name: getattr(self, name) for name in _STORED}
        summary |= {"gap": self.gap, "history": self.history, "alternatives": [cost for cost, _ in self.alternatives]}
        summary |= {"engine": asdict(self.engine)} if self.engine else {}
        return summary | {"runs": runs_summary(self.runs, self.histories)}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the result folder, whole or not at all. It replaces an earlier result, and keeps other files there."""
        from gpusewer.report.page import write_report

        folder, summary = Path(folder), self._summary()
        ours = claimed_files(folder, self.problem)
        with whole_folder(folder) as new:
            keep_others(folder, new, ours)
            write_problem(self.problem, new)
            write_design(new / DESIGN_FILE, self._audit)
            for rank, (_, design) in enumerate(self.alternatives, start=1):
                (new / ALTERNATIVES).mkdir(exist_ok=True)
                write_design(new / ALTERNATIVES / f"{rank:02}.csv", check(self.problem, design))
            (new / SUMMARY_FILE).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
            write_report(new / REPORT_FILE, self._audit, summary, [design for _, design in self.alternatives])

    def export(self, file: str | os.PathLike[str]) -> None:
        """Writes the design in the format that the suffix names. Only the report takes one that breaks a rule."""
        from gpusewer.export import export

        if not self.feasible and Path(file).suffix.lower() != ".html":
            raise InputError(f"{file}: {_broken_limits(self._audit)}, so it is not exported")
        export(self._audit, Path(file))


def runs_summary(runs: tuple[float | None, ...], histories: tuple[History, ...]) -> dict[str, Any]:
    costs = [cost for cost in runs if cost is not None]
    spread = {"best": min(costs), "mean": statistics.fmean(costs), "worst": max(costs)} if costs else {}
    spread["spread"] = statistics.stdev(costs) if costs[1:] else 0.0
    return {"costs": runs, **spread, "histories": histories}


def _broken_limits(audit: Audit) -> str:
    first = audit.violations[0]
    return f"The design breaks {counted(len(audit.violations), 'limit')}, such as {first.rule} on pipe {first.pipe}"


def _stored_histories(summary: dict[str, Any]) -> tuple[History, ...]:
    """A summary without them holds that of the best run alone."""
    runs = summary["runs"]
    if "histories" in runs:
        return tuple(tuple(map(tuple, history)) for history in runs["histories"])
    best_run = runs["costs"].index(runs["best"]) if "best" in runs else None
    return tuple(tuple(map(tuple, summary["history"])) if run == best_run else () for run in range(len(runs["costs"])))


def _ground_file_of(folder: Path, problem: Problem | None) -> set[str]:
    """A ground table is ours only if the problem in the folder names it. Somebody else's is never replaced."""
    if not (folder / GROUND_FILE).exists():
        return set()
    earlier = folder / PROBLEM_FILE
    if earlier.is_file() and f'ground = "{GROUND_FILE}"'.encode() in read_bytes(earlier):
        return {GROUND_FILE}
    if problem and len(problem.profiles):
        raise InputError(
            f"saving in {folder} would replace its {GROUND_FILE}, which is no result's; name another folder"
        )
    return set()


def claimed_files(folder: Path, problem: Problem | None = None) -> set[str]:
    """Those that a result replaces there. It raises where that would lose anything else."""
    require_replaceable(folder)
    ground = _ground_file_of(folder, problem)
    holds_result = (folder / SUMMARY_FILE).is_file() and (folder / DESIGN_FILE).is_file()
    if folder.is_dir() and not holds_result and (taken := sorted(_OURS & {path.name for path in folder.iterdir()})):
        raise InputError(
            f"{folder} holds no earlier result, and saving there would replace its {taken[0]}; name another folder"
        )
    return _OURS | ground


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Of a new network only."""
    folder = Path(folder)
    path = folder / SUMMARY_FILE
    try:
        summary = json.loads(decode(read_bytes(path), path))
        require_known_format(summary["format"], path)
        stored = {name: summary[name] for name in _STORED}
        stored |= {"runs": tuple(summary["runs"]["costs"]), "history": tuple(map(tuple, summary["history"]))}
        stored["histories"] = _stored_histories(summary)
        others = list(enumerate(summary["alternatives"], start=1))
        stated = float(stored["cost"])
        verdict = TypeAdapter(EngineVerdict).validate_python(summary["engine"]) if "engine" in summary else None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: this is not the summary of a result ({type(error).__name__}: {error})") from None
    problem, design = load(folder), read_design(folder)
    audit = check(problem, design)
    if verdict and verdict.design_digest not in ("", design_digest(audit._survey)):
        verdict = EngineVerdict._not_checked("The result was edited after its run there.")
    audit = replace(audit, _engine=verdict)
    if abs(audit.cost - stated) > 1e-5 * abs(stated):  # more than the rounding of levels explains
        stored |= {"cost": audit.cost, "lower_bound": None}
    alternatives = tuple((cost, read_design(folder / ALTERNATIVES / f"{rank:02}.csv")) for rank, cost in others)
    return Result(problem=problem, design=design, alternatives=alternatives, _audit=audit, **stored)
