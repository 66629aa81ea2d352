"""The `cpu` back end: the kernels compiled for this processor, with candidates in vector lanes, on threads."""

from __future__ import annotations

import ctypes
import os
import re
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from gpusewer.backends.base import Backend, Call, Launch, type_letters
from gpusewer.backends.compiler import Compiler, find_compiler, processor_name
from gpusewer.backends.source import kernel_source

_CALL_BYTES = 272  # struct Call in threads.hpp
_PIPES_A_THREAD = 150_000  # less work than this does not pay for starting a thread
_SLICE_WORK = 20_000


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def exports(source: str) -> str:
    return "".join(f"EXPORT({name})\n" for name in re.findall(r"^KERNEL (\w+)", source, re.MULTILINE))


def pack(args: Sequence[Any]) -> bytes:
    """Eight bytes for each argument: an array's address, or a number."""
    if not all(arg.flags.c_contiguous for arg in args if arg.ndim):
        raise TypeError("kernels ignore strides, so their arrays must be contiguous")
    return b"".join([struct.pack("Q", a.ctypes.data) if a.ndim else bytes(a.data).ljust(8, b"\0") for a in args])


@lru_cache(maxsize=256)
def _library(compiler: Compiler, source: str) -> ctypes.CDLL:
    library = compiler.load(source + kernel_source("threads.hpp") + exports(source))
    library.run.argtypes = [ctypes.c_char_p, *[ctypes.c_int] * 3, ctypes.c_uint, ctypes.c_int, ctypes.c_int]
    return library


@lru_cache(maxsize=256)
def _entry(compiler: Compiler, source: str, name: str) -> tuple[int | None, str]:
    """A kernel's address, and its signature after the four arguments of every launch."""
    library = _library(compiler, source)
    spell = library[f"spell_{name}"]
    spell.restype = ctypes.c_char_p
    return ctypes.cast(library[f"call_{name}"], ctypes.c_void_p).value, spell().decode()[4:]


class CpuBackend(Backend):
    name = "cpu"
    pipes_a_batch = 60_000_000

    def __init__(self, threads: int | None = None) -> None:
        self.compiler = find_compiler()
        self.threads = threads or usable_cores()
        self.lanes = _library(self.compiler, kernel_source("real.cuh")).lanes()
        self.description = f"{processor_name()}, {self.threads} threads, {self.lanes} lanes, {self.compiler.version}"

    def prepare(self, calls: Sequence[Call], groups: int) -> Launch:
        table = b""
        for call in calls:
            args, (address, signature) = call.typed_args, _entry(self.compiler, call.source, call.name)
            if signature != type_letters(args):
                raise TypeError(f"{call.name} takes {signature}, not {type_letters(args)}")
            table += (struct.pack("Qq32x", address, call.items) + pack(args)).ljust(_CALL_BYTES, b"\0")
        library = _library(self.compiler, calls[0].source)
        work = groups * sum(call.items * call.work for call in calls)
        piece = 0
        if len(calls) == 1:
            piece = min(
                256 * max(1, _SLICE_WORK // (256 * calls[0].work)), -(-calls[0].items // (16 * self.threads)) * 16
            )

        def launch(first: int, steps: int) -> None:
            threads = min(self.threads, 1 + work * steps // _PIPES_A_THREAD)
            # `calls` must stay in this closure: it keeps alive the arrays whose addresses are in the table.
            library.run(table, len(calls), groups, piece, first % 2**32, steps, threads)

        return launch
