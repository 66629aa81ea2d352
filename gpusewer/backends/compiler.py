"""Compiles C++ for this processor, into a cache that belongs to the user."""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import platformdirs

from gpusewer.errors import BackendError

_FLAGS = ("-std=c++17", "-O3", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC", "-pthread", "-w")
_TUNINGS = (["-march=native", "-mprefer-vector-width=512"], ["-mcpu=native"])


@cache
def _processor() -> dict[str, str]:
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return {"model name": platform.processor(), "flags": platform.node()}
    fields = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    return {key: fields[key] for key in ("model name", "model", "flags", "Features", "CPU part") if key in fields}


def processor_name() -> str:
    return _processor().get("model name") or platform.machine()


def cache_folder() -> Path | None:
    """None where the cache cannot be made, or where others could put code into it."""
    folder = Path(os.environ.get("GPUSEWER_CACHE") or platformdirs.user_cache_dir("gpusewer")) / "kernels"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared or not os.access(folder, os.W_OK) else folder


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    version: str

    @lru_cache(maxsize=256)  # noqa: B019  (compilers live as long as the process)
    def load(self, source: str, *flags: str) -> ctypes.CDLL:
        key = repr((source, self.command, flags, self.version, platform.machine(), _processor()))
        name, folder = hashlib.sha256(key.encode()).hexdigest()[:32] + ".so", cache_folder()
        if folder:
            with contextlib.suppress(OSError):  # missing or damaged: build it again
                return ctypes.CDLL(str(folder / name))
        with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as workshop:
            built = Path(workshop) / name
            try:
                command = [*self.command, *flags, "-x", "c++", "-", "-o", str(built)]
                done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
                if done.returncode:
                    raise BackendError(f"cpu: {self.command[0]} failed: {done.stderr.strip()[:1500]}")
                with built.open("rb+") as file:
                    os.fsync(file.fileno())
                # The rename is atomic, so two processes that build at once both end with a whole library.
                return ctypes.CDLL(str(built.replace(folder / name) if folder else built))
            except OSError as error:
                raise BackendError(f"cpu: cannot build or load the kernels: {error}") from error


def find_compiler() -> Compiler:
    return _find_compiler(*(os.environ.get(name, "") for name in ("CXX", "GPUSEWER_CXXFLAGS", "PATH")))


@cache
def _find_compiler(named: str, own_flags: str, path: str) -> Compiler:
    command = shlex.split(named) or [name for name in ("g++", "c++", "clang++") if shutil.which(name)][:1]
    if not command or not shutil.which(command[0]):
        raise BackendError(f"cpu: no C++ compiler was found ({named or 'g++, c++, clang++'}). Install one, or set CXX.")

    def ask(*flags: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([*command, *flags], input="", capture_output=True, text=True, check=False)

    version = ask("--version").stdout.partition("\n")[0]
    tunings = (flags for flags in _TUNINGS if not ask(*flags, "-Werror", "-E", "-x", "c++", "-").returncode)
    return Compiler((*command, *_FLAGS, *(shlex.split(own_flags) or next(tunings, []))), version)
