"""The places where a design passes a rule's limit by leave of its pipe table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.audit.rules import waivable_limits
from gpusewer.audit.survey import Survey


@dataclass(frozen=True)
class Waiver:
    """In SI. `limit` is the rule's own, and `waived_to` what this pipe is allowed."""

    pipe: str
    rule: str
    value: float
    limit: float
    waived_to: float


def waivers_used(survey: Survey) -> tuple[Waiver, ...]:
    """A waiver that the design does not need is not listed."""
    found = []
    for own, eased in waivable_limits(survey):
        for pipe in np.flatnonzero(own.broken & (eased.limit != own.limit)).tolist():
            figures = float(own.value[pipe]), float(own.limit[pipe]), float(eased.limit[pipe])
            found.append(Waiver(survey.tree.names[pipe], own.rule, *figures))
    return tuple(found)
