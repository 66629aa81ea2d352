"""Names for formats that forbid some characters."""

from __future__ import annotations

import re
from collections.abc import Iterable

_CONTROL = re.compile("[\x00-\x1f\x7f\ufffe\uffff]")
_NOT_FOR_SWMM = re.compile(r'[\s;"\x00-\x1f\x7f]|^[\[*]')


def printable(text: str) -> str:
    return _CONTROL.sub("\ufffd", text)


class SwmmNames:
    """Hands out names that the engine can read and that differ in more than case."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {name.upper() for name in taken}

    def claim(self, wanted: str) -> str:
        name = stem = _NOT_FOR_SWMM.sub("_", wanted)[:60]
        number = 1
        while name.upper() in self._taken:
            number += 1
            name = f"{stem}~{number}"
        self._taken.add(name.upper())
        return name
