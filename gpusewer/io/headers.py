"""Finds a table's header, which may lie under a title, span several rows, and have a row of units below it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from gpusewer.io.cells import clean_text, holds_number
from gpusewer.io.columns import Column, compact
from gpusewer.io.grids import HEADER_ROWS
from gpusewer.model.units import AREA, FLOW, LENGTH

REQUIRED_FIT = 100  # what a required column adds to a header's fit; any other adds 1
_MOST_HEIGHT = 3
_MOST_COLUMNS = 500
_CUT_LENGTH = 10  # of a field's name in a Shapefile
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_UNIT_MARKS = {'"': "in", "”": "in", "″": "in", "'": "ft", "’": "ft", "′": "ft"}
_UNITS = {*LENGTH, *FLOW, *AREA}
_OTHER_UNITS = {
    "ms",
    "mps",
    "fps",
    "fts",
    "ftft",
    "mm",
    "1in",
    "no",
    "nos",
    "nr",
    "min",
    "mmh",
    "inh",
    "pe",
    "unit",
    "units",
}
# A title over several columns that leaves the meaning of a flow below it alone.
_PLAIN_GROUP = re.compile(r"(pipes?|sewers?|conduits?|manholes?|nodes?|loads?|flows?|input|sewage|data|details)+")

Row = Sequence[Any]


class Header(NamedTuple):
    start: int
    end: int  # the first row after it
    titles: list[str]
    fit: int


def unit_word(cell: Any) -> str:
    text = clean_text(cell).strip("()[] ")
    return _UNIT_MARKS.get(text) or compact(text)


def unit_in(title: str) -> str:
    """The unit that a title has in brackets, if any."""
    return next((word for text in _BRACKETS.findall(title) if (word := unit_word(text)) in _UNITS), "")


def spelling(title: Any, schema: Sequence[Column]) -> str:
    """The word under which a title is looked up in a column's spellings."""
    text = str(title)[:200]
    word = compact(text)
    if unit := unit_in(text):
        reordered = compact(_BRACKETS.sub(lambda found: "" if unit_word(found[1]) == unit else found[0], text)) + unit
        return reordered if _is_known(reordered, schema) else word
    if len(text) == _CUT_LENGTH and " " not in text and not _is_known(word, schema):
        return _uncut(word, schema)
    return word


def _is_known(word: str, schema: Sequence[Column]) -> bool:
    return any(word in column.spellings for column in schema)


def _uncut(word: str, schema: Sequence[Column]) -> str:
    """The whole name, where just one column's starts so."""
    if len(word) < _CUT_LENGTH - 2:
        return word
    fits = [
        (column, names)
        for column in schema
        if column.is_foreign and (names := [name for name in column.spellings if name.startswith(word)])
    ]
    if len(fits) != 1:
        return word
    column, names = fits[0]
    if len({column.spellings[name][1] for name in names}) == 1:
        return names[0]
    return next((name for name in names if column.spellings[name][1] is None), word)  # its unit was cut off


def header_fit(row: Row, schema: Sequence[Column]) -> int:
    words = {spelling(cell, schema) for cell in row[:_MOST_COLUMNS] if isinstance(cell, str) and cell}
    found = (column for column in schema if column.named_place is not None or not words.isdisjoint(column.spellings))
    return sum(REQUIRED_FIT if column.required else 1 for column in found)


def find_header(rows: Sequence[Row], schema: Sequence[Column]) -> Header:
    """Of equal fits the first; and the taller, unless its upper row is a title."""
    rows, best = rows[:HEADER_ROWS], Header(0, 0, [], -1)
    worded = [any(map(clean_text, row)) and not any(map(holds_number, row)) for row in rows]
    for top, row in enumerate(rows):
        heights = range(_MOST_HEIGHT, 0, -1) if sum(map(bool, map(clean_text, row))) > 1 else [1]
        for height in heights:
            block = rows[top : top + height]
            if height > 1 and (len(block) < height or not all(worded[top : top + height]) or is_unit_row(block[-1])):
                continue
            titles = _joined(block, schema) if height > 1 else [clean_text(cell) for cell in row]
            if (fit := header_fit(titles, schema)) > best.fit:
                best = Header(top, top + height, titles, fit)
    return best


def is_unit_row(row: Row) -> bool:
    words = [unit_word(cell) for cell in row]
    known, others = sum(word in _UNITS for word in words), [word for word in words if word and word not in _UNITS]
    strange = sum(word not in _OTHER_UNITS for word in others)
    starts_plainly = bool(words) and (not words[0] or words[0] in _OTHER_UNITS)
    return known > 0 and not any(map(holds_number, row)) and starts_plainly and 3 * strange < known


def is_numbering_row(row: Row) -> bool:
    """Design sheets number their columns: (1), (2), (3)."""
    cells = [text.strip("()[]-") for cell in row if (text := clean_text(cell))]
    return len(cells) >= 5 and cells == [str(number + 1) for number in range(len(cells))]


def _joined(block: Sequence[Row], schema: Sequence[Column]) -> list[str]:
    """A merged cell holds its text in its first column only, so a blank over a title takes the one to its left."""
    width = min(max(map(len, block)), _MOST_COLUMNS)
    cells = [[clean_text(cell) for cell in row[:width]] + [""] * (width - len(row)) for row in block]
    groups, titles = [""] * len(block), []
    for own in zip(*cells, strict=True):
        named = [level for level, text in enumerate(own) if text and unit_word(text) not in _UNITS]
        first, last = (named[0], named[-1]) if named else (0, 0)
        inherited = [text for text in groups[:first] if text]
        groups = [*groups[:first], *own[first:last], *[""] * (len(block) - last)]
        parts = [f"({unit_word(text)})" if unit_word(text) in _UNITS else text for text in own if text]
        titles.append(_best_title(inherited, parts, schema))
    return titles


def _best_title(inherited: list[str], parts: list[str], schema: Sequence[Column]) -> str:
    """The whole title, or else its lower part: "Reach" over "From". But "Capacity" over "Flow" is not a flow."""
    whole = inherited + parts
    for skipped in range(len(whole)):
        title = " ".join(whole[skipped:])
        word = spelling(title, schema)
        column = next((each for each in schema if word in each.spellings), None)
        dropped = compact("".join(whole[len(inherited) : skipped]))
        if column and (not column.is_load or not dropped or _PLAIN_GROUP.fullmatch(dropped)):
            unit = next(filter(None, map(unit_in, whole[:skipped])), "")
            return f"{title} ({unit})" if unit in column.units and not unit_in(title) else title
    return " ".join(whole)
