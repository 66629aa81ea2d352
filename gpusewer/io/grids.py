"""CSV files and workbooks as rows of cells, before any column has a meaning."""

from __future__ import annotations

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from gpusewer.errors import InputError, require_extra
from gpusewer.io.text import decode

MAX_ROWS = 2_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000
HEADER_ROWS = 60  # how far down a header is looked for

_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d+)"[^>/]*>')
_ERROR_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d+)"[^>]* t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>([^<]*)')
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]{1,3})(\d+)"(?: s="\d+")?(?: t="n")?><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?()</c>'
)
_NO_VALUE = b"a formula with no saved value"
_FILLED_LINES = {end: re.compile(end + rb'[ \t,;|"\0]*+[^\r\n]') for end in (b"\n", b"\r")}
_BOOK, _BOOK_LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"


@dataclass(frozen=True)
class Grid:
    source: str
    rows: list[list[Any]]
    delimiter: str = ""
    features: Sequence[int] | None = None  # of a map layer, whose first row is its fields: the number of each other row
    origins: Sequence[str] = ()  # of one that joins several sheets: where each row is from
    place_of: Callable[[int], str] | None = None  # of a table in memory: what to call each of its `features`


def read_grids(data: bytes, source: str, encoding: str | None, fit: Callable[[Sequence[Any]], int]) -> list[Grid]:
    """One grid for a text file, one a sheet for a workbook. `fit` scores a row as a header, to find the delimiter."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return list(_sheets(data, source))
    _refuse_too_many_rows(data, source)
    text = decode(data, source, encoding)

    def rows(delimiter: str) -> Iterator[list[str]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield from reader
        except csv.Error as error:
            raise InputError(f"{source}, line {reader.line_num}: {error}. Is a quotation mark left open?") from None

    def promise(delimiter: str) -> tuple[int, int]:
        head = list(islice(rows(delimiter), HEADER_ROWS))
        return max(map(fit, head), default=0), sum(len(row) > 1 for row in head)

    delimiter = max(",;\t|", key=promise)
    return [Grid(source, list(rows(delimiter)), delimiter)]


def _refuse_too_many_rows(data: bytes, source: str) -> None:
    """Before any is parsed, which would take many times as long."""
    for end, filled_line in _FILLED_LINES.items():
        if data.count(end) > MAX_ROWS and next(islice(filled_line.finditer(data), MAX_ROWS, None), None):
            raise InputError(f"{source}: the table has about {data.count(end):,} rows; the limit is {MAX_ROWS:,}")


def _error_cells(data: bytes) -> list[dict[tuple[int, int], str]]:
    """For each sheet, by row and column. The workbook's reader gives #REF!, and a formula that was never calculated, as empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not {_BOOK, _BOOK_LINKS} <= set(archive.namelist()):
            return []
        links = {each.get("Id"): each.get("Target", "") for each in ElementTree.fromstring(archive.read(_BOOK_LINKS))}
        found = []
        for sheet in ElementTree.fromstring(archive.read(_BOOK)).iterfind(".//{*}sheet"):
            target = next((links.get(link, "") for key, link in sheet.items() if key.endswith("}id")), "")
            name = target[1:] if target.startswith("/") else f"xl/{target}"
            xml = archive.read(name) if name in archive.namelist() else b""
            cells = [*(_ERROR_CELL.finditer(xml) if b't="e"' in xml else ()), *_UNCALCULATED.finditer(xml)]
            found.append(
                {(int(c[2]) - 1, _column_number(c[1]) - 1): (c[3] or _NO_VALUE).decode(errors="replace") for c in cells}
            )
        return found


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def column_place(letters: str) -> int:
    """0 for "A"."""
    return _column_number(letters.upper().encode()) - 1


def _sheets(data: bytes, source: str) -> Iterator[Grid]:
    calamine = require_extra("python_calamine", "excel")
    try:
        if data.startswith(b"PK"):
            _refuse_oversized(data, source)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        errors = _error_cells(data) if data.startswith(b"PK") else []
        for name, spoilt in zip(book.sheet_names, chain(errors, repeat({})), strict=False):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for (row, column), error in spoilt.items():
                if row < len(rows) and column < len(rows[row]):
                    rows[row][column] = error
            yield Grid(f"{source}, sheet {name}", rows)
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        EOFError,
        NotImplementedError,
        RuntimeError,
    ) as error:
        raise InputError(f"{source}: cannot read the workbook: {error}") from None


def _refuse_oversized(data: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(entry.file_size for entry in archive.infolist())) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source}: the workbook unpacks to {size / 1e6:,.0f} MB; the limit is {MAX_UNPACKED_BYTES / 1e6:,.0f} MB"
            )
        # The reader fills the whole rectangle up to the last cell, so one stray cell could take all memory.
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                width = height = 0
                for cell in _FILLED_CELL.finditer(archive.read(name)):
                    width, height = max(width, _column_number(cell[1])), max(height, int(cell[2]))
                if width * height > MAX_CELLS:
                    raise InputError(
                        f"{source}: a sheet spans {height:,} rows by {width:,} columns; the limit is {MAX_CELLS:,} cells"
                    )


def guard(text: str) -> str:
    """Keeps a spreadsheet from running a name as a formula."""
    return "'" + text if _FORMULA_START.match(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text


def write_csv(path: Path, columns: dict[str, Iterable[str]]) -> None:
    path.write_bytes(csv_bytes(columns))


def csv_bytes(columns: dict[str, Iterable[str]]) -> bytes:
    """Cells are written as given; pass the user's text through `guard` first."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    # Excel only takes a file for UTF-8 when it has a byte-order mark.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
