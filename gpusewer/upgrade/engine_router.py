"""Routes candidates in EPA's engine itself, a process for each, several at once."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from itertools import islice

import numpy as np

from gpusewer.storm.variants import Outcomes, Variants
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.engine import Order, started
from gpusewer.swmm.model import Model
from gpusewer.swmm.run import Run
from gpusewer.upgrade.editing import with_changes

_LEAST_FLOOD = 1e-3  # m³; stands for a spill that the engine lists with no volume


class EngineRouter:
    """One model in one storm. Its progress is shown only under a `title`."""

    def __init__(self, bundle: Bundle, processes: int, title: str = "") -> None:
        self.bundle, self.model, self.processes, self.title = bundle, Model(bundle.file), processes, title

    def route(self, variants: Variants, until: float | None = None) -> Outcomes:
        order, parts = Order(self.title, stop_second=until, notes_outflows=True), []
        candidates = iter(range(variants.size))
        while batch := list(islice(candidates, self.processes)):
            with ExitStack() as stack:
                running: list[Callable[[], Run]] = [
                    stack.enter_context(started(with_changes(self.bundle, variants, each), order)) for each in batch
                ]
                parts += [self._outcomes(finish()) for finish in running]
        return Outcomes.joined(parts)

    def _outcomes(self, run: Run) -> Outcomes:
        nodes = [(node, run.nodes[key]) for key, node in self.model.nodes.items()]
        filled = [(node, found) for node, found in nodes if found.surcharged or found.flooded or node.kind == "STORAGE"]
        peaks = [max(found.highest_second, found.overflow_second * found.flooded) for _, found in filled]
        figures = (
            [found.highest_level - node.invert for node, found in nodes],
            [max(found.flood_volume, _LEAST_FLOOD * found.flooded) for _, found in nodes],
            [run.peak_outflows.get(key, 0.0) for key in self.model.nodes],
            [run.links[key].peak_flow for key in self.model.links],
            run.continuity_percent / 100,
            max(peaks, default=0),  # of those that the water has filled
        )
        return Outcomes(*(np.array(each, dtype=float)[..., None] for each in figures))
