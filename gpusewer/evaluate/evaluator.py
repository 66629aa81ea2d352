"""The public evaluator for a fixed layout."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusewer.backends import open_backend
from gpusewer.backends.base import VECTOR, Array, Backend
from gpusewer.corridor import Corridor
from gpusewer.errors import InputError
from gpusewer.evaluate.scorer import Scorer, default_encoding
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree

SLICE_BYTES = 128 << 20  # a population that must be copied is taken this much at a time


class Scores(NamedTuple):
    """One entry a candidate. `violation` is 0 where valid; both are infinite for a candidate that holds NaN."""

    cost: Array
    violation: Array

    def penalised(self, weight: float) -> Array:
        """One number for optimisers that need it: cost + weight × violation."""
        return self.cost + weight * self.violation if weight else self.cost


def on_device(array: Any) -> bool:
    return hasattr(array, "__cuda_array_interface__")


def as_host_array(population: Any) -> np.ndarray:
    try:
        array = population.get() if on_device(population) else np.asarray(population)
    except ValueError as error:
        raise InputError(f"the population is not an array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"the population holds {array.dtype}, not numbers")
    return array


def score_in_slices(
    backend: Backend, population: Any, gene_count: int, score: Callable[[Array], Scores], bytes_each: int = 0
) -> Scores:
    """Calls `score` on float32 (genes, candidates) arrays of the back end, and answers in the caller's kind."""
    from_device = on_device(population)
    given = backend.xp.asarray(population) if from_device and backend.name == "cuda" else as_host_array(population)
    if given.ndim != 2 or given.shape[1] != gene_count:
        raise InputError(f"the population has the shape {given.shape}; it must be (candidates, {gene_count})")
    resident = on_device(given) == (backend.name == "cuda")
    ready = resident and given.dtype == np.float32 and given.flags.f_contiguous
    if ready and len(given) >= VECTOR and len(given) * bytes_each <= SLICE_BYTES:
        scores = score(given.T)
    else:
        xp = backend.xp if resident else np
        scores = Scores(xp.empty(len(given)), xp.empty(len(given), dtype=np.float32))
        most = max(VECTOR, SLICE_BYTES // (4 * gene_count + bytes_each))
        for first in range(0, len(given), most):
            part = given[first : first + most]
            genes = xp.zeros((gene_count, max(len(part), VECTOR)), dtype=np.float32)
            with np.errstate(over="ignore"):
                genes[:, : len(part)] = part.T
            for whole, piece in zip(scores, score(genes if resident else backend.upload(genes)), strict=True):
                whole[first : first + most] = (piece if resident else backend.download(piece))[: len(part)]
    if from_device and backend.name != "cuda":
        import cupy

        return Scores(*map(cupy.asarray, scores))
    return scores


def one_candidate(candidate: Any, gene_count: int) -> np.ndarray:
    genes = as_host_array(candidate)
    if genes.shape != (gene_count,) or not np.isfinite(genes).all():
        raise InputError(f"a candidate must be {gene_count} finite numbers; this one has the shape {genes.shape}")
    return genes


class Evaluator:
    """Scores many candidate designs of a fixed layout in one launch.

    `encoding` is "diameters", "slopes" or "depths"; `backend` is "auto", "cuda", "cpu" or "numpy".
    """

    def __init__(
        self, problem: Problem, encoding: str | None = None, backend: str = "auto", *, threads: int | None = None
    ) -> None:
        if problem.layout != "fixed":
            raise InputError(f"{problem.name} has a free layout; use LayoutEvaluator for it")
        self.encoding = encoding or default_encoding(problem)
        self._scorer = Scorer(Corridor.of(Tree.fixed(problem)), self.encoding, open_backend(backend, threads))
        self.backend = self._scorer.backend.name

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest useful value of each gene. Values outside them are scored too."""
        return self._scorer.genes.low.copy(), self._scorer.genes.high.copy()

    def __call__(self, population: Any) -> Scores:
        """Scores a (candidates, genes) array. One in float32 and Fortran order is not copied."""
        return score_in_slices(self._scorer.backend, population, len(self._scorer.genes), self._score)

    def _score(self, genes: Array) -> Scores:
        backend, count = self._scorer.backend, genes.shape[1]
        cost, violation = backend.xp.empty((1, count)), backend.xp.empty((1, count), dtype=np.float32)
        backend.prepare([self._scorer.call(genes[None], cost, violation)], 1)(0, 1)
        return Scores(cost[0], violation[0])

    def decode(self, candidate: Any) -> Design:
        """The design that one candidate stands for, in float64. Pass it to `check` before you rely on it."""
        return self._scorer.designs(one_candidate(candidate, len(self._scorer.genes))[None])[0]
