"""A stand-in CUDA driver, on which the real CuPy runs the PTX that the real NVRTC makes. For Linux on x86-64.

    driver = install()  # before CuPy is imported; there is no device yet
    with driver.switched_on(memory_limit=2**20):
        ...
    driver.counters().launches
    subprocess.run(command, env=os.environ | driver.environment(compute_capability=61))

`native/` is the library, `libcuda.so.1`. `ptx/` turns a kernel into C++, which g++ compiles at the first launch.
`redirect.py` sends the calls of CuPy's built-in CUDA runtime to the library.

It shows what kernels compute and how they are used, and nothing about their speed on a GPU. It differs from one so:

- Threads take turns, and only at barriers, shuffles and votes. One that spins until another acts never ends.
- Every call is done when it returns, so that a missing wait between streams goes unseen.
- An error in a kernel is reported by its launch, and the device can be used afterwards.
- Approximate instructions, such as `ex2.approx`, are as exact as the C library.
- CuPy's routines that come as machine code do not run: cuBLAS, cuRAND and the like. NumPy does its sorting.

A kernel that runs past the end of an allocation fails. CuPy's pool cuts many arrays from one allocation, so to check
each array, make it under `cupy.cuda.using_allocator(None)`.
"""

import ctypes
import functools
import importlib
import importlib.metadata
import os
import platform
import shutil
import sys

from .building import build_driver, cupy_environment
from .control import Driver
from .redirect import redirect_runtime
from .sorting import replace_thrust
from .translator import connect_translator

__all__ = ["Driver", "install", "obstacle"]

DISTRIBUTIONS = ("cupy-cuda13x", "nvidia-cuda-nvrtc", "nvidia-cuda-runtime")


def obstacle():
    """Why the stand-in cannot be used here, or None if it can. This does not import CuPy."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return "the stand-in CUDA driver needs Linux on x86-64"
    if not shutil.which("g++"):
        return "the stand-in CUDA driver needs g++"
    for name in DISTRIBUTIONS:
        try:
            importlib.metadata.distribution(name)
        except importlib.metadata.PackageNotFoundError:
            return f"the stand-in CUDA driver needs {name}"
    return "the stand-in would hide this machine's own CUDA driver" if _has_real_driver() else None


@functools.cache
def install():
    """Builds the stand-in if need be, makes CuPy use it in this process, and returns its controls."""
    if hasattr(sys.modules.get("cupy"), "ndarray"):  # in a subprocess, its import has begun but not come this far
        raise RuntimeError("the stand-in CUDA driver must be installed before CuPy is imported")
    os.environ.update(cupy_environment())
    driver = Driver(build_driver())
    connect_translator(driver.library)
    redirect_runtime(importlib.import_module("cupy_backends.cuda.api.runtime").__file__, driver.library)
    replace_thrust(driver.library)
    return driver


def _has_real_driver():
    try:
        return not hasattr(ctypes.CDLL("libcuda.so.1"), "stand_in_settings")
    except OSError:
        return False
