"""The cells of the candidates as a storm begins, and what is read from them when it ends."""

from __future__ import annotations

import math

import numpy as np

from gpusewer.storm.loads import Loads
from gpusewer.storm.network import Network, Sizes, lengthening
from gpusewer.storm.program import FAR, GRAVITY, TRACE_DEPTH, Cells, LinkCell, NodeCell, NodeKind, RunCell
from gpusewer.storm.twin.sections import State, free_fills, on_curve, wetted
from gpusewer.storm.variants import Outcomes, Variants

_LEAST_VOLUME = 1e-3  # m³; a storm that brings less has no error of balance


def _size_conduits(network: Network, variants: Variants, links: Cells) -> None:
    sizes, diameter = Sizes(*(each[:, None] for each in network.sizes)), variants.diameter
    stays = np.isnan(diameter)
    height = np.where(stays, sizes.height, diameter)
    area = np.where(stays, sizes.area, math.pi / 4 * diameter**2)
    width = np.where(stays, sizes.width, diameter)
    radius = np.where(stays, sizes.radius, diameter / 4)
    conveyance = np.cbrt(radius**2) / sizes.roughness
    velocity = conveyance * np.sqrt(sizes.slope)
    wave_depth = np.where(network.fields.conduits["is_open"][:, None], area / width, height)
    longer = lengthening(network.options, wave_depth, velocity, sizes.length)
    links.height[:] = height
    links.per_height[:] = 1 / height
    links.varying_depth[:] = FAR if network.options.has_slot else height
    links.full_area[:] = area * sizes.barrels
    links.full_width[:] = width * sizes.barrels
    links.full_flow[:] = velocity * area * sizes.barrels
    links.friction[:] = GRAVITY / (conveyance**2 * longer)
    links.length[:] = sizes.length * longer
    links.per_length[:] = 1 / links.length


def _size_nodes(network: Network, variants: Variants, state: State) -> None:
    table, conduits, nodes = network.fields.nodes[:, None], network.fields.conduits, state.nodes
    nodes.crown[:] = network.structure_crown[:, None]
    for end in ("start", "end"):
        np.maximum.at(nodes.crown, conduits[end], conduits[f"{end}_offset"][:, None] + state.conduits.height)
    nodes.per_crown[:] = 1 / np.maximum(nodes.crown, TRACE_DEPTH)
    has_tank = variants.tank_surface > 0
    of_storage = np.where(table["sealed_depth"] > table["rim"], table["rim"], FAR)
    of_junction = np.where(nodes.crown > 0, nodes.crown, FAR)
    stores = has_tank | (table["kind"] == NodeKind.STORAGE)
    nodes.surcharge_depth[:] = FAR if network.options.has_slot else np.where(stores, of_storage, of_junction)
    nodes.tank_surface[:] = variants.tank_surface
    nodes.pond_surface[:] = np.where(has_tank, 0, network.pond_surface[:, None])


def _fill(network: Network, loads: Loads, state: State) -> None:
    """A conduit with a flow starts at normal depth, and a manhole with no depth at the mean of its conduits'."""
    fields, nodes, links = network.fields, state.nodes, state.conduits
    conduits, has_flow = fields.conduits, network.sizes.start_flow[:, None] != 0
    links.flow[:] = links.old_flow[:] = network.sizes.start_flow[:, None]
    nodes.depth[:] = network.start_depth[:, None]
    normal_fill = np.zeros_like(links.flow)
    if has_flow.any():
        normal_fill, depths = free_fills(fields, links).normal, np.zeros_like(nodes.depth)
        link_depth = np.where(has_flow, normal_fill * links.height + conduits["start_offset"][:, None], 0)
        for end, inward in (("start", -1), ("end", 1)):
            np.add.at(depths, conduits[end], link_depth)
            np.add.at(nodes.old_net_flow, conduits[end], inward * links.flow)
        is_unset = (network.start_depth == 0) & (fields.nodes["kind"] != NodeKind.STORAGE)
        nodes.depth[is_unset] = (depths / np.maximum(fields.nodes["end_count"], 1)[:, None])[is_unset]
    staged = loads.stage_rows >= 0
    nodes.depth[staged] = np.maximum(loads.series[loads.stage_rows[staged], :1], 0)
    nodes.old_depth[:] = nodes.depth
    ends = [nodes.depth[conduits[end]] - conduits[f"{end}_offset"][:, None] for end in ("start", "end")]
    fill = np.where(has_flow, normal_fill, np.clip(np.array(ends) * links.per_height, 0, 1).mean(axis=0))
    area = wetted(fields, np.maximum(fill, TRACE_DEPTH * links.per_height)).area * links.full_area
    links.mid_area[:] = links.old_mid_area[:] = links.last_area[:] = area


def _stored(network: Network, state: State) -> np.ndarray:
    """The m³ in conduits, storage and ponds."""
    fields, nodes = network.fields, state.nodes
    volume = network.sizes.length @ state.conduits.last_area + (
        nodes.tank_surface * nodes.old_depth + nodes.old_pond
    ).sum(0)
    for place in np.flatnonzero(fields.nodes["kind"] == NodeKind.STORAGE):
        volume += on_curve(fields, fields.nodes["surface"][place], nodes.old_depth[place]).integral
    return volume  # type: ignore[no-any-return]


def begin(network: Network, loads: Loads, variants: Variants) -> State:
    fields, options, count = network.fields, network.options, variants.size
    state = State.of(
        fields,
        Cells.zeros((fields.node_count,), NodeCell, count).array,
        Cells.zeros((fields.conduit_count + fields.structure_count,), LinkCell, count).array,
        Cells.zeros((), RunCell, count).array,
    )
    _size_conduits(network, variants, state.conduits)
    _size_nodes(network, variants, state)
    _fill(network, loads, state)
    state.links.running[fields.conduit_count :] = network.running[:, None]
    state.run.next_step[:] = options.shortest_step if options.courant_share else options.longest_step
    state.run.volume_in[:] = state.run.volume_kept[:] = _stored(network, state)
    return state


def outcomes_of(network: Network, state: State) -> Outcomes:
    nodes, run = state.nodes, state.run
    with np.errstate(all="ignore"):
        balance = (run.volume_kept - _stored(network, state)) / np.maximum(run.volume_in, _LEAST_VOLUME)
    arrays = nodes.peak_depth, nodes.flood_volume, nodes.peak_outflow, state.links.peak_flow, balance, run.last_rise
    return Outcomes(*map(np.array, arrays))
