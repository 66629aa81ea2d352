"""A hot-start file, rewritten to fit an edited model.

The file ends with one record for each node and then each link, in the order of the model's rows. It names none of them,
and holds depths and not levels. What comes before, the state of the catchments, is kept as it is.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Set
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpusewer.model.units import FOOT
from gpusewer.swmm.companions import Bundle, name_beside
from gpusewer.swmm.model import Link, Model, Node

_STAMP = re.compile(rb"SWMM5-HOTSTART([234]?)")
_COUNT, _VALUE = np.dtype("<i4"), np.dtype("<f4")
_NODE_DEPTH = 0  # in feet, whatever the model's units
_LINK_FLOW, _LINK_DEPTH, _LINK_SETTING = range(3)

Part = TypeVar("Part", Node, Link)


def _in_order(parts: Iterable[Part]) -> list[Part]:
    return sorted(parts, key=lambda part: part.row.line)


@dataclass(frozen=True)
class _Format:
    version: int
    counts_at: int  # the byte at which the counts of nodes, links and pollutants stand
    pollutants: int

    def node_values(self, node: Node) -> int:
        residence_time = self.version >= 4 and node.kind == "STORAGE"
        return 2 + residence_time + self.pollutants * (2 if self.version <= 2 else 1)

    @property
    def link_values(self) -> int:
        return 3 + self.pollutants


def with_fitting_hot_start(edited: Bundle, old: Model, emptied: Set[str] = frozenset()) -> Bundle:
    """The nodes with the keys in `emptied` start dry. A file that never fitted is left for the engine to refuse."""
    for row in edited.file.sections["FILE"]:
        if (row.key, row.word(1)) != ("USE", "HOTSTART") or not row.word(2):
            continue
        if data := _rewritten(edited.content(row.tokens[2]) or b"", old, Model(edited.file), emptied):
            name = name_beside(row.tokens[2], data)
            edited.file.change(row, 2, f'"{name}"')
            return Bundle(edited.file.reread(), edited.companions | {name: data})
    return edited


def _format_of(data: bytes, model: Model) -> _Format | None:
    if not (stamp := _STAMP.match(data)):
        return None
    version = int(stamp[1] or 1)
    counts_at = stamp.end() + _COUNT.itemsize * min(version - 1, 2)  # after those of catchments and land uses
    if len(data) < counts_at + 4 * _COUNT.itemsize:
        return None
    nodes, links, pollutants = np.frombuffer(data, _COUNT, 3, counts_at).tolist()
    fits = (nodes, links) == (len(model.nodes), len(model.links)) and pollutants >= 0
    return _Format(version, counts_at, pollutants) if fits else None


def _rewritten(data: bytes, old: Model, new: Model, emptied: Set[str]) -> bytes | None:
    if not (form := _format_of(data, old)):
        return None
    old_nodes, old_links = _in_order(old.nodes.values()), _in_order(old.links.values())
    widths = [form.node_values(node) for node in old_nodes] + [form.link_values] * len(old_links)
    records_at = len(data) - _VALUE.itemsize * sum(widths)
    if records_at < form.counts_at + 4 * _COUNT.itemsize:
        return None
    records = np.split(np.frombuffer(data, _VALUE, offset=records_at), np.cumsum(widths)[:-1])
    known: dict[Node | Link, np.ndarray] = dict(zip([*old_nodes, *old_links], records, strict=True))

    nodes = {node: _node_record(form, node, old, known) for node in _in_order(new.nodes.values())}
    for node, record in nodes.items():
        record[_NODE_DEPTH] *= node.row.key not in emptied
    links = [_link_record(form, link, old, known, nodes, emptied) for link in _in_order(new.links.values())]
    counts = np.array([len(nodes), len(links)], _COUNT).tobytes()
    head = data[: form.counts_at] + counts + data[form.counts_at + len(counts) : records_at]
    return head + np.concatenate([*nodes.values(), *links]).astype(_VALUE).tobytes()


def _node_record(form: _Format, node: Node, old: Model, known: dict[Node | Link, np.ndarray]) -> np.ndarray:
    """A manhole that has moved starts no deeper in water than it did, and with no higher a level."""
    before = old.nodes.get(node.row.key)
    if before is None or before.kind != node.kind:
        record = np.zeros(form.node_values(node))
        record[_NODE_DEPTH] = node.start_depth / FOOT
        return record
    record = known[before].copy()
    rise = max(node.invert - before.invert, 0)
    record[_NODE_DEPTH] = max(record[_NODE_DEPTH] - rise / FOOT, 0)
    if (
        node.invert + node.start_depth > max(before.invert + before.start_depth, node.invert) + 1e-5
    ):  # made to start wet
        record[_NODE_DEPTH] = max(record[_NODE_DEPTH], node.start_depth / FOOT)
    return record


def _link_record(
    form: _Format,
    link: Link,
    old: Model,
    known: dict[Node | Link, np.ndarray],
    nodes: dict[Node, np.ndarray],
    emptied: Set[str],
) -> np.ndarray:
    """A conduit that has changed starts at rest, as deep as the water in its manholes."""
    before = old.links.get(link.row.key)
    record = np.zeros(form.link_values) if before is None else known[before].copy()
    same = before and np.allclose([*before.levels, before.height], [*link.levels, link.height], rtol=0, atol=1e-5)
    if same and (link.kind != "CONDUIT" or not any(node.row.key in emptied for node in link.ends)):
        return record
    water = np.array([node.invert + nodes[node][_NODE_DEPTH] * FOOT for node in link.ends])
    record[_LINK_FLOW] = 0
    record[_LINK_DEPTH] = np.clip(water - link.levels, 0, link.height).mean() / FOOT
    record[_LINK_SETTING] = 1
    return record
