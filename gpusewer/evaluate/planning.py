"""Fills a plan's tables from a corridor, and prints the C++ that fits the kernels to it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusewer.backends.base import whole_multiple
from gpusewer.backends.fields import Fields
from gpusewer.backends.formulas import print_function
from gpusewer.backends.program import Program, constants, include
from gpusewer.errors import InputError, NoDesignError, choose, some_of
from gpusewer.evaluate.counting import counting_rule
from gpusewer.evaluate.genes import (
    CONTINUOUS_ENCODINGS,
    ENCODINGS,
    NO_GENE,
    GenePlaces,
    fall_windows,
    largest_sizes,
    lay_out_genes,
)
from gpusewer.evaluate.plan import Forest, Plan, RowKind
from gpusewer.evaluate.terms import ROW_TERM, SIZE_TERM, Terms, tabulate
from gpusewer.model.expression import Node
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor, ground_fall
from gpusewer.physics.limits import FAR
from gpusewer.physics.stations import Stations

MAX_SLOTS = 4096  # they live on a thread's stack
_LEAST_SLOTS = 8
_SPAN_UNIT = 8  # sizes that one permute can look up


class _Rows(NamedTuple):
    """What pipes and outfalls alike have."""

    forest: Forest
    station: np.ndarray  # for each outfall, or -1
    flow: np.ndarray  # m³/s
    length: np.ndarray  # m
    smallest: np.ndarray  # places in the catalogue
    largest: np.ndarray  # that its gene can ask for
    widest: np.ndarray  # that its feeders can force


def _require_choices(tree: Tree) -> None:
    stations = Stations.of(tree)
    if stations.impossible.any():
        mains = np.flatnonzero(tree.whole.main)[stations.impossible]
        names = some_of(tree.whole.names[pipe] for pipe in mains)
        raise NoDesignError(f"No size of rising main {names} keeps the limits on velocity and head.")
    if not len(tree):
        raise InputError(f"{tree.problem.name} has only rising mains, so there is nothing to search; use exact")


def _rows(corridor: Corridor, encoding: str) -> _Rows:
    tree = corridor.tree
    outfalls = tree.outfall_nodes
    below = np.where(tree.next_pipe >= 0, tree.next_pipe, len(tree) + np.searchsorted(outfalls, tree.down))
    station, nothing = tree.station[outfalls], np.zeros(len(outfalls), dtype=int)
    smallest = np.append(corridor.size_range[0], nothing)
    largest = np.append(largest_sizes(corridor, encoding), nothing)
    np.maximum.at(smallest, below[tree.next_pipe < 0], smallest[: len(tree)][tree.next_pipe < 0])
    widest = largest.copy()
    for tier in tree.tiers:
        np.maximum.at(widest, below[tier], widest[tier])
    return _Rows(
        forest=Forest(np.append(below, nothing - 1)),
        station=station,
        flow=np.append(tree.flow, np.append(Stations.of(tree).rate, 0)[station]),
        length=np.append(tree.length, nothing),
        smallest=smallest,
        largest=largest,
        widest=widest,
    )


def _slots(forest: Forest) -> int:
    needed = max(slot for _, slot, _ in forest.steps) + 1
    if needed > MAX_SLOTS:
        raise InputError(f"about {needed:,} pipes meet at one node; the kernels take at most {MAX_SLOTS:,}")
    return max(_LEAST_SLOTS, 1 << (needed - 1).bit_length())


def _printed_prices(prices: dict[str, Node], terms: Terms) -> str:
    names = {"x": "x"}
    names |= {f"{ROW_TERM}{place}": f"row_term({place})" for place in range(len(terms.by_row))}
    names |= {f"{SIZE_TERM}{place}": f"size_term({place})" for place in range(len(terms.by_size))}
    return "".join(
        print_function(f"MEMBER Real RowPrices::{name}(Real x) const", root, names, "Real")
        for name, root in prices.items()
    )


def _by_size(types: Program, corridor: Corridor, encoding: str, rows: _Rows, terms: Terms) -> np.ndarray:
    c, catalogue = corridor, corridor.tree.problem.rules.catalogue
    table = np.zeros(len(rows.flow), dtype=types.dtype("BySize", True))
    size = np.minimum(rows.smallest[:, None] + np.arange(table["diameter"].shape[1]), len(catalogue) - 1)
    table["diameter"] = catalogue[size]
    table["price_terms"] = tabulate(terms.by_size, D=catalogue[size], Q=rows.flow[:, None], L=rows.length[:, None])
    # A size that is not allowed shows as a deepest start above its shallowest, so it needs no test of its own.
    shortfall = np.where(c.misfit > 0, c.misfit, 1.0)
    columns = {
        "shallowest_start": c.shallowest_start,
        "deepest_start": np.where(
            c.allowed, np.maximum(c.deepest_start, c.shallowest_start), c.shallowest_start - shortfall
        ),
        "shallowest_end": c.shallowest_end,
        "least_deepening": c.least_deepening,
    }
    if encoding in CONTINUOUS_ENCODINGS:
        unit = c.tree.length[:, None] if encoding == "slopes" else 1
        falls = fall_windows(c)
        columns |= {"deepest_end": c.deepest_end, "most_deepening": c.most_deepening}
        columns |= {"window_low": falls.least / unit, "window_high": falls.most / unit}
    for name, values in columns.items():
        table[name][: len(c.tree)] = np.take_along_axis(values, size[: len(c.tree)], axis=1)
    return table


def _mains(types: Program, tree: Tree, rows: _Rows) -> tuple[np.ndarray, np.ndarray]:
    """The sizes that each station's main may have, and their number for each row."""
    stations, station = Stations.of(tree), rows.station[rows.station >= 0]
    fits = np.isfinite(stations.price[station])
    count = np.zeros(len(rows.flow), dtype=int)
    count[len(tree) + np.flatnonzero(rows.station >= 0)] = fits.sum(axis=1)
    columns = {name: getattr(stations, name)[station][fits] for name in ("price", "extra_head", "deepest_sump")}
    limited = {name: np.minimum(values, FAR) for name, values in columns.items()}
    return types.table("MainChoice", int(fits.sum()), True, **limited), count


def _row_table(types: Program, corridor: Corridor, rows: _Rows, places: GenePlaces, terms: Terms) -> np.ndarray:
    c, tree = corridor, corridor.tree
    table = np.zeros(len(rows.flow), dtype=types.dtype("Row", True))
    table["smallest"] = rows.smallest
    table["largest"] = rows.largest
    table["length"] = rows.length
    table["price_terms"] = tabulate(terms.by_row, Q=rows.flow, L=rows.length)
    pipes, outfalls = table[: len(tree)], table[len(tree) :]
    outfalls["kind"] = np.where(rows.station >= 0, RowKind.STATION, RowKind.OUTFALL)
    outfalls["genes"] = NO_GENE
    pipes["kind"] = np.where(c.has_manhole, RowKind.PIPE, RowKind.CUT)
    for role, place in places._asdict().items():
        pipes["genes"][role] = place
    pipes["ground_fall"] = ground_fall(tree)
    pipes["least_cover"] = (c.shallowest_start - tree.problem.rules.catalogue)[np.arange(len(tree)), c.size_range[0]]
    pipes["outfall_depth"] = np.minimum(c.outfall_depth, FAR)
    pipes["mean_bulge"] = c.mean_bulge
    return table


def make_plan(corridor: Corridor, encoding: str) -> Plan:
    tree, problem, rules = corridor.tree, corridor.tree.problem, corridor.tree.problem.rules
    choose("encoding", encoding, ENCODINGS)
    _require_choices(tree)
    cost_scale = corridor.reference_cost
    rows, terms = _rows(corridor, encoding), Terms()
    genes, places = lay_out_genes(corridor, encoding)
    prices = {name: terms.hoist(price.root) for name, price in problem.costs.whole_life.items()}
    drops = bool(problem.costs.drop.constant != 0 or np.isfinite(rules.max_drop))
    span = whole_multiple(int((rows.widest - rows.smallest).max()) + 1, _SPAN_UNIT)
    settings = constants(
        ENCODING=ENCODINGS.index(encoding),
        SPAN=span,
        SLOPE_SPAN=span if encoding in CONTINUOUS_ENCODINGS else _SPAN_UNIT,
        ROW_TERMS=max(len(terms.by_row), 1),
        SIZE_TERMS=max(len(terms.by_size), 1),
        SLOTS=_slots(rows.forest),
        CROWN=rules.junction == "crown",
        PUMPS=rules.pumps,
        DROPS=drops,
        SHARED_MANHOLES=not corridor.has_manhole.all(),
        STATIONS=bool((rows.station >= 0).any()),
        BULGES=bool(corridor.mean_bulge.any()),
    )
    header = settings + include("shared/functions.cuh", "shared/fixed/tables.cuh") + _printed_prices(prices, terms)
    types = Program.of(header)

    table, by_size = _row_table(types, corridor, rows, places, terms), _by_size(types, corridor, encoding, rows, terms)
    if encoding in CONTINUOUS_ENCODINGS:
        usual_most = genes.high[table["genes"]["own"]] if encoding == "slopes" else np.full(len(table), np.inf)
        for name, values in counting_rule(by_size, rows.largest - rows.smallest, usual_most)._asdict().items():
            table["counting"][name] = values
    mains, table["main_count"] = _mains(types, tree, rows)
    table["first_main"] = np.cumsum(table["main_count"]) - table["main_count"]
    host = np.full(len(table), -1)
    host[: len(tree)] = np.where(corridor.has_manhole, -1, tree.drain[tree.up])
    limits = {
        name: min(float(getattr(rules, name)), FAR) for name in ("min_lift", "max_lift", "drop_threshold", "max_drop")
    }
    return Plan(
        header=header,
        encoding=encoding,
        forest=rows.forest,
        rows=table,
        by_size=by_size,
        mains=mains,
        host=host,
        limits=Fields(**limits, fixed_cost=corridor.fixed_cost),
        genes=genes,
        prices=prices,
        crown=rules.junction == "crown",
        drops=drops,
        cost_scale=cost_scale,
    )
