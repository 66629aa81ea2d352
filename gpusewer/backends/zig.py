"""The compiler of the `compiler` extra: the Clang inside Zig.

Zig builds any runtime library that it links from source, which takes minutes. So none is linked: the few functions
of C that the kernels call come from the library that Python itself runs on.
"""

from __future__ import annotations

import importlib.metadata
import importlib.util
import os
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from gpusewer.backends.compiler import FLAGS, SOURCE_FILE, Compiler, run_tool
from gpusewer.backends.program import Program, include

PACKAGE = "ziglang"
_WINDOWS_MACHINES = {"x86_64": "i386:x86-64", "aarch64": "arm64"}  # as dlltool names them
# Windows binds each function to a named library. Clang may call any of these in place of a loop or a formula.
_WINDOWS_IMPORTS = {
    "ntdll": "__chkstk",
    "ucrtbase": "realloc malloc free perror exit memcpy memmove memset memcmp"
    " exp exp2 ldexp log log2 pow sqrt sqrtf floor ceil rint trunc fmin fmax",
}


@dataclass(frozen=True)
class Zig(Compiler):
    target: str  # as Zig names it, such as x86_64-windows-gnu

    def build(self, source: str, library: Path, *flags: str) -> None:
        workshop, linked = library.parent, []

        def run(*arguments: str) -> None:
            # With a cache of its own, Zig would keep objects that nobody checks for damage.
            run_tool([*self.command, *arguments], workshop, ZIG_GLOBAL_CACHE_DIR="zig", ZIG_LOCAL_CACHE_DIR="zig")

        if "windows" in self.target:
            source += Program.of(include("cpu/windows.hpp")).text
            machine = _WINDOWS_MACHINES[self.target.partition("-")[0]]
            for name, functions in _WINDOWS_IMPORTS.items():
                lines = [f"LIBRARY {name}.dll", "EXPORTS", *functions.split()]
                (workshop / f"{name}.def").write_text("\n".join(lines))
                run("dlltool", "-m", machine, "-d", f"{name}.def", "-l", f"{name}.lib")
                linked.append(f"{name}.lib")
        (workshop / SOURCE_FILE).write_text(source, encoding="utf-8")
        bare = ("-target", self.target, "-nostdlib", "-fno-stack-protector", "-fno-sanitize=undefined", "-s")
        run("cc", *FLAGS, *bare, *self.tuning, *flags, SOURCE_FILE, *linked, "-o", library.name)


def _own_target() -> str:
    """Python's, which under emulation is not the machine's. Naming it also keeps Zig from looking for an SDK."""
    system, *_, machine = sysconfig.get_platform().split("-")
    if system == "win":
        return "aarch64-windows-gnu" if machine == "arm64" else "x86_64-windows-gnu"
    if system == "macosx":
        return "aarch64-macos" if os.uname().machine == "arm64" else "x86_64-macos"
    return "native"


def find_zig(tuning: tuple[str, ...] = (), target: str | None = None) -> Zig | None:
    package = importlib.util.find_spec(PACKAGE)
    if not package or not package.origin:
        return None
    program = Path(package.origin).with_name("zig.exe" if os.name == "nt" else "zig")
    version = f"{PACKAGE} {importlib.metadata.version(PACKAGE)}"
    return Zig((str(program),), tuning or ("-mcpu=native",), version, target or _own_target())
