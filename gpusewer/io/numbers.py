"""Numbers as people type them. A file's decimal mark is decided once, from all of its numbers."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping

_SPACES = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_LAKHS = re.compile(r"[1-9]\d?(,\d\d)+,\d{3}(\.\d+)?")  # 1,72,800
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_STATION = re.compile(r"(?i)(?:sta\.?|ch\.?)?\s*(\d{1,6})\+(\d{2,3})([.,]\d+)?")
_WITH_UNIT = re.compile(r"(?i)(dn|[ø⌀∅φ])?\s*([+-]?[\d.,]*\d)\s*((?:\D.{0,10}?)??)\s*(?:[ø⌀∅]|dia\.?)?")
_MATERIAL = re.compile(
    r"(?i)\s+(u?pvc(-?u)?|hdpe|pe|pp|rcp?|rcc|vcp?|dip?|cip?|cmp|grp|dwc|sw|ac|conc(rete)?|clay)\.?$"
)
_MARKS = {'"': "in", "”": "in", "′′": "in", "''": "in", "'": "ft", "’": "ft", "′": "ft"}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


def tidy(cell: str) -> str:
    if cell.isascii() and " " not in cell and "'" not in cell:
        return cell.replace(",", "") if "," in cell and _LAKHS.fullmatch(cell) else cell
    return _SPACES.sub("", unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'"))


def figure_and_unit(cell: str, units: Mapping[str, float]) -> tuple[str, float]:
    """Takes 8", DN200, Ø300, 85 m and the station 12+50 apart. The factor to SI is NaN where the cell names no unit."""
    cell = tidy(cell)
    if not units or (cell[:1].isdigit() and cell[-1].isdigit() and "+" not in cell):
        return cell, math.nan
    if "m" in units and (station := _STATION.fullmatch(cell)):
        return str(int(station[1] + station[2])) + (station[3] or ""), math.nan
    if not (found := _WITH_UNIT.fullmatch(_MATERIAL.sub("", cell))):
        return cell, math.nan
    sign, figure, suffix = found.groups()
    word = (
        _MARKS.get(suffix)
        or re.sub(r"[\W_]+", "", suffix.casefold())
        or ("mm" if sign and sign.upper() == "DN" else "")
    )
    if (suffix and word not in units) or (sign and "m" not in units):
        return cell, math.nan
    return figure, units.get(word, math.nan)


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
