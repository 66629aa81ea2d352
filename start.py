"""Sets gpusewer up in .venv beside this file, and runs it.

python start.py optimize mays-wenzel    any gpusewer command
python start.py test                    the tests; further arguments go to pytest
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("GPUSEWER_VENV") or ROOT / ".venv")
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# The first run of the main job stays quick: the larger libraries come with the first command that needs them.
EXTRAS = {"test": "test", "init": "all", "export": "all", "verify": "all"}


def install(extra: str) -> None:
    stamp = ENVIRONMENT / f"installed-{extra or 'core'}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. This happens once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"]
    if subprocess.run([*pip, f".[{extra}]" if extra else "."], cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit("The installation failed; pip's message is above.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gpusewer needs Python 3.11 or later.")
    testing = arguments[:1] == ["test"]
    spread = any(argument.startswith(("--workers", "--scheduler")) for argument in arguments)
    install("all" if spread else EXTRAS.get("".join(arguments[:1]), ""))
    command = [str(PYTHON), "-m", *(["pytest", "-n", "auto", *arguments[1:]] if testing else ["gpusewer", *arguments])]
    if testing:
        os.chdir(ROOT)
    if os.name == "nt":
        sys.exit(subprocess.run(command).returncode)
    os.execv(PYTHON, command)  # so that Ctrl-C reaches the program itself


if __name__ == "__main__":
    main(sys.argv[1:])
