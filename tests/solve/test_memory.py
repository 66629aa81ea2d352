"""Running out of memory, for real: under a limit on the process's address space."""

import subprocess
import sys

import pytest

from tests.support import needs

_SHORT_OF_MEMORY = """
import resource, sys
import gpusewer
from gpusewer.cli import main

gpusewer.optimize(gpusewer.load("mays-wenzel"), "pso", evaluations=1000, threads=1)
gpusewer.generate_city(20)  # loads SciPy's OpenBLAS, which would try for ever to get its buffers under the limit
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + (100 << 20),) * 2)
"""


def short_of_memory(folder, program):
    needs(sys.platform == "linux", "Linux")
    return subprocess.run(
        [sys.executable, "-c", _SHORT_OF_MEMORY + program], cwd=folder, capture_output=True, text=True, timeout=120
    )


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("optimize mays-wenzel --method pso --population 5000000 --evaluations 5000000", "Lower the population"),
        ("examples city --pipes 1000000 --out city", "a smaller network"),
    ],
)
def test_a_command_says_what_to_lower(tmp_path, arguments, advice):
    done = short_of_memory(tmp_path, f"main({arguments.split()})")
    assert done.returncode == 2
    (said,) = done.stderr.splitlines()
    assert said.startswith("There is not enough memory")
    assert advice in said
    assert list(tmp_path.iterdir()) == []


def test_no_room_for_a_thread(tmp_path, compiler):
    program = "import threading; threading.stack_size(200 << 20)\n"
    done = short_of_memory(tmp_path, program + "main('optimize mays-wenzel --method pso --threads 4'.split())")
    assert (done.returncode, done.stderr) == (2, "There is not enough memory for another thread. Lower threads.\n")
