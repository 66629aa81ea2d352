"""The `numpy` back end: runs each kernel's NumPy twin."""

from __future__ import annotations

import numpy as np

from gpusewer.backends.base import Backend, Call, Launcher


class NumpyBackend(Backend):
    name = "numpy"
    pipes_a_batch = 2_000_000

    def __init__(self, threads: int | None = None) -> None:
        self.description = f"NumPy {np.__version__}"

    def prepare(self, call: Call) -> Launcher:
        def launch(first_step: int, steps: int) -> None:
            with np.errstate(all="ignore"):
                for step in range(first_step, first_step + steps):
                    call.kernel.twin(call.arguments, step % 2**32)

        return launch
