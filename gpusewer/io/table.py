"""Gives a grid's columns their meaning, and reads their names, flags and numbers in SI."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gpusewer.errors import InputError, Remark, note, refuse_all, some_of
from gpusewer.io import numbers
from gpusewer.io.cells import FALSE, NOT_GIVEN, TRUE, clean_text
from gpusewer.io.columns import Column, compact
from gpusewer.io.extra_rows import NumberedRow, split_rows
from gpusewer.io.grids import MAX_ROWS, Grid, read_grids, unguard
from gpusewer.io.headers import (
    REQUIRED_FIT,
    find_header,
    header_fit,
    is_numbering_row,
    is_unit_row,
    spelling,
    unit_in,
    unit_word,
)
from gpusewer.io.matching import Matcher
from gpusewer.model.units import FOOT

MAX_NUMBER = 1e12
_SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class Dialect:
    """What the user says of a file, where the file cannot say it."""

    encoding: str | None = None
    decimal: str | None = None
    length_unit: float | None = None  # for a header that names no unit
    no_data: tuple[float, ...] = ()  # values that mean "not given"
    ignored: tuple[str, ...] = ()  # headers


class Reading(NamedTuple):
    """A column of numbers as they are written."""

    numbers: np.ndarray  # NaN where none is given
    factors: np.ndarray  # to SI, where the cell itself names a unit; else NaN


def read_table(data: bytes, source: str, schema: Sequence[Column], dialect: Dialect, quiet: bool = False) -> Table:
    """The table in a text file, or on the one sheet of a workbook that has its columns."""
    grids = read_grids(data, source, dialect.encoding, lambda row: header_fit(row, schema))
    fits = [find_header(grid.rows, schema).fit for grid in grids]
    whole = REQUIRED_FIT * sum(column.required for column in schema)
    if not grids or (fits.count(max(fits)) > 1 and max(fits) >= whole):
        sheets = some_of(grid.source for grid, fit in zip(grids, fits, strict=True) if fit == max(fits))
        raise InputError(
            f"{source}: exactly one sheet should hold the {schema[0].key} table, but found: {sheets or 'none'}"
        )
    return Table(grids[fits.index(max(fits))], schema, dialect, quiet)


class Table:
    def __init__(self, grid: Grid, schema: Sequence[Column], dialect: Dialect, quiet: bool = False) -> None:
        self.source, self._grid, self._dialect, self._quiet = grid.source, grid, dialect, quiet
        self._columns, self._schema = schema, {column.key: column for column in schema}
        self._is_foreign = schema[0].is_foreign
        self._assumed: dict[str, float] = {}
        self._supplied: dict[str, Any] = {}
        self._faults: list[str] = []
        self.title = ""  # what stands above the header
        if grid.features is None:
            body = self._body_under_header()
        else:
            self.headers = list(grid.rows[0])
            body = list(zip(grid.features, grid.rows[1:], strict=True))
        self._words = [spelling(header, schema) for header in self.headers]
        self._places = Matcher(self.source, self.headers, self._words, quiet).places(schema, dialect.ignored)
        if grid.features is None:
            body = self._without_extra_rows(body)
        if not body:
            raise InputError(f"{self.source}: the table has a header but no rows")
        self._numbers, self._rows = [number for number, _ in body], [row for _, row in body]
        if grid.delimiter:
            self._check_widths()

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, key: str) -> bool:
        return key in self._places or key in self._supplied

    def _body_under_header(self) -> list[NumberedRow]:
        filled = [(place + 1, row) for place, row in enumerate(self._grid.rows) if any(map(clean_text, row))]
        if not filled:
            raise InputError(f"{self.source}: the table is empty")
        if len(filled) > MAX_ROWS:
            raise InputError(f"{self.source}: the table has {len(filled):,} rows; the limit is {MAX_ROWS:,}")
        rows = [row for _, row in filled]
        header = find_header(rows, self._columns)
        self.headers, end = header.titles, header.end
        self.title = " ".join(clean_text(cell) for row in rows[: header.start] for cell in row)
        while end < len(rows) and (is_unit_row(rows[end]) or (self._is_foreign and is_numbering_row(rows[end]))):
            for place, unit in enumerate(rows[end][: len(self.headers)] if is_unit_row(rows[end]) else ()):
                self.headers[place] = self._with_unit(self.headers[place], clean_text(unit))
            end += 1
        repeated = rows[header.start : end]  # as at the top of each printed page
        return [(number, row) for number, row in filled[end:] if row not in repeated]

    def _without_extra_rows(self, body: list[NumberedRow]) -> list[NumberedRow]:
        columns = {place: self._schema[key] for key, place in self._places.items()}
        needed = [place for place, column in columns.items() if column.required or column.marks_a_row]
        names = [place for place, column in columns.items() if column.kind == "name"]
        own, others = split_rows(body, needed, names, self._is_foreign)
        texts = [(number, next(filter(None, map(clean_text, row)))) for number, row in others]
        if rows := some_of(f'row {number} ("{text[:30]}")' for number, text in texts if not text.startswith("#")):
            note(f"{self.source}: {rows} was left out, as a total, a heading or a note.")
        return own

    def _check_widths(self) -> None:
        width = max(place + 1 for place, header in enumerate(self.headers) if header)
        for index, row in enumerate(self._rows):
            if len(row) > width and any(map(clean_text, row[width:])):
                self.fail(
                    index, f'there are more cells than headers. Does a cell hold an unquoted "{self._grid.delimiter}"?'
                )

    def _with_unit(self, header: str, unit: str) -> str:
        """A header with the unit from the row below it. "x_m" over "m" must not become "x_mm"."""
        word = spelling(header, self._columns)
        for column in self._columns:
            named = column.spellings.get(word, (0, None))[1]
            if named is not None and unit:
                if column.units and column.units.get(unit_word(unit), named) != named:
                    raise InputError(f'{self.source}: the header "{header}" has the unit "{unit}" under it; keep one')
                return header
        return f"{header} ({unit.strip('()[]')})" if unit_word(unit) else header

    def has_header_of(self, column: Column) -> bool:
        """Whether the file has this column, which need not be one of the schema's."""
        return any(word in column.spellings for word in self._words)

    def is_written(self, key: str) -> bool:
        """Whether the column is the file's own, and has something in it."""
        if key not in self._places or key in self._supplied:
            return False
        return self._schema[key].kind != "number" or not np.isnan(self.reading(key).numbers).all()

    def is_blank(self, key: str) -> bool:
        return key not in self._supplied and not any(map(clean_text, self._cells(key)))

    def header_of(self, key: str) -> str:
        return self.headers[self._places[key]] if key in self._places else self._schema[key].header

    def rows_saying(self, word: str) -> list[int]:
        return [at for at, row in enumerate(self._rows) if any(isinstance(c, str) and word in c.lower() for c in row)]

    def place(self, index: int | np.integer) -> str:
        if self._grid.place_of:
            return f"{self.source}, {self._grid.place_of(self._numbers[index])}"
        if self._grid.origins:
            return self._grid.origins[self._numbers[index] - 1]
        return f"{self.source}, {'row' if self._grid.features is None else 'feature'} {self._numbers[index]}"

    def fail(self, index: int | np.integer, cause: str) -> NoReturn:
        raise InputError(f"{self.place(index)}: {cause}")

    def remark(self, text: str, rows: Iterable[int]) -> Remark:
        """About the manholes or the pipes of these rows."""
        key = next((key for key in ("node", "pipe") if key in self), None)
        names = self._supplied.get(key or "") or ([unguard(clean_text(c)) for c in self._cells(key)] if key else [])
        found = [names[row] for row in rows] if names else []
        return Remark(text, nodes=found) if key == "node" else Remark(text, links=found)

    def supply(self, key: str, values: Any) -> None:
        """What `values` is to give from now on, in SI."""
        self._supplied[key] = values

    def assume_unit(self, key: str, factor: float) -> None:
        """For the cells of a column whose header names none."""
        self._assumed[key] = factor

    def unit_of(self, key: str) -> float | None:
        """The factor to SI that the column's header names, or that was assumed for it."""
        if key not in self._places:
            return None
        column, place = self._schema[key], self._places[key]
        in_brackets = column.units.get(unit_in(self.headers[place])) if column.units else 1.0
        stated = column.spellings.get(self._words[place], (0, in_brackets))[1]
        if stated is not None and column.units:  # "Dia (mm)" and "Diam (m)" are one word
            stated = in_brackets or column.units.get(compact(re.split(r"[_ ]", self.headers[place])[-1]), stated)
        if key == "runoff" and "%" in self.headers[place]:
            stated = 0.01
        if column.named_place == place or column.spellings[self._words[place]][0] < 0:
            stated = column.named_factor or stated
        return self._assumed.get(key) if stated is None else stated

    def has_unit(self, key: str) -> bool:
        """Whether `quantities` has nothing to guess."""
        return key in self._supplied or self.unit_of(key) is not None

    def _cells(self, key: str) -> list[Any]:
        place = self._places[key]
        return [row[place] if place < len(row) else "" for row in self._rows]

    def values(self, key: str) -> Any:
        """Names as a list, flags and numbers (in SI; NaN where not given) as an array."""
        if key in self._supplied:
            return self._supplied[key]
        column = self._schema[key]
        if column.kind == "number":
            refuse_all(self.faults)
            return self.quantities(key)
        return self._names(column) if column.kind == "name" else self._flags(column)

    def _names(self, column: Column) -> list[str]:
        names, header = [], self.header_of(column.key)
        for index, cell in enumerate(self._cells(column.key)):
            if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
                self.fail(index, f'the spreadsheet turned "{header}" into a date ({cell}); format the column as text')
            if not (name := unguard(clean_text(cell))):
                self.fail(index, f'"{header}" is empty')
            names.append(name)
        return names

    def _flags(self, column: Column) -> np.ndarray:
        words = [clean_text(cell).casefold() for cell in self._cells(column.key)]
        for index, word in enumerate(words):
            if word not in TRUE and word not in FALSE and word not in NOT_GIVEN:
                self.fail(index, f'"{column.header}" is "{word[:40]}"; write true or false')
        return np.array([word in TRUE for word in words])

    @property
    def faults(self) -> list[str]:
        """Every cell that should hold a number and does not."""
        _ = self._readings
        return self._faults

    def reading(self, key: str) -> Reading:
        return self._readings[key]

    @cached_property
    def _readings(self) -> dict[str, Reading]:
        keys = [key for key in self._places if self._schema[key].kind == "number"]
        typed = {key: [self._typed(cell, self._schema[key]) for cell in self._cells(key)] for key in keys}
        mark = self._decimal_mark([[figure for figure, _ in cells] for cells in typed.values()])
        return {key: self._read(self._schema[key], cells, mark) for key, cells in typed.items()}

    @staticmethod
    def _typed(cell: Any, column: Column) -> tuple[Any, float]:
        return numbers.figure_and_unit(clean_text(cell), column.units) if isinstance(cell, str) else (cell, math.nan)

    def _decimal_mark(self, columns: list[list[Any]]) -> str:
        mark = self._dialect.decimal or numbers.proven_mark(c for cells in columns for c in cells if isinstance(c, str))
        others = (numbers.tidy(c.strip()) for row in self._rows[:_SAMPLE_ROWS] for c in row if isinstance(c, str))
        if mark or (self._is_foreign and (mark := numbers.proven_mark(c for c in others if c[:2] in ("0.", "0,")))):
            return mark
        # Semicolons go with decimal commas, and commas with decimal points; the other mark could be either.
        usual = "," if self._grid.delimiter == ";" else "."
        for cells in columns:
            for index, cell in enumerate(cells):
                if isinstance(cell, str) and usual not in cell and numbers.reads_both_ways(cell):
                    self.fail(
                        index,
                        f'"{cell}" could hold decimals or thousands. Give the mark, "." or ",", by --decimal or network.decimal.',
                    )
        return usual

    def _read(self, column: Column, cells: list[tuple[Any, float]], mark: str) -> Reading:
        header, values, worded = self.header_of(column.key), np.full(len(self), np.nan), []
        for index, (cell, _) in enumerate(cells):
            value = numbers.parse(cell, mark) if isinstance(cell, str) else cell
            fault = ""
            if cell is None or cell != cell or str(cell).casefold() in NOT_GIVEN or value in self._dialect.no_data:
                fault = "is not given" * column.required
                worded += [index] * (isinstance(cell, str) and cell != "" and value is None)
            elif not isinstance(value, int | float) or isinstance(value, bool) or not math.fabs(value) < MAX_NUMBER:
                fault = f'is "{str(cell)[:40]}", which is not a usable number with the decimal mark "{mark}"'
            elif value < column.least:
                fault = f"is {value:g}; it cannot be below {column.least:g}"
                fault += f". If that means no data, add --no-data={value:g}" * column.is_foreign
            else:
                values[index] = value
            if fault:
                self._faults.append(f'{self.place(index)}: "{header}" {fault}')
        if worded and not column.required and not self._quiet:
            rows = some_of(self._numbers[index] for index in worded)
            text = f'{self.source}: "{header}" is "{cells[worded[0]][0]}" or the like in row {rows}, so it is taken as not given.'
            note(self.remark(text, worded))
        return Reading(values, np.array([factor for _, factor in cells]))

    def quantities(self, key: str) -> np.ndarray:
        """In SI, with NaN for each cell that has a fault."""
        if key in self._supplied:
            return self._supplied[key]  # type: ignore[no-any-return]
        values, factors = self.reading(key)
        if (bare := np.isnan(factors) & ~np.isnan(values)).any():
            factors = np.where(bare, self.unit_of(key) or self._usual_unit(self._schema[key], values[bare]), factors)
        return (values * factors).round(12)

    def _usual_unit(self, column: Column, values: np.ndarray) -> float:
        header = self.header_of(column.key)
        if column.header.endswith("_m"):
            factor = self._dialect.length_unit or (FOOT if FOOT in map(self.unit_of, self._places) else 1.0)
            note(f'{self.source}: "{header}" names no unit, so it was read as {"metres" if factor == 1 else "feet"}.')
            return factor
        if column.header.endswith("_mm") and values.min() >= 100:
            note(f'{self.source}: "{header}" names no unit, so it was read as millimetres.')
            return column.factor
        raise InputError(
            f'{self.source}: "{header}" names no unit. Write it as in "{column.header}". Known: {", ".join(column.units)}.'
        )
