"""SWMM export: the model that a problem came from, edited; or a new one."""

from __future__ import annotations

from pathlib import Path

from gpusewer.audit.check import Audit
from gpusewer.export.swmm_edit import edited_model
from gpusewer.export.swmm_new import NewModel


def write_swmm(path: Path, audit: Audit) -> None:
    if audit._survey.problem.is_from_swmm:
        edited_model(audit._survey).write(path)
    else:
        path.write_bytes(NewModel(audit._survey).to_bytes())
