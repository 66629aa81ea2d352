"""Every limit of a problem, held against a surveyed design."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusewer.audit.flow import normal_flow
from gpusewer.audit.survey import Survey
from gpusewer.model.problem import CLEANSING_RULES


@dataclass(frozen=True)
class Violation:
    """A broken rule: `rule` is its key in the problem file or its column in a table. SI, but diameters in mm."""

    pipe: str
    rule: str
    value: float
    limit: float


@dataclass(frozen=True)
class Limit:
    """One rule over all pipes. `room` is what is left of it; NaN where it does not apply."""

    rule: str
    value: np.ndarray
    limit: np.ndarray
    room: np.ndarray
    allowed: np.ndarray | float = 0.0
    end: str = ""  # "up", "down", "shallowest" or "deepest", for a limit on a level

    @property
    def broken(self) -> np.ndarray:
        return self.room < -self.allowed


def violations(survey: Survey) -> tuple[Violation, ...]:
    """One for each pipe and rule; where both ends break it, the worse."""
    worst: dict[tuple[int, str], tuple[float, Violation]] = {}
    for limit in limits(survey):
        for pipe in np.flatnonzero(limit.broken).tolist():
            if limit.room[pipe] < worst.get((pipe, limit.rule), (np.inf,))[0]:
                found = Violation(
                    survey.tree.names[pipe], limit.rule, float(limit.value[pipe]), float(limit.limit[pipe])
                )
                worst[pipe, limit.rule] = limit.room[pipe], found
    return tuple(worst[key][1] for key in sorted(worst))


def limits(survey: Survey) -> Iterator[Limit]:
    yield from _sizes(survey)
    yield from _hydraulics(survey, ("max_velocity", "min_fill", "max_fill"))
    falls = (survey.slope > 0) | survey.main
    yield Limit("min_slope", survey.slope, np.zeros(len(falls)), _only(~falls, survey.slope - 1e-300))
    yield from _levels(survey)
    yield from _structures(survey)
    yield from _rising_mains(survey)
    for waivable in waivable_limits(survey):
        yield waivable.eased


class Waivable(NamedTuple):
    own: Limit  # as the rules set it
    eased: Limit  # with what the pipe table allows in its place


def _ceiling(limit: Limit, waived_to: np.ndarray) -> Waivable:
    eased = np.fmax(limit.limit, waived_to)
    return Waivable(limit, replace(limit, limit=eased, room=_only(~np.isnan(limit.room), eased - limit.value)))


def _floor(limit: Limit, waived_to: np.ndarray) -> Waivable:
    eased = np.fmin(limit.limit, waived_to)
    return Waivable(limit, replace(limit, limit=eased, room=limit.value - eased))


def waivable_limits(s: Survey) -> Iterator[Waivable]:
    rules, links, link, at = s.problem.rules, s.problem.links, s.tree.link, {"D": s.diameter, "Q": s.flow}
    steep_enough = s.slope >= links.waived_min_slope[link] * (1 - s.allowance.share)
    for limit in _hydraulics(s, CLEANSING_RULES):
        waived = steep_enough & limit.broken
        eased = replace(limit, limit=np.where(waived, limit.value, limit.limit), room=_only(~waived, limit.room))
        yield Waivable(limit, eased)
    least = rules.min_cover(**at)
    cover = Limit("min_cover", s.least_cover, least, s.least_cover - least, s.allowance.level, "shallowest")
    yield _floor(cover, np.where(s.main, np.nan, links.waived_min_cover[link]))
    if rules.max_cover:
        most = rules.max_cover(**at)
        cover = Limit("max_cover", s.greatest_cover, most, most - s.greatest_cover, s.allowance.level, "deepest")
        yield _ceiling(cover, links.waived_max_cover[link])
    if rules.max_slope:
        most = rules.max_slope(**at)
        slope = Limit("max_slope", s.slope, most, _only(~s.main, most - s.slope), s.allowance.share * np.abs(most))
        yield _ceiling(slope, links.waived_max_slope[link])
    most = np.full(len(link), rules.mains.max_head)
    head = Limit("max_head", s.pump_height, most, _only(s.main, most - s.pump_height), s.allowance.level, "up")
    yield _ceiling(head, links.waived_max_head[link])


def _only(applies: np.ndarray | bool, room: np.ndarray) -> np.ndarray:
    return np.where(applies, room, np.nan)


def _sizes(s: Survey) -> Iterator[Limit]:
    size, nearest = s.diameter * 1000, s.nearest_size * 1000
    for rule, kind in (("diameters_mm", ~s.main), ("rising_main_diameters_mm", s.main)):
        yield Limit(rule, size, nearest, _only(kind & ~s.in_catalogue, -np.abs(size - nearest)))
    largest_feeder = s.over_feeders(np.maximum, size, 0.0)
    yield Limit("progressive_diameter", size, largest_feeder, _only(~s.main, size - largest_feeder), 1e-6)
    locked = s.problem.links.lock_diameter[s.tree.link] * 1000
    yield Limit("lock_diameter_mm", size, locked, -np.abs(size - locked), 1e-3)
    least = s.problem.links.min_diameter[s.tree.link] * 1000
    yield Limit("min_diameter_mm", size, least, _only(~s.main, size - least), 1e-3)


def _hydraulics(s: Survey, wanted: tuple[str, ...]) -> Iterator[Limit]:
    rules, at = s.problem.rules, {"D": s.diameter, "Q": s.flow}
    wet = (s.flow > 0) & ~s.main
    # A full pipe has no normal depth, so only its capacity is reported.
    flowing = wet & (s.fill < 1)
    measured: list[tuple[str, np.ndarray, np.ndarray | bool]] = [
        ("min_velocity", s.velocity, flowing),
        ("max_velocity", s.velocity, flowing),
        ("min_fill", s.fill, wet),
        ("max_fill", s.fill, wet),
        ("min_shear", s.shear, flowing),
        ("min_slope", s.slope, ~s.main),
    ]
    if rules.min_full_velocity and "min_full_velocity" in wanted:
        measured.append(("min_full_velocity", s.law(s.diameter / 4), wet))
    if rules.min_low_velocity and rules.low_flow and "min_low_velocity" in wanted:
        low_flow = rules.low_flow(**at)
        measured.append(("min_low_velocity", normal_flow(s.law, s.diameter, low_flow)[1], flowing & (low_flow > 0)))
    for rule, value, applies in measured:
        if rule in wanted and (formula := getattr(rules, rule)):
            limit = formula(**at)
            room = value - limit if rule.startswith("min") else limit - value
            yield Limit(rule, value, limit, _only(applies, room), s.allowance.share * np.abs(limit))


def _levels(s: Survey) -> Iterator[Limit]:
    rules, nodes, links, tree = s.problem.rules, s.problem.nodes, s.problem.links, s.tree
    at, slack = {"D": s.diameter, "Q": s.flow}, s.allowance.level
    for end, invert, node, locked, drains_node in (
        ("up", s.invert_up, tree.up, links.lock_invert_up[tree.link], ~tree.cut),
        ("down", s.invert_down, tree.down, links.lock_invert_down[tree.link], s.at_outfall | s.at_station),
    ):
        yield Limit(f"lock_invert_{end}_m", invert, locked, -np.abs(invert - locked), slack, end)
        lowest, highest = nodes.min_invert[node], nodes.max_invert[node]
        yield Limit("min_invert_m", invert, lowest, _only(~s.main, invert - lowest), slack, end)
        yield Limit("max_invert_m", invert, highest, _only(drains_node & ~s.main, highest - invert), slack, end)
    lowest = links.min_invert_down[tree.link]
    yield Limit("min_invert_down_m", s.invert_down, lowest, _only(~s.main, s.invert_down - lowest), slack, "down")
    if rules.outfall_cover:
        exact = rules.outfall_cover(**at)
        room = _only(s.at_outfall & ~s.main, -np.abs(s.cover_down - exact))
        yield Limit("outfall_cover", s.cover_down, exact, room, slack, "down")


def _structures(s: Survey) -> Iterator[Limit]:
    rules, nodes, tree, slack = s.problem.rules, s.problem.nodes, s.tree, s.allowance.level
    under_feeders = s.highest_start - s.invert_up
    if rules.pumps:
        yield Limit("no_pump", s.invert_up, s.highest_start, _only(nodes.no_pump[tree.up], under_feeders), slack, "up")
    else:
        yield Limit("junction", s.invert_up, s.highest_start, under_feeders, slack, "up")
    level = nodes.outfall_level[tree.down]
    no_lift = s.at_outfall & ~s.main & (nodes.no_pump[tree.down] | (not rules.pumps))
    yield Limit("outfall_level_m", s.invert_down, level, _only(no_lift, s.invert_down - level), slack, "down")
    for rule, height, end in (
        ("max_lift", s.pump_height * s.pumped, "up"),
        ("max_lift", s.outfall_lift, "down"),
        ("max_drop", s.step_down, "down"),
    ):
        most = np.full(len(tree), getattr(rules, rule))
        yield Limit(rule, height, most, most - height, slack, end)
    if s.problem.pumps_need_flow:
        no_flow = np.zeros(len(tree))
        for built, end in ((s.main | (s.pumped & rules.pumps), "up"), (s.lifted_out & rules.pumps, "down")):
            yield Limit("idle_pump", no_flow, no_flow, _only(built & ~s.wet, no_flow - 1), end=end)


def _rising_mains(s: Survey) -> Iterator[Limit]:
    mains, running = s.problem.rules.mains, s.main & s.wet
    for rule, velocity, sign in (("min", mains.min_velocity, 1), ("max", mains.max_velocity, -1)):
        limit = np.full(len(s.tree), velocity)
        room = _only(running, sign * (s.velocity - limit))
        yield Limit(f"rising_main_{rule}_velocity", s.velocity, limit, room, s.allowance.share * velocity)
