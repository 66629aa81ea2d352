"""One step of the routing: its loads, its rounds, its peaks, and the length of the next."""

from __future__ import annotations

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.storm.program import FAR, TRACE_DEPTH, TRACE_FLOW, Cells
from gpusewer.storm.twin.conduits import route_conduits
from gpusewer.storm.twin.nodes import route_nodes
from gpusewer.storm.twin.sections import Round, State
from gpusewer.storm.twin.structures import route_structures, switch_pumps

_LEAST_STEP = np.float32(1e-3)  # s
_LEAST_FROUDE, _NOTABLE_RISE, _MOST_RISE = 0.01, 1e-4, 0.25


def time_left(storm: Fields, sample: np.ndarray, past_sample: np.ndarray) -> np.ndarray:
    """In s; 0 for a candidate that has finished."""
    left = (storm.last_sample - sample) * storm.interval - past_sample
    return np.where(left >= _LEAST_STEP, left, 0)


def _read(storm: Fields, run: Cells, rows: np.ndarray, into: np.ndarray) -> None:
    sample, given = np.clip(run.sample.astype(int), 0, storm.last_sample), rows >= 0
    before, after = storm.series[rows[given, None], sample], storm.series[rows[given, None], sample + 1]
    into[given] = before + run.past_sample / storm.interval * (after - before)


def _begin_step(network: Fields, storm: Fields, state: State, round: Round) -> None:
    run = state.run
    _read(storm, run, network.nodes["load"], state.nodes.load)
    whole_samples, past_sample = np.divmod(run.past_sample + round.step, storm.interval)
    np.copyto(run.sample, run.sample + whole_samples, where=round.live)
    np.copyto(run.past_sample, past_sample, where=round.live)
    _read(storm, run, network.nodes["stage"], state.nodes.stage)
    switch_pumps(network, state)


def _iterate(network: Fields, state: State, round: Round, is_first_step: bool) -> None:
    while round.number < network.options.most_rounds and round.live.any():
        route_conduits(network, state, round, is_first_step)
        route_structures(network, state, round)
        unsettled = route_nodes(network, state, round)
        round = Round(round.step, round.live & (unsettled | (round.number == 0)), round.number + 1)


def _next_step(network: Fields, state: State, step: np.ndarray) -> np.ndarray | float:
    options, link, inner = network.options, state.conduits, slice(network.inner_count)
    if not options.courant_share:
        return float(options.longest_step)
    flow, depth, crown = np.abs(link.flow), state.nodes.depth[inner], state.nodes.crown[inner]
    crossings = flow * (1 + link.froude) * link.per_length / (link.froude * link.mean_area)
    pace = np.fmax.reduce(np.where((link.froude > _LEAST_FROUDE) & (flow > TRACE_FLOW), crossings, 0), initial=1 / FAR)
    is_free = (depth > TRACE_DEPTH) & (depth + TRACE_DEPTH < crown)
    rise = np.fmax.reduce(np.where(is_free, np.abs(depth - state.nodes.old_depth[inner]) / crown, 0), initial=1 / FAR)
    allowed = np.minimum(options.courant_share / pace, _MOST_RISE * step / rise)
    return np.clip(allowed, options.shortest_step, options.longest_step)  # type: ignore[no-any-return]


def _finish_step(network: Fields, storm: Fields, state: State, round: Round) -> None:
    nodes, links, run = state.nodes, state.links, state.run
    inner, outfalls = slice(network.inner_count), slice(network.inner_count, None)
    run.next_step[:] = _next_step(network, state, round.step)
    overflow = np.where(round.live & (nodes.overflow[inner] >= TRACE_FLOW), nodes.overflow[inner], 0)
    is_rising = ((overflow > 0) | (nodes.depth[inner] > nodes.peak_depth[inner] + _NOTABLE_RISE)).any(axis=0)
    loads, outflow = nodes.load.sum(axis=0), nodes.net_flow[outfalls]
    lost_flow = np.where(nodes.pond[inner] > 0, 0, overflow).sum(axis=0) + outflow.sum(axis=0)
    run.volume_in[:] += np.where(round.live, (loads + np.maximum(-outflow, 0).sum(axis=0)) * round.step, 0)
    run.volume_kept[:] += np.where(round.live, (loads - lost_flow) * round.step, 0)
    np.copyto(run.last_rise, run.sample * storm.interval + run.past_sample, where=round.live & is_rising)
    nodes.flood_volume[inner] += overflow * round.step
    np.maximum(nodes.peak_depth, nodes.depth, out=nodes.peak_depth, where=round.live)
    np.maximum(nodes.peak_outflow[outfalls], outflow, out=nodes.peak_outflow[outfalls])
    np.maximum(links.peak_flow, np.abs(links.flow), out=links.peak_flow, where=round.live)
    np.copyto(nodes.old_depth, nodes.depth, where=round.live)
    np.copyto(nodes.old_pond, nodes.pond, where=round.live)
    np.copyto(links.last_area, links.mean_area, where=round.live)
    nodes.old_net_flow[:] = nodes.net_flow
    links.old_flow[:] = links.flow
    links.old_mid_area[:] = links.mid_area
    links.swelling[:] = 0


def take_step(given: Fields, step: int) -> None:
    """All candidates are one pack."""
    network, storm = given.network, given.storm
    state = State.of(network, given.nodes[0], given.links[0], given.runs[0])
    left = time_left(storm, state.run.sample, state.run.past_sample)
    round = Round(np.minimum(state.run.next_step, np.maximum(left, _LEAST_STEP)), left > 0, 0)
    if round.live.any():
        _begin_step(network, storm, state, round)
        _iterate(network, state, round, step == 0)
        _finish_step(network, storm, state, round)
