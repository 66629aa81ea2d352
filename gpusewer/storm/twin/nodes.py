"""Continuity at each node, with surcharge, flooding and ponding, and the depths at the outfalls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.storm.program import TRACE_DEPTH, Cells, NodeKind
from gpusewer.storm.twin.sections import FULL_ROUNDS, RELAXATION, Round, State, free_fills, on_curve

_TRANSITION, _FADING = 0.25, 15.0


class Balance(NamedTuple):
    net_flow: np.ndarray  # m³/s
    inflow: np.ndarray  # m³/s
    surface: np.ndarray  # m²
    response: np.ndarray  # m²/s


def balances(network: Fields, state: State, links: int | None = None) -> Balance:
    """Of every node. Only the links before `links` count."""
    table, nodes, ends = network.nodes, state.nodes, network.ends
    flow = ends["inward"][:, None] * state.links.flow[ends["link"]]
    surface = state.links.array[ends["link"], ends["surface_cell"]]
    parts = np.stack([flow, np.maximum(flow, 0), surface, state.links.response[ends["link"]]])
    if links is not None:
        parts[:, ends["link"] >= links] = 0
    sums, linked = np.zeros((len(parts), *nodes.depth.shape), dtype=np.float32), table["end_count"] > 0
    sums[:, linked] = np.add.reduceat(parts, table["first_end"][linked], axis=1)
    net_flow, inflow, surface, response = sums
    surface += nodes.tank_surface + (nodes.depth > table["rim"][:, None]) * nodes.pond_surface
    for place in np.flatnonzero(table["kind"] == NodeKind.STORAGE):
        surface[place] += on_curve(network, table["surface"][place], nodes.depth[place]).value
    return Balance(net_flow + nodes.load, inflow + np.maximum(nodes.load, 0), surface, response)


def _surcharged_depths(table: np.ndarray, nodes: Cells, sums: Balance, round: Round) -> np.ndarray:
    excess = nodes.depth * nodes.per_crown - 1
    open_share = np.where(excess < _TRANSITION, np.exp(-_FADING * excess), 0)
    response = sums.response + open_share * (nodes.open_surface / round.step - sums.response)
    depth = nodes.depth + np.where(response == 0, 0, table["head_damping"] * sums.net_flow / response)
    return np.where(depth < nodes.crown, nodes.crown - TRACE_DEPTH, depth)


def _outfall_depths(network: Fields, state: State) -> np.ndarray:
    places = np.arange(network.inner_count, network.node_count)
    table, stage = network.nodes[places], state.nodes.stage[places]
    links = np.append(network.ends["link"], 0)[table["first_end"]]
    piped = (table["end_count"] > 0) & (links < network.conduit_count)
    conduits, free = network.conduits[links[piped]], free_fills(network, state.conduits, links[piped])
    brink, offset = np.zeros_like(stage), np.zeros((len(places), 1), dtype=np.float32)
    fill = np.where(table["kind"][piped, None] == NodeKind.NORMAL_OUTFALL, free.normal, free.lower)
    brink[piped] = fill * state.conduits.height[links[piped]]
    offset[piped, 0] = np.where(conduits["end"] == places[piped], conduits["end_offset"], conduits["start_offset"])
    against_stage = np.where(stage < offset, stage, np.maximum(stage, offset + brink))
    return np.where(table["kind"][:, None] == NodeKind.STAGE_OUTFALL, against_stage, np.where(offset > 0, 0, brink))


def route_nodes(network: Fields, state: State, round: Round) -> np.ndarray:
    """Gives where any node has not settled."""
    table, nodes, sums, outfalls = network.nodes[:, None], state.nodes, balances(network, state), network.inner_count
    last, rim = nodes.depth, table["rim"]
    moves = np.tile(round.live | (round.number < FULL_ROUNDS), (network.node_count, 1))
    moves[outfalls:] = round.live
    surface = np.maximum(sums.surface, network.options.least_surface)
    mean_flow = 0.5 * (nodes.old_net_flow + sums.net_flow)
    depth = nodes.old_depth + mean_flow * round.step / surface
    if round.number > 0:
        depth = last + RELAXATION * (depth - last)
    can_pond = nodes.pond_surface > 0
    is_ponded = can_pond & (last > rim)
    is_surcharged = (last > nodes.surcharge_depth) & ~is_ponded
    depth = np.where(is_surcharged, _surcharged_depths(table, nodes, sums, round), depth)
    np.copyto(nodes.open_surface, surface, where=moves & ~is_surcharged & ~is_ponded)

    overflow, contained = (
        np.where(depth > table["sealed_depth"], mean_flow, 0),
        np.minimum(depth, table["sealed_depth"]),
    )
    depth = np.where(is_ponded & (depth < rim), rim - TRACE_DEPTH, depth)
    depth = np.where(is_surcharged & (depth > rim), rim + TRACE_DEPTH, depth)
    pond = np.where(depth > rim, np.maximum(nodes.old_pond + mean_flow * round.step, 0), 0)
    depth = np.maximum(np.where(can_pond, depth, contained), 0)
    depth[outfalls:] = _outfall_depths(network, state)
    nodes.unsettled[:] = moves & (np.abs(depth - last) > network.options.head_tolerance)
    nodes.unsettled[outfalls:] = 1
    np.copyto(nodes.overflow, np.where(can_pond, (pond - nodes.old_pond) / round.step, overflow), where=moves)
    np.copyto(nodes.pond, pond, where=moves & can_pond)
    np.copyto(nodes.depth, depth, where=moves)
    np.copyto(nodes.net_flow, sums.net_flow, where=moves)
    return nodes.unsettled[:outfalls].any(axis=0)  # type: ignore[return-value]
