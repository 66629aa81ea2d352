"""The `numpy` back end: runs each kernel's NumPy twin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpusewer.backends.base import Backend, Call, Launch


class NumpyBackend(Backend):
    name = "numpy"
    pipes_a_batch = 2_000_000

    def __init__(self, threads: int | None = None) -> None:
        self.description = f"NumPy {np.__version__}"

    def prepare(self, calls: Sequence[Call], groups: int) -> Launch:
        def launch(first: int, steps: int) -> None:
            with np.errstate(all="ignore"):
                for step in range(first, first + steps):
                    for call in calls:
                        call.twin(step, *call.args)

        return launch
