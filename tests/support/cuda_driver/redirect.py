"""Sends CuPy's calls to the CUDA runtime to the stand-in.

CuPy has the runtime linked into one of its extension modules, and that runtime reaches a driver through undocumented
tables. So the stand-in offers the runtime's documented functions as well as the driver's, and here each `cuda…` function
of the module is made to begin with a jump to its stand-in. Only this process's memory changes, and no file.
"""

import ctypes
import mmap
import re
import struct
from collections import namedtuple
from pathlib import Path

SECTION_TABLE = struct.Struct("<40xQ12xH")  # its offset and its length, in an ELF file's header
SECTION = struct.Struct("<4xI16xQQI20x")
SYMBOL = struct.Struct("<IB3xQQ")
SYMBOL_TABLE = 2  # a kind of section
FUNCTION = 2  # a kind of symbol
Section = namedtuple("Section", "kind offset size names_section")

RUNTIME_FUNCTION = re.compile(r"cuda[A-Z]\w+")
NEED_NO_DRIVER = {"cudaRuntimeGetVersion", "cudaCreateChannelDesc"}

# Machine code of x86-64. The first two are followed by an address.
SET_RAX = b"\x48\xb8"
SET_FIRST_ARGUMENT = b"\x48\xbf"
JUMP_TO_RAX = b"\xff\xe0"

_names_in_use = []  # the jumps point into these


def redirect_runtime(module_path, library):
    functions = dict(_functions(Path(module_path).read_bytes()))
    if "cudaMalloc" not in functions:
        raise RuntimeError(f"the stand-in CUDA driver finds no CUDA runtime in {module_path}")
    base = _address(ctypes.CDLL(module_path).PyInit_runtime) - functions["PyInit_runtime"][0]
    for name, (offset, size) in functions.items():
        if RUNTIME_FUNCTION.fullmatch(name) and name not in NEED_NO_DRIVER:
            jump = _jump_for(name, library)
            if len(jump) > size:
                raise RuntimeError(f"{name} is too short to be redirected")
            _overwrite(base + offset, jump)


def _functions(elf):
    """The name, and the offset and size, of every function, whether exported or not."""
    table, count = SECTION_TABLE.unpack_from(elf)
    sections = [Section(*fields) for fields in SECTION.iter_unpack(elf[table : table + count * SECTION.size])]
    for section in sections:
        if section.kind != SYMBOL_TABLE:
            continue
        names = sections[section.names_section].offset
        for name, kind, offset, size in SYMBOL.iter_unpack(elf[section.offset : section.offset + section.size]):
            if kind & 0xF == FUNCTION:
                yield elf[names + name : elf.index(0, names + name)].decode(), (offset, size)


def _address(pointer):
    return ctypes.cast(pointer, ctypes.c_void_p).value


def _jump_for(name, library):
    if hasattr(library, name):
        return SET_RAX + struct.pack("<Q", _address(library[name])) + JUMP_TO_RAX
    _names_in_use.append(ctypes.create_string_buffer(name.encode()))
    pass_name = SET_FIRST_ARGUMENT + struct.pack("<Q", _address(_names_in_use[-1]))
    return pass_name + _jump_for("stand_in_unsupported", library)


def _overwrite(address, code):
    _protect(address, len(code), mmap.PROT_READ | mmap.PROT_WRITE)
    ctypes.memmove(address, code, len(code))
    _protect(address, len(code), mmap.PROT_READ | mmap.PROT_EXEC)


def _protect(address, size, access):
    page = address - address % mmap.PAGESIZE
    if ctypes.CDLL(None, use_errno=True).mprotect(
        ctypes.c_void_p(page), ctypes.c_size_t(address + size - page), access
    ):
        raise OSError(ctypes.get_errno(), "cannot redirect the CUDA runtime")
