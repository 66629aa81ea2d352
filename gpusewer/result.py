"""A result, and the folder that holds one."""

from __future__ import annotations

import json
import os
import shutil
import statistics
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from gpusewer.audit.check import Audit, check
from gpusewer.audit.engine_verdict import EngineVerdict, design_digest
from gpusewer.errors import InputError
from gpusewer.io.atomic import require_replaceable, whole_folder
from gpusewer.io.design_table import DESIGN_FILE, read_design, write_design
from gpusewer.io.ground_table import GROUND_FILE
from gpusewer.io.problem_file import ATTACHMENTS, PROBLEM_FILE, load, write_problem
from gpusewer.io.schema import require_known_format
from gpusewer.io.text import decode, read_bytes
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.report.engine import engine_verdict

SUMMARY_FILE, REPORT_FILE, ALTERNATIVES = "summary.json", "report.html", "alternatives"
_OURS = {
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
    """A valid design, and how it was found. Get one from `optimize` or `load_result`."""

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
    history: tuple[tuple[int, float], ...] = ()  # evaluations and the search's own best cost
    alternatives: tuple[tuple[float, Design], ...] = ()  # distinct layouts with their costs, this design first
    _audit: Audit

    def __repr__(self) -> str:
        return f"<Result of {self.method} on {self.problem.name!r}: cost {self.cost:,.2f}>"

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
        costs = [cost for cost in self.runs if cost is not None]
        spread = {"best": min(costs), "mean": statistics.fmean(costs), "worst": max(costs)} if costs else {}
        return summary | {
            "runs": {"costs": self.runs, **spread, "spread": statistics.stdev(costs) if costs[1:] else 0.0}
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the result folder, whole or not at all. It replaces an earlier result, and keeps other files there."""
        from gpusewer.report.page import write_report

        folder, summary = Path(folder), self._summary()
        require_result_place(folder, self.problem)
        with whole_folder(folder) as new:
            if folder.is_dir():
                ours = _OURS | _ground_file_of(folder, self.problem)
                foreign = {"ignore": lambda at, names: ours if Path(at) == folder else (), "symlinks": True}
                shutil.copytree(folder, new, dirs_exist_ok=True, **foreign)  # type: ignore[arg-type]
            write_problem(self.problem, new)
            write_design(new / DESIGN_FILE, self._audit)
            for rank, (_, design) in enumerate(self.alternatives, start=1):
                (new / ALTERNATIVES).mkdir(exist_ok=True)
                write_design(new / ALTERNATIVES / f"{rank:02}.csv", check(self.problem, design))
            (new / SUMMARY_FILE).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
            write_report(new / REPORT_FILE, self._audit, summary, [design for _, design in self.alternatives])

    def export(self, file: str | os.PathLike[str]) -> None:
        """Writes the design in the format that the suffix names."""
        from gpusewer.export import export

        export(self._audit, Path(file))


def _ground_file_of(folder: Path, problem: Problem) -> set[str]:
    """A ground table is ours only if the problem in the folder names it. Somebody else's is never replaced."""
    if not (folder / GROUND_FILE).exists():
        return set()
    earlier = folder / PROBLEM_FILE
    if earlier.is_file() and f'ground = "{GROUND_FILE}"'.encode() in read_bytes(earlier):
        return {GROUND_FILE}
    if len(problem.profiles):
        raise InputError(
            f"saving in {folder} would replace its {GROUND_FILE}, which is no result's; name another folder"
        )
    return set()


def require_result_place(folder: Path, problem: Problem) -> None:
    require_replaceable(folder)
    _ground_file_of(folder, problem)
    holds_result = (folder / SUMMARY_FILE).is_file() and (folder / DESIGN_FILE).is_file()
    if folder.is_dir() and not holds_result and (taken := sorted(_OURS & {path.name for path in folder.iterdir()})):
        raise InputError(
            f"{folder} holds no earlier result, and saving there would replace its {taken[0]}; name another folder"
        )


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Reads a result folder. The design is audited again, so an edit to it shows in `cost` and `feasible`."""
    folder = Path(folder)
    path = folder / SUMMARY_FILE
    try:
        summary = json.loads(decode(read_bytes(path), path))
        require_known_format(summary["format"], path)
        stored = {name: summary[name] for name in _STORED}
        stored |= {"runs": tuple(summary["runs"]["costs"]), "history": tuple(map(tuple, summary["history"]))}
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
