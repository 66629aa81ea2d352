"""What every back end offers: arrays, and launches of kernels over them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.backends.program import Program

VECTOR = 16  # the widest CPU vector, in floats; groups of candidates are at least this wide
_CACHE_LINE = 64  # bytes
Array = Any  # of NumPy or CuPy
Launcher = Callable[[int, int], None]  # takes the first step and the number of steps


@dataclass(frozen=True)
class Kernel:
    """cuda_kernels/shared/team.cuh says how one maps to threads."""

    program: Program
    name: str
    arguments: str  # the name of its structure
    twin: Callable[[Fields, int], None]  # one step in NumPy, for all groups; takes the arguments and the step

    @property
    def source(self) -> str:
        return self.program.checked_text(self.arguments)


@dataclass(frozen=True)
class Call:
    kernel: Kernel
    arguments: Fields
    groups: int
    width: int  # the threads that a group can keep busy
    pipes: int  # roughly what one of them handles in a step


def whole_multiple(count: int, unit: int) -> int:
    """The least multiple of `unit` that holds `count`."""
    return -(-count // unit) * unit


class Backend(ABC):
    name: str
    description: str
    xp: Any = np
    threads = 1
    pipes_a_batch: int  # work between two looks at the stop criteria

    def active(self) -> AbstractContextManager[object]:
        """The context for any use of `xp`."""
        return nullcontext()

    def empty(self, shape: Sequence[int], dtype: Any) -> Array:
        """It starts on a cache line, so that no vector straddles two."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        raw = np.empty(size + _CACHE_LINE, dtype=np.uint8)
        return raw[-raw.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)

    def download_as(self, array: Array, dtype: np.dtype) -> np.ndarray:
        """An array of structures."""
        found = self.download(array)
        return found if found.dtype == dtype else found.view(dtype)[..., 0]

    def full(self, shape: Sequence[int], value: float, dtype: Any) -> Array:
        array = self.empty(shape, dtype)
        with self.active():
            array.fill(value)
        return array

    def upload(self, values: np.ndarray) -> Array:
        array = self.empty(values.shape, values.dtype)
        array[...] = values
        return array

    def upload_all(self, fields: Fields) -> Fields:
        """With every array in it, at any depth, on this back end."""
        moved = {name: self.upload(value) for name, value in vars(fields).items() if isinstance(value, np.ndarray)}
        inner = {name: self.upload_all(value) for name, value in vars(fields).items() if isinstance(value, Fields)}
        return fields.but(**moved, **inner)

    def write(self, array: Array, values: np.ndarray) -> None:
        """Into a contiguous array of this back end."""
        array[...] = values.reshape(array.shape)

    def download(self, array: Array) -> np.ndarray:
        return np.array(array)

    def wait(self) -> None:
        """Returns when all launches are done."""
        return

    def slice_of(self, candidates: int, pipes: int) -> int:
        """How many make a group, where each candidate is scored on its own."""
        return candidates

    def pack_width(self, candidates: int) -> int:
        """How many lie side by side in memory, where each has much state of its own."""
        return candidates

    @abstractmethod
    def prepare(self, call: Call) -> Launcher: ...
