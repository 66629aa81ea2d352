"""What a single cell holds."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

TRUE = {
    "true",
    "yes",
    "1",
    "1.0",
    "1,0",
    "y",
    "t",
    "x",
    "wahr",
    "vrai",
    "verdadero",
    "verdadeiro",
    "vero",
    "waar",
    "ja",
}
FALSE = {"", "false", "no", "0", "0.0", "0,0", "n", "f", "falsch", "faux", "falso", "onwaar", "nein"}
NOT_GIVEN = {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "null", "<null>", "none", "unk", "unknown"}
NOT_GIVEN |= {"tbc", "tbd"}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_NUMBER = re.compile(r"[+\-−]?[\d.,][\d.,\s'’]*(?:[eE][+-]?\d+)?")


def clean_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()
    if cell is None or cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def holds_number(cell: Any) -> bool:
    return bool(_NUMBER.fullmatch(clean_text(cell)))
