"""Routes a problem's storms through designs: with the kernel where it can, and else in the engine."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from gpusewer.backends import open_backend
from gpusewer.backends.cpu import usable_cores
from gpusewer.errors import InputError, note
from gpusewer.storm.loads import take_loads
from gpusewer.storm.network import make_network
from gpusewer.storm.router import KernelRouter
from gpusewer.storm.support import beyond_the_kernel
from gpusewer.storm.variants import Router
from gpusewer.swmm.engine import require_engine
from gpusewer.upgrade.aim import Aim, Assessment
from gpusewer.upgrade.choices import Choices
from gpusewer.upgrade.engine_router import EngineRouter
from gpusewer.upgrade.limits import require_searchable
from gpusewer.upgrade.problem import UpgradeProblem

ENGINE = "engine"  # in the place of a back end
_LATER_PEAKS, _LATER_SECONDS = 1.1, 120.0  # by which a design's peaks may come later than those of the two extremes
_LATER_IN_THE_ENGINE = 2.0  # which says when a flood peaks, but not when it ends


def slow_sentence(faults: Sequence[str]) -> str:
    return (
        f"The kernel cannot model {'; '.join(faults)}. So every candidate runs in EPA's engine, and the search is slow."
    )


def choose_backend(problem: UpgradeProblem, asked: str, threads: int | None) -> str:
    if faults := beyond_the_kernel(problem.model):
        note(slow_sentence(faults))
        return ENGINE
    name = ENGINE if asked == ENGINE else open_backend(asked, threads).name
    if name != "numpy" or asked == "numpy":  # the twin is slower than the engine
        return name
    note(
        "With no C++ compiler every candidate runs in EPA's engine, and the search is slow. In the gpusewer folder,"
        ' run: pip install ".[compiler]"'
    )
    return ENGINE


def engine_routers(problem: UpgradeProblem, threads: int | None, title: str = "") -> list[Router]:
    return [EngineRouter(bundle, threads or usable_cores(), title) for bundle in problem.storms]


def _kernel_routers(problem: UpgradeProblem, backend: str, threads: int | None) -> list[Router]:
    loads = [take_loads(bundle) for bundle in problem.storms]
    network, opened = make_network(problem.model), open_backend(backend, threads)
    return [KernelRouter(network, each, opened) for each in loads]


class Judge:
    def __init__(self, problem: UpgradeProblem, backend: str, threads: int | None) -> None:
        """`backend` is one that `choose_backend` gave."""
        require_engine()
        require_searchable(problem.bundle.file)
        self.problem, self.backend, self.choices, self.aim = problem, backend, Choices(problem), Aim(problem)
        if not len(self.choices):
            raise InputError(
                f"{problem.source}: nothing can change. No tank is on offer, and every circular conduit is locked or"
                " has no larger size in rules.diameters_mm that fits under the ground."
            )
        self.routers = (
            engine_routers(problem, threads) if backend == ENGINE else _kernel_routers(problem, backend, threads)
        )
        self._horizons: list[float | None] = [None] * len(self.routers)

    def assess(self, steps: np.ndarray) -> Assessment:
        variants = self.choices.variants(steps)
        storms = [router.route(variants, until) for router, until in zip(self.routers, self._horizons, strict=True)]
        return self.aim.assess(storms)

    def with_margin(self, margin: np.ndarray) -> Judge:
        stricter = copy.copy(self)
        stricter.aim = Aim(self.problem, margin)
        return stricter

    def leave_out_the_ebb(self) -> None:
        """From now on storms end soon after the water has stopped rising, both as things are and with the largest sizes."""
        extremes = self.choices.settled(np.column_stack([np.zeros_like(self.choices.most), self.choices.most]))
        last_rises = [router.route(self.choices.variants(extremes)).last_rise.max() for router in self.routers]
        later = _LATER_IN_THE_ENGINE if self.backend == ENGINE else _LATER_PEAKS
        self._horizons = [float(later * second + _LATER_SECONDS) for second in last_rises]
