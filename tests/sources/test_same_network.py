import numpy as np
import openpyxl
import pytest
import shapely

import gpusewer
from tests.support.sources import NODES, ORIGIN, PIPES, swmm_text, write_layer


def tables(feet=False):
    length, flow = (0.3048, 28.316846592) if feet else (1, 1)
    nodes = [("Manhole", "Ground (ft)", "Inflow (cfs)") if feet else ("node", "ground_m", "inflow_lps")]
    pipes = [("ID", "US Node", "DS Node", "LENGTH [ft]") if feet else ("pipe", "from", "to", "length_m")]
    return nodes + [(name, ground / length, inflow / flow) for name, _, _, ground, _, inflow in NODES], pipes + [
        (*pipe, 100 / length) for pipe in PIPES
    ]


def as_csv(folder, feet=False):
    for name, rows in zip(("Schächte.csv", "my pipes.csv"), tables(feet), strict=True):
        (folder / name).write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
    return folder


def as_workbook(folder, one_sheet=False):
    book, (nodes, pipes) = openpyxl.Workbook(), tables()
    if one_sheet:
        at = {name: (ground, inflow) for name, ground, inflow in nodes[1:]}
        pipes = [(*pipes[0], "US GL (m)", "DS GL (m)", "Inflow (L/s)")] + [
            (*row, at[row[1]][0], at[row[2]][0], at[row[1]][1]) for row in pipes[1:]
        ]
    for rows in [pipes] + [nodes] * (not one_sheet):
        sheet = book.create_sheet()
        for row in [("Town",), (), *rows]:
            sheet.append(row)
    book.save(folder / "net work.xlsx")
    return folder / "net work.xlsx"


def as_swmm(folder, *options):
    (folder / "modèle.inp").write_text(swmm_text(*options), encoding="cp1252")
    return folder / "modèle.inp"


def as_gis(folder, suffix):
    place = {name: ORIGIN + np.array([x, y]) for name, x, y, *_ in NODES}
    manholes = {"node": list(place), "ground_m": [row[3] for row in NODES], "inflow_lps": [row[5] for row in NODES]}
    for layer, shapes, fields in (
        ("manholes", shapely.points(list(place.values())), manholes),
        (
            "pipes",
            shapely.linestrings([[place[start], place[end]] for _, start, end in PIPES]),
            {"pipe": [row[0] for row in PIPES]},
        ),
    ):
        write_layer(folder / f"{'réseau' if suffix == 'gpkg' else layer}.{suffix}", shapes, fields, layer=layer)
    return folder


@pytest.mark.parametrize(
    "source",
    [
        (as_csv, True),
        (as_workbook,),
        (as_workbook, True),
        *(
            (as_swmm, units, ("DEPTH", "ELEVATION")[place % 2])
            for place, units in enumerate(("CFS", "GPM", "MGD", "CMS", "LPS", "MLD"))
        ),
        *((as_gis, suffix) for suffix in ("gpkg", "shp", "geojson")),
    ],
    ids=lambda source: "-".join([source[0].__name__, *map(str, source[1:])]),
)
def test_every_kind_of_source_gives_the_same_design(tmp_path, cli, source):
    def design(name, write, *options):
        (folder := tmp_path / f"{name} é").mkdir()
        done = cli("init", write(folder, *options), "--out", tmp_path / f"{name} ü")
        assert done.status == 0, done.err
        assert all(title in done.out for title in ("Read:", "Assumed:", "Left out:"))
        return gpusewer.optimize(gpusewer.load(tmp_path / f"{name} ü"), backend="numpy").design

    expected, found = design("clean", as_csv), design("other", *source)
    assert (found.pipes, found.from_nodes, found.to_nodes) == (expected.pipes, expected.from_nodes, expected.to_nodes)
    for column in ("diameter", "invert_up", "invert_down"):
        assert getattr(found, column) == pytest.approx(getattr(expected, column), abs=1e-6)


def test_us_units_in_and_out(tmp_path, cli):
    cli("init", as_csv(tmp_path, feet=True), "--rules", "ten-states", "--out", tmp_path / "problem")
    assert "4 pipes, 1,312.3 ft" in cli("optimize", tmp_path / "problem", "--out", tmp_path / "result").out
    assert "diameter_in,invert_up_ft" in (tmp_path / "result" / "design.csv").read_text()


def test_nothing_is_dropped_or_guessed_in_silence(tmp_path, cli):
    (tmp_path / "n.csv").write_text(
        "node,ground,population,material\na,12,500,clay\nb,11,100,\nc,11.5,,\nd,10,,\nspare,9,,\n"
    )
    (tmp_path / "p.csv").write_text("pipe,from,to,length_m\n1,a,c,50\n2,a,b,50\n3,b,d,50\n4,c,d,50\n")
    out = cli("init", tmp_path / "n.csv", tmp_path / "p.csv", "--out", tmp_path / "problem").out
    assumed, left_out = out.partition("Assumed:")[2].split("Left out:")
    assert all(words in assumed for words in ("read as metres", "is one: d", '("cut"): 1', "indicative"))
    assert all(words in left_out for words in ('"material"', "spare"))
    assert "spare" in " ".join(gpusewer.load(tmp_path / "problem").assumptions)
    assert "not empty" in cli("init", tmp_path / "n.csv", tmp_path / "p.csv", "--out", tmp_path / "problem").err
