"""The `cuda` back end: the kernels as CuPy raw kernels, one thread a candidate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gpusewer.backends.base import Array, Backend, Call, Launch
from gpusewer.errors import BackendError

BLOCK = 128
OPTIONS = ("--std=c++17",)


@lru_cache(maxsize=256)
def _kernel(cupy: Any, source: str, name: str) -> Any:
    try:
        kernel = cupy.RawKernel(source, name, options=OPTIONS)
        kernel.compile()
    except Exception as error:  # CuPy has no common base for a missing NVRTC, a compile error and a driver error
        raise BackendError(f"cuda: cannot compile the kernel {name}: {error}") from error
    return kernel


class CudaBackend(Backend):
    name = "cuda"
    pipes_a_batch = 2_000_000_000

    def __init__(self, threads: int | None = None) -> None:
        try:
            import cupy
        except ImportError as error:
            raise BackendError(
                'cuda: CuPy is not installed. With an NVIDIA GPU, run: pip install ".[cuda13]"'
            ) from error
        try:
            device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        except Exception as error:
            raise BackendError(f"cuda: no device can be used: {error}") from error
        self.xp = cupy
        self.description = f"{device['name'].decode()}, CuPy {cupy.__version__}"
        _kernel(cupy, 'extern "C" __global__ void probe() {}', "probe")

    def upload(self, values: np.ndarray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(values))

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def wait(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def prepare(self, calls: Sequence[Call], groups: int) -> Launch:
        ready = [
            (
                _kernel(self.xp, call.source, call.name),
                (-(-groups * call.items // BLOCK),),
                (np.int32(groups), np.int32(call.items)),
                call.typed_args,
            )
            for call in calls
        ]

        def launch(first: int, steps: int) -> None:
            for step in range(first, first + steps):
                counter = np.uint32(step % 2**32)
                for kernel, grid, extent, args in ready:
                    kernel(grid, (BLOCK,), (*extent, counter, *args))

        return launch
