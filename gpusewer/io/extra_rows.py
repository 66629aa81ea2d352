"""Rows of a typed sheet that are no pipe and no manhole: totals, headings and notes."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

from gpusewer.io import numbers
from gpusewer.io.cells import clean_text, holds_number

_TOTAL = re.compile(
    r"(?i)\b(sub[- ]?totals?|totals?|totale|totaal|sums?|summe|gesamt|suma|soma|carried|brought)\b|[Σ∑]"
)
_SUBTOTAL = re.compile(r"(?i)\s*(sub|grand)[- ]?total[ :]*")
_NOTE = re.compile(r"(?i)[#*]|notes?\b|.*(\S\s+\S|:$)")
_SUM_TOLERANCE = 0.005  # of the sum, since its terms are shown rounded

NumberedRow = tuple[int, Sequence[Any]]


def _cell(row: Sequence[Any], place: int) -> str:
    return clean_text(row[place]) if place < len(row) else ""


def _number(row: Sequence[Any], place: int) -> float:
    text = numbers.tidy(_cell(row, place))
    return numbers.parse(text, ".") or numbers.parse(text, ",") or 0.0


def _adds_up(row: Sequence[Any], above: Sequence[NumberedRow]) -> bool:
    places = [place for place, cell in enumerate(row) if holds_number(cell)]
    sums = ((_number(row, place), sum(_number(each, place) for _, each in above)) for place in places)
    return len(above) > 1 and bool(places) and all(math.isclose(*pair, rel_tol=_SUM_TOLERANCE) for pair in sums)


def _is_a_subtotal(row: Sequence[Any]) -> bool:
    """Its label and figures may happen to fill the columns that are needed."""
    return bool(row) and isinstance(row[0], str) and bool(_SUBTOTAL.fullmatch(row[0]))


def split_rows(
    body: Sequence[NumberedRow], needed: Sequence[int], names: Sequence[int], is_foreign: bool
) -> tuple[list[NumberedRow], list[NumberedRow]]:
    """The table's own rows, and the others. Its own fill the `needed` columns; one that fails to is kept, to be refused.

    Unless the table `is_foreign`, it may be one that gpusewer wrote, whose names can be anything.
    """
    complete = [
        all(_cell(row, place) for place in needed) and not (is_foreign and _is_a_subtotal(row)) for _, row in body
    ]
    last = max((at for at, is_complete in enumerate(complete) if is_complete), default=len(body))
    own: list[NumberedRow] = []
    others: list[NumberedRow] = []
    since_total, has_ended = 0, False
    for at, (number, row) in enumerate(body):
        if complete[at]:
            own.append((number, row))
            continue
        texts = [text for cell in row if (text := clean_text(cell))]
        unnamed = sum(bool(_cell(row, place)) for place in names) <= (len(names) > 1)  # but for a label
        is_total = any(map(_TOTAL.search, texts)) or (
            unnamed and (_adds_up(row, own[since_total:]) or _adds_up(row, own))
        )
        is_note = bool(_NOTE.match(texts[0])) and (len(texts) == 1 or (at > last and texts[0].endswith(":")))
        after_a_gap = at > last and number > body[at - 1][0] + 1 and not any(map(holds_number, texts[2:]))
        has_ended = has_ended or after_a_gap or (at > last and (is_total or is_note))
        (others if is_total or is_note or has_ended else own).append((number, row))
        since_total = len(own) if is_total else since_total
    return own, others
