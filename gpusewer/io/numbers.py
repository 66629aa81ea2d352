"""Numbers as people type them. A file's decimal mark is decided once, from all of its numbers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


def tidy(cell: str) -> str:
    if cell.isascii() and " " not in cell and "'" not in cell:
        return cell
    return _SPACES.sub("", unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'"))


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in one way only."""
    for cell in cells:
        if ("," in cell or "." in cell) and not _EITHER.fullmatch(cell):
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def reads_both_ways(cell: str) -> bool:
    """As in 1,234: a thousand and more, or a little over one."""
    return bool(_EITHER.fullmatch(cell))


def parse(cell: str, mark: str) -> float | None:
    if not _FORMS[mark].fullmatch(cell):
        return None
    return float(cell.replace(",", "") if mark == "." else cell.replace(".", "").replace(",", "."))
