"""Reads and writes a problem: one TOML file and the tables beside it."""

from __future__ import annotations

import math
import os
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from gpusewer.errors import InputError, did_you_mean, note
from gpusewer.io.assemble import COST_VARIABLES, RULE_FORMULAS, assemble
from gpusewer.io.columns import GROUND, NODES, PIPES, PIPES_OF_FORMAT_1, PIPES_OF_FORMAT_2
from gpusewer.io.examples import examples
from gpusewer.io.ground_table import GROUND_FILE, read_profiles, write_profiles
from gpusewer.io.network_tables import read_links, read_nodes, write_tables
from gpusewer.io.schema import parse_keys
from gpusewer.io.table import Dialect, read_table
from gpusewer.io.text import decode, read_bytes
from gpusewer.model.formula import Formula
from gpusewer.model.ground import Profiles
from gpusewer.model.problem import EngineRules, Problem
from gpusewer.model.units import DAY, FOOT

PROBLEM_FILE = "problem.toml"
ATTACHMENTS = {"existing": "existing.csv", "swmm": "source.inp", "swmm_files": "source-files.zip"}
MAX_PROBLEM_BYTES = 2_000_000


def load(problem: str | os.PathLike[str]) -> Problem:
    """Of a new network only. The public `load` also takes an upgrade."""
    return read_problem(*read_document(problem))


def read_document(problem: str | os.PathLike[str]) -> tuple[Path, dict[str, Any]]:
    path, bundled = Path(problem), examples()
    if isinstance(problem, str) and problem in bundled and not path.is_file():
        path = bundled[problem]
    elif path.is_dir():
        path /= PROBLEM_FILE
    elif not path.suffix and not path.exists():
        raise InputError(f'"{problem}" is neither a file nor a bundled network.{did_you_mean(str(problem), bundled)}')
    if path.suffix.lower() in (".inp", ".csv", ".xlsx", ".gpkg", ".shp", ".geojson"):
        raise InputError(f'{path}: this is not a problem file. Make one from it with "gpusewer init".')
    return path, parse_toml(decode(read_bytes(path, MAX_PROBLEM_BYTES), path), str(path))


def read_problem(path: Path, document: dict[str, Any]) -> Problem:
    keys = parse_keys(document, str(path))
    keys.name = keys.name or path.stem
    dialect = Dialect(keys.network.encoding, keys.network.decimal, FOOT if keys.units == "us" else None)

    def beside(name: str) -> Path:
        return path.parent / name.replace("\\", "/")

    nodes_path, pipes_path = beside(keys.network.nodes), beside(keys.network.pipes)
    nodes = read_nodes(read_table(read_bytes(nodes_path), str(nodes_path), NODES, dialect))
    pipe_columns = PIPES if keys.format > 1 else PIPES_OF_FORMAT_1
    pipe_table = read_table(read_bytes(pipes_path), str(pipes_path), pipe_columns, dialect)
    for column in PIPES_OF_FORMAT_2:
        if keys.format == 1 and pipe_table.has_header_of(column):
            note(f'{pipes_path}: "{column.header}" only counts with format = 2 at the top of {path.name}.')
    links = read_links(pipe_table, nodes, nodes_path.name)
    profiles = Profiles.none()
    if keys.network.ground:
        ground_path = beside(keys.network.ground)
        profiles = read_profiles(read_table(read_bytes(ground_path), str(ground_path), GROUND, dialect), nodes, links)
    attached = {key: read_bytes(beside(name)) for key in ATTACHMENTS if (name := getattr(keys.network, key))}
    return assemble(keys, nodes, links, str(path), attached, profiles)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if "\xa0" in text:  # pasted from a web page
            return parse_toml(text.replace("\xa0", " "), source)
        hint = " Use straight quotation marks." if "“" in text or "”" in text else ""
        hint += " Write a path with / between its folders." if "\\" in text else ""
        raise InputError(f"{source}: this is not valid TOML: {error}.{hint}") from None


def write_problem(problem: Problem, folder: Path) -> None:
    write_tables(folder, problem.nodes, problem.links)
    write_profiles(folder, problem.profiles, problem.links)
    for key, data in problem.attachments.items():
        (folder / ATTACHMENTS[key]).write_bytes(data)
    (folder / PROBLEM_FILE).write_text(
        tomli_w.dumps(stated_document(problem), multiline_strings=True), encoding="utf-8"
    )


def stated_document(problem: Problem) -> dict[str, Any]:
    """Without a price that was never given, and so is to follow a change of `cost.pipe`."""
    document = problem_document(problem)
    if problem.costs.rising_main is problem.costs.pipe:
        document["cost"].pop("rising_main", None)
    return document


def problem_document(problem: Problem) -> dict[str, Any]:
    """The problem file's keys, in SI."""
    flow, rules, costs = problem.flow, problem.rules, problem.costs
    network = {"nodes": "nodes.csv", "pipes": "pipes.csv", "layout": problem.layout, "crs": problem.crs or None}
    flows: dict[str, Any] = {"peak_factor": flow.peak_factor, "min_flow_lps": round(flow.min_flow * 1000, 12) or None}
    if flow.per_person:
        flows |= {"per_person_lpd": round(flow.per_person * 1000 * DAY, 10), "return_factor": flow.return_factor}
    if flow.intensity.constant != 0:
        flows |= {
            "intensity_mm_h": flow.intensity,
            "inlet_time_min": flow.inlet_time,
            "travel_velocity": flow.travel_velocity,
        }
    limits: dict[str, Any] = {"diameters_mm": [round(size * 1000, 9) for size in rules.diameters]}
    limits |= {
        key: getattr(rules, key)
        for key in (*RULE_FORMULAS, "junction", "pumps", "max_lift", "drop_threshold", "max_drop")
    }
    if rules.roughness:
        limits |= {"manning_n": None, "roughness_mm": rules.roughness}
    prices = {key: getattr(costs, key) for key in (*COST_VARIABLES, "manholes", "maintenance")}
    if problem.format > 1:
        network["ground"] = GROUND_FILE if len(problem.profiles) else None
        limits |= {
            "min_lift": rules.min_lift,
            "waivers": rules.waivers,
            "rising_main_diameters_mm": [round(size * 1000, 9) for size in rules.mains.diameters],
            "rising_main_min_velocity": rules.mains.min_velocity,
            "rising_main_max_velocity": rules.mains.max_velocity,
            "max_head": rules.mains.max_head,
            "hazen_williams_c": rules.mains.hazen_williams_c,
        }
        prices["rising_main"] = costs.rising_main
    sections = {
        "network": network | {key: ATTACHMENTS[key] for key in problem.attachments},
        "flow": flows,
        "rules": limits,
        "cost": prices,
    }
    if problem.engine != EngineRules():
        sections["engine"] = asdict(problem.engine)
    head = {"format": problem.format, "name": problem.name, "currency": problem.currency}
    head |= _given({"units": "us" if problem.units == "us" else None, "assumptions": list(problem.assumptions) or None})
    return head | {name: _given(keys) for name, keys in sections.items()}


def _given(keys: dict[str, Any]) -> dict[str, Any]:
    return {
        key: (value.text if value.constant is None else value.constant) if isinstance(value, Formula) else value
        for key, value in keys.items()
        if value is not None and value not in (math.inf, {})
    }
