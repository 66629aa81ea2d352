"""Compiles the driver and translated kernels with g++, each once for all the processes that share a cache."""

import fcntl
import functools
import hashlib
import os
import subprocess
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parent
NATIVE = PACKAGE / "native"
COMMON_FLAGS = ("-std=c++17", "-shared", "-fPIC", "-pipe", "-fno-strict-aliasing", "-fcf-protection=none")
# Fibres jump between stacks, which the checks of _FORTIFY_SOURCE take for a bug.
DRIVER_FLAGS = ("-O2", "-U_FORTIFY_SOURCE", "-Wl,-soname,libcuda.so.1", "-Wl,-Bsymbolic")
KERNEL_FLAGS = ("-O1", "-w", "-fwrapv", "-ffp-contract=off", "-fno-math-errno", "-fno-exceptions")


@functools.cache
def cache_folder():
    if inherited := os.environ.get("GPUSEWER_STAND_IN_CACHE"):  # a subprocess keeps to its parent's
        return Path(inherited)
    return Path(os.environ.get("GPUSEWER_CACHE") or platformdirs.user_cache_dir("gpusewer")).resolve() / "stand-in-cuda"


def cupy_environment():
    return {
        "CUPY_COMPILE_WITH_PTX": "1",  # and not to machine code
        "CUPY_ACCELERATORS": "",  # CUB's reductions come as machine code
        "CUPY_CACHE_DIR": str(cache_folder() / "cupy"),
    }


def build_driver():
    from cuda.pathfinder import find_nvidia_header_directory  # it comes with CuPy, which may be missing

    headers = find_nvidia_header_directory("cudart")
    if headers is None:
        raise RuntimeError('the stand-in CUDA driver needs CUDA\'s headers: pip install "cuda-toolkit[cudart]"')
    key = _digest(_sources_digest(), Path(headers, "cuda.h").read_text())
    # As one unit, the standard headers are read only once.
    source = "".join(f'#include "{path.name}"\n' for path in sorted(NATIVE.glob("*.cpp")))
    return _build(cache_folder() / key / "libcuda.so.1", lambda: source, (*DRIVER_FLAGS, "-isystem", headers))


def build_kernel(ptx, write_source):
    """The library for a kernel whose whole PTX is given. Only if there is none yet is `write_source` asked for C++."""
    flags = (*KERNEL_FLAGS, *_processor_flags())
    return _build(cache_folder() / "kernels" / f"{_digest(_sources_digest(), *flags, ptx)}.so", write_source, flags)


def _build(library, write_source, flags):
    if library.exists():
        return library
    library.parent.mkdir(parents=True, exist_ok=True)
    with library.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if library.exists():
            return library
        source = library.with_suffix(".cpp")
        source.write_text(write_source())
        unfinished = library.with_suffix(".part")
        command = ["g++", *COMMON_FLAGS, *flags, "-I", NATIVE, source, "-o", unfinished]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"g++ cannot compile {source}:\n{done.stderr[:2000]}")
        unfinished.replace(library)
    return library


def _digest(*texts):
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:24]


@functools.cache
def _sources_digest():
    paths = [Path(__file__), *sorted(NATIVE.rglob("*.[ch]*")), *sorted(PACKAGE.glob("ptx/*.py"))]
    return _digest(*(path.read_text(encoding="utf-8") for path in paths))


@functools.cache
def _processor_flags():
    """Without the instruction, each fused multiply-add is a call to the C library."""
    return ("-mfma",) if "fma" in Path("/proc/cpuinfo").read_text().split() else ()
