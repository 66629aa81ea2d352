"""SWMM export: the model that a problem came from, edited; or a new one."""

from __future__ import annotations

from pathlib import Path

from gpusewer.audit.check import Audit
from gpusewer.export.swmm_edit import edited_model
from gpusewer.export.swmm_new import NewModel
from gpusewer.swmm.companions import unpack_companions


def write_swmm(path: Path, audit: Audit) -> None:
    attachments = audit._survey.problem.attachments
    if "swmm" not in attachments:
        path.write_bytes(NewModel(audit._survey).to_bytes())
        return
    file = edited_model(audit._survey)
    path.write_bytes(file.to_bytes())
    if "swmm_files" in attachments:
        unpack_companions(attachments["swmm_files"], file, path.parent)
