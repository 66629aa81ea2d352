"""Answers the driver when it asks what a module of PTX holds, or for one of its kernels as machine code."""

import ctypes
import functools
import os

from .building import build_kernel
from .ptx.kernels import translate_kernel
from .ptx.parsing import parse_module

DESCRIBE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_char_p)
COMPILE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_char_p)

_callbacks_in_use = []  # the driver points to these


def connect_translator(library):
    _callbacks_in_use[:] = DESCRIBE(_answering(library, _describe)), COMPILE(_answering(library, _compile))
    library.stand_in_connect(*_callbacks_in_use)


def _answering(library, answer):
    def callback(handle, *texts):
        try:
            answer(library, ctypes.c_void_p(handle), *(text.decode(errors="replace") for text in texts))
        except BaseException as error:  # ctypes would swallow it
            library.stand_in_refuse(f"{type(error).__name__}: {error}".encode())

    return callback


_parsed = functools.lru_cache(maxsize=16)(parse_module)


def _describe(library, handle, ptx):
    module = _parsed(ptx)
    for function in module.functions.values():
        if function.is_kernel:
            library.stand_in_add_function(handle, function.name.encode())
    for variable in module.variables.values():
        if variable.space != "shared":
            size = ctypes.c_uint64(variable.size)
            if library.stand_in_add_variable(handle, variable.name.encode(), variable.content(), size):
                raise MemoryError(f"the device has no room for {variable.name}")


def _compile(library, handle, ptx, name):
    part = _parsed(ptx).needed_by(name)
    path = build_kernel(repr(part), lambda: translate_kernel(part, name))
    library.stand_in_load_function(handle, os.fsencode(path))
