"""Which of the files and sheets holds the pipes, the manholes and the ground."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from gpusewer.errors import InputError, some_of
from gpusewer.io.columns import PIPES, compact
from gpusewer.io.grids import Grid, read_grids
from gpusewer.io.headers import find_header, header_fit
from gpusewer.io.table import Table
from gpusewer.io.text import read_bytes
from gpusewer.sources.draft import Request
from gpusewer.sources.office_columns import Schema
from gpusewer.sources.sheets import Sheets

EVERY_SHEET = "*"


def short_name(source: str) -> str:
    return source.replace("\\", "/").rpartition("/")[2]


def _holds(grid: Grid, schema: Schema) -> bool:
    titles = find_header(grid.rows, schema).titles
    return all(header_fit(titles, [column]) for column in schema if column.required)


def _named(grids: list[Grid], name: str | None, flag: str) -> list[Grid]:
    """By its file, its sheet, or FILE:SHEET."""
    if name is None:
        return []

    def names_of(grid: Grid) -> set[str]:
        file, _, sheet = grid.source.partition(", sheet ")
        files = {file, Path(file).name, Path(file).stem}
        return {each.casefold() for each in (*files, sheet, *(f"{each}:{sheet}" for each in files))}

    found = [grid for grid in grids if name.casefold() in names_of(grid) and grid.rows]
    if len(found) != 1:
        known = some_of(short_name(grid.source) for grid in found or grids)
        raise InputError(f'{flag}: "{name}" should name one file or sheet of: {known}')
    return found


def _joined(source: Path, grids: list[Grid], request: Request) -> Grid:
    """One table of several with the same header, as where each sewer has a sheet."""
    headers = [find_header(grid.rows, request.schemas.pipes) for grid in grids]
    rows, origins = [], []
    for grid, header in zip(grids, headers, strict=True):
        if header.titles != headers[0].titles:
            raise InputError(
                f"--pipes: {grid.source} has other columns than {grids[0].source}, so they cannot be joined"
            )
        first = 0 if grid is grids[0] else header.start
        rows += grid.rows[first:]
        origins += [f"{grid.source}, row {row + 1}" for row in range(first, len(grid.rows))]
    return Grid(str(source), rows, grids[0].delimiter, origins=origins)


def _pipe_grid(source: Path, grids: list[Grid], request: Request) -> Grid:
    found = [grid for grid in grids if _holds(grid, request.schemas.pipes)]
    if len(found) > 1:  # a design beside its problem's tables has the same ends
        found = [grid for grid in found if find_header(grid.rows, PIPES[4:]).fit > 0] or found
    if not found and len(filled := [grid for grid in grids if grid.rows]) == 1:
        return filled[0]  # reading it says which column is missing
    if len(found) > 1 and request.pipes == EVERY_SHEET:
        return _joined(source, found, request)
    if len(found) != 1:
        raise InputError(
            f'{source}: exactly one table should hold the pipes, with the columns "from" and "to"; found:'
            f" {some_of(short_name(grid.source) for grid in found) or 'none'}. Name it with --pipes, or join them"
            f' all with --pipes "{EVERY_SHEET}". --column from=HEADER names a column.'
        )
    return found[0]


def find_sheets(source: Path, paths: list[Path], request: Request) -> Sheets:
    schemas, every_column = request.schemas, request.schemas.all
    dialect = replace(request.dialect, ignored=schemas.ignored)
    others = [
        grid
        for path in paths
        for grid in read_grids(read_bytes(path), str(path), dialect.encoding, lambda row: header_fit(row, every_column))
    ]
    manholes = _named(others, request.manholes, "--manholes")
    named_pipes = None if request.pipes == EVERY_SHEET else request.pipes
    (pipes,) = _named(others, named_pipes, "--pipes") or [_pipe_grid(source, others, request)]
    pipe_table = Table(pipes, schemas.pipes, dialect)
    request.log.left_out += [
        f"{grid.source}: another table of pipes."
        for grid in others
        if grid is not pipes and not pipes.origins and _holds(grid, schemas.pipes)
    ]
    others = [grid for grid in others if grid.rows and not _holds(grid, schemas.pipes) and grid is not pipes]
    profiles = [grid for grid in others if _holds(grid, schemas.ground) and grid not in manholes]
    profiles = [grid for grid in profiles if not _names_manholes(grid, request)][:1]
    manholes = manholes or [grid for grid in others if grid not in profiles and _holds(grid, schemas.manholes)]
    others = [grid for grid in others if grid not in manholes + profiles]
    if len(manholes) > 1:
        found = some_of(short_name(grid.source) for grid in manholes)
        raise InputError(
            f"{source}: exactly one table should hold the manholes; found: {found}. Name it with --manholes."
        )
    if not manholes and not ("ground_up" in pipe_table and "ground_down" in pipe_table):
        if len(others) != 1:
            missing = " and ".join(f'"{key}_m"' for key in ("ground_up", "ground_down") if key not in pipe_table)
            raise InputError(
                f"{pipe_table.source}: ground levels are missing. There is no {missing} among:"
                f" {some_of(filter(None, pipe_table.headers), 20)}. Name yours, as in --column ground_up=HEADER, or give a"
                ' table of manholes too, with "node" and "ground_m".'
            )
        manholes, others = others, []  # reading it says which column is missing
    request.log.left_out += [f"{grid.source}: neither the manholes nor the pipes." for grid in others]
    return Sheets(
        pipes=pipe_table,
        manholes=Table(manholes[0], schemas.manholes, dialect) if manholes else None,
        ground=Table(profiles[0], schemas.ground, dialect) if profiles else None,
    )


def _names_manholes(grid: Grid, request: Request) -> bool:
    """A table of manholes may give their stations too. A profile's first column is not one of manholes."""
    titles = find_header(grid.rows, request.schemas.ground).titles
    says_pipe = any(compact(title).startswith(("pipe", "link", "conduit", "sewer")) for title in titles)
    return not says_pipe and _holds(grid, request.schemas.manholes)
