"""Gives a grid's columns their meaning: finds the header, converts units, and reads names, flags and numbers."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from gpusewer.errors import InputError, did_you_mean, note, some_of
from gpusewer.io import numbers
from gpusewer.io.columns import Column, compact
from gpusewer.io.grids import HEADER_ROWS, Grid, read_grids, unguard
from gpusewer.model.units import AREA, FLOW, FOOT, LENGTH

MAX_ROWS = 2_000_000
MAX_NUMBER = 1e12

_TRUE = {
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
_FALSE = {"", "false", "no", "0", "0.0", "0,0", "n", "f", "falsch", "faux", "falso", "onwaar", "nein"}
_NOT_GIVEN = {"", "-", "–", "na", "n/a", "null", "none"}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


@dataclass(frozen=True)
class Dialect:
    """What the user says of a file, where the file cannot say it."""

    encoding: str | None = None
    decimal: str | None = None
    length_unit: float | None = None  # for a header that names no unit


def clean_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()
    if cell is None or cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def header_fit(row: Sequence[Any], schema: Sequence[Column]) -> int:
    headers = {compact(cell) for cell in row[:500]}
    return sum((100 if column.required else 1) for column in schema if not headers.isdisjoint(column.spellings))


def read_table(data: bytes, source: str, schema: Sequence[Column], dialect: Dialect, quiet: bool = False) -> Table:
    """The table in a text file, or on the one sheet of a workbook that has its columns."""
    grids = read_grids(data, source, dialect.encoding, lambda row: header_fit(row, schema))
    fits = [max((header_fit(row, schema) for row in grid.rows[:HEADER_ROWS]), default=0) for grid in grids]
    if not grids or (
        len(grids) > 1 and fits.count(max(fits)) > 1 and max(fits) >= 100 * sum(c.required for c in schema)
    ):
        sheets = some_of(grid.source for grid, fit in zip(grids, fits, strict=True) if fit == max(fits))
        raise InputError(
            f"{source}: exactly one sheet should hold the {schema[0].key} table, but found: {sheets or 'none'}"
        )
    return Table(grids[fits.index(max(fits))], schema, dialect, quiet)


class Table:
    def __init__(self, grid: Grid, schema: Sequence[Column], dialect: Dialect, quiet: bool = False) -> None:
        self.source, self._grid, self._dialect = grid.source, grid, dialect
        self._schema = {column.key: column for column in schema}
        filled = [(place + 1, row) for place, row in enumerate(grid.rows) if any(map(clean_text, row))]
        if not filled:
            raise InputError(f"{self.source}: the table is empty")
        if len(filled) > MAX_ROWS:
            raise InputError(f"{self.source}: the table has {len(filled):,} rows; the limit is {MAX_ROWS:,}")
        top = max(range(min(len(filled), HEADER_ROWS)), key=lambda place: header_fit(filled[place][1], schema))
        header_row, body = filled[top][1], filled[top + 1 :]
        self._headers = [clean_text(cell) for cell in header_row]
        if (
            body
            and all(compact(cell) in {"", *LENGTH, *FLOW, *AREA} for cell in body[0][1])
            and not compact(body[0][1][0])
        ):
            for place, unit in enumerate(body.pop(0)[1][: len(self._headers)]):
                self._headers[place] = self._with_unit(self._headers[place], clean_text(unit))
        body = [(number, row) for number, row in body if row != header_row and not _is_comment(row)]
        self._numbers, self._rows = [number for number, _ in body], [row for _, row in body]
        self._places = self._match_headers(quiet)
        if not body:
            raise InputError(f"{self.source}: the table has a header but no rows")
        if grid.delimiter:
            width = max(place + 1 for place, header in enumerate(self._headers) if header)
            for index, row in enumerate(self._rows):
                if len(row) > width and any(map(clean_text, row[width:])):
                    self.fail(
                        index, f'there are more cells than headers. Does a cell hold an unquoted "{grid.delimiter}"?'
                    )

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def has_header_of(self, column: Column) -> bool:
        """Whether the file has this column, which need not be one of the schema's."""
        return any(compact(header) in column.spellings for header in self._headers)

    def fail(self, index: int | np.integer, cause: str) -> NoReturn:
        raise InputError(f"{self.source}, row {self._numbers[index]}: {cause}")

    def _with_unit(self, header: str, unit: str) -> str:
        """A header with the unit from the row below it. "x_m" over "m" must not become "x_mm"."""
        for column in self._schema.values():
            named = column.spellings.get(compact(header), (0, None))[1]
            if named is not None and unit:
                if column.units and column.units.get(compact(unit), named) != named:
                    raise InputError(f'{self.source}: the header "{header}" has the unit "{unit}" under it; keep one')
                return header
        return f"{header} {unit}".rstrip()

    def _match_headers(self, quiet: bool) -> dict[str, int]:
        compacted, places = [compact(header) for header in self._headers], {}
        for key, column in self._schema.items():
            ranked = sorted(
                (column.spellings[word][0], at) for at, word in enumerate(compacted) if word in column.spellings
            )
            same_name = [at for rank, at in ranked if max(rank, 1) == max(ranked[0][0], 1)]
            if len(same_name) > 1 and not (quiet and ranked[0][0] == 0 < ranked[1][0]):
                raise InputError(
                    f"{self.source}: the columns {some_of(self._headers[at] for at in same_name)} say the same thing; keep one"
                )
            if ranked:
                places[key] = ranked[0][1]
        unused = [header for at, header in enumerate(self._headers) if header and at not in places.values()]
        for key, column in self._schema.items():
            if key in places:
                continue
            for header in unused if column.units else ():
                name = re.split(r"[(\[]|_(?=[^_]*$)", header)[0]
                if compact(name) == compact(key) or (
                    header[len(name) :][:1] in ("(", "[") and compact(name) in column.spellings
                ):
                    raise InputError(
                        f'{self.source}: the unit of "{header}" is not known. Known: {", ".join(column.units)}.'
                    )
            if column.required:
                raise InputError(
                    f'{self.source}: there is no "{column.header}" column among: {some_of(self._headers, 20)}'
                )
        known = [column.header for key, column in self._schema.items() if key not in places]
        for header in () if quiet else unused:
            note(f'{self.source}: the column "{header}" was left out.{did_you_mean(header, known)}')
        return places

    def unit_of(self, key: str) -> float | None:
        """The factor to SI that the column's header names."""
        return self._schema[key].spellings[compact(self._headers[self._places[key]])][1] if key in self else None

    def _cells(self, key: str) -> list[Any]:
        place = self._places[key]
        return [row[place] if place < len(row) else "" for row in self._rows]

    def values(self, key: str) -> Any:
        """Names as a list, flags and numbers (in SI; NaN where not given) as an array."""
        column = self._schema[key]
        return {"name": self._names, "flag": self._flags, "number": self._quantities}[column.kind](column)

    def _names(self, column: Column) -> list[str]:
        names = []
        for index, cell in enumerate(self._cells(column.key)):
            if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
                self.fail(
                    index, f'the spreadsheet turned "{column.header}" into a date ({cell}); format the column as text'
                )
            if not (name := unguard(clean_text(cell))):
                self.fail(index, f'"{column.header}" is empty')
            names.append(name)
        return names

    def _flags(self, column: Column) -> np.ndarray:
        words = [clean_text(cell).casefold() for cell in self._cells(column.key)]
        for index, word in enumerate(words):
            if word not in _TRUE and word not in _FALSE and word not in _NOT_GIVEN:
                self.fail(index, f'"{column.header}" is "{word[:40]}"; write true or false')
        return np.array([word in _TRUE for word in words])

    @cached_property
    def _typed_numbers(self) -> dict[str, list[Any]]:
        keys = [key for key in self._places if self._schema[key].kind == "number"]
        return {
            key: [numbers.tidy(clean_text(c)) if isinstance(c, str) else c for c in self._cells(key)] for key in keys
        }

    @cached_property
    def _decimal_mark(self) -> str:
        columns = self._typed_numbers.values()
        mark = self._dialect.decimal or numbers.proven_mark(c for cells in columns for c in cells if isinstance(c, str))
        if mark:
            return mark
        # Semicolons go with decimal commas, and commas with decimal points; the other mark could be either.
        usual = "," if self._grid.delimiter == ";" else "."
        for cells in columns:
            for index, cell in enumerate(cells):
                if isinstance(cell, str) and usual not in cell and numbers.reads_both_ways(cell):
                    self.fail(index, f'"{cell}" could hold decimals or thousands. Give the "decimal" mark, "." or ",".')
        return usual

    def _quantities(self, column: Column) -> np.ndarray:
        header, mark, values = self._headers[self._places[column.key]], self._decimal_mark, np.full(len(self), np.nan)
        for index, cell in enumerate(self._typed_numbers[column.key]):
            if cell is None or cell != cell or (isinstance(cell, str) and cell.casefold() in _NOT_GIVEN):
                if column.required:
                    self.fail(index, f'"{header}" is not given')
                continue
            value = numbers.parse(cell, mark) if isinstance(cell, str) else cell
            if not isinstance(value, int | float) or isinstance(value, bool) or not math.fabs(value) < MAX_NUMBER:
                self.fail(
                    index,
                    f'"{header}" is "{str(cell)[:40]}", which is not a usable number with the decimal mark "{mark}"',
                )
            if value < column.least:
                self.fail(index, f'"{header}" is {value:g}; it cannot be below {column.least:g}')
            values[index] = value
        return values if np.isnan(values).all() else (values * self._factor(column, header, values)).round(12)

    def _factor(self, column: Column, header: str, values: np.ndarray) -> float:
        factor = column.spellings[compact(header)][1]
        if factor is not None:
            return factor
        if column.header.endswith("_m"):
            stated = {self._schema[key].spellings[compact(self._headers[at])][1] for key, at in self._places.items()}
            factor = self._dialect.length_unit or (FOOT if FOOT in stated else 1.0)
            note(f'{self.source}: "{header}" names no unit, so it was read as {"metres" if factor == 1 else "feet"}.')
            return factor
        if column.header.endswith("_mm") and np.nanmin(values) >= 100:
            note(f'{self.source}: "{header}" names no unit, so it was read as millimetres.')
            return column.factor
        raise InputError(
            f'{self.source}: "{header}" names no unit. Write it as in "{column.header}". Known: {", ".join(column.units)}.'
        )


def _is_comment(row: Sequence[Any]) -> bool:
    return str(row[0]).startswith("#") and not any(map(clean_text, row[1:]))
