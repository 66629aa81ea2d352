"""Counter-based random numbers. cuda_kernels/shared/random.cuh is the same in C++."""

from __future__ import annotations

import numpy as np

# Odd factors whose bits look random.
_FIRST_MIX, _SECOND_MIX = np.uint32(0x7FEB352D), np.uint32(0x846CA68B)
_STEP_MIX, _COUNTER_MIX = 0x85EBCA6B, np.uint32(0x9E3779B9)
_SECOND_NUMBER_MIX, _THIRD_NUMBER_MIX = np.uint32(0x2C1B3C6D), np.uint32(0x297A2D39)


def kernel_seed(seed: int) -> np.uint32:
    return np.random.SeedSequence(seed).generate_state(1)[0]  # type: ignore[no-any-return]


def scramble(x: np.ndarray) -> np.ndarray:
    x = (x ^ (x >> 16)) * _FIRST_MIX
    x = (x ^ (x >> 15)) * _SECOND_MIX
    return x ^ (x >> 16)


def draw(seed: np.uint32, step: int, groups: int, width: int, counters: np.ndarray) -> np.ndarray:
    """Random bits as (groups, counters, candidates)."""
    key = scramble(np.array([(int(seed) + step * _STEP_MIX) % 2**32], dtype=np.uint32))
    streams = scramble(np.arange(groups * width, dtype=np.uint32).reshape(groups, 1, width) ^ key)
    product = streams * (scramble(counters.astype(np.uint32) + _COUNTER_MIX) | 1)[:, None]
    return product ^ (product >> 16)


def uniform(bits: np.ndarray) -> np.ndarray:
    """The first of a draw's three numbers in [0, 1)."""
    return (bits >> 8).view(np.int32).astype(np.float32) * np.float32(2**-24)


def second_uniform(bits: np.ndarray) -> np.ndarray:
    return uniform(bits * _SECOND_NUMBER_MIX)


def third_uniform(bits: np.ndarray) -> np.ndarray:
    return uniform(bits * _THIRD_NUMBER_MIX)
