"""The `cuda` back end: the kernels as CuPy raw kernels. A group is a block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from gpusewer.backends.base import Array, Backend, Call, Launcher, whole_multiple
from gpusewer.backends.fields import Fields
from gpusewer.backends.nvidia import find_card
from gpusewer.backends.program import Program
from gpusewer.errors import BackendError

OPTIONS = ("--std=c++17",)
WARP, LARGEST_BLOCK = 32, 256  # as in cuda_kernels/cuda/team.cuh
_SLICE = 128
# A display's watchdog ends a launch after two seconds. So one handles at most this many pipes on each multiprocessor,
# which is a second's work at a tenth of its peak, and this many in one thread, at up to three microseconds each.
MOST_PIPES_A_MULTIPROCESSOR = 100_000_000
MOST_PIPES_A_THREAD = 300_000


class DeviceFullError(BackendError):
    """The device has too little free memory."""


def block_of(width: int) -> int:
    """A wide group is taken in several even turns."""
    turns = -(-width // LARGEST_BLOCK)
    return whole_multiple(-(-width // turns), WARP)


def import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "CuPy is not installed" if missing else f"CuPy cannot be loaded: {str(error).strip()}"
        raise BackendError(f"cuda: {cause}. {_advice()}") from error
    return cupy


def _advice(installed: str = "", device: int = 0) -> str:
    """`installed` is the extra that fits the present CuPy."""
    card = find_card(device)
    if card is None:
        return "No NVIDIA driver with a card was found."
    if card.extra is None:
        return f"This machine has {card}, which is too old for CUDA 12."
    if installed in ("cuda12", "cuda13") and not card.takes(installed):
        return (
            f"This machine has {card}, which is too old for CUDA {installed[-2:]}."
            f' In the gpusewer folder, run: pip uninstall cupy-{installed}x, and then: pip install ".[{card.extra}]"'
        )
    return f'In the gpusewer folder, run: pip install ".[{installed or card.extra}]"'


def _compile(cupy: Any, source: str, name: str) -> Any:
    kernel = cupy.RawKernel(source, name, options=OPTIONS)
    kernel.compile()
    return kernel


@lru_cache(maxsize=256)
def _entry(cupy: Any, device: int, program: Program, name: str, arguments: str) -> Any:
    try:
        return _compile(cupy, program.checked_text(arguments), f"{name}_kernel")
    except Exception as error:  # CuPy has no common base for a missing NVRTC, a compile error and a driver error
        raise BackendError(f"cuda: cannot compile the kernel {name}: {error}") from error


class CudaBackend(Backend):
    """It stays on the device that is current when it is opened."""

    name = "cuda"

    def __init__(self, threads: int | None = None) -> None:
        self.xp = cupy = import_cupy()
        try:
            self.device: int = cupy.cuda.runtime.getDevice()
            properties = cupy.cuda.runtime.getDeviceProperties(self.device)
        except Exception as error:
            raise BackendError(f"cuda: no device can be used: {error}. {_advice(self._extra)}") from error
        self.pipes_a_batch = self.most_pipes = MOST_PIPES_A_MULTIPROCESSOR * properties["multiProcessorCount"]
        self.description = f"{properties['name'].decode()}, CuPy {cupy.__version__}"
        try:
            _compile(cupy, 'extern "C" __global__ void probe() {}', "probe")
        except Exception as error:
            advice = _advice(self._extra, self.device)
            raise BackendError(f"cuda: no kernel can be compiled: {str(error).strip()}. {advice}") from error

    @property
    def _extra(self) -> str:
        return f"cuda{self.xp.cuda.driver.get_build_version() // 1000}"

    @contextmanager
    def active(self) -> Iterator[None]:
        try:
            with self.xp.cuda.Device(self.device):
                yield
        except self.xp.cuda.memory.OutOfMemoryError as error:
            raise self._full(error) from None
        except (self.xp.cuda.runtime.CUDARuntimeError, self.xp.cuda.driver.CUDADriverError) as error:
            out_of_memory = 2  # in both of NVIDIA's lists of errors
            if error.status == out_of_memory:
                raise self._full(error) from None
            raise BackendError(f"cuda: the device failed ({self.description}): {error}") from error

    def _full(self, error: Exception) -> DeviceFullError:
        return DeviceFullError(
            f"cuda: the device has too little free memory. {str(error).rstrip('.')}."
            " Use a smaller population, fewer islands, or the back end cpu."
        )

    def empty(self, shape: Sequence[int], dtype: Any) -> Array:
        if np.dtype(dtype).names:  # CuPy has no structured arrays
            shape, dtype = (*shape, dtype.itemsize), np.uint8
        with self.active():
            return self.xp.empty(shape, dtype=dtype)

    def upload(self, values: np.ndarray) -> Array:
        values = np.ascontiguousarray(values)
        if values.dtype.names:
            values = values.view(np.uint8).reshape(*values.shape, values.itemsize)
        with self.active():
            return self.xp.asarray(values)

    def write(self, array: Array, values: np.ndarray) -> None:
        with self.active():
            array.set(np.ascontiguousarray(values, dtype=array.dtype).reshape(array.shape))

    def download(self, array: Array) -> np.ndarray:
        with self.active():
            return self.xp.asnumpy(array)  # type: ignore[no-any-return]

    def wait(self) -> None:
        with self.active():
            self.xp.cuda.get_current_stream().synchronize()

    def slice_of(self, candidates: int, pipes: int) -> int:
        return _SLICE

    def pack_width(self, candidates: int) -> int:
        return WARP

    def prepare(self, call: Call) -> Launcher:
        kernel, block = call.kernel, block_of(call.width)
        with self.active():
            entry = _entry(self.xp, self.device, kernel.program, kernel.name, kernel.arguments)
        packed = call.arguments.pack(kernel.program, kernel.arguments)
        pipes_a_thread = call.pipes * -(-call.width // block)
        groups_a_launch = min(call.groups, max(1, self.most_pipes // (block * pipes_a_thread)))
        pipes_a_step = groups_a_launch * block * pipes_a_thread
        steps_a_launch = max(1, min(self.most_pipes // pipes_a_step, MOST_PIPES_A_THREAD // pipes_a_thread))

        def launch(first_step: int, steps: int) -> None:
            with self.active():
                for done in range(0, steps, steps_a_launch):
                    for first_group in range(0, call.groups, groups_a_launch):
                        part = Fields(
                            first_group=first_group,
                            first_step=(first_step + done) % 2**32,
                            steps=min(steps_a_launch, steps - done),
                        )
                        grid = min(groups_a_launch, call.groups - first_group)
                        entry((grid,), (block,), (part.pack(kernel.program, "Launch"), packed))

        return launch
