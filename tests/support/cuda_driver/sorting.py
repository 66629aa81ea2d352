"""Takes the place of `cupy.cuda.thrust`, whose sorts come as machine code. NumPy sorts the device's memory in place."""

import ctypes
import math
import sys
import types

import numpy as np

MODULE = "cupy.cuda.thrust"


def replace_thrust(library):
    library.stand_in_host_address.restype = ctypes.c_void_p

    def view(address, dtype, shape):
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size == 0:
            return np.empty(shape, dtype)
        start = library.stand_in_host_address(ctypes.c_uint64(address), ctypes.c_uint64(size))
        if not start:
            raise RuntimeError("a sort uses memory that is not the current device's")
        return np.frombuffer((ctypes.c_char * size).from_address(start), dtype).reshape(shape)

    def sort(dtype, values, _scratch, shape):
        view(values, dtype, shape).sort(kind="stable")

    def argsort(dtype, order, values, _scratch, shape):
        view(order, np.intp, shape)[...] = view(values, dtype, shape).argsort(kind="stable")

    def lexsort(dtype, order, keys, key_count, length):
        view(order, np.intp, (length,))[...] = np.lexsort(view(keys, dtype, (key_count, length)))

    sys.modules[MODULE] = types.ModuleType(MODULE)
    vars(sys.modules[MODULE]).update(
        available=True, get_build_version=lambda: 0, sort=sort, argsort=argsort, lexsort=lexsort
    )
