"""Weirs, orifices and pumps, one at a time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.storm.program import GRAVITY, TRACE_DEPTH, NodeKind, StructureKind
from gpusewer.storm.twin.nodes import balances
from gpusewer.storm.twin.sections import Round, State, in_circle, on_curve

_NOTCH_POWER, _VILLEMONTE_POWER, _GATE_EASING = 2.5, 0.385, 2.083
Record = Any  # of a table
Passage = np.ndarray  # the flow, its response and the surface, on the first axis


class _Waters(NamedTuple):
    """In m above the sill."""

    high: np.ndarray
    low: np.ndarray
    forward: np.ndarray


def _passage(flow: np.ndarray, flow_by_power: np.ndarray, head: np.ndarray) -> Passage:
    return np.array([flow, flow_by_power / np.maximum(head, TRACE_DEPTH), np.zeros_like(flow)])


def _raised(x: np.ndarray, exponent: float) -> np.ndarray:
    return np.where(x > 0, x**exponent, 0)


def _undrowned_share(waters: _Waters, head_power: float) -> np.ndarray:
    return _raised(1 - _raised(waters.low / waters.high, head_power), _VILLEMONTE_POWER)


def _gate_loss(velocity: np.ndarray, head: np.ndarray) -> np.ndarray:
    return 4 / GRAVITY * velocity**2 * np.exp(-_GATE_EASING * velocity / np.sqrt(head))  # type: ignore[no-any-return]


def _over_weir(weir: Record, law: Record, waters: _Waters) -> Passage:
    def flows(head: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        length = _raised(weir["width"] - weir["contraction"] * head, law["crest_power"])
        crest = law["coefficient"] * length * _raised(head, law["head_power"])
        return crest, weir["notch_coefficient"] * _raised(head, _NOTCH_POWER)

    head = np.minimum(waters.high, weir["height"])
    if weir["has_flap_gate"]:
        velocity = np.add(*flows(head)) / ((weir["width"] + weir["side_slope"] * head) * head)
        head = np.fmax(head - _gate_loss(velocity, head), 0)
    crest, notch = flows(head)
    flow = crest * _undrowned_share(waters, law["submergence_power"]) + notch * _undrowned_share(waters, _NOTCH_POWER)
    return _passage(flow, law["head_power"] * crest + _NOTCH_POWER * notch, head)


def _head_on_full_opening(opening: Record, waters: _Waters) -> np.ndarray:
    return waters.high - np.maximum(waters.low, 0.5 * opening["height"])  # type: ignore[no-any-return]


def _as_orifice(opening: Record, head: np.ndarray) -> Passage:
    flow = opening["orifice_coefficient"] * np.sqrt(np.fmax(head, 0))
    return _passage(flow, 0.5 * flow, head)


def _through_weir(weir: Record, waters: _Waters) -> Passage:
    over = np.where(waters.forward, _over_weir(weir, weir["forward"], waters), _over_weir(weir, weir["back"], waters))
    head = _head_on_full_opening(weir, waters)
    if weir["has_flap_gate"]:
        head = head - _gate_loss(_as_orifice(weir, head)[0] / weir["area"], weir["height"])
    is_full = (waters.high >= weir["height"]) & bool(weir["can_surcharge"])
    return np.where(waters.high > TRACE_DEPTH, np.where(is_full, _as_orifice(weir, head), over), 0)


def _through_orifice(orifice: Record, in_the_floor: bool, waters: _Waters) -> Passage:
    def under(head: np.ndarray) -> Passage:
        flow = orifice["weir_flow"] * (np.fmax(head, 0) / orifice["weir_head"]) ** 1.5
        return np.where(as_weir, _passage(flow, 1.5 * flow, head), _as_orifice(orifice, head))

    on_side = np.where(waters.high < orifice["height"], waters.high, _head_on_full_opening(orifice, waters))
    head = waters.high - np.maximum(waters.low, 0) if in_the_floor else on_side
    as_weir = (head if in_the_floor else waters.high) < orifice["weir_head"]
    passage = under(head)
    if orifice["has_flap_gate"]:
        passage = under(head - _gate_loss(passage[0] / orifice["area"], head))
    flow, _, surface = passage
    flow *= np.where(as_weir, _undrowned_share(waters, 1.5), 1)
    fill = np.clip(waters.high / orifice["height"], TRACE_DEPTH, 1)
    width = in_circle(fill).width * orifice["height"] if orifice["is_round"] else orifice["width"]
    surface[:] = orifice["area"] if in_the_floor else (fill < 1) * width * orifice["surface_length"]
    return np.where(head > TRACE_DEPTH, passage, 0)


def _route_opening(network: Fields, structure: Record, state: State, link: int, round: Round) -> dict[str, np.ndarray]:
    opening, start, end = structure["opening"], structure["start"], structure["end"]
    at_start = state.nodes.depth[start] - opening["sill"]
    at_end = state.nodes.depth[end] - structure["fall"] - opening["sill"]
    waters = _Waters(np.maximum(at_start, at_end), np.minimum(at_start, at_end), at_start >= at_end)
    if structure["kind"] == StructureKind.WEIR:
        unhindered = _through_weir(opening, waters)
    else:
        unhindered = _through_orifice(opening, structure["kind"] == StructureKind.BOTTOM_ORIFICE, waters)
    passes = np.where(waters.forward, opening["passes_forward"], opening["passes_back"])
    flow, response, surface = np.where(passes, unhindered, 0)
    stores, falls = network.nodes["kind"] == NodeKind.STORAGE, waters.low < 0
    return {
        "flow": round.relaxed(np.where(waters.forward, flow, -flow), state.links.flow[link]),
        "response": response,
        "start_surface": np.where(stores[start] | falls & ~waters.forward, 0, 0.5 * surface),
        "end_surface": np.where(stores[end] | falls & waters.forward, 0, 0.5 * surface),
    }


def _route_pump(network: Fields, structure: Record, state: State, link: int, round: Round) -> dict[str, np.ndarray]:
    nodes, well, kind = state.nodes, structure["start"], structure["kind"]
    net_flow, inflow, surface, _ = (sums[well] for sums in balances(network, state, link))
    running, depth, old_depth = state.links.running[link], nodes.depth[well], nodes.old_depth[well]
    if kind == StructureKind.IDEAL_PUMP:
        return {"flow": (inflow + np.maximum(nodes.overflow[well], 0)) * running}

    def volume(at_depth: np.ndarray) -> np.ndarray:
        own = on_curve(network, network.nodes["surface"][well], at_depth).integral
        return own + nodes.tank_surface[well] * at_depth  # type: ignore[no-any-return]

    lift = np.maximum(nodes.depth[structure["end"]] - depth - structure["fall"], 0)
    measure = {StructureKind.VOLUME_PUMP: volume(depth), StructureKind.HEAD_PUMP: lift}.get(kind, depth)
    duty = on_curve(network, structure["pump"]["curve"], measure)
    flow = np.maximum(duty.value, 0)
    gain = 0.5 * (nodes.old_net_flow[well] + net_flow - flow) * round.step
    from_manhole = np.where((old_depth * surface + gain <= 0) & (flow > 0), inflow, flow)
    stores = (network.nodes["kind"][well] == NodeKind.STORAGE) | (nodes.tank_surface[well] > 0)
    flow = np.where(stores, np.minimum(flow, inflow + volume(old_depth) / round.step), from_manhole)
    response = -duty.slope if kind == StructureKind.HEAD_PUMP else duty.slope
    return {"flow": flow * running, "response": response * running}


def route_structures(network: Fields, state: State, round: Round) -> None:
    for link, structure in enumerate(network.structures, start=network.conduit_count):
        moves = round.moves(state.nodes, structure["start"], structure["end"])
        if moves.any():
            route = _route_opening if structure["kind"] < StructureKind.IDEAL_PUMP else _route_pump
            for cell, values in route(network, structure, state, link, round).items():
                np.copyto(getattr(state.links, cell)[link], values, where=moves)


def switch_pumps(network: Fields, state: State) -> None:
    pumps, depth = network.structures["pump"][:, None], state.nodes.depth[network.structures["start"]]
    running = state.links.running[network.conduit_count :]
    running[depth < pumps["off_depth"]] = 0
    running[(pumps["on_depth"] > 0) & (depth > pumps["on_depth"])] = 1
