"""Columns in memory that carry labels, as a dict or a pandas Series does. Their values go by label, not by place."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gpusewer.errors import InputError, some_of
from gpusewer.io.frames import NamedColumns, plain


def _labelled(column: Any) -> list[tuple[str, Any]] | None:
    if isinstance(column, Mapping):
        return [(str(plain(label)), plain(cell)) for label, cell in column.items()]
    if hasattr(getattr(column, "index", None), "tolist"):
        return list(zip(map(str, plain(column.index)), plain(column), strict=True))
    return None


def _labels(column: Any) -> list[str] | None:
    pairs = _labelled(column)
    return None if pairs is None else [label for label, _ in pairs]


def _lined_up(column: Any, orders: list[list[str]], kept: Any, place: str) -> Any:
    """`orders` are the ways in which the rows can be labelled. `kept` has the values of rows that it leaves out."""
    if isinstance(column, set | frozenset):
        raise InputError(f"{place} is a set, which has no order; give a list")
    pairs, labels = _labelled(column), _labels(column)
    if pairs is None or labels is None or labels in orders:
        return column
    cells = dict(pairs)
    for order in orders:
        if len(cells) < len(pairs) or not cells.keys() <= set(order):
            continue
        if cells.keys() == set(order):
            return [cells[label] for label in order]
        if kept is not None:
            return [cells.get(label, old) for label, old in zip(order, plain(kept), strict=True)]
    raise InputError(
        f"{place} has the labels {some_of(labels, 4)}, which are not those of the rows ({some_of(orders[-1], 4)})."
        " Label it by the names of all rows, or give a list."
    )


def lined_up(columns: NamedColumns, names: Any, old: Mapping[str, Any], source: str) -> NamedColumns:
    """In the order of the column `names`. One that `old` also has may label only the rows that change."""
    cells = plain(names)
    if not isinstance(cells, list | dict):
        return columns
    by_name = [str(name) for name in (cells.values() if isinstance(cells, dict) else cells)]
    by_place = [str(place) for place in range(len(by_name))]
    own_labels = _labels(names)

    def orders(column: Any) -> list[list[str]]:
        """Labels that merely count the rows are places, even where the names are numbers too."""
        if own_labels is not None:
            return [own_labels, by_name]
        return [by_place] if _labels(column) == by_place else [by_name]

    return [
        (header, _lined_up(column, orders(column), old.get(header), f'{source}: "{header}"'))
        for header, column in columns
    ]
