"""Looks for a C++ compiler of the machine's own.

It needs only the standard library, since start.py runs it before any set-up.
"""

import os
import shutil
import subprocess
import sys

_NAMES = ("g++", "c++", "clang++")
_APPLE_STUBS = "/usr/bin"


def accepts(*command: str) -> bool:
    """Whether this compiler, with these flags, gets through an empty C++ file."""
    try:
        done = subprocess.run([*command, "-Werror", "-E", "-x", "c++", "-"], input=b"", capture_output=True)
    except OSError:
        return False
    return not done.returncode


def _is_apple_stub(path: str) -> bool:
    """Without Apple's developer tools, each compiler in macOS only opens a window that offers them."""
    if sys.platform != "darwin" or os.path.dirname(path) != _APPLE_STUBS:
        return False
    return subprocess.run([f"{_APPLE_STUBS}/xcode-select", "--print-path"], capture_output=True).returncode != 0


def find_own_compiler() -> str | None:
    """The path of the first that works. On Windows none is trusted: g++ there puts wide vectors on a misaligned stack."""
    paths = [] if os.name == "nt" else filter(None, map(shutil.which, _NAMES))
    return next((path for path in paths if not _is_apple_stub(path) and accepts(path)), None)
