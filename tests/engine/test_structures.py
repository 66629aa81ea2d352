"""What has a purpose stays, and nothing absurd is added."""

import pytest

import gpusewer
from tests.engine.conftest import read_model, storm, street


def with_a_pond():
    model = street(**storm(120), STORAGE=["C 19 2.5 0 FUNCTIONAL 0 0 400 0 0"])
    del model["JUNCTIONS"][2]
    model["XSECTIONS"][2] = "CD CIRCULAR 0.15 0 0 0 1"
    return model


def with_a_weir():
    model = street(**storm(120), OUTFALLS=["river 18 FREE NO"], WEIRS=["spill C river TRANSVERSE 0.4 1.8 NO 0 0"])
    model["XSECTIONS"] += ["spill RECT_OPEN 1 2 0 0"]
    model["XSECTIONS"][2] = "CD CIRCULAR 0.15 0 0 0 1"
    return model


def with_an_overflow_pipe():
    model = street(**storm(120), OUTFALLS=["river 18 FREE NO"], CONDUITS=["spill C river 20 0.013 0.4 0 0 0"])
    model["XSECTIONS"] += ["spill CIRCULAR 0.5 0 0 0 1"]
    model["XSECTIONS"][2] = "CD CIRCULAR 0.15 0 0 0 1"
    return model


def with_a_tank_sewer():
    model = street(**storm(40))
    model["XSECTIONS"][1:3] = ["BC CIRCULAR 1.4 0 0 0 1", "CD CIRCULAR 0.15 0 0 0 1"]
    return model


def rows_of(path, names):
    return [line for line in path.read_text().splitlines() if line.partition(" ")[0] in names]


@pytest.mark.parametrize(
    ("model", "parts"),
    [
        (with_a_pond, {"C", "CD"}),
        (with_a_weir, {"C", "CD", "spill", "river"}),
        (with_an_overflow_pipe, {"C", "CD", "spill", "river"}),
        (with_a_tank_sewer, {"B", "BC", "C", "CD"}),
    ],
)
def test_a_structure_and_its_throttle_keep_every_byte(job, model, parts):
    job.holds(model())
    assert rows_of(job.export, parts) == rows_of(job.source, parts)
    assert {"AB", "DO"} <= set(gpusewer.read_design(job.result).pipes)


def test_a_manhole_that_is_drawn_as_storage_is_designed(job):
    model = street(**storm(120), STORAGE=["C 19 2.5 0 FUNCTIONAL 0 0 1.2 0 0"])
    del model["JUNCTIONS"][2]
    job.holds(model)
    assert "CD" in gpusewer.read_design(job.result).pipes


def test_the_user_can_free_a_throttle_and_keep_a_sewer(job):
    job.holds(with_a_pond(), "--redesign", "CD", "--keep", "DO")
    assert gpusewer.read_design(job.result).pipes == ("AB", "BC", "CD")
    assert rows_of(job.export, {"C", "DO"}) == rows_of(job.source, {"C", "DO"})  # the pond itself was not freed
    done = job.init(None, "--keep", "D0")
    assert (done.status, 'no node or link "D0"' in done.err) == (2, True)


def flat_and_shallow():
    """It drains by gravity today, on less slope and cover than the rules ask."""
    model = street(0.3, 0.05, DWF=["A FLOW 2"])
    return model | {"JUNCTIONS": [row.replace(" 2.5 ", " 1.0 ") for row in model["JUNCTIONS"]]}


def test_a_network_that_drains_by_gravity_gets_no_pump(job):
    done = job.holds(flat_and_shallow())
    exported = read_model(job.export)
    assert not exported.file.sections["PUMP"]
    assert max(node.depth for node in exported.nodes.values()) < 1.3
    assert "waived limits" in done.out


def test_pumps_are_added_where_the_user_allows_them(job):
    job.holds(flat_and_shallow(), "--pumps")
    assert len(read_model(job.export).file.sections["PUMP"]) == 1


def test_a_conduit_of_a_nominal_size_makes_no_deep_manhole(job):
    model = street(**storm(50))
    model["XSECTIONS"][1] = "BC RECT_OPEN 45 3 0 0 1"
    job.holds(model)
    assert max(node.depth for node in read_model(job.export).nodes.values()) < 4


def test_the_streets_of_a_dual_drainage_model_are_no_overflow(job):
    roads = [("A", "B", 2.2), ("B", "C", 2.2), ("C", "D", 2.2), ("D", "ditch", 0)]
    model = street(
        **storm(150),
        OUTFALLS=["ditch 20 FREE NO"],
        CONDUITS=[f"road{start} {start} {end} 90 0.016 2.2 {offset}" for start, end, offset in roads],
        XSECTIONS=[f"road{start} RECT_OPEN 0.3 6 0 0 1" for start, *_ in roads],
    )
    job.holds(model)
    assert gpusewer.read_design(job.result).pipes == ("AB", "BC", "CD", "DO")
    assert gpusewer.load(job.problem).nodes.ground[0] == pytest.approx(22.2)
    assert read_model(job.export).nodes["A"].flood_level == pytest.approx(22.5)


def test_a_new_pump_against_high_water_is_not_passed_off_as_a_small_lift(job):
    done = job.holds(flat_and_shallow() | {"OUTFALLS": ["OUT 19.8 FIXED 23 NO"]}, "--pumps")
    assert "more than it was priced for" in done.out
