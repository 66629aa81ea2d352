"""Every limit of a problem, held against a surveyed design."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpusewer.audit.flow import normal_flow
from gpusewer.audit.survey import Survey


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
    end: str = ""  # "up" or "down", for a limit on a level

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
    yield from _hydraulics(survey)
    yield from _levels(survey)
    yield from _structures(survey)


def _only(applies: np.ndarray | bool, room: np.ndarray) -> np.ndarray:
    return np.where(applies, room, np.nan)


def _sizes(s: Survey) -> Iterator[Limit]:
    size, catalogue = s.diameter * 1000, s.problem.rules.catalogue * 1000
    nearest = catalogue[np.abs(size[:, None] - catalogue).argmin(axis=1)]
    yield Limit("diameters_mm", size, nearest, _only(~s.in_catalogue, -np.abs(size - nearest)))
    largest_feeder = s.over_feeders(np.maximum, size, 0.0)
    yield Limit("progressive_diameter", size, largest_feeder, size - largest_feeder, 1e-6)
    locked = s.problem.links.lock_diameter[s.tree.link] * 1000
    yield Limit("lock_diameter_mm", size, locked, -np.abs(size - locked), 1e-3)


def _hydraulics(s: Survey) -> Iterator[Limit]:
    rules, at = s.problem.rules, {"D": s.diameter, "Q": s.flow}
    falls, wet = s.slope > 0, s.flow > 0
    # A full pipe has no normal depth, so only its capacity is reported.
    flowing = wet & (s.fill < 1)
    measured: list[tuple[str, np.ndarray, np.ndarray | bool]] = [
        ("min_velocity", s.velocity, flowing),
        ("max_velocity", s.velocity, flowing),
        ("min_fill", s.fill, wet),
        ("max_fill", s.fill, wet),
        ("min_shear", s.shear, flowing),
        ("min_slope", s.slope, True),
        ("max_slope", s.slope, True),
    ]
    if rules.min_full_velocity:
        measured.append(("min_full_velocity", s.law(s.diameter / 4), wet))
    if rules.min_low_velocity and rules.low_flow:
        low_flow = rules.low_flow(**at)
        measured.append(("min_low_velocity", normal_flow(s.law, s.diameter, low_flow)[1], flowing & (low_flow > 0)))
    for rule, value, applies in measured:
        if formula := getattr(rules, rule):
            limit = formula(**at)
            room = value - limit if rule.startswith("min") else limit - value
            yield Limit(rule, value, limit, _only(applies, room), s.allowance.share * np.abs(limit))
    yield Limit("min_slope", s.slope, np.zeros(len(falls)), _only(~falls, s.slope - 1e-300))


def _levels(s: Survey) -> Iterator[Limit]:
    rules, nodes, links, tree = s.problem.rules, s.problem.nodes, s.problem.links, s.tree
    at, slack = {"D": s.diameter, "Q": s.flow}, s.allowance.level
    for end, cover, invert, node, locked, drains_node in (
        ("up", s.cover_up, s.invert_up, tree.up, links.lock_invert_up[tree.link], ~tree.cut),
        ("down", s.cover_down, s.invert_down, tree.down, links.lock_invert_down[tree.link], s.at_outfall),
    ):
        least = rules.min_cover(**at)
        yield Limit("min_cover", cover, least, cover - least, slack, end)
        if rules.max_cover:
            most = rules.max_cover(**at)
            yield Limit("max_cover", cover, most, most - cover, slack, end)
        yield Limit(f"lock_invert_{end}_m", invert, locked, -np.abs(invert - locked), slack, end)
        lowest, highest = nodes.min_invert[node], nodes.max_invert[node]
        yield Limit("min_invert_m", invert, lowest, invert - lowest, slack, end)
        yield Limit("max_invert_m", invert, highest, _only(drains_node, highest - invert), slack, end)
    if rules.outfall_cover:
        exact = rules.outfall_cover(**at)
        yield Limit(
            "outfall_cover", s.cover_down, exact, _only(s.at_outfall, -np.abs(s.cover_down - exact)), slack, "down"
        )


def _structures(s: Survey) -> Iterator[Limit]:
    rules, nodes, tree, slack = s.problem.rules, s.problem.nodes, s.tree, s.allowance.level
    under_feeders = s.highest_start - s.invert_up
    if rules.pumps:
        yield Limit("no_pump", s.invert_up, s.highest_start, _only(nodes.no_pump[tree.up], under_feeders), slack, "up")
    else:
        yield Limit("junction", s.invert_up, s.highest_start, under_feeders, slack, "up")
    level = nodes.outfall_level[tree.down]
    no_lift = s.at_outfall & (nodes.no_pump[tree.down] | (not rules.pumps))
    yield Limit("outfall_level_m", s.invert_down, level, _only(no_lift, s.invert_down - level), slack, "down")
    for rule, height, end in (
        ("max_lift", s.pump_height, "up"),
        ("max_lift", s.outfall_lift, "down"),
        ("max_drop", s.step_down, "down"),
    ):
        most = np.full(len(tree), getattr(rules, rule))
        yield Limit(rule, height, most, most - height, slack, end)
