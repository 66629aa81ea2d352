"""Runs EPA's engine in a process of its own: it keeps global state, and a bad model can crash it."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from gpusewer.errors import InputError, require_extra
from gpusewer.swmm.text import InputFile


def run_model(file: InputFile, folder: Path) -> dict[str, Any]:
    """What engine_process.py reports, in the model's units. The model's other files are looked for in `folder`."""
    require_extra("swmm.toolkit", "swmm")
    for row, place in file.files():
        file.change(row, place, f'"{(folder / row.tokens[place].replace(chr(92), "/")).absolute()}"')
    # A model may name files to write, and a trial run must leave none behind.
    for row in file.sections["FILE"]:
        if row.key == "SAVE":
            file.lines[row.line] = file.newline
    for row in file.sections["LID_USAGE"]:
        if row.word(8):
            file.change(row, 8, "*")
    with tempfile.TemporaryDirectory() as name:
        workshop, script = Path(name), Path(__file__).with_name("engine_process.py")
        (workshop / "model.inp").write_bytes(file.to_bytes())
        done = subprocess.run([sys.executable, "-P", str(script)], cwd=workshop, capture_output=True, check=False)
        if not done.returncode:
            return json.loads((workshop / "results.json").read_text())  # type: ignore[no-any-return]
        report = workshop / "model.rpt"
        lines = (report.read_bytes() if report.exists() else b"").decode(file.encoding, "replace").splitlines()
        errors = [line.strip() for line in lines if "ERROR" in line][:3] or done.stderr.decode(
            errors="replace"
        ).splitlines()[-1:]
        raise InputError(f"{file.source}: the SWMM engine cannot run the model: {' '.join(errors) or 'it crashed'}")


def result_key(file: InputFile, name: str) -> str:
    return name.encode(file.encoding, "surrogateescape").upper().hex()
