"""Tables in memory as grids of plain cells: dicts of columns, DataFrames, record arrays and lists of rows."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from gpusewer.errors import InputError, counted
from gpusewer.io.grids import MAX_ROWS, Grid, guard

NamedColumns = list[tuple[str, Any]]  # a DataFrame may have one header twice, which the reader is to refuse
_BLANKS_OF_PANDAS = ("NAType", "NaTType")


def plain(value: Any) -> Any:
    """In Python's own types, at any depth. A float32 becomes the decimal that it was typed as."""
    if type(value) in (str, float, int, bool) or value is None:
        return value
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    if getattr(value, "dtype", None) in (np.float16, np.float32):
        return np.array(value.tolist(), dtype=value.dtype).astype(str).astype(float).tolist()
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, str | bytes):
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    if isinstance(value, Iterable):
        return [plain(inner) for inner in value]
    return None if type(value).__name__ in _BLANKS_OF_PANDAS else value


def named_columns(table: Any, source: str) -> NamedColumns:
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    if hasattr(table, "column_names"):  # Arrow
        return [(name, table[name].to_pylist()) for name in table.column_names]
    if hasattr(table, "get_columns"):  # Polars
        return [(column.name, column.to_list()) for column in table.get_columns()]
    if isinstance(table, Mapping):
        return [(str(header), column) for header, column in table.items()]
    if hasattr(table, "columns") and hasattr(table, "index"):  # pandas, whose index may hold the names
        levels = [name for name in table.index.names if name is not None and name not in table.columns]
        index = [(name, table.index.get_level_values(name)) for name in levels]
        return [(str(header), column) for header, column in (*index, *table.items())]
    if isinstance(table, Sequence) and all(isinstance(row, Mapping) for row in table):
        headers = dict.fromkeys(header for row in table for header in row)
        return [(str(header), [row.get(header) for row in table]) for header in headers]
    raise InputError(
        f"{source}: a table is a dict of columns, a DataFrame or a list of dicts, not {type(table).__name__}"
    )


def _cells(column: Any) -> Any:
    """A list, or the one value of every row."""
    cells = plain(column)
    return list(cells.values()) if isinstance(cells, dict) else cells


def _as_in_a_file(cell: Any) -> Any:
    """The reader takes one apostrophe off a name that looks like a guarded formula."""
    return guard(cell) if isinstance(cell, str) and cell.startswith("'") else cell


def grid_of(columns: NamedColumns, source: str, place_of: Callable[[int], str] | None = None) -> Grid:
    """No row is taken for a title or a total, so none is ever left out."""
    headers, cells = [header for header, _ in columns], [_cells(column) for _, column in columns]
    lengths = {header: len(column) for header, column in zip(headers, cells, strict=True) if isinstance(column, list)}
    first, count = next(iter(lengths.items()), ("", 0))
    for header, length in lengths.items():
        if length != count:
            raise InputError(f'{source}: "{header}" has {counted(length, "value")}, but "{first}" has {count:,}')
    if not count:
        raise InputError(f"{source}: the table is empty")
    if count > MAX_ROWS:
        raise InputError(f"{source}: the table has {count:,} rows; the limit is {MAX_ROWS:,}")
    filled = [column if isinstance(column, list) else [column] * count for column in cells]
    rows = [headers, *(list(map(_as_in_a_file, row)) for row in zip(*filled, strict=True))]
    return Grid(source, rows, features=range(count), place_of=place_of or (lambda row: f"row {row} (from 0)"))
