import json

import pytest

import gpusewer
from tests.support import NETWORKS


@pytest.mark.parametrize(
    ("name", "cost", "rule", "pipes"),
    [
        ("mays-wenzel", 240_872, "max_fill", {"12-32", "91-10"}),
        ("grid-12", 23_748, "", set()),
        ("grid-40", 87_486, "", set()),
        ("grid-144", 368_141, "", set()),
        ("banjaran", 7_605_628, "min_velocity", {"90"}),
        ("sudarshanpura", 7_638_691, "min_velocity", {"13", "22", "26", "114"}),
    ],
)
def test_printed_designs_are_repriced(cli, name, cost, rule, pipes):
    done = cli("check", name, NETWORKS / name / "published.csv", "--json")
    found = json.loads(done.out)
    assert found["cost"] == pytest.approx(cost, abs=0.51)
    assert {(v["pipe"], v["rule"]) for v in found["violations"]} == {(pipe, rule) for pipe in pipes}
    assert (done.status, found["feasible"]) == (int(bool(pipes)), not pipes)
    assert list(found["breakdown"]) == ["pipes", "manholes", "drops", "pumps", "maintenance", "operation"]


@pytest.mark.parametrize(("name", "cost"), [("li-matthew", 1_513_633), ("li-matthew/layout", 2_198_210)])
def test_the_pumped_example(name, cost):
    audit = gpusewer.check(gpusewer.load(name), gpusewer.read_design(NETWORKS / "li-matthew" / "example.csv"))
    assert audit.feasible
    assert audit.cost == pytest.approx(cost, abs=0.51)


# Velocity and fill from Table 3 of Tan et al. (2019).
TABLE_3 = {
    "11-22": (2.01, 0.72), "22-33": (2.35, 0.69), "33-42": (2.62, 0.80), "12-32": (1.77, 0.82), "32-42": (2.10, 0.63),
    "42-52": (3.18, 0.82), "23-34": (2.03, 0.64), "34-43": (2.95, 0.66), "43-52": (2.68, 0.71), "52-61": (3.11, 0.82),
    "31-41": (2.59, 0.80), "41-51": (2.92, 0.65), "51-61": (3.25, 0.73), "61-71": (3.60, 0.80), "44-53": (1.79, 0.81),
    "53-62": (1.80, 0.77), "62-71": (2.36, 0.63), "71-81": (3.54, 0.73), "81-91": (3.21, 0.82), "91-10": (3.39, 0.82),
}  # fmt: skip


def test_velocities_and_fills_match_the_paper():
    s = gpusewer.check(
        gpusewer.load("mays-wenzel"), gpusewer.read_design(NETWORKS / "mays-wenzel" / "published.csv")
    )._survey
    assert s.velocity == pytest.approx([TABLE_3[name][0] for name in s.tree.names], abs=0.02)
    assert s.fill == pytest.approx([TABLE_3[name][1] for name in s.tree.names], abs=0.015)
