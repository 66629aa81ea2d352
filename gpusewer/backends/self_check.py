"""Before a kernel's first use on a device, it must agree with its NumPy twin on a small excerpt of the problem."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpusewer.backends.base import Array, Backend, Launcher
from gpusewer.backends.cuda import CudaBackend
from gpusewer.backends.plain import NumpyBackend
from gpusewer.errors import BackendError

# A few candidates may round to different sides of a price step or a pump's trigger; a fault changes most.
_LEAST_AGREEMENT = 0.9
_RELATIVE, _ABSOLUTE = 1e-4, 1e-3
_passed: set[Hashable] = set()
Pair = tuple[np.ndarray, np.ndarray]  # found and expected
Trial = Callable[[Backend, Backend], Iterable[Pair]]  # takes the device, and NumPy


class Stepper(NamedTuple):
    """A kernel that is ready to take steps, and its state by name."""

    backend: Backend
    launch: Launcher
    arrays: dict[str, Array]

    def fetch(self) -> dict[str, np.ndarray]:
        return {name: self.backend.download(array) for name, array in self.arrays.items()}


def in_lockstep(device: Stepper, twin: Stepper, steps: int) -> Iterator[tuple[dict[str, Array], dict[str, Array]]]:
    """Both states after each step.

    Each step starts from the twin's, since rounding may pick another of two equal winners.
    """
    for step in range(steps):
        for name, array in device.arrays.items():
            device.backend.write(array, twin.arrays[name])
        device.launch(step, 1)
        twin.launch(step, 1)
        yield device.fetch(), twin.fetch()


def check_once(backend: Backend, program: Hashable, what: str, trial: Trial) -> None:
    if not isinstance(backend, CudaBackend) or (backend.device, program) in _passed:
        return
    for found, expected in trial(backend, NumpyBackend()):
        agrees = np.isclose(found, expected, rtol=_RELATIVE, atol=_ABSOLUTE)
        if np.count_nonzero(agrees) < _LEAST_AGREEMENT * agrees.size:
            raise BackendError(
                f"cuda: the kernels for {what} differ from NumPy in {np.count_nonzero(~agrees)} of {agrees.size} test"
                f" values ({backend.description}). Use --backend cpu, and please report this."
            )
    _passed.add((backend.device, program))
