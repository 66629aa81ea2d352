"""CSV files and workbooks as rows of cells, before any column has a meaning."""

from __future__ import annotations

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from gpusewer.errors import InputError, require_extra
from gpusewer.io.text import decode

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000
HEADER_ROWS = 60  # how far down a header is looked for

_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d+)"[^>/]*>')


@dataclass(frozen=True)
class Grid:
    source: str
    rows: list[list[Any]]
    delimiter: str = ""


def read_grids(data: bytes, source: str, encoding: str | None, fit: Callable[[Sequence[Any]], int]) -> list[Grid]:
    """One grid for a text file, one a sheet for a workbook. `fit` scores a row as a header, to find the delimiter."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return list(_sheets(data, source))
    text = decode(data, source, encoding)

    def rows(delimiter: str) -> Iterator[list[str]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield from reader
        except csv.Error as error:
            raise InputError(f"{source}, line {reader.line_num}: {error}. Is a quotation mark left open?") from None

    delimiter = max(",;\t|", key=lambda mark: max(map(fit, islice(rows(mark), HEADER_ROWS)), default=0))
    return [Grid(source, list(rows(delimiter)), delimiter)]


def _sheets(data: bytes, source: str) -> Iterator[Grid]:
    calamine = require_extra("python_calamine", "excel")
    try:
        if data.startswith(b"PK"):
            _refuse_oversized(data, source)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in book.sheet_names:
            yield Grid(f"{source}, sheet {name}", book.get_sheet_by_name(name).to_python(skip_empty_area=False))
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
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
                    column = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(cell[1])))
                    width, height = max(width, column), max(height, int(cell[2]))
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
