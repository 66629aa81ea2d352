import numpy as np
import pytest

import gpusewer
from tests.support.problems import line, make_problem

BASE = {"diameters_mm": [300, 400]}


def audit(
    tmp_path,
    rules=None,
    node=None,
    pipe=None,
    sizes=(0.3, 0.3),
    up=(8.5, 8.0),
    down=(8.0, 7.5),
    strict=False,
    cost=None,
):
    """Two pipes of 100 m at 0.5 %, carrying 20 and 40 L/s under level ground at 10 m."""
    nodes, pipes = line([10, 10, 10], 100)
    for place, columns in (node or {}).items():
        nodes[place] |= columns
    pipes[0] |= pipe or {}
    problem = make_problem(tmp_path, nodes, pipes, BASE | (rules or {}), cost or {"pipe": 1})
    design = gpusewer.Design(
        ("p0", "p1"), ("n0", "n1"), ("n1", "n2"), np.zeros(2, bool), *map(np.array, (sizes, up, down))
    )
    return gpusewer.check(problem, design, strict=strict)


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({}, None),
        ({"sizes": (0.3, 0.35)}, "p1 diameters_mm"),
        ({"sizes": (0.4, 0.3)}, "p1 progressive_diameter"),
        ({"rules": {"min_velocity": 0.9}}, "p0 min_velocity"),
        ({"rules": {"max_velocity": 0.9}}, "p1 max_velocity"),
        ({"rules": {"min_fill": 0.45}}, "p0 min_fill"),
        ({"rules": {"max_fill": 0.45}}, "p1 max_fill"),
        ({"down": (8.0, 7.95)}, "p1 max_fill"),
        ({"rules": {"min_slope": "0.006 if Q < 0.03 else 0"}}, "p0 min_slope"),
        ({"rules": {"max_slope": 0.0055}, "down": (8.0, 7.4)}, "p1 max_slope"),
        ({"rules": {"min_cover": 1.3}}, "p0 min_cover"),
        ({"rules": {"max_cover": 2.1}}, "p1 max_cover"),
        ({"rules": {"outfall_cover": 2.5}}, "p1 outfall_cover"),
        ({"rules": {"min_shear": 3.5}}, "p0 min_shear"),
        ({"rules": {"min_full_velocity": "1 if Q < 0.03 else 0.9"}}, "p0 min_full_velocity"),
        ({"rules": {"low_flow": "Q / 2", "min_low_velocity": 0.75}}, "p0 min_low_velocity"),
        ({"up": (8.5, 8.1)}, "p1 junction"),
        ({"rules": {"junction": "crown"}, "sizes": (0.3, 0.4)}, "p1 junction"),
        ({"rules": {"max_drop": 0.1}, "down": (8.2, 7.5)}, "p0 max_drop"),
        ({"rules": {"pumps": True, "max_lift": 0.2}, "up": (8.5, 8.3)}, "p1 max_lift"),
        ({"rules": {"pumps": True}, "node": {1: {"no_pump": True}}, "up": (8.5, 8.3)}, "p1 no_pump"),
        ({"node": {2: {"outfall_level_m": 7.6}}}, "p1 outfall_level_m"),
        ({"node": {2: {"min_invert_m": 7.6}}}, "p1 min_invert_m"),
        ({"node": {1: {"max_invert_m": 7.9}}}, "p1 max_invert_m"),
        ({"pipe": {"lock_diameter_mm": 400}}, "p0 lock_diameter_mm"),
        ({"pipe": {"lock_invert_up_m": 8.4}}, "p0 lock_invert_up_m"),
        ({"pipe": {"lock_invert_down_m": 8.1}}, "p0 lock_invert_down_m"),
    ],
)
def test_each_rule(tmp_path, change, broken):
    assert [f"{v.pipe} {v.rule}" for v in audit(tmp_path, **change).violations] == [broken] * bool(broken)


def test_a_file_may_be_rounded_but_an_optimiser_may_not(tmp_path):
    assert audit(tmp_path, {"min_cover": 1.20005}).feasible
    assert not audit(tmp_path, {"min_cover": 1.20005}, strict=True).feasible
    assert not audit(tmp_path, {"min_cover": 1.2002}).feasible


def test_every_price_by_hand(tmp_path):
    cost = {"pipe": "10 * D + depth", "manhole": "100 * depth + L", "drop": "1000 * height", "maintenance": 0.5}
    cost |= {"pump": "500 + 100 * height", "pump_operation": "1000 * Q * height"}
    dropped = audit(tmp_path, up=(8.5, 7.2), down=(8.0, 6.7), cost=cost).breakdown
    assert dropped == pytest.approx(
        {"pipes": 1080, "manholes": 960, "drops": 800, "pumps": 0, "maintenance": 1420, "operation": 0}
    )
    pumped = audit(
        tmp_path, {"pumps": True}, {2: {"outfall_level_m": 8.5}}, up=(8.5, 8.5), down=(8.0, 8.0), cost=cost
    ).breakdown
    assert pumped == pytest.approx(
        {"pipes": 950, "manholes": 750, "drops": 0, "pumps": 1100, "maintenance": 1400, "operation": 40}
    )
