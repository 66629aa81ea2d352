"""Arrays that other libraries keep on a GPU, taken through DLPack or the CUDA array interface."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusewer.backends.base import Array
from gpusewer.backends.cuda import import_cupy
from gpusewer.errors import InputError

_DLPACK_CUDA, _DLPACK_CUDA_MANAGED = 2, 13


def on_device(array: Any) -> bool:
    if hasattr(array, "__dlpack_device__"):
        return array.__dlpack_device__()[0] in (_DLPACK_CUDA, _DLPACK_CUDA_MANAGED)
    return hasattr(array, "__cuda_array_interface__")


def as_cupy(array: Any) -> Array:
    """Without a copy, on the device where it is."""
    cupy = import_cupy()
    if isinstance(array, cupy.ndarray):
        return array
    if hasattr(array, "__dlpack__"):
        with cupy.cuda.Device(array.__dlpack_device__()[1]):
            return cupy.from_dlpack(array)
    address = array.__cuda_array_interface__["data"][0]
    with cupy.cuda.Device(cupy.cuda.runtime.pointerGetAttributes(address).device if address else None):
        return cupy.asarray(array)


def as_host_array(array: Any) -> np.ndarray:
    if on_device(array):
        return as_cupy(array).get()  # type: ignore[no-any-return]
    try:
        only_dlpack = hasattr(array, "__dlpack__") and not hasattr(array, "__array__")
        return np.from_dlpack(array) if only_dlpack else np.asarray(array)
    except ValueError as error:
        raise InputError(f"the population is not an array of numbers: {error}") from None
