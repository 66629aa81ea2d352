"""Design sheets and utility tables, as they are typed."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest

import gpusewer
from gpusewer.io import grids
from gpusewer.io.design_table import existing_design
from gpusewer.model.tree import Tree

HEADER = "Pipe,From,To,Length (m),US Ground (m),DS Ground (m),Inflow (L/s)"
LENGTHS, GROUND, INFLOWS = [85, 79, 90, 82], [262.14, 261.2, 260.17, 259.2, 258.4], [11, 10, 12, 10]
FOOT = 0.3048


def street(header=HEADER, unit=1.0, flows=INFLOWS, more=lambda n: "", lengths=LENGTHS, ground=GROUND):
    rows = [
        f"S{n + 1},MH{n + 1},MH{n + 2},{lengths[n] / unit:.3f},{ground[n] / unit:.3f},{ground[n + 1] / unit:.3f},{flows[n]}{more(n)}"
        for n in range(4)
    ]
    return "\n".join([header, *rows, ""])


def is_clean(done):
    assert done.status == 0, done.err
    problem = done.problem
    assert problem.links.length == pytest.approx(LENGTHS, abs=0.005)
    assert problem.nodes.ground == pytest.approx(GROUND, abs=0.005)
    assert 1000 * (problem.links.loads[:, 0].sum() + problem.nodes.loads[:, 0].sum()) == pytest.approx(43)
    return True


def refuses(done, *words):
    assert done.status == 2, done.out
    assert [word for word in words if word not in done.err] == [], done.err
    return True


def case(real_data, name):
    return [path.read_text() for path in sorted((real_data / "cases" / "sheets" / name).iterdir())]


@pytest.mark.parametrize("name", ["clean", "totals-row", "two-row-header", "utility-fields"])
def test_cases_that_give_the_clean_result(sheets, real_data, name):
    done = sheets(*case(real_data, name))
    assert is_clean(done)
    assert done.problem.links.names == ("S1", "S2", "S3", "S4")


def test_cases_that_ask_or_refuse(sheets, real_data):
    feet, running = case(real_data, "feet-unlabelled"), case(real_data, "running-flow")
    assert refuses(sheets(*feet, flags=["--rules", "ten-states"]), '"Length"', "--units ft")
    assert is_clean(sheets(*feet, flags=["--rules", "ten-states", "--units", "ft"]))
    assert refuses(sheets(*running), '"Flow (L/s)"', "43 L/s", "108 L/s", "--flows running")
    assert is_clean(sheets(*running, flags=["--flows", "running"]))
    assert refuses(sheets(*case(real_data, "missing-level")), "row 3", "row 4", "-9999")
    inches = sheets(*case(real_data, "inch-marks"), flags=["--rules", "ten-states"])
    assert is_clean(inches)
    assert existing_design(inches.problem).diameter == pytest.approx(0.4572)


BODY = street().partition("\n")[2]
TYPED = {
    "subtotals": street().replace("S3,", "Subtotal,,,164,,,21\nNorth branch\nS3,") + ",,Grand total,336,,,43\n",
    "a total in another language": street() + "Итого,,,336,,,43\n",
    "empty pipe names": re.sub(r"(?m)^S\d,", ",", street()),
    "a subtotal that fills the ends": street().replace("S3,", "Sub-total,Line 1,164\nS3,"),
    "a total with no label": street() + ",,,336,,,43\n",
    "notes": "Job 17,Mill Lane\n\n" + street() + "\nNotes:\n1. Levels to datum.\nManning n,0.013\nChecked by:,AB\n",
    "a row of units": "Pipe,From,To,Length,US Ground,DS Ground,Inflow\n-,-,-,(m),m,[m],l/s\n" + BODY,
    "numbered columns": f"{HEADER}\n(1),(2),(3),(4),(5),(6),(7)\n" + BODY,
    "a unit in the upper row": "Pipe,Reach,,Length (m),Rim (m),,Inflow (L/s)\n,From,To,,Up,Down,\n" + BODY,
    "three rows": "Pipe,Manhole,,Length,Ground,,Sewage\n,U/S,D/S,,Start,End,Inflow\n,,,m,m,m,L/s\n" + BODY,
    "a header on each page": street().replace("S3,", f"{HEADER}\nS3,"),
    "no pipe names": re.sub(r"(?m)^(Pipe|S\d),", "", street()),
    "units in cells": re.sub(r"(\d\d)\.000,", r"\1 m,", street(HEADER.replace("Length (m)", "Length"))),
    "linear feet": street("Pipe,From,To,Length (LF),US Rim ('),DS Rim ('),Inflow (L/s)", FOOT),
    "cut names": street("FACILITYID,UPSTREAM_M,TO_MANHOLE,Shape_Leng,US_RIM (m),DS_RIM (m),inflow_lps"),
}


@pytest.mark.parametrize("kind", TYPED)
def test_a_sheet_as_it_is_typed(sheets, kind):
    assert is_clean(sheets(TYPED[kind]))


def test_merged_cells_and_a_spreadsheets_errors(tmp_path, run_init):
    book = openpyxl.Workbook()
    for row in (
        ["Pipe", "Manhole", None, "Length (m)", "Ground level (m)", None, "Inflow (L/s)"],
        [None, "From", "To", None, "US", "DS"],
    ):
        book.active.append(row)
    for cells in ("A1:A2", "B1:C1", "D1:D2", "E1:F1", "G1:G2"):
        book.active.merge_cells(cells)
    for n in range(4):
        book.active.append([f"S{n}", f"M{n}", f"M{n + 1}", LENGTHS[n], GROUND[n], GROUND[n + 1], INFLOWS[n]])
    book.save(tmp_path / "a.xlsx")
    assert is_clean(run_init(tmp_path / "a.xlsx"))
    book.active["G4"] = "#REF!"
    book.save(tmp_path / "a.xlsx")
    assert b't="e"' in zipfile.ZipFile(tmp_path / "a.xlsx").read("xl/worksheets/sheet1.xml")
    assert refuses(run_init(tmp_path / "a.xlsx"), "row 4", "#REF!")
    book.active["G4"] = "=5*2"
    book.save(tmp_path / "a.xlsx")
    assert refuses(run_init(tmp_path / "a.xlsx"), "row 4", "no saved value")


def test_a_row_that_only_lacks_a_value_is_not_dropped(sheets):
    assert refuses(sheets(street().replace("S4,MH4,MH5", "S4,MH4,")), "row 5", '"To" is empty')
    assert sheets(street().replace("S4,", "Total,")).problem.links.names[-1] == "Total"


@pytest.mark.parametrize(
    ("size", "flags", "metres"),
    [
        ("DN200", (), 0.2),
        ("Ø300", (), 0.3),
        ('"8"""', (), 0.2032),
        ("250 mm", (), 0.25),
        ("0.3", (), 0.3),
        ("30", ("--units", "diameter=cm"), 0.3),
    ],
)
def test_sizes(sheets, size, flags, metres):
    text = street(f"{HEADER},Size,US IL (m),DS IL (m)", more=lambda n: f",{size},{GROUND[n] - 2},{GROUND[n + 1] - 2}")
    assert existing_design(sheets(text, flags=flags).problem).diameter == pytest.approx(metres)


def test_stations_give_lengths_and_place_the_ground(sheets):
    stations = np.append(1000, 1000 + np.cumsum(LENGTHS))
    typed = [f"{each // 100}+{each % 100:02}" for each in stations]
    rows = [
        f"S{n + 1},M{n},M{n + 1},{typed[n]},{typed[n + 1]},{GROUND[n]},{GROUND[n + 1]},{INFLOWS[n]}" for n in range(4)
    ]
    pipes = "\n".join(["Pipe,From,To,From Sta,To Sta,US Ground (m),DS Ground (m),Inflow (L/s)", *rows])
    done = sheets(pipes, "Pipe,Station,Ground (m)\nS2,11+00.5,261.5\n")
    assert is_clean(done)
    assert done.problem.profiles.chainage.tolist() == [0, 15.5, 79]


def test_a_word_among_numbers_gets_a_note(sheets):
    done = sheets(street(flows=[11, "n/a", 12, 20]))
    assert is_clean(done)
    assert '"Inflow (L/s)" is "n/a" or the like in row 3' in done.assumed


def test_the_user_names_columns(sheets):
    text = street("Haltung,Oben,Unten,Run,GOK oben (m),GOK unten (m),Zufluss,Zufluss", more=lambda n: ",1")
    assert refuses(sheets(text), "--column from=HEADER")
    names = [
        "from=Oben",
        "to=unten",
        "length_m=Run",
        "ground_up=GOK oben (m)",
        "ground_down=GOK unten",
        "inflow_lps=G:G",
    ]
    flags = [f"--column={name}" for name in names]
    assert is_clean(sheets(text, flags=flags))
    assert refuses(sheets(text, flags=[*flags, "--column=pipe=Haltnug"]), 'Did you mean "Haltung"')
    assert refuses(sheets(text, flags=["--column=lenght=Run"]), 'Did you mean "length"')
    assert is_clean(
        sheets(street(f"{HEADER},Population", more=lambda n: ",many"), flags=["--column=ignore=Population"])
    )


def test_the_user_names_the_sheet(sheets):
    other = street(lengths=[50] * 4)
    assert refuses(sheets(other, street()), "--pipes")
    assert is_clean(sheets(other, street(), flags=["--pipes", "table1"]))


BARE = "Pipe,From,To,Length,US Rim,DS Rim,"


@pytest.mark.parametrize(
    ("header", "unit", "flags", "reason"),
    [
        (BARE + "Inflow (L/s)", 1, (), "metres"),
        (BARE.replace("Length", "Length (ft)") + "Inflow (L/s)", FOOT, (), 'feet: "Length (ft)" is in US units'),
        (BARE.replace("Length", "Length (m)") + "Inflow (L/s)", 1, ("--rules", "ten-states"), "read as metres"),
        (BARE + "Inflow", FOOT, ("--rules", "ten-states", "--units", "flow=lps"), "the preset ten-states is in feet"),
        (BARE + "Inflow (L/s)", FOOT, ("--units", "us"), ""),
    ],
)
def test_a_unit_is_taken_from_the_evidence_and_told(sheets, header, unit, flags, reason):
    done = sheets(street(header, unit), flags=flags)
    assert is_clean(done)
    assert reason in done.assumed


def test_units_that_cannot_be_told(sheets):
    assert refuses(sheets(street(BARE + "Inflow")), "--units flow=")
    assert refuses(sheets(street(BARE + "Inflow (cfs)", FOOT), flags=["--rules", "cpheeo"]), "conflicts", "cpheeo")
    assert refuses(sheets(street(), flags=["--units", "level=yards"]), "yards")


def manholes(header="Node,X (m),Y (m),Ground (m)", place=lambda n, x: f"{500_000 + x},5700000"):
    along = np.append(0, np.cumsum(LENGTHS))
    return "\n".join([header, *(f"MH{n + 1},{place(n, x)},{GROUND[n]}" for n, x in enumerate(along))])


def pipes(title="Length (m)", lengths=LENGTHS):
    return "\n".join(
        [f"From,To,{title},Inflow (L/s)", *(f"MH{n + 1},MH{n + 2},{lengths[n]},{INFLOWS[n]}" for n in range(4))]
    )


def test_the_plan_tells_the_unit_of_lengths_and_they_of_it(sheets):
    done = sheets(manholes(), pipes("Length", [each / FOOT for each in LENGTHS]))
    assert is_clean(done)
    assert "in feet the lengths fit the plan" in done.assumed
    done = sheets(manholes("Node,X,Y,Ground (m)", lambda n, x: f"{x / FOOT},0"), pipes())
    assert done.problem.nodes.x[-1] == pytest.approx(336)


def test_coordinates_in_degrees(sheets):
    in_degrees = manholes("Node,X,Y,Ground (m)", lambda n, x: f"9,{51 + x / 111_200:.8f}")
    assert sheets(in_degrees, pipes("Remark")).problem.links.length == pytest.approx(LENGTHS, abs=0.1)


def outfall_flow(done):
    assert done.status == 0, done.err
    return 1000 * Tree.fixed(done.problem).flow[-1]


RUNNING = np.cumsum(INFLOWS)


def test_running_totals_and_peaks(sheets):
    def titled(title, flows):
        return street(HEADER.replace("Inflow (L/s)", title), flows=flows)

    peaked = outfall_flow(sheets(street()))
    assert peaked > 2 * 43
    assert outfall_flow(sheets(titled("Cumulative flow (L/s)", RUNNING))) == pytest.approx(peaked)
    falling = sheets(titled("Flow (L/s)", INFLOWS))
    assert (outfall_flow(falling), "taken as a mean flow" in falling.assumed) == (peaked, True)
    assert outfall_flow(sheets(titled("Flow (L/s)", INFLOWS), flags=["--flows", "own-peak"])) == pytest.approx(43)
    assert outfall_flow(sheets(titled("Q (L/s)", RUNNING), flags=["--flows", "running-peak"])) == pytest.approx(43)
    assert outfall_flow(sheets(titled("Peak flow (L/s)", RUNNING))) == pytest.approx(43)
    assert outfall_flow(sheets(titled("Peak inflow (L/s)", INFLOWS))) == pytest.approx(43)
    assert refuses(sheets(titled("Peak flow (L/s)", INFLOWS)), "--flows own-peak")
    assert refuses(sheets(titled("Total flow (L/s)", INFLOWS)), "row 3", "less than the sum")
    assert sheets(titled("Cum. Population", [40, 90, 90, 150])).problem.links.loads[:, 1].tolist() == [40, 50, 0, 60]
    both = sheets(street(f"{HEADER},Cumulative flow (L/s)", more=lambda n: f",{RUNNING[n]}"))
    assert (is_clean(both), "Cumulative flow" in both.left_out) == (True, True)


def test_running_totals_at_manholes_of_a_branched_network(sheets):
    nodes = "Node,Ground (m),DWF (L/s)\na,14,5\nb,13,8\nc,13.5,4\nd,12,15\nout,11,15\n"
    links = "From,To,Length (m)\na,b,50\nb,d,50\nc,d,50\nd,out,50\n"
    assert refuses(sheets(nodes, links), "15 L/s", "32 L/s")
    assert 1000 * sheets(nodes, links, flags=["--flows", "running"]).problem.nodes.loads[:, 0] == pytest.approx(
        [5, 3, 4, 3, 0]
    )


def test_a_long_column_that_only_rises_is_questioned_whatever_its_header(sheets):
    rows = "".join(f"N{n},N{n + 1},50,{30 - n},{29 - n},{3 * n + 2}\n" for n in range(9))
    assert refuses(sheets("From,To,Length (m),US GL (m),DS GL (m),Inflow (L/s)\n" + rows), "--flows running")
    assert sheets("from,to,length_m,ground_up_m,ground_down_m,inflow_lps\n" + rows).status == 0


def test_every_absurd_value_is_listed_in_one_go(sheets):
    nodes = manholes(place=lambda n, x: f"5700000,{500_000 + x}" if n == 4 else f"{500_000 + x},5700000")
    nodes = nodes.replace("260.17", "0")
    links = pipes(lengths=[850, 79, 90, "8O"]).replace("MH3,79,10", "MH3,79,10000")
    done = sheets(nodes, links)
    lines = [re.sub(r".*table(\d).*?, row", r"\1 row", line) for line in done.err.splitlines()]
    expected = {
        "0 row 4": "no data",
        "0 row 6": "swapped",
        "1 row 2": "plan gives 85.0 m",
        "1 row 3": "river",
        "1 row 5": "8O",
    }
    assert {line.partition(":")[0] for line in lines[:-1]} == set(expected), done.err
    assert all(expected[line.partition(":")[0]] in line for line in lines[:-1])


def test_values_that_only_look_absurd(sheets):
    assert sheets(street(ground=[3, 2, 0, -0.5, -1])).status == 0
    cliff = street(ground=[262, 261, 260, 180, 179])
    assert refuses(sheets(cliff), "--trust-values")
    assert "Taken on trust" in sheets(cliff, flags=["--trust-values"]).assumed
    half = street().replace("261.200,260.170", "261.200,-9999")
    assert is_clean(sheets(half, flags=["--no-data=-9999"]))
    sketch = sheets(manholes(place=lambda n, x: f"{n * n},0"), pipes())
    assert (is_clean(sketch), "a sketch" in sketch.assumed) == (True, True)


def test_a_table_over_the_limit_is_refused_before_it_is_parsed(tmp_path, run_init, monkeypatch):
    monkeypatch.setattr(grids, "MAX_ROWS", 6)
    (tmp_path / "a.csv").write_text(street() + "\n,,,\n" * 9)
    assert is_clean(run_init(tmp_path / "a.csv"))
    monkeypatch.setattr(grids.csv, "reader", None)
    (tmp_path / "a.csv").write_text(street() + BODY)
    assert refuses(run_init(tmp_path / "a.csv"), "the limit is 6")


def test_no_librarys_warning_reaches_the_user(cli, monkeypatch):
    load = gpusewer.load
    monkeypatch.setattr(gpusewer, "load", lambda name: (np.log(np.zeros(1)), load(name))[1])
    done = cli("check", "grid-12")
    assert "divide" not in done.err
    assert "no existing design" in done.err


def test_a_blank_in_a_whole_flow_is_not_taken_for_none(sheets):
    for title, flags in (
        ("Design flow (l/s)", ()),
        ("Cumulative flow (l/s)", ()),
        ("Q (l/s)", ("--flows", "running-peak")),
    ):
        text = street(HEADER.replace("Inflow (L/s)", title), flows=[20, 40, "", 80])
        assert refuses(sheets(text, flags=flags), "row 4", "water comes from above")


def test_a_flow_that_is_worked_out_from_the_population_is_not_counted_twice(sheets):
    text = street(
        HEADER.replace("Inflow (L/s)", "Cum. flow (KLD),Cum. population"),
        flows=RUNNING,
        more=lambda n: f",{6 * RUNNING[n]}",
    )
    assert refuses(sheets(text), "count twice", "ignore=Cum. flow (KLD)")
    loads = sheets(text, flags=["--column", "ignore=Cum. flow (KLD)"]).problem.links.loads
    assert loads.sum(axis=0).tolist() == [0, 6 * 43, 0, 0]


@pytest.mark.parametrize(("infiltration", "total"), [([0.5, 1, 1.5, 2], 2), ([0.5] * 4, 2)])
def test_other_loads_need_not_run_with_the_flow(sheets, infiltration, total):
    header = HEADER.replace("Inflow (L/s)", "Flow (L/s),Infiltration (L/s)")
    done = sheets(street(header, flows=RUNNING, more=lambda n: f",{infiltration[n]}"), flags=["--flows", "running"])
    assert (is_clean(done), 1000 * done.problem.links.loads[:, 2].sum()) == (True, pytest.approx(total))


@pytest.mark.parametrize(
    ("title", "size"), [("Dia (mm)", 300), ("dia_mm", 300), ("Diam (m)", 0.3), ("Size", "300 mm PVC")]
)
def test_headers_whose_letters_run_together(sheets, title, size):
    text = street(
        f"{HEADER},{title},US IL (m),DS IL (m)", more=lambda n: f",{size},{GROUND[n] - 2},{GROUND[n + 1] - 2}"
    )
    assert existing_design(sheets(text).problem).diameter == pytest.approx(0.3)
    assert refuses(sheets(text.replace(f",{GROUND[0] - 2},", f",{GROUND[0] + 8},")), "row 2", "far from the ground")


def test_a_title_gives_the_unit(sheets):
    assert is_clean(sheets("All lengths and levels in feet\n" + street(BARE + "Inflow (L/s)", FOOT)))


def test_a_sheet_for_each_sewer(sheets):
    header, *rows = street().splitlines()
    parts = ("\n".join([f"Line {name}", header, *part]) for name, part in (("A", rows[:2]), ("B", rows[2:])))
    first, second = parts
    assert is_clean(sheets(first, second, flags=["--pipes", "*"]))
    assert re.search(r"table1.*row 4: ", sheets(first, second.replace("82.000", "x"), flags=["--pipes", "*"]).err)
