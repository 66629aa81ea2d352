"""Takes a caller's population, of any library and layout, to a kernel, and answers in the caller's kind."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusewer.backends.base import VECTOR, Array, Backend
from gpusewer.backends.cuda import CudaBackend, DeviceFullError, import_cupy
from gpusewer.backends.device_arrays import as_cupy, as_host_array, on_device
from gpusewer.errors import InputError

SLICE_BYTES = 128 << 20  # a population that must be copied is taken this much at a time
Score = Callable[[Array], tuple[Array, Array]]  # takes float32 (genes, candidates) on the back end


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


def one_candidate(candidate: Any, gene_count: int) -> np.ndarray:
    genes = as_host_array(candidate)
    _require_numbers(genes)
    if genes.shape != (gene_count,) or not np.isfinite(genes).all():
        raise InputError(f"a candidate must be {gene_count} finite numbers; this one has the shape {genes.shape}")
    return genes


def score_population(
    backend: Backend, population: Any, gene_count: int, score: Score, scratch_bytes: int = 0
) -> Scores:
    """`scratch_bytes` is what `score` needs for each candidate."""
    given: Array = as_cupy(population) if on_device(population) else as_host_array(population)
    _require_numbers(given)
    if given.ndim != 2 or given.shape[1] != gene_count:
        raise InputError(f"the population has the shape {given.shape}; it must be (candidates, {gene_count})")
    if on_device(given) and not (isinstance(backend, CudaBackend) and given.device.id == backend.device):
        scores = score_population(backend, given.get(), gene_count, score, scratch_bytes)
        with given.device:
            return Scores(*map(import_cupy().asarray, scores))
    most = max(VECTOR, SLICE_BYTES // (4 * gene_count + scratch_bytes))
    in_place = len(given) * scratch_bytes <= SLICE_BYTES
    while True:
        try:
            with backend.active():
                return _in_slices(backend, given, score, most, in_place)
        except DeviceFullError:
            if most <= VECTOR:
                raise
        most, in_place = max(VECTOR, min(most, len(given)) // 2), False


def _in_slices(backend: Backend, given: Array, score: Score, most: int, in_place: bool) -> Scores:
    resident = on_device(given) == isinstance(backend, CudaBackend)
    if in_place and resident and given.dtype == np.float32 and given.flags.f_contiguous and len(given) >= VECTOR:
        return Scores(*score(given.T))
    xp = backend.xp if resident else np
    scores = Scores(xp.empty(len(given)), xp.empty(len(given), dtype=np.float32))
    for first in range(0, len(given), most):
        part = given[first : first + most]
        genes = xp.zeros((given.shape[1], max(len(part), VECTOR)), dtype=np.float32)
        with np.errstate(over="ignore"):
            genes[:, : len(part)] = part.T
        for whole, piece in zip(scores, score(genes if resident else backend.upload(genes)), strict=True):
            whole[first : first + most] = (piece if resident else backend.download(piece))[: len(part)]
    return scores
