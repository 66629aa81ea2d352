"""Keeps compiled kernels in a folder that belongs to the user.

A file's name holds the digest of its bytes. The loader maps a library that was cut off without complaint, and the
process then dies at its first call, so no file is loaded before it has been held against its name.
"""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs

LIBRARY_SUFFIX = ".dll" if os.name == "nt" else ".so"
_DIGITS = 24  # of each digest; Windows limits the length of a path
_OTHERS_MAY_WRITE = 0o022


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_DIGITS]


def cache_folder() -> Path | None:
    """None where the cache cannot be made, or where others could put code into it."""
    folder = Path(os.environ.get("GPUSEWER_CACHE") or platformdirs.user_cache_dir("gpusewer")).absolute() / "kernels"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & _OTHERS_MAY_WRITE)
    return None if shared or not os.access(folder, os.W_OK) else folder


def _name_for(key: str, library: Path) -> str:
    return f"{key}-{digest(library.read_bytes())}{LIBRARY_SUFFIX}"


def find_whole(folder: Path, key: str) -> Path | None:
    """Damaged files under this key are deleted on the way."""
    for library in folder.glob(f"{key}-*"):
        with suppress(OSError):
            if library.name == _name_for(key, library):
                return library
            library.unlink()
    return None


def keep(built: Path, folder: Path, key: str) -> Path:
    """The rename is atomic, so two processes that build at once both end with a whole library."""
    with built.open("rb+") as file:
        os.fsync(file.fileno())
    try:
        return built.replace(folder / _name_for(key, built))
    except OSError:  # Windows does not replace a library that another process has loaded
        return built
