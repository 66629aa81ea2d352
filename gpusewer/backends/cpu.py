"""The `cpu` back end: the kernels compiled for this processor, with candidates in vector lanes, on threads."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any

from gpusewer.backends.base import VECTOR, Backend, Call, Launcher, whole_multiple
from gpusewer.backends.compiler import Compiler
from gpusewer.backends.fields import Fields
from gpusewer.backends.finding_compilers import find_compiler
from gpusewer.backends.processor import processor_name
from gpusewer.backends.program import Program, include

_PIPES_A_THREAD = 150_000  # less work than this does not pay for waking a thread
_PIPES_A_SLICE = 20_000
_TILE = 512  # candidates; TILE_CANDIDATES in shared/fixed/walk.cuh


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix="gpusewer")


@lru_cache(maxsize=256)
def _entry(compiler: Compiler, program: Program, name: str, arguments: str) -> Any:
    entry = compiler.load(program.checked_text(arguments))[f"{name}_kernel"]
    entry.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int]
    entry.restype = None
    return entry


class CpuBackend(Backend):
    name = "cpu"
    pipes_a_batch = 60_000_000

    def __init__(self, threads: int | None = None) -> None:
        self.compiler = find_compiler()
        self.threads = threads or usable_cores()
        self.lanes = self.compiler.load(Program.of(include("cpu/platform.hpp")).text).lanes()
        self.description = f"{processor_name()}, {self.threads} threads, {self.lanes} lanes, {self.compiler.version}"

    def slice_of(self, candidates: int, pipes: int) -> int:
        fair_share = whole_multiple(-(-candidates // self.threads), VECTOR)
        return min(_TILE * max(1, _PIPES_A_SLICE // (_TILE * pipes)), fair_share)

    def pack_width(self, candidates: int) -> int:
        return int(self.lanes)

    def host_function(self, program: Program, name: str, arguments: str, *flags: str) -> Callable[[Fields], float]:
        """One of cuda_kernels/host, which takes one structure and runs on the calling thread."""
        function = self.compiler.load(program.checked_text(arguments), *flags)[name]
        function.restype = ctypes.c_double
        return lambda given: function(given.pack(program, arguments).ctypes)

    def prepare(self, call: Call) -> Launcher:
        kernel = call.kernel
        entry = _entry(self.compiler, kernel.program, kernel.name, kernel.arguments)
        packed = call.arguments.pack(kernel.program, kernel.arguments)

        def launch(first_step: int, steps: int) -> None:
            counter = Fields(first_group=0, first_step=first_step % 2**32, steps=steps).pack(kernel.program, "Launch")

            def take_groups() -> None:
                entry(counter.ctypes.data, packed.ctypes.data, call.groups)

            work = call.groups * call.width * call.pipes * steps
            threads = min(self.threads, call.groups, 1 + work // _PIPES_A_THREAD)
            helping = [_helpers(self.threads - 1).submit(take_groups) for _ in range(threads - 1)]
            try:
                take_groups()
            finally:
                for helper in helping:
                    if not helper.cancel():  # one that has not begun would find no group left
                        helper.result()

        return launch
