import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT


@pytest.mark.parametrize("program", sorted(Path(__file__).parent.glob("program_of_*.py")), ids=lambda path: path.stem)
def test_a_program_for_a_release_runs_unchanged(tmp_path, compiler, program):
    command = [sys.executable, program, ROOT / "docs" / "samples"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith("All is as in"), done.stderr
