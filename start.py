"""Sets gpusewer up in .venv beside this file, and runs it.

python start.py optimize mays-wenzel    any gpusewer command
python start.py test                    the tests; further arguments go to pytest
python start.py gpu-report              the checks and the benchmark on this machine's GPU, into one file
"""

import hashlib
import os
import runpy
import subprocess
import sys
import venv
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("GPUSEWER_VENV") or ROOT / ".venv")
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# The first run of the main job stays quick: the larger libraries come with the first command that needs them.
EXTRAS = {"test": "test", "init": "all", "export": "all", "verify": "all", "gpu-report": "test"}
# These run in this folder.
MODULES = {
    "test": ["pytest", "-n", "auto", "--dist", "worksteal"],
    "gpu-report": ["bench.gpu_report"],
}


def ask(module: str, function: str) -> Any:
    """One of the package's probes that need nothing installed."""
    return runpy.run_path(str(ROOT / "gpusewer" / "backends" / module))[function]()


def extras_for(arguments: list[str]) -> list[str]:
    """With the CuPy that fits this machine's card and driver, if it has them, and a compiler, if it has none."""
    command = "".join(arguments[:1])
    spread = any(argument.startswith(("--workers", "--scheduler")) for argument in arguments)
    card = ask("nvidia.py", "find_card")
    for_cuda = card.extra if card else "stand-in" * (command == "test")
    for_cpu = None if ask("own_compiler.py", "find_own_compiler") else "compiler"
    return [extra for extra in (EXTRAS.get(command, "all" * spread), for_cuda, for_cpu) if extra]


def install(extras: list[str]) -> None:
    stamp = ENVIRONMENT / f"installed-{'-'.join(extras) or 'core'}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. This happens once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"]
    if subprocess.run([*pip, f".[{','.join(extras)}]" if extras else "."], cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit("The installation failed; pip's message is above.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gpusewer needs Python 3.11 or later.")
    install(extras_for(arguments))
    module = MODULES.get("".join(arguments[:1]))
    command = [str(PYTHON), "-m", *([*module, *arguments[1:]] if module else ["gpusewer", *arguments])]
    if module:
        os.chdir(ROOT)
    if os.name == "nt":
        sys.exit(subprocess.run(command).returncode)
    os.execv(PYTHON, command)  # so that Ctrl-C reaches the program itself


if __name__ == "__main__":
    main(sys.argv[1:])
