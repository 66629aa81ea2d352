"""Reads and writes an upgrade problem: one TOML file, and the model beside it."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any

import tomli_w

from gpusewer.io.problem_file import ATTACHMENTS, PROBLEM_FILE
from gpusewer.io.text import read_bytes
from gpusewer.upgrade.problem import Upgrade, UpgradeProblem
from gpusewer.upgrade.schema import parse_upgrade_keys


def read_upgrade_problem(path: Path, document: dict[str, Any]) -> UpgradeProblem:
    keys = parse_upgrade_keys(document, str(path))
    keys.name = keys.name or path.stem
    files = {key: path.parent / name.replace("\\", "/") for key, name in keys.network if name}
    problem = UpgradeProblem(
        keys, {key: read_bytes(file) for key, file in files.items()}, str(path), str(files["swmm"])
    )
    problem.check()
    return problem


def write_model(problem: UpgradeProblem, folder: Path) -> None:
    for key, data in problem.attachments.items():
        (folder / ATTACHMENTS[key]).write_bytes(data)


def write_upgrade_problem(problem: UpgradeProblem, folder: Path) -> None:
    write_model(problem, folder)
    document = problem.keys.model_dump(exclude_none=True)
    document["network"] = {key: ATTACHMENTS[key] for key in problem.attachments}
    (folder / PROBLEM_FILE).write_text(tomli_w.dumps(document, multiline_strings=True), encoding="utf-8")


def digest(problem: UpgradeProblem, design: Upgrade | None = None) -> str:
    """Of all that decides a result. Keys that are left at their defaults do not count, so new ones change nothing."""
    keys = problem.keys.model_dump(include={"rules", "cost", "storms"}, exclude_defaults=True)
    sizes = (
        [{name: f"{size:.9g}" for name, size in part.items()} for part in (design.pipes, design.tanks)]
        if design
        else []
    )
    found = hashlib.sha256(json.dumps([keys, sizes], sort_keys=True).encode())
    for key in sorted(problem.attachments):
        found.update(problem.attachments[key])
    return found.hexdigest()
