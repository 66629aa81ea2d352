"""The flow in each conduit, from the heads at its ends and the terms of its momentum equation."""

from __future__ import annotations

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.storm.program import FAR, TRACE_DEPTH, TRACE_FLOW
from gpusewer.storm.twin.sections import FULL_ROUNDS, Round, State
from gpusewer.storm.twin.terms import TOP_VELOCITY, end_depths, find_terms

_NOTABLE_FILL = 0.002


def _has_changed(network: Fields, state: State) -> np.ndarray:
    link = state.conduits
    start, end = np.minimum(end_depths(network, state), link.varying_depth)
    change = (np.abs(start - link.seen_start) + np.abs(end - link.seen_end)) * link.per_height
    return (link.normal_flow == 0) | (change > _NOTABLE_FILL)  # type: ignore[no-any-return]


def _find_flows(network: Fields, state: State, round: Round, where: np.ndarray | bool) -> None:
    table, link, is_wet = network.conduits[:, None], state.conduits, state.nodes.depth > TRACE_DEPTH
    start, end = end_depths(network, state)
    start = np.where(link.start_brink > 0, link.start_brink, start)
    end = np.where(link.end_brink > 0, link.end_brink, end)
    velocity = np.clip(link.flow * link.per_area, -TOP_VELOCITY, TOP_VELOCITY)
    inertia = velocity * (link.swelling + round.step * velocity * link.spreading)
    push, kept = round.step * link.push, 1 / (1 + round.step * link.drag * np.abs(velocity))
    flow = (link.old_flow + push * (start - end + table["fall"]) + inertia) * kept
    flow = round.relaxed(np.where(flow * flow >= link.normal_from, np.minimum(flow, link.normal_flow), flow), link.flow)
    most = np.minimum(np.where(is_wet[network.conduits["start"]], FAR, TRACE_FLOW), table["most_flow"])
    least = np.maximum(np.where(is_wet[network.conduits["end"]], -FAR, -TRACE_FLOW), table["least_flow"])
    np.copyto(link.flow, np.where(link.normal_flow > 0, np.clip(flow, least, most), 0), where=where)
    np.copyto(link.response, push * kept, where=where)


def route_conduits(network: Fields, state: State, round: Round, is_first_step: bool) -> None:
    if round.number < FULL_ROUNDS:
        if round.number > 0 or is_first_step:
            find_terms(network, state, True)
        _find_flows(network, state, round, True)
        return
    start, end = network.conduits["start"], network.conduits["end"]
    moves = round.moves(state.nodes, start, end)
    if (is_due := moves & _has_changed(network, state)).any():
        find_terms(network, state, is_due)
    _find_flows(network, state, round, moves)
