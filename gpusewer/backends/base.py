"""What every back end offers: arrays, and launches of kernels over them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

VECTOR = 16  # the widest CPU vector, in floats; blocks of candidates are at least this wide
Array = Any  # of NumPy or CuPy
Launch = Callable[[int, int], None]  # (first step, number of steps)
_LETTERS = {np.dtype(kind): pair for kind, pair in (("i4", "iI"), ("u4", "uU"), ("f4", "fF"), ("f8", "dD"))}


@dataclass(frozen=True)
class Call:
    """One kernel with its arguments. `twin` is the same step in NumPy, called as twin(step, *args)."""

    source: str
    name: str
    twin: Callable[..., None]
    items: int  # threads a group
    args: tuple[Any, ...]
    work: int = 1  # roughly the pipes that one item handles

    @property
    def typed_args(self) -> tuple[Any, ...]:
        """Kernels check nothing, so Python's numbers get their C types here."""
        kinds: dict[type, Any] = {int: np.int32, float: np.float32}
        return tuple(kinds[type(arg)](arg) if type(arg) in kinds else arg for arg in self.args)


def type_letters(args: Sequence[Any]) -> str:
    """The signature as arguments.hpp spells it: lower case for numbers, upper case for arrays."""
    return "".join([_LETTERS[arg.dtype][arg.ndim > 0] for arg in args])


def aligned(shape: Sequence[int], dtype: Any) -> np.ndarray:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, dtype=np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


class Backend(ABC):
    name: str
    description: str
    xp: Any = np
    threads = 1
    pipes_a_batch: int  # work between two looks at the stop criteria

    def upload(self, values: np.ndarray) -> Array:
        array = aligned(values.shape, values.dtype)
        array[...] = values
        return array

    def download(self, array: Array) -> np.ndarray:
        return np.array(array)

    def wait(self) -> None:
        """Returns when all launches are done."""
        return

    @abstractmethod
    def prepare(self, calls: Sequence[Call], groups: int) -> Launch:
        """A function that runs the calls in order, once for each step. Groups must not depend on each other."""
