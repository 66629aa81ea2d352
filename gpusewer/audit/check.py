"""The audit's entry point."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from gpusewer.audit.engine_verdict import EngineVerdict
from gpusewer.audit.prices import Bill
from gpusewer.audit.rules import Violation, violations
from gpusewer.audit.survey import FLOAT64, ROUNDED_FILE, Survey
from gpusewer.audit.waivers import Waiver, waivers_used
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Audit:
    """A design's price and the rules that it breaks."""

    cost: float
    breakdown: dict[str, float]
    violations: tuple[Violation, ...]
    _survey: Survey = field(repr=False)
    _bill: Bill = field(repr=False)
    _engine: EngineVerdict | None = field(default=None, repr=False)  # a result's, for its report and exports

    @property
    def feasible(self) -> bool:
        return not self.violations

    @cached_property
    def waivers(self) -> tuple[Waiver, ...]:
        """The places where a limit is passed because the pipe table waives it."""
        return waivers_used(self._survey)

    def _summary(self) -> dict[str, Any]:
        broken = [asdict(violation) for violation in self.violations]
        summary = {"cost": self.cost, "feasible": self.feasible, "breakdown": self.breakdown, "violations": broken}
        if self._survey.problem.format > 1:
            summary["waivers"] = [asdict(waiver) for waiver in self.waivers]
        return summary


def check(problem: Problem, design: Design, *, strict: bool = False) -> Audit:
    """Prices a design and holds it against every rule, in float64.

    Files are rounded, so 0.1 mm is allowed on levels and 0.1 % on hydraulic limits. `strict` allows only
    float64 rounding; every design that gpusewer finds is held to that.
    """
    survey = Survey(problem, design, FLOAT64 if strict else ROUNDED_FILE)
    bill = Bill(survey)
    return Audit(math.fsum(bill.breakdown.values()), bill.breakdown, violations(survey), survey, bill)
