"""Chooses the compiler: the one that CXX names, else the machine's own, else that of the `compiler` extra."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
from functools import cache

from gpusewer.backends import zig
from gpusewer.backends.compiler import Compiler
from gpusewer.backends.own_compiler import accepts, find_own_compiler
from gpusewer.errors import BackendError

_TUNINGS = (("-march=native", "-mprefer-vector-width=512"), ("-mcpu=native",))
_GET_ONE = 'In the gpusewer folder, run: pip install ".[compiler]"'


def find_compiler() -> Compiler:
    return _find_compiler(*(os.environ.get(name, "") for name in ("CXX", "GPUSEWER_CXXFLAGS", "PATH")))


@cache
def _find_compiler(named: str, own_flags: str, path: str) -> Compiler:
    tuning = tuple(shlex.split(own_flags))
    if named.strip() not in ("", zig.PACKAGE):
        return _like_gcc(_command_in(named), tuning)
    if named != zig.PACKAGE and (own := find_own_compiler()):
        return _like_gcc((own,), tuning)
    if found := zig.find_zig(tuning):
        return found
    raise BackendError(f"cpu: no C++ compiler was found. {_GET_ONE}")


def _command_in(named: str) -> tuple[str, ...]:
    """A path, which may hold spaces or backslashes, or a command with its arguments."""
    try:
        program, *arguments = [named] if shutil.which(named) else shlex.split(named)
    except ValueError:
        program, arguments = named, []
    if not (found := shutil.which(program)):
        raise BackendError(f'cpu: no C++ compiler was found at CXX, which is "{named}". Correct that, or unset it.')
    return os.path.abspath(found), *arguments


def _like_gcc(command: tuple[str, ...], tuning: tuple[str, ...]) -> Compiler:
    try:
        said = subprocess.run([*command, "--version"], input=b"", capture_output=True).stdout
    except OSError as error:
        raise BackendError(f"cpu: cannot run {command[0]}: {error.strerror or error}") from None
    tuning = tuning or next((flags for flags in _TUNINGS if accepts(*command, *flags)), ())
    return Compiler(command, tuning, said.decode(errors="replace").partition("\n")[0].strip())
