"""Saves a problem in a folder of its own, without ever replacing a file that somebody has worked on."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path

from gpusewer.errors import InputError
from gpusewer.io.atomic import keep_others, whole_folder
from gpusewer.io.design_table import DESIGN_FILE
from gpusewer.io.problem_file import load, write_problem
from gpusewer.model.problem import Problem


def _saved_files(folder: Path) -> set[str]:
    """Those of the problem in this folder that hold just what `write_problem` makes of it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            earlier = load(folder)
    except InputError:
        return set()
    with tempfile.TemporaryDirectory() as again:
        write_problem(earlier, Path(again))
        pairs = [(path, folder / path.name) for path in Path(again).iterdir()]
        return {path.name for path, there in pairs if there.is_file() and there.read_bytes() == path.read_bytes()}


def save_problem(problem: Problem, folder: Path) -> None:
    if folder.suffix.lower() == ".toml":
        raise InputError(f"{folder}: a problem is saved as a folder, with its tables; name one")
    if (folder / DESIGN_FILE).exists():
        raise InputError(f"{folder} holds a design, which would lose its problem; name another folder")
    with whole_folder(folder) as new:
        write_problem(problem, new)
        if not folder.is_dir():
            return
        saved = _saved_files(folder)
        for path in sorted(new.iterdir()):
            if (folder / path.name).exists() and path.name not in saved:
                raise InputError(
                    f"saving in {folder} would replace its {path.name}, which was written or edited elsewhere;"
                    " name another folder"
                )
        keep_others(folder, new, saved)
