"""A stand-in for CuPy that runs the real __global__ functions on the host, thread by thread, and counts transfers."""

import ctypes
from types import SimpleNamespace

import numpy as np

from gpusewer.backends.base import type_letters
from gpusewer.backends.compiler import find_compiler
from gpusewer.backends.cpu import pack
from gpusewer.backends.source import kernel_source

_BEFORE = """
#include <math.h>
#include <utility>
#define __CUDACC__
#define __global__
#define __device__
#define __forceinline__ inline
static struct { unsigned x; } blockIdx, blockDim, threadIdx;
static int __float_as_int(float x) { int y; __builtin_memcpy(&y, &x, 4); return y; }
static float __int_as_float(int x) { float y; __builtin_memcpy(&y, &x, 4); return y; }
"""
# Backwards, so that a kernel which relies on the order of its threads fails.
_AFTER = """
extern "C" void launch(void (*call)(const long long*), unsigned blocks, unsigned threads, const long long* slots) {
  blockDim.x = threads;
  for (blockIdx.x = blocks; blockIdx.x--;)
    for (threadIdx.x = threads; threadIdx.x--;) call(slots);
}
"""


class DeviceArray:
    """Like CuPy's, it never turns into a NumPy array by itself."""

    __cuda_array_interface__ = True

    def __init__(self, memory, owner):
        self.memory, self.owner = memory, owner
        self.shape, self.dtype, self.ndim, self.flags = memory.shape, memory.dtype, memory.ndim, memory.flags

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return len(self.memory)

    def __getitem__(self, key):
        return DeviceArray(self.memory[key], self.owner)

    def __setitem__(self, key, value):
        self.memory[key] = value.memory

    @property
    def T(self):
        return DeviceArray(self.memory.T, self.owner)

    def get(self):
        self.owner.downloads += 1
        return self.memory.copy()


class StandInCupy:
    __version__ = "stand-in"

    def __init__(self):
        self.uploads = self.downloads = self.allocations = self.launches = 0
        self.damage = ("", "")  # a replacement in the source, to see that a wrong kernel is noticed
        runtime = SimpleNamespace(getDevice=lambda: 0, getDeviceProperties=lambda _: {"name": b"host"})
        self.cuda = SimpleNamespace(
            runtime=runtime, get_current_stream=lambda: SimpleNamespace(synchronize=lambda: None)
        )

    def _allocate(self, memory):
        self.allocations += 1
        return DeviceArray(memory, self)

    def asarray(self, values):
        if isinstance(values, DeviceArray):
            return values
        self.uploads += 1
        return self._allocate(np.array(values, order="K"))

    def asnumpy(self, array):
        return array.get()

    def zeros(self, shape, dtype=float):
        return self._allocate(np.zeros(shape, dtype))

    def empty(self, shape, dtype=float):
        return self._allocate(np.full(shape, -77, dtype))

    def RawKernel(self, source, name, options):
        return _Kernel(self, source.replace(*self.damage), name)


class _Kernel:
    def __init__(self, owner, source, name):
        self.owner, self.source, self.name = owner, source, name

    def compile(self):
        names = [line.split()[1].partition("(")[0] for line in self.source.splitlines() if line.startswith("KERNEL ")]
        exports = "".join(f"EXPORT({name})\n" for name in names)
        self.library = find_compiler().load(
            _BEFORE + self.source + kernel_source("arguments.hpp") + exports + _AFTER, "-O1"
        )

    def __call__(self, grid, block, args):
        assert all(isinstance(arg, DeviceArray | np.generic) for arg in args), "a host array or an untyped number"
        assert 0 < block[0] <= 1024 and grid[0] > 0
        args = [getattr(arg, "memory", arg) for arg in args]
        spell = self.library[f"spell_{self.name}"]
        spell.restype = ctypes.c_char_p
        assert spell().decode() == type_letters(args)
        self.owner.launches += 1
        self.library.launch(self.library[f"call_{self.name}"], grid[0], block[0], pack(args))
