"""One layout and one encoding, made ready on a back end."""

from __future__ import annotations

from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gpusewer.backends.base import Array, Backend, Call
from gpusewer.corridor import Corridor
from gpusewer.errors import BackendError, choose
from gpusewer.evaluate.genes import ENCODINGS
from gpusewer.evaluate.plan import CUT, FAR, PIPE, Plan
from gpusewer.evaluate.reference import Pass
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.stations import whole_design

_checked: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()


def default_encoding(problem: Problem) -> str:
    """Only depths can lower a feeder, which a limit on drops may need."""
    return "depths" if np.isfinite(problem.rules.max_drop) else "diameters"


def needs_check(backend: Backend, source: str) -> bool:
    return backend.name == "cuda" and source not in _checked.setdefault(backend.xp, set())


def require_agreement(backend: Backend, source: str, found: list[np.ndarray], expected: list[np.ndarray]) -> None:
    """A few candidates may round to different sides of a price step or a pump's trigger; a fault changes most."""
    pairs = zip(found, expected, strict=True)
    agree = np.logical_and.reduce([np.isclose(ours, theirs, rtol=1e-4, atol=1e-3) for ours, theirs in pairs])
    if agree.mean() < 0.97:
        raise BackendError(
            f"cuda: the kernels differ from NumPy on {np.count_nonzero(~agree)} of {agree.size} test candidates"
            f" ({backend.description}). Use --backend cpu, and please report this."
        )
    _checked[backend.xp].add(source)


class Scorer:
    def __init__(self, corridor: Corridor, encoding: str, backend: Backend) -> None:
        self.plan = plan = Plan(corridor, choose("encoding", encoding, ENCODINGS))
        self.backend, self.genes, self.tree = backend, plan.genes, plan.tree
        self._tables = tuple(map(backend.upload, (plan.steps, plan.rows(np.float32), plan.by_size(np.float32))))
        if needs_check(backend, plan.source):
            self._check_against_numpy()

    @cached_property
    def _single(self) -> Pass:
        return Pass(self.plan, np.float32)

    @cached_property
    def _double(self) -> Pass:
        return Pass(self.plan, np.float64)

    def call(self, genes: Array, cost: Array, violation: Array) -> Call:
        """`genes` is (groups, genes, candidates) in float32; the scores are (groups, candidates)."""
        plan, rules, width = self.plan, self.plan.rules, genes.shape[2]
        limits = (min(float(limit), FAR) for limit in (rules.max_lift, rules.drop_threshold, rules.max_drop))
        args = width, len(self.genes), len(plan), *self._tables, *limits, np.float64(plan.fixed_cost)
        return Call(plan.source, "evaluate", self._twin, width, (*args, genes, cost, violation), len(plan))

    def _twin(self, step: int, *args: Any) -> None:
        genes, cost, violation = args[-3:]
        self._single.score(genes.swapaxes(0, 1), cost, violation)

    def _check_against_numpy(self) -> None:
        count = 131  # not a whole number of blocks
        genes = np.random.default_rng(0).uniform(self.genes.low, self.genes.high, (count, len(self.genes)))
        expected: list[np.ndarray] = [
            genes.T[None].astype(np.float32),
            np.zeros((1, count)),
            np.zeros((1, count), dtype=np.float32),
        ]
        found = [self.backend.upload(array) for array in expected]
        self.backend.prepare([self.call(*found)], 1)(0, 1)
        with np.errstate(all="ignore"):
            self._twin(0, *expected)
        require_agreement(self.backend, self.plan.source, [self.backend.download(a) for a in found[1:]], expected[1:])

    def levels(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sizes and depths as (pipes, candidates). Choices are made in float32, as scored; levels in float64."""
        genes = np.ascontiguousarray(genes.T, dtype=np.float32)
        size, up, down = (np.zeros((len(self.tree), genes.shape[1]), dtype=kind) for kind in (int, float, float))
        with np.errstate(all="ignore"):
            decided = [laid._replace(up=None, down=None, excess=None) for laid, _ in self._single.walk(genes)]
            for laid, _ in self._double.walk(genes.astype(np.float64), decided):
                if self.plan.steps[laid.step, 0] in (PIPE, CUT):
                    pipe = self.plan.pipe[laid.step]
                    size[pipe], up[pipe], down[pipe] = laid.size, laid.up, laid.down
        return size, up, down

    def designs(self, genes: np.ndarray) -> list[Design]:
        size, up, down = self.levels(genes)
        return [
            whole_design(self.tree, *each) for each in zip(self.plan.rules.catalogue[size.T], up.T, down.T, strict=True)
        ]
