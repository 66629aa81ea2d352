"""Runs kernels on a GPU, on CPU vectors or in NumPy, and chooses between the three."""

from __future__ import annotations

from collections.abc import Callable

from gpusewer.backends.base import Backend
from gpusewer.backends.cpu import CpuBackend
from gpusewer.backends.cuda import CudaBackend
from gpusewer.backends.nvidia import find_card
from gpusewer.backends.plain import NumpyBackend
from gpusewer.errors import BackendError, InputError, choose, note

BACKENDS: dict[str, Callable[[int | None], Backend]] = {"cuda": CudaBackend, "cpu": CpuBackend, "numpy": NumpyBackend}


def open_backend(name: str = "auto", threads: int | None = None) -> Backend:
    """The named back end, or the first that works."""
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}; it must be at least 1")
    if choose("back end", name, ["auto", *BACKENDS]) != "auto":
        return BACKENDS[name](threads)
    try:
        return CudaBackend(threads)
    except BackendError as error:
        if find_card():
            note(f"This machine's GPU is not used. {error}")
        return host_backend(name, threads)


def host_backend(name: str = "auto", threads: int | None = None) -> Backend:
    """For work that never runs on a GPU: `cpu` where it works, unless `numpy` is asked for."""
    if name in ("cpu", "numpy"):
        return open_backend(name, threads)
    try:
        return CpuBackend(threads)
    except BackendError:
        return NumpyBackend(threads)
