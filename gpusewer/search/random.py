"""The NumPy twin of cuda_kernels/random.cuh."""

from __future__ import annotations

import numpy as np


def _scramble(x: np.ndarray) -> np.ndarray:
    x = (x ^ (x >> 16)) * np.uint32(0x7FEB352D)
    x = (x ^ (x >> 15)) * np.uint32(0x846CA68B)
    return x ^ (x >> 16)


def draw(seed: np.uint32, step: int, shape: tuple[int, ...], counters: np.ndarray | None = None) -> np.ndarray:
    """Random bits as (groups, counters, candidates), for genes of this shape; one counter a gene by default."""
    groups, genes, width = shape
    key = _scramble(np.array([(int(seed) + step * 0x85EBCA6B) % 2**32], dtype=np.uint32))
    streams = _scramble(np.arange(groups * width, dtype=np.uint32).reshape(groups, 1, width) ^ key)
    counters = np.arange(genes) if counters is None else counters
    product = streams * (_scramble(counters.astype(np.uint32) + np.uint32(0x9E3779B9)) | 1)[:, None]
    return product ^ (product >> 16)


def uniform(bits: np.ndarray, which: int = 0) -> np.ndarray:
    """The first, second or third number in [0, 1) of each draw."""
    bits = bits * np.uint32((1, 0x2C1B3C6D, 0x297A2D39)[which]) if which else bits
    return (bits >> 8).view(np.int32).astype(np.float32) * np.float32(2**-24)
