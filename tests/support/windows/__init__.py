"""Builds the kernels as Windows libraries, as the product would there, and makes each call to them under Wine."""

import os
import shutil
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gpusewer.backends.base import whole_multiple
from gpusewer.backends.compiler import run_tool
from gpusewer.backends.fields import Fields
from gpusewer.backends.zig import find_zig

TARGET = "x86_64-windows-gnu"
BASE = 0x2_0000_0000
HEADER = np.dtype([("library", "S64"), ("function", "S64"), ("arguments", np.uint64, 3), ("answer", np.float64)])
_LINE = 64  # bytes; a kernel may read a vector past the end of an array
_IMPORTS = "CreateFileA CreateFileMappingA MapViewOfFileEx LoadLibraryA GetProcAddress ExitProcess"


def wine_program(name):
    """Debian's wine64 keeps its programs off the PATH."""
    folders = os.pathsep.join(["/usr/lib/wine", os.environ["PATH"]])
    return shutil.which(f"{name}64", path=folders) or shutil.which(name, path=folders)


class Memory:
    """The arrays of one call, laid out from BASE on."""

    def __init__(self):
        self.size, self.placed = whole_multiple(HEADER.itemsize, _LINE), {}

    def place(self, array):
        key = array.ctypes.data, array.nbytes
        if key not in self.placed:
            self.placed[key] = self.size, array.reshape(-1).view(np.uint8)
            self.size += whole_multiple(array.nbytes, _LINE) + _LINE
        return BASE + self.placed[key][0]

    def pack(self, given, program, structure):
        packed = given.pack(program, structure)
        self._redirect(packed, given, program, structure)
        return self.place(packed)

    def _redirect(self, packed, given, program, structure):
        for field in program.fields(structure):
            value = getattr(given, field.name)
            if isinstance(value, Fields):
                self._redirect(packed[field.name], value, program, field.kind)
            elif field.is_pointer and value is not None:
                packed[field.name] = self.place(value)

    def image(self, header):
        image = np.zeros(self.size, np.uint8)
        image[: HEADER.itemsize] = header.view(np.uint8)
        for offset, data in self.placed.values():
            image[offset : offset + len(data)] = data
        return image

    def take_back(self, image):
        for offset, data in self.placed.values():
            if not np.array_equal(data, changed := image[offset : offset + len(data)]):
                data[:] = changed


class Windows:
    def __init__(self, folder):
        self.folder, self.zig, self.libraries, self.called = folder, find_zig(target=TARGET), {}, set()
        self.variables = {"WINEPREFIX": str(folder / "wine"), "WINEDEBUG": "-all", "DISPLAY": ""}
        self.variables["WINEDLLOVERRIDES"] = "mscoree,mshtml,winemenubuilder.exe="
        self._one_at_a_time = threading.Lock()
        (folder / "wine").mkdir()
        (folder / "kernel32.def").write_text("\n".join(["LIBRARY kernel32.dll", "EXPORTS", *_IMPORTS.split()]))
        source = str(Path(__file__).with_name("caller.cpp"))
        build = f"cc -target {TARGET} -O2 -nostdlib -DBASE={BASE} -Wl,--entry=mainCRTStartup -Wl,--subsystem,console"
        for command in (
            ["dlltool", "-m", "i386:x86-64", "-d", "kernel32.def", "-l", "imports.lib"],
            [*build.split(), source, "imports.lib", "-o", "caller.exe"],
        ):
            run_tool([*self.zig.command, *command], folder, ZIG_GLOBAL_CACHE_DIR="zig", ZIG_LOCAL_CACHE_DIR="zig")

    def wine(self, name, *arguments):
        # No pipes: Wine's services would inherit them, and keep them open.
        silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        command = [wine_program(name), *arguments]
        subprocess.run(command, cwd=self.folder, env=os.environ | self.variables, check=True, timeout=300, **silent)

    def _call(self, source, flags, function, memory, arguments):
        with self._one_at_a_time:
            if source not in self.libraries:
                self.libraries[source] = f"kernel{len(self.libraries)}.dll"
                self.zig.build(source, self.folder / self.libraries[source], *flags)
            memory.image(np.array([(self.libraries[source], function, arguments, 0)], HEADER)).tofile(
                self.folder / "call"
            )
            self.wine("wine", "caller.exe")
            image = np.fromfile(self.folder / "call", np.uint8)
            memory.take_back(image)
            self.called.add(function)
        return float(image[: HEADER.itemsize].view(HEADER)["answer"][0])

    def host_function(self, program, name, arguments, *flags):
        def call(given):
            memory = Memory()
            packed = memory.pack(given, program, arguments)
            return self._call(program.checked_text(arguments), flags, name, memory, (packed, 0, 0))

        return call

    def prepare(self, call):
        def launch(first_step, steps):
            kernel, memory = call.kernel, Memory()
            counter = Fields(first_group=0, first_step=first_step, steps=steps).pack(kernel.program, "Launch")
            packed = memory.pack(call.arguments, kernel.program, kernel.arguments)
            arguments = memory.place(counter), packed, call.groups
            self._call(kernel.source, (), f"{kernel.name}_kernel", memory, arguments)

        return launch


@contextmanager
def windows_in(folder):
    windows = Windows(folder)
    windows.wine("wineserver", "--persistent")
    try:
        yield windows
    finally:
        windows.wine("wineserver", "--kill")
