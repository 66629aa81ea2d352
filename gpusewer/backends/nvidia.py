"""Asks NVIDIA's driver for its first card.

It needs only the standard library, since start.py runs it before any set-up.
"""

import ctypes
import os
from typing import NamedTuple

_LIBRARY = "nvcuda.dll" if os.name == "nt" else "libcuda.so.1"
_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76  # the driver's numbers for these attributes
# For each extra, the least driver and the oldest card that its CUDA takes. The newest comes first.
_NEEDS = {"cuda13": (13_000, (7, 5)), "cuda12": (12_000, (5, 0))}


class Card(NamedTuple):
    driver: int  # the newest CUDA that it runs: 12040 is 12.4
    capability: tuple[int, int]

    def takes(self, extra: str) -> bool:
        driver, capability = _NEEDS[extra]
        return self.driver >= driver and self.capability >= capability

    @property
    def extra(self) -> str | None:
        """The one that brings the right CuPy."""
        return next((extra for extra in _NEEDS if self.takes(extra)), None)

    def __str__(self) -> str:
        major, minor = self.capability
        return f"a card of compute capability {major}.{minor} and a driver for CUDA {self.driver // 1000}"


def find_card(number: int = 0) -> Card | None:
    try:
        driver = ctypes.CDLL(_LIBRARY)
    except OSError:
        return None
    version, device, major, minor = (ctypes.c_int() for _ in range(4))
    failed = (
        driver.cuInit(0)
        or driver.cuDriverGetVersion(ctypes.byref(version))
        or driver.cuDeviceGet(ctypes.byref(device), number)
        or driver.cuDeviceGetAttribute(ctypes.byref(major), _CAPABILITY_MAJOR, device)
        or driver.cuDeviceGetAttribute(ctypes.byref(minor), _CAPABILITY_MINOR, device)
    )
    return None if failed else Card(version.value, (major.value, minor.value))
