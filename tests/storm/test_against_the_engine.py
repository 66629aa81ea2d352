"""The dynamic-wave kernel beside EPA's engine: each element on its own, and then whole towns.

The limits guard against a wrong formula. bench/storm_kernel.py measures how near the two really are.
"""

import numpy as np
import pytest

from gpusewer.storm.support import beyond_the_kernel
from tests.support.storms import ORIFICES, PUMP_CURVES, SHAPES, WEIRS, WELLS, town_with_everything
from tests.support.upgrades import Agreement, beside_the_engine, street, upgrade_problem

pytestmark = pytest.mark.usefixtures("compiler")


def changed(sections, **rows):
    """With the row that starts with the same word replaced."""
    for name, new in rows.items():
        sections[name] = [new if row.split()[0] == new.split()[0] else row for row in sections[name]]
    return sections


def with_structure(section, row, shape=None, well="FUNCTIONAL 0 0 60", peak=150, **more):
    """C is a tank, and the structure takes the place of the pipe that drains it."""
    sections = street(peak, STORAGE=[f"C 19 2.5 0 {well} 0 0"], **{section: [f"CD C D {row}"]}, **more)
    for name, word in (("JUNCTIONS", "C"), ("CONDUITS", "CD"), ("XSECTIONS", "CD")):
        sections[name] = [row for row in sections[name] if row.split()[0] != word]
    sections["XSECTIONS"] += [f"CD {shape}"] if shape else []
    return changed(changed(sections, XSECTIONS="AB CIRCULAR 0.45 0 0 0"), XSECTIONS="BC CIRCULAR 0.45 0 0 0")


def in_feet(sections):
    sections["OPTIONS"].append("FLOW_UNITS GPM")
    return sections


SEA = ["sea TIDAL 0 18.1", "sea 0.25 19.4", "sea 1 18.1", "sea 24 18.1"]
WELL = ["well STORAGE 0 15", "well 1 40", "well 1.5 45"]
LOOP = {"CONDUITS": ["back D A 200 0.013 0.1 0 0 0"], "XSECTIONS": ["back CIRCULAR 0.3 0 0 0"]}
ELEMENTS = {
    "flooding": street(),
    "part full": street(50),
    "ponding": changed(street(OPTIONS=["ALLOW_PONDING YES"]), JUNCTIONS="A 20 2.5 0 0 300"),
    "a bolted cover": changed(street(), JUNCTIONS="A 20 2.5 0 1 0"),
    "a loop with reverse flow": street(**LOOP),
    "a flap gate": street(**LOOP, LOSSES=["back 0 0 0 YES"]),
    "losses": street(LOSSES=["BC 1 2 3 NO"]),
    "offsets": changed(changed(street(80), CONDUITS="BC B C 90 0.013 0.2 0.4 0 0"), CONDUITS="DO D OUT 90 0.013 0 0.3"),
    "a flow limit": changed(street(80), CONDUITS="BC B C 90 0.013 0 0 0 60"),
    "water at the start": changed(changed(street(50), CONDUITS="CD C D 90 0.013 0 0 40"), JUNCTIONS="B 19.5 2.5 0.2"),
    "a normal outfall": changed(street(50), OUTFALLS="OUT 18 NORMAL"),
    "a fixed outfall": changed(street(), OUTFALLS="OUT 18 FIXED 19 YES"),
    "a tide that runs in": changed(street(30, CURVES=SEA), OUTFALLS="OUT 18 TIDAL sea NO"),
    "a slot": street(OPTIONS=["SURCHARGE_METHOD SLOT"]),
    "a fixed step": street(OPTIONS=["VARIABLE_STEP 0", "INERTIAL_DAMPING NONE", "NORMAL_FLOW_LIMITED SLOPE"]),
    "lengthening": street(OPTIONS=["ROUTING_STEP 40", "LENGTHENING_STEP 40", "MIN_SURFAREA 20"]),
    "a force main": changed(street(), XSECTIONS="BC FORCE_MAIN 0.25 110 0 0"),
    "a weir in feet": in_feet(with_structure("WEIRS", "TRANSVERSE 1 3.3", "RECT_OPEN 0.5 1 0 0", peak=120)),
    **{shape: changed(street(120), XSECTIONS=f"AB {shape}") for shape in SHAPES},
    **{row: with_structure("WEIRS", row.format(0.5), shape) for row, shape in WEIRS},
    **{row: with_structure("ORIFICES", row, shape) for row, shape in ORIFICES},
    "an ideal pump": with_structure("PUMPS", "* ON", peak=60),
    **{
        f"{curve[0]}, {well}": with_structure("PUMPS", "duty OFF 0.6 0.2", None, well, CURVES=[*in_lps, *WELL])
        for curve, well in zip(PUMP_CURVES, WELLS, strict=True)
        for in_lps in [[f"{row.rpartition(' ')[0]} {500 * float(row.split()[-1])}" for row in curve]]
    },
}
for name, sections in ELEMENTS.items():
    if name.startswith("CUSTOM"):
        sections["CURVES"] = ["outline SHAPE 0 0.3", "outline 0.4 1", "outline 1 0.5"]


@pytest.mark.parametrize("element", ELEMENTS)
def test_each_element(tmp_path, element):
    problem = upgrade_problem(tmp_path, ELEMENTS[element], {"diameters_mm": [600, 900, 1200]})
    assert beyond_the_kernel(problem.model) == []
    kernel, engine = beside_the_engine(problem, 1)
    assert kernel.peak_flow == pytest.approx(engine.peak_flow, rel=0.03, abs=1e-5)
    assert kernel.flood_volume == pytest.approx(engine.flood_volume, rel=0.03, abs=0.3)
    assert kernel.peak_outflow == pytest.approx(engine.peak_outflow, rel=0.03)
    assert kernel.balance == pytest.approx(engine.balance, abs=0.02)
    # Where a pipe fills, the engine's own peak jolts with any rounding.
    assert np.median(np.abs(kernel.peak_depth - engine.peak_depth)) < 0.025


@pytest.mark.parametrize("seed", range(2))
def test_random_candidates_of_a_town_with_every_element(tmp_path, seed):
    problem = upgrade_problem(tmp_path, town_with_everything(seed), {"tanks_m3": {"J2_2": [100, 300], "well": [50]}})
    flow, level, flood = Agreement.of(*beside_the_engine(problem, 6))
    assert flow < 0.06
    assert level < 0.2
    assert flood < 0.1


def test_random_candidates_of_a_real_model(tmp_path, real_data):
    problem = upgrade_problem(tmp_path, (real_data / "swmm" / "user1.inp").read_bytes())
    flow, level, flood = Agreement.of(*beside_the_engine(problem, 6))
    assert flow < 0.02
    assert level < 0.2
    assert flood < 0.05


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (street(CONTROLS=["RULE one", "IF NODE A DEPTH > 1", "THEN CONDUIT AB STATUS = CLOSED"]), "control rules"),
        (street(OPTIONS=["FLOW_ROUTING KINWAVE"]), "FLOW_ROUTING KINWAVE"),
        (street(LOSSES=["BC 0 0 0 NO 5"]), "seepage (BC)"),
        (changed(street(), XSECTIONS="BC CIRCULAR 0.3 0 0 0 1 4"), "culverts with inlet control (BC)"),
        (changed(street(), XSECTIONS="BC ARCH 3 0 3 0"), "ARCH sections of a standard size (BC)"),
        (changed(street(), XSECTIONS="BC IRREGULAR creek"), "IRREGULAR sections (BC)"),
        (with_structure("OUTLETS", "0 FUNCTIONAL/DEPTH 50 0.5"), "outlets with a rating curve (CD)"),
        (with_structure("WEIRS", "ROADWAY 1 1.6", "RECT_OPEN 1 5 0 0"), "roadway weirs"),
        (with_structure("PUMPS", "*", well="FUNCTIONAL 0 0 60 0 0 100 5 0.2"), "seepage (C)"),
    ],
)
def test_what_is_beyond_the_kernel_is_named(tmp_path, model, named):
    (fault,) = beyond_the_kernel(upgrade_problem(tmp_path, model).model)
    assert fault.startswith(named)
