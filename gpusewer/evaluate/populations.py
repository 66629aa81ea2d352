"""Takes a caller's population, of any library and layout, to a kernel, and answers in the caller's kind."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusewer.backends.base import VECTOR, Array, Backend
from gpusewer.backends.cuda import CudaBackend, DeviceFullError, import_cupy
from gpusewer.backends.device_arrays import as_cupy, as_host_array, on_device
from gpusewer.errors import InputError, advice_on_memory

SLICE_BYTES = 128 << 20  # a population that must be copied is taken this much at a time
# Takes float32 (genes, candidates) on the back end, and gives arrays whose last axis is the candidates.
Work = Callable[[Array], tuple[Array, ...]]


class Scores(NamedTuple):
    """One entry a candidate. `violation` is 0 where valid; both are infinite for a candidate that holds NaN."""

    cost: Array
    violation: Array

    def penalised(self, weight: float) -> Array:
        """One number for optimisers that need it: cost + weight × violation."""
        return self.cost + weight * self.violation if weight else self.cost


def _require_numbers(array: Array) -> None:
    if array.dtype.kind not in "fiub":
        raise InputError(f"the population holds {array.dtype}, not numbers")


def require_population(array: Array, gene_count: int) -> None:
    _require_numbers(array)
    if array.ndim != 2 or array.shape[1] != gene_count:
        raise InputError(f"the population has the shape {array.shape}; it must be (candidates, {gene_count})")


def one_candidate(candidate: Any, gene_count: int) -> np.ndarray:
    genes = as_host_array(candidate)
    _require_numbers(genes)
    if genes.shape != (gene_count,) or not np.isfinite(genes).all():
        fault = "holds NaN or infinity" if genes.shape == (gene_count,) else f"has the shape {genes.shape}"
        raise InputError(f"a candidate must be {gene_count} finite numbers; this one {fault}")
    return genes


def score_population(backend: Backend, population: Any, gene_count: int, score: Work, scratch_bytes: int = 0) -> Scores:
    return Scores(*through_kernel(backend, population, gene_count, score, scratch_bytes))


def through_kernel(backend: Backend, population: Any, gene_count: int, work: Work, scratch_bytes: int) -> list[Array]:
    """The answers, with the candidates on their first axis. `scratch_bytes` is what `work` needs for each candidate."""
    given: Array = as_cupy(population) if on_device(population) else as_host_array(population)
    require_population(given, gene_count)
    if on_device(given) and not (isinstance(backend, CudaBackend) and given.device.id == backend.device):
        answers = through_kernel(backend, given.get(), gene_count, work, scratch_bytes)
        with given.device:
            return list(map(import_cupy().asarray, answers))
    most = max(VECTOR, SLICE_BYTES // (4 * gene_count + scratch_bytes))
    in_place = len(given) * scratch_bytes <= SLICE_BYTES
    while True:
        try:
            with backend.active(), advice_on_memory("Pass fewer candidates at a time."):
                return [answer.T for answer in _in_slices(backend, given, work, most, in_place)]
        except DeviceFullError:
            if most <= VECTOR:
                raise
        most, in_place = max(VECTOR, min(most, len(given)) // 2), False


def _in_slices(backend: Backend, given: Array, work: Work, most: int, in_place: bool) -> Sequence[Array]:
    resident = on_device(given) == isinstance(backend, CudaBackend)
    if in_place and resident and given.dtype == np.float32 and given.flags.f_contiguous and len(given) >= VECTOR:
        return work(given.T)
    xp = backend.xp if resident else np

    def answers_to(part: Array) -> list[Array]:
        genes = xp.zeros((given.shape[1], max(len(part), VECTOR)), dtype=np.float32)
        with np.errstate(over="ignore"):
            genes[:, : len(part)] = part.T
        pieces = work(genes if resident else backend.upload(genes))
        return [(piece if resident else backend.download(piece))[..., : len(part)] for piece in pieces]

    if len(given) <= most:
        return answers_to(given)
    wholes: list[Array] = []
    for first in range(0, len(given), most):
        pieces = answers_to(given[first : first + most])
        wholes = wholes or [xp.empty((*piece.shape[:-1], len(given)), dtype=piece.dtype) for piece in pieces]
        for whole, piece in zip(wholes, pieces, strict=True):
            whole[..., first : first + most] = piece
    return wholes
