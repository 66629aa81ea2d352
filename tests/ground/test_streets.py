"""From streets and terrain, on made-up ground."""

import re

import numpy as np
import pytest
import shapely

import gpusewer
from gpusewer.sources.presets import preset_names
from tests.support.site import rows
from tests.support.sources import ORIGIN, write_layer, write_town

STREET = [[(0, 0), (400, 0)]]


def bump(x, middle, width):
    return np.exp(-(((x - middle) / width) ** 2))


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_crosses_a_bank_and_pumps_over_a_ridge(tmp_path, design, cli, preset):
    def ground(x, y):
        return 50 + 0.004 * x + 5 * np.tanh((x - 100) / 14) + 18 * bump(x, 420, 90)

    site = design(write_town(tmp_path / "town", [[(0, 0), (720, 0)]], ground), "--rules", preset)
    site.assert_buildable(least={"gb-50014": 0.7, "nbr-9649": 0.9, "ten-states": 0.9144}.get(preset, 1))
    assert (len(site.mains), len(site.pumps), site.summary["waivers"]) == (1, 1, [])
    assert (done := cli("verify", site.folder)).status == 0, done.out


def test_a_manhole_stands_in_a_ditch_and_none_is_added_on_even_ground(tmp_path, design):
    site = design(write_town(tmp_path / "town", STREET, lambda x, y: 50 + 0.02 * x - 2 * bump(x, 150, 16)))
    site.assert_buildable()
    along = np.array([place[0] for place in site.place.values()]) - ORIGIN[0]
    assert np.abs(along - 150).min() < 2
    assert np.diff(np.sort(along[along > 200])).min() > 60
    assert "manholes only" not in site.out


def test_curves_and_near_junctions_give_no_tiny_spans(tmp_path, design):
    turn = np.linspace(0, 1.5 * np.pi, 200)
    hairpin = np.column_stack([200 + 12 * np.sin(turn), 12 - 12 * np.cos(turn)])[:134]
    streets = [
        [(0, 0), *hairpin, (130, 24)],
        [(60, 0), (60, 80)],
        [(64, 0), (64, -80)],
        [(67.5, 0), (110, 70)],
        [(150, 0), (150, -5)],
    ]
    site = design(write_town(tmp_path / "town", streets, lambda x, y: 50 + 0.01 * x + 0.02 * np.abs(y)))
    site.assert_buildable()
    assert min(map(site.length, site.pipes)) >= 10
    drawn = shapely.MultiLineString([ORIGIN + np.array(street) for street in streets])
    for pipe in site.pipes:  # within half a road's width
        assert drawn.distance(shapely.Point((site.place[pipe["from"]] + site.place[pipe["to"]]) / 2)) < 4


def test_open_ground_and_empty_streets_get_a_pipe_only_for_water(tmp_path, design):
    streets = [[(0, 0), (300, 0)], [(0, 60), (100, 60)], [(330, 0), (420, 0)]]
    houses = [(x, 4) for x in (20, 60, 350, 400)]
    site = design(write_town(tmp_path / "town", streets, lambda x, y: 50 + 0.01 * x - 0.05 * y, houses))
    site.assert_buildable()
    assert sum(map(site.length, site.pipes)) == pytest.approx(420, abs=0.01)
    assert site.pumps == []


def test_a_cliff_gets_a_waiver_that_is_listed_everywhere(tmp_path, design, cli):
    site = design(write_town(tmp_path / "town", STREET, lambda x, y: 50 + 0.01 * x + 9 * np.tanh((x - 200) / 5)))
    site.assert_buildable()
    waived = {waiver["pipe"] for waiver in site.summary["waivers"]}
    assert 1 <= len(waived) <= 2
    assert waived <= {
        row["pipe"] for row in rows(site.folder / "pipes.csv") if any(row[key] for key in row if "waived" in key)
    }
    for text in (site.out, cli("check", site.folder).out, (site.folder / "report.html").read_text(encoding="utf-8")):
        assert "very rule is kept but for" in text
        assert all(f"on pipe {pipe}, where the limit is" in text for pipe in waived)


def town_on_a_bank(folder, height):
    streets = [[(0, y), (450, y)] for y in (0, 90, 180)] + [[(x, 0), (x, 180)] for x in range(0, 451, 90)]
    return write_town(folder, streets, lambda x, y: 20 + 0.005 * x + 0.003 * y + height / 2 * np.tanh((x - 225) / 4))


def test_a_waiver_that_cannot_be_avoided_buys_no_stations(tmp_path, design, cli):
    site = design(town_on_a_bank(tmp_path / "town", 25))
    site.assert_buildable()
    assert site.pumps == []
    options = "--runs", 2, "--alternatives", 3, "--round-mm", 10, "--evaluations", 20_000
    assert (done := cli("optimize", tmp_path / "problem", *options, "--out", tmp_path / "more")).status == 0, done.err
    more = gpusewer.load_result(tmp_path / "more")
    assert more.design.invert_up * 100 == pytest.approx((more.design.invert_up * 100).round())
    assert [gpusewer.check(more.problem, each).feasible for _, each in more.alternatives] == [True] * 3


def test_the_conventional_design_builds_no_station_where_water_runs_downhill(tmp_path, design):
    site = design(town_on_a_bank(tmp_path / "town", 6))
    assert (site.pumps, site.summary["waivers"]) == ([], [])
    assert 0 < float(re.search(r"That is ([\d.]+)% cheaper", site.out)[1]) < 5


def test_a_rough_survey_adds_no_manholes(tmp_path, design):
    noise = np.random.default_rng(1).normal
    site = design(write_town(tmp_path / "town", STREET, lambda x, y: noise(50 + 0.01 * x, 0.35), cell=1))
    site.assert_buildable()
    assert len(site.pipes) <= 6


def test_a_climb_too_high_for_one_pump_is_made_in_stages(tmp_path, design, cli):
    houses = [(20, 4), (1480, 4)]
    site = design(
        write_town(tmp_path / "town", [[(0, 0), (1500, 0)]], lambda x, y: 50 + 90 * bump(x, 750, 380), houses, cell=5)
    )
    site.assert_buildable()
    assert site.summary["waivers"] == []
    assert 2 <= len(site.mains) == len(site.pumps) <= 3
    assert max(float(main["pump_height_m"]) for main in site.mains) <= 60
    assert (done := cli("verify", site.folder)).status == 0, done.out


@pytest.mark.parametrize("layout", ["all-links", "spanning-tree"])
@pytest.mark.parametrize("seed", range(3))
def test_rough_ground_at_random(tmp_path, design, seed, layout):
    waves = np.random.default_rng(seed).uniform([-1, -1, 0], [1, 1, 6], (6, 3))

    def ground(x, y):
        return 80 + sum(9 / k * np.sin(k * (a * x + b * y) / 110 + phase) for k, (a, b, phase) in enumerate(waves, 1))

    streets = [line for at in range(0, 400, 120) for line in ([(0, at), (360, at)], [(at, 0), (at, 360)])]
    houses = np.random.default_rng(seed).uniform(0, 360, (40, 2))
    site = design(write_town(tmp_path / "town", streets, ground, houses, outfall=(-15, 40)), "--layout", layout)
    site.assert_buildable()
    assert len(site.summary["waivers"]) <= 2


def test_drawn_pipes_take_the_ground_between_their_manholes_from_the_terrain(tmp_path, cli):
    town = write_town(tmp_path / "town", [[(0, 0), (100, 0)]], lambda x, y: 50 + 0.01 * x - 2 * bump(x, 30, 10))
    (folder := tmp_path / "survey").mkdir()
    ends = ORIGIN + np.array([(0, 0), (100, 0)])
    write_layer(folder / "manholes.gpkg", shapely.points(ends), {"node": ["low", "high"], "ground_m": [50.1, 51.1]})
    pipe = {"pipe": ["p"], "from": ["high"], "to": ["low"], "inflow_lps": [1.0]}
    write_layer(folder / "pipes.gpkg", [shapely.LineString(ends)], pipe)
    assert cli("init", folder, "--terrain", town / "dem.tif", "--out", tmp_path / "problem").status == 0
    profile = gpusewer.load(tmp_path / "problem").profiles
    assert profile.chainage[profile.ground.argmin()] == pytest.approx(70, abs=1.5)
    assert profile.ground.min() == pytest.approx(50.1 + 0.3 - 2, abs=0.04)
