"""A C++ program, and the NumPy types of the structures that it declares. Nothing is declared a second time here."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gpusewer._resources import resource_folder

ONE_LANE = "#define LANES 1\n"  # begins a program that handles one design at a time
ADDRESS = np.dtype(np.uint64)
_NUMBERS = {
    "int": np.int32,
    "unsigned": np.uint32,
    "float": np.float32,
    "double": np.float64,
    "long long": np.int64,
    "unsigned long long": np.uint64,
}
_INCLUDE = re.compile(r'^#include "(.+)"\n|^#pragma once\n', re.MULTILINE)
_FIELD = re.compile(r"^  (?:const )?(\w[\w ]*?)(\*?) (\w+)((?:\[\w+\])*)(?: = [^;]+)?;", re.MULTILINE)
_COMMENT = re.compile(r"//.*")


class Field(NamedTuple):
    name: str
    kind: str  # the C++ type, or what it points to
    is_pointer: bool
    shape: tuple[int, ...]


@cache
def _file(name: str) -> str:
    return (resource_folder("cuda_kernels") / name).read_text(encoding="utf-8")


def include(*names: str) -> str:
    """Names are paths in `cuda_kernels`."""
    return "".join(f'#include "{name}"\n' for name in names)


def constants(**values: int) -> str:
    """For the compiler, which then leaves out the code that a problem does not need."""
    return "".join(f"constexpr int {name} = {int(value)};\n" for name, value in values.items())


def enumeration(file: str, name: str) -> type[IntEnum]:
    body = re.search(rf"^enum {name} {{(.*?)}};", _COMMENT.sub("", _file(file)), re.MULTILINE | re.DOTALL)
    assert body, f"{file} has no enum {name}"
    return IntEnum(name, re.findall(r"\w+", body[1]), start=0)  # type: ignore[return-value]


@dataclass(frozen=True)
class Program:
    outline: str  # includes, and the text that is generated between them

    @staticmethod
    @lru_cache(maxsize=256)
    def of(*parts: str) -> Program:
        return Program("".join(parts))

    @cached_property
    def text(self) -> str:
        """With each of our includes in its place once, since NVRTC is given no folders."""
        seen: set[str] = set()

        def expand(found: re.Match[str]) -> str:
            if not found[1] or found[1] in seen:
                return ""
            seen.add(found[1])
            return _INCLUDE.sub(expand, _file(found[1]))

        return _INCLUDE.sub(expand, self.outline)

    @cache  # noqa: B019  (programs are few, and `of` keeps them anyway)
    def checked_text(self, structure: str) -> str:
        """The compiler refuses this if it lays out any structure that is reached otherwise than NumPy does."""
        reached = [structure]
        for name in reached:
            kinds = [field.kind for field in self.fields(name)]
            reached += [kind for kind in dict.fromkeys(kinds) if kind not in _NUMBERS and kind not in reached]
        return self.text + "".join(
            f"static_assert(sizeof({name}) == {self.dtype(name).itemsize});\n" for name in reached
        )

    @cache  # noqa: B019
    def fields(self, structure: str) -> tuple[Field, ...]:
        body = re.search(rf"^struct {structure} {{\n(.*?)^}};", self.text, re.MULTILINE | re.DOTALL)
        if not body:
            raise TypeError(f"the program declares no structure {structure}")
        return tuple(
            Field(name, self._meaning(kind), bool(star), tuple(map(self._extent, re.findall(r"\w+", extents))))
            for kind, star, name, extents in _FIELD.findall(body[1])
        )

    @cache  # noqa: B019
    def dtype(self, kind: str, wide: bool = False) -> np.dtype:
        """`wide` makes every float a double, for tables that are worked out in float64 and rounded later."""
        kind = self._meaning(kind)
        if kind in _NUMBERS:
            return np.dtype(np.float64 if wide and kind == "float" else _NUMBERS[kind])
        parts = [
            (field.name, ADDRESS if field.is_pointer else self.dtype(field.kind, wide), field.shape)
            for field in self.fields(kind)
        ]
        return np.dtype(parts, align=True)

    def table(self, structure: str, count: int, wide: bool = False, /, **columns: object) -> np.ndarray:
        """An array of a structure. Every field must be given."""
        rows = np.zeros(count, dtype=self.dtype(structure, wide))
        if set(columns) != set(rows.dtype.names or ()):
            raise TypeError(f"{structure} has the fields {rows.dtype.names}, not {tuple(columns)}")
        with np.errstate(over="ignore"):
            for name, values in columns.items():
                rows[name] = values
        return rows

    def _meaning(self, kind: str) -> str:
        alias = re.search(rf"^typedef ([\w ]+) {kind};", self.outline, re.MULTILINE)
        return alias[1] if alias else kind

    def _extent(self, word: str) -> int:
        constant = re.search(rf"^constexpr int {word} = (\d+);", self.text, re.MULTILINE)
        return int(constant[1] if constant else word)
