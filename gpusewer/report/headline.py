"""The first words on a result, wherever it is shown."""

from __future__ import annotations

from gpusewer.audit.check import Audit
from gpusewer.report.comparison import gap_sentence
from gpusewer.report.engine import engine_verdict, headline
from gpusewer.report.findings import verdict

INTERRUPTED = "interrupted"  # as the reason why a run stopped


def interruption(stopped: str) -> str:
    return "Interrupted: this is only the best design so far." if stopped == INTERRUPTED else ""


def outcome(audit: Audit, gap: float | None) -> str:
    problem, engine = audit._survey.problem, engine_verdict(audit)
    parts = [f"Cost {audit.cost:,.0f} {problem.currency}".rstrip(), verdict(audit)]
    if engine:
        parts.append(headline(engine))
    corrected = gap is not None and engine and engine.corrections
    parts.append(gap_sentence(gap, problem.layout) + (" for the corrected problem" if corrected else ""))
    return "; ".join(parts) + "."
