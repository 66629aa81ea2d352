"""A problem from tables and keys in memory, and back. They go through the readers and checks of the files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpusewer.errors import InputError, did_you_mean
from gpusewer.io.assemble import assemble
from gpusewer.io.columns import GROUND, NODES, PIPES, PIPES_OF_FORMAT_1, PIPES_OF_FORMAT_2, Column
from gpusewer.io.frames import NamedColumns, grid_of, named_columns, plain
from gpusewer.io.grids import Grid
from gpusewer.io.ground_table import ground_columns, read_profiles, without_ends
from gpusewer.io.headers import spelling
from gpusewer.io.labelled import lined_up
from gpusewer.io.network_tables import link_columns, node_columns, read_links, read_nodes
from gpusewer.io.problem_file import stated_document
from gpusewer.io.schema import KEYS_OF_FORMAT_2, SECTIONS, ProblemKeys, in_si, parse_keys
from gpusewer.io.table import Dialect, Table
from gpusewer.model.ground import Profiles
from gpusewer.model.problem import Problem
from gpusewer.model.units import FOOT

SOURCE = "problem"  # stands where a message would name the problem file
_SECTIONS = tuple(name for name in SECTIONS if name != "network")
_OF_THE_NETWORK = ("layout", "crs")
_SETTINGS = ("format", "name", "currency", "units", "assumptions", *_OF_THE_NETWORK, *_SECTIONS)
_SCHEMAS = {"nodes": NODES, "pipes": PIPES, "ground": GROUND}
_FRICTION_KEYS = {"manning_n", "roughness_mm"}


@dataclass(frozen=True)
class Grids:
    nodes: Grid
    pipes: Grid
    ground: Grid | None = None
    attachments: dict[str, bytes] = field(default_factory=dict)

    @property
    def need_format_2(self) -> bool:
        words = {spelling(header, PIPES) for header in self.pipes.rows[0]}
        return bool(self.ground) or any(words & column.spellings.keys() for column in PIPES_OF_FORMAT_2)


def tables_of(problem: Problem) -> dict[str, dict[str, np.ndarray]]:
    tables = {"nodes": node_columns(problem.nodes), "pipes": link_columns(problem.links, problem.nodes)}
    profiles = without_ends(problem.profiles, problem.links)
    return tables | ({"ground": ground_columns(profiles, problem.links)} if len(profiles) else {})


def settings_of(problem: Problem) -> dict[str, Any]:
    document = plain(stated_document(problem))
    network = document.pop("network")
    return document | {key: network[key] for key in _OF_THE_NETWORK if key in network}  # type: ignore[no-any-return]


def _without_none(keys: Any) -> Any:
    return {key: value for key, value in keys.items() if value is not None} if isinstance(keys, dict) else keys


def _need_format_2(settings: Mapping[str, Any]) -> bool:
    sections = {name: in_si(name, keys, SOURCE) for name, keys in settings.items() if isinstance(keys, dict)}
    return any(key in sections.get(name, ()) for name, keys in KEYS_OF_FORMAT_2.items() for key in keys)


def _keys(settings: Mapping[str, Any], tables_need_format_2: bool) -> ProblemKeys:
    """As in a file the format is 1 unless it is given, but here nobody has to ask for format 2."""
    document = {name: _without_none(value) for name, value in _without_none(plain(settings)).items()}
    for name in document.keys() - set(_SETTINGS):
        homes = [section for section in _SECTIONS if name in SECTIONS[section].model_fields]
        hint = f" It belongs in {homes[0]}={{...}}." if homes else did_you_mean(name, _SETTINGS)
        raise InputError(f'{SOURCE}: "{name}" is not a known key.{hint}')
    document.setdefault("format", 2 if tables_need_format_2 or _need_format_2(document) else 1)
    network = {key: document.pop(key) for key in _OF_THE_NETWORK if key in document}
    keys = parse_keys(document | {"network": network | {"nodes": "nodes", "pipes": "pipes"}}, SOURCE)
    if tables_need_format_2 and keys.format < 2:
        raise InputError(f"{SOURCE}: format is 1, but the ground between manholes or a column of the pipes needs 2")
    keys.name = keys.name or SOURCE
    return keys


def from_grids(grids: Grids, settings: Mapping[str, Any]) -> Problem:
    keys = _keys(settings, grids.need_format_2)
    dialect = Dialect(length_unit=FOOT if keys.units == "us" else None)
    nodes = read_nodes(Table(grids.nodes, NODES, dialect))
    pipe_table = Table(grids.pipes, PIPES if keys.format > 1 else PIPES_OF_FORMAT_1, dialect)
    links = read_links(pipe_table, nodes, "the node table")
    profiles = read_profiles(Table(grids.ground, GROUND, dialect), nodes, links) if grids.ground else Profiles.none()
    return assemble(keys, nodes, links, SOURCE, grids.attachments, profiles)


def _meaning(header: str, schema: Sequence[Column]) -> str | None:
    word = spelling(header, schema)
    return next((column.key for column in schema if word in column.spellings), None)


def _names_in(columns: NamedColumns, schema: Sequence[Column]) -> Any:
    return next((column for header, column in columns if _meaning(header, schema) == schema[0].key), None)


def _grids(tables: Mapping[str, NamedColumns]) -> dict[str, Any]:
    return {
        name: grid_of(lined_up(columns, _names_in(columns, _SCHEMAS[name]), {}, name), name)
        for name, columns in tables.items()
    }


def _given(tables: Mapping[str, Any]) -> dict[str, NamedColumns]:
    return {name: named_columns(table, name) for name, table in tables.items() if table is not None}


def from_tables(nodes: Any, pipes: Any, ground: Any, settings: Mapping[str, Any]) -> Problem:
    tables = {"nodes": named_columns(nodes, "nodes"), "pipes": named_columns(pipes, "pipes")}
    return from_grids(Grids(**_grids(tables | _given({"ground": ground}))), settings)


def _changed_table(old: NamedColumns, new: NamedColumns, name: str) -> NamedColumns:
    """A column takes the place of the one that means the same, whatever its unit."""
    schema, kept = _SCHEMAS[name], []
    if _names_in(new, schema) is None:
        replaced = {_meaning(header, schema) for header, _ in new}
        for header in (header for header, _ in new if not _meaning(header, schema)):
            hint = did_you_mean(header, [column.header for column in schema])
            raise InputError(f'{name}: there is no column "{header}" to change.{hint}')
        kept = [column for column in old if _meaning(column[0], schema) not in replaced]
        new = lined_up(new, _names_in(old, schema), dict(old), name)
    return kept + [(header, column) for header, column in new if column is not None]


def _changed_settings(old: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    settings = dict(old)
    for name, change in plain(changes).items():
        if name in _SECTIONS and isinstance(change, dict):
            change = in_si(name, change, SOURCE)
            known = SECTIONS[name].model_fields
            for key in change.keys() - _without_none(change).keys() - known.keys():
                raise InputError(f'{SOURCE}: "{name}.{key}" is not a known key.{did_you_mean(key, known)}')
            other_law = _FRICTION_KEYS if _FRICTION_KEYS & _without_none(change).keys() else ()
            change = old.get(name, {}) | dict.fromkeys(other_law) | change
        settings[name] = change
    return settings


def changed(problem: Problem, tables: Mapping[str, Any], changes: Mapping[str, Any]) -> Problem:
    columns = _given(tables_of(problem))
    for name, new in _given(tables).items():
        columns[name] = _changed_table(columns.get(name, []), new, name)
        if name == "ground" and not new:
            del columns[name]
    grids = Grids(**_grids(columns), attachments=problem.attachments)
    settings = _changed_settings(settings_of(problem), changes)
    if problem.format == 1 and "format" not in changes and (grids.need_format_2 or _need_format_2(settings)):
        # Format 2 has another default for this key, which nobody asked to change.
        settings |= {"format": 2, "rules": {"min_lift": problem.rules.min_lift} | settings["rules"]}
    return from_grids(grids, settings)
