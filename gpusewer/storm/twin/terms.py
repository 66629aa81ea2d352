"""The terms of a conduit's momentum equation that follow from the shape of its water."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.backends.fields import Fields
from gpusewer.storm.program import FAR, GRAVITY, TRACE_AREA, TRACE_DEPTH, Cells
from gpusewer.storm.twin.sections import State, Wetted, free_fills, wetted

TOP_VELOCITY = 15.24  # m/s
_LAST_NARROWING = 0.96
_SLOT_BEGINS, _SLOT_IS_EVEN, _EVEN_SLOT = 0.985257, 1.78, 0.01
_HAZEN_WILLIAMS_POWER, _LEAST_SPEED = 0.852, 1e-3


@dataclass
class _Ends:
    start_fill: np.ndarray
    end_fill: np.ndarray
    head_loss: np.ndarray  # m
    start_share: np.ndarray  # of the surface that the node would usually get
    end_share: np.ndarray
    is_dry: np.ndarray
    start_brink: np.ndarray  # m of water at an end that it leaves freely; else 0
    end_brink: np.ndarray


def _fall_from_offsets(network: Fields, state: State, ends: _Ends) -> None:
    table, link, depth = network.conduits[:, None], state.conduits, state.nodes.depth
    trace = TRACE_DEPTH * link.per_height
    start_wet, end_wet, forward = ends.start_fill > trace, ends.end_fill > trace, link.flow >= 0
    start_raised = depth[network.conduits["start"]] * (table["start_is_outfall"] > 0) < table["start_offset"]
    end_raised = depth[network.conduits["end"]] * (table["end_is_outfall"] > 0) < table["end_offset"]
    free = free_fills(network, link)
    start_falls = start_raised & end_wet & np.where(start_wet, ~forward & (ends.start_fill < free.lower), ~ends.is_dry)
    end_falls = end_raised & start_wet & (~end_wet | forward & (ends.end_fill < free.lower))
    half_free = end_raised & start_wet & end_wet & forward & (ends.end_fill < free.higher)
    drowned_share = (free.higher - ends.end_fill) / np.maximum(free.higher - free.lower, trace)
    np.copyto(ends.end_share, drowned_share, where=half_free)
    ends.start_share[start_falls | ends.is_dry & (table["start_offset"] > 0)] = 0
    ends.start_share[end_falls] = ends.end_share[start_falls] = 2
    ends.end_share[end_falls] = 0
    brink = np.maximum(free.lower, trace)
    start_fill, end_fill = np.where(start_falls, brink, ends.start_fill), np.where(end_falls, brink, ends.end_fill)
    ends.head_loss += (start_fill - ends.start_fill - end_fill + ends.end_fill) * link.height
    ends.start_fill, ends.end_fill = start_fill, end_fill
    ends.start_brink, ends.end_brink = (np.where(falls, brink * link.height, 0) for falls in (start_falls, end_falls))


def end_depths(network: Fields, state: State) -> tuple[np.ndarray, np.ndarray]:
    table, depth = network.conduits, state.nodes.depth
    start = np.maximum(depth[table["start"]] - table["start_offset"][:, None], TRACE_DEPTH)
    return start, np.maximum(depth[table["end"]] - table["end_offset"][:, None], TRACE_DEPTH)


def _find_ends(network: Fields, state: State, start: np.ndarray, end: np.ndarray) -> _Ends:
    table, per_height = network.conduits[:, None], state.conduits.per_height
    start_dry = start <= TRACE_DEPTH
    both_dry = start_dry & (end <= TRACE_DEPTH)
    ends = _Ends(
        start_fill=start * per_height,
        end_fill=end * per_height,
        head_loss=start - end + table["fall"],
        start_share=(~both_dry).astype(np.float32),
        end_share=(~both_dry).astype(np.float32),
        is_dry=both_dry | start_dry & (end < table["fall"]),
        start_brink=np.zeros_like(start),
        end_brink=np.zeros_like(end),
    )
    if table["has_offsets"].any():
        _fall_from_offsets(network, state, ends)
    if not network.options.has_slot:
        ends.start_fill, ends.end_fill = np.minimum(ends.start_fill, 1), np.minimum(ends.end_fill, 1)
    return ends


def _wetted_at(network: Fields, link: Cells, fill: np.ndarray) -> tuple[Wetted, np.ndarray]:
    """With the width that counts for its nodes."""
    table, within = network.conduits[:, None], np.minimum(fill, 1)
    found, is_closed = wetted(network, within), table["is_open"] == 0
    if not network.options.has_slot:
        return found, np.where(is_closed & (fill > _LAST_NARROWING), table["last_width"], found.width)
    slot = np.where(fill > _SLOT_IS_EVEN, _EVEN_SLOT, 0.5423 * np.exp(-(fill**2.4)))
    in_slot = is_closed * (fill - within) * slot * link.height * link.full_width / link.full_area
    return found._replace(area=found.area + in_slot), np.where(is_closed & (fill >= _SLOT_BEGINS), slot, found.width)


def _normal_flow(table: np.ndarray, link: Cells, ends: _Ends, start: Wetted) -> dict[str, np.ndarray]:
    critical_square = GRAVITY * (start.area * link.full_area) ** 3 / (start.width * link.full_width)
    deepening = (table["normal_if_deepening"] > 0) & (ends.start_fill < ends.end_fill)
    if_fast = (table["normal_if_supercritical"] > 0) & (ends.end_fill > TRACE_DEPTH * link.per_height)
    is_exempt = (ends.start_fill >= 1) | (ends.start_brink + ends.end_brink > 0)
    normal_flow = np.where(is_exempt, FAR, link.full_flow * start.area * np.cbrt(start.radius) ** 2)
    return {
        "normal_flow": np.where(ends.is_dry, 0, normal_flow),
        "normal_from": np.where(deepening, 0, np.where(if_fast, critical_square, FAR)),
    }


def find_terms(network: Fields, state: State, where: np.ndarray | bool) -> None:
    table, link, options = network.conduits[:, None], state.conduits, network.options
    start_depth, end_depth = end_depths(network, state)
    ends = _find_ends(network, state, start_depth, end_depth)
    middle_fill = 0.5 * (ends.start_fill + ends.end_fill)
    start, start_surface = _wetted_at(network, link, ends.start_fill)
    end, end_surface = _wetted_at(network, link, ends.end_fill)
    middle, middle_surface = _wetted_at(network, link, middle_fill)

    area, is_closed = middle.area * link.full_area, table["is_open"] == 0
    speed = np.abs(link.flow) / area
    ends.is_dry |= area <= TRACE_AREA
    has_no_surface = is_closed & (middle_fill >= 1 - TRACE_DEPTH * link.per_height)
    slowness = np.sqrt(middle.width * link.full_width / (GRAVITY * area))
    froude = np.where(has_no_surface | ends.is_dry, 0, np.minimum(speed, TOP_VELOCITY) * slowness)
    calm, is_full = np.clip(2 - 2 * froude, 0, 1), np.minimum(ends.start_fill, ends.end_fill) >= 1
    weight = np.where((link.flow > 0) & (ends.head_loss >= 0) & ~is_full, calm, 1)
    inertia = np.where(is_full & is_closed, 0, options.least_inertia + options.slow_inertia * calm)

    drag = link.friction / np.cbrt(start.radius + weight * (middle.radius - start.radius)) ** 4
    if table["pressure_friction"].any():
        pressed = table["pressure_friction"] * np.maximum(speed, _LEAST_SPEED) ** (_HAZEN_WILLIAMS_POWER - 1)
        drag = np.where(is_full & (table["pressure_friction"] > 0), pressed, drag)
    at_ends = table["entry_loss"] / start.area + table["exit_loss"] / end.area
    quarter = 0.25 * link.length * link.full_width
    terms = _normal_flow(table, link, ends, start) | {
        "seen_start": np.minimum(start_depth, link.varying_depth),
        "seen_end": np.minimum(end_depth, link.varying_depth),
        "start_brink": ends.start_brink,
        "end_brink": ends.end_brink,
        "start_surface": (start_surface + middle_surface) * quarter * ends.start_share,
        "end_surface": (end_surface + middle_surface) * quarter * ends.end_share,
        "mean_area": 0.5 * (start.area + end.area) * link.full_area,
        "mid_area": area,
        "per_area": 1 / area,
        "froude": froude,
        "push": GRAVITY * (start.area + weight * (middle.area - start.area)) * link.full_area * link.per_length,
        "swelling": 2 * inertia * (area - link.old_mid_area),
        "spreading": inertia * (end.area - start.area) * link.full_area * link.per_length,
        "drag": drag + 0.5 * (at_ends * middle.area + table["mean_loss"]) * link.per_length,
    }
    for cell, values in terms.items():
        np.copyto(getattr(link, cell), values, where=where)
