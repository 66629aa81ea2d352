"""The steady loads of a model, and the most that loads can put through a pipe."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from gpusewer.swmm.model import Link, Model, Node
from gpusewer.swmm.run import Run
from gpusewer.swmm.text import InputFile, Row

# For each section: the token of the flow, and those of its time patterns.
_STEADY_TOKENS = {"DWF": (2, range(3, 7)), "INFLOW": (6, range(7, 8))}
_PATTERN_LENGTHS = {"MONTHLY": 12, "DAILY": 7, "HOURLY": 24, "WEEKEND": 24}


class SteadyLoad(NamedTuple):
    node: Node
    mean: float  # m³/s
    peak: float  # at the height of its time patterns


class Pipe(NamedTuple):
    """A conduit that is designed, in the direction of its flow."""

    link: Link
    start: Node
    end: Node
    is_side_exit: bool


def has_varying_loads(file: InputFile) -> bool:
    sections = file.sections
    series = any(row.word(1) == "FLOW" and row.word(2) for row in sections["INFLOW"])
    interface = any(row.key == "USE" and row.word(1) in ("INFLOWS", "RDII") for row in sections["FILE"])
    return bool(sections["SUBCATCHMENT"] or sections["RDII"] or series or interface)


def _pattern_peaks(file: InputFile) -> dict[str, tuple[str, float]]:
    """Each pattern's kind and greatest factor. Factors that it leaves out are 1."""
    kinds: dict[str, str] = {}
    factors: defaultdict[str, list[float]] = defaultdict(list)
    for row in file.sections["PATTERN"]:
        first = 1 if row.key in kinds else 2
        kinds.setdefault(row.key, row.word(1))
        factors[row.key] += [row.number(token, "factor") for token in range(first, len(row.tokens))]
    lengths = {name: _PATTERN_LENGTHS.get(kind, 24) for name, kind in kinds.items()}
    return {name: (kind, max([*factors[name], 1.0][: lengths[name]])) for name, kind in kinds.items()}


def _peak_factor(row: Row, tokens: range, patterns: dict[str, tuple[str, float]]) -> float:
    by_kind = dict(patterns[name] for token in tokens if (name := row.word(token)) in patterns)
    hourly = max(by_kind.pop("HOURLY", 1.0), by_kind.pop("WEEKEND", 0.0))  # one takes the other's place
    return hourly * math.prod(by_kind.values())


def steady_loads(model: Model) -> list[SteadyLoad]:
    """As in the engine, the last of a node's rows in a section replaces the others."""
    patterns, found = _pattern_peaks(model.file), []
    for section, (token, pattern_tokens) in _STEADY_TOKENS.items():
        for row in {row.key: row for row in model.file.sections[section] if row.word(1) == "FLOW"}.values():
            if flow := row.number(token, "flow", 0) * model.flow_unit:
                found.append(
                    SteadyLoad(model.node_in(row, 0), flow, flow * _peak_factor(row, pattern_tokens, patterns))
                )
    return found


def most_flows(model: Model, run: Run, pipes: Sequence[Pipe]) -> list[float]:
    """For each pipe, what it would carry if every load above it peaked at once. Pipes come after their feeders.

    A greater flow is a surge, or noise of the engine's. What comes through a link that stays is taken as it was run.
    """
    mains = {pipe.link for pipe in pipes if not pipe.is_side_exit}
    arriving = {node: max(run.nodes[key].peak_load, 0) for key, node in model.nodes.items()}
    for key, link in model.links.items():
        if link not in mains:
            for node in link.ends[1:] if link.kind == "PUMP" else link.ends:
                arriving[node] += run.links[key].peak_flow
    flows = []
    for pipe in pipes:
        flows.append(arriving[pipe.start])
        if not pipe.is_side_exit:
            arriving[pipe.end] += arriving[pipe.start]
    return flows
