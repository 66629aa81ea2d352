"""Turns C++ into a loaded library, by way of the cache."""

from __future__ import annotations

import ctypes
import os
import platform
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from gpusewer.backends import kernel_cache
from gpusewer.backends.processor import processor_traits
from gpusewer.errors import BackendError

SOURCE_FILE = "kernel.cpp"
FLAGS = ("-std=c++17", "-O3", "-fno-math-errno", "-fno-trapping-math", "-fno-exceptions", "-shared", "-fPIC", "-w")
_LONGEST_COMPLAINT = 1500  # characters


def run_tool(command: list[str], workshop: Path, **variables: str) -> None:
    done = subprocess.run(command, cwd=workshop, env=os.environ | variables, input=b"", capture_output=True)
    if done.returncode:
        complaint = done.stderr.decode(errors="replace").strip()[:_LONGEST_COMPLAINT]
        raise BackendError(f"cpu: {command[0]} failed: {complaint or f'status {done.returncode}'}")


@dataclass(frozen=True)
class Compiler:
    """One that takes the flags of g++."""

    command: tuple[str, ...]
    tuning: tuple[str, ...]  # the flags that choose the processor
    version: str

    def build(self, source: str, library: Path, *flags: str) -> None:
        """The library's folder is the workshop. Tools get bare names in it, since not all can spell every path."""
        (library.parent / SOURCE_FILE).write_text(source, encoding="utf-8")
        run_tool([*self.command, *FLAGS, *self.tuning, *flags, SOURCE_FILE, "-o", library.name], library.parent)

    @lru_cache(maxsize=256)  # noqa: B019  (compilers live as long as the process)
    def load(self, source: str, *flags: str) -> ctypes.CDLL:
        key = kernel_cache.digest(repr((source, self, FLAGS, flags, platform.machine(), processor_traits())).encode())
        folder = kernel_cache.cache_folder()
        if folder and (cached := kernel_cache.find_whole(folder, key)):
            with suppress(OSError):
                return ctypes.CDLL(str(cached))
        try:
            with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as workshop:
                built = Path(workshop) / f"kernel{kernel_cache.LIBRARY_SUFFIX}"
                self.build(source, built, *flags)
                return ctypes.CDLL(str(kernel_cache.keep(built, folder or built.parent, key)))
        except OSError as error:
            raise BackendError(f"cpu: cannot build or load the kernels: {error}") from error
