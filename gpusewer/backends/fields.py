"""The value of a C++ structure, by the names of its fields. Kernels get it packed, and NumPy twins as it is."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusewer.backends.program import Field, Program


class Fields:
    """A field is a number, an array (for a pointer), None (for a null pointer), or another Fields."""

    __slots__ = "__dict__", "_packed"

    def __init__(self, **values: Any) -> None:
        self._packed: tuple[Any, ...] = ()
        vars(self).update(values)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"no field {name} among {', '.join(vars(self))}")

    def but(self, **values: Any) -> Fields:
        return Fields(**vars(self) | values)

    def pack(self, program: Program, structure: str) -> np.ndarray:
        """It holds the arrays' addresses, so keep this object for as long as the answer is in use."""
        return np.array([self._values(program, structure)], dtype=program.dtype(structure))

    def _values(self, program: Program, structure: str) -> tuple[Any, ...]:
        declared, given = program.fields(structure), vars(self)
        if given.keys() != {field.name for field in declared}:
            raise TypeError(f"{structure} has the fields {[field.name for field in declared]}, not {list(given)}")
        return tuple([_value(program, field, given[field.name]) for field in declared])


def _inner_values(fields: Fields, program: Program, structure: str) -> tuple[Any, ...]:
    """Tables are passed again and again, and no Fields ever changes."""
    packed = fields._packed
    if packed[:2] != (program, structure):
        fields._packed = packed = program, structure, fields._values(program, structure)
    return packed[2]  # type: ignore[no-any-return]


def _value(program: Program, field: Field, value: Any) -> Any:
    if isinstance(value, Fields):
        return _inner_values(value, program, field.kind)
    if not field.is_pointer:
        return value
    if value is None:
        return 0
    wanted = program.dtype(field.kind)
    # CuPy has no structured arrays, so there a structure is a row of plain numbers.
    as_rows = wanted.names and value.ndim > 1 and value.shape[-1] * value.itemsize == wanted.itemsize
    if value.dtype != wanted and not as_rows:
        raise TypeError(f"{field.name} must hold {field.kind}, not {value.dtype}")
    if not value.flags.c_contiguous:
        raise TypeError(f"kernels ignore strides, so {field.name} must be contiguous")
    return value.ctypes.data if isinstance(value, np.ndarray) else value.data.ptr
