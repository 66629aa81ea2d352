"""The shared cases, at the defaults."""

import numpy as np
import pytest

import gpusewer
from tests.support.site import rows


def test_dip(design, real_data):
    site = design(real_data / "cases" / "ground" / "dip")
    site.assert_buildable()
    assert (site.pumps, site.summary["waivers"]) == ([], [])


def test_steep(design, real_data):
    site = design(real_data / "cases" / "ground" / "steep")
    site.assert_buildable()
    assert (site.pumps, site.summary["waivers"]) == ([], [])
    assert len(site.sewers) > 3


def test_empty_road(design, real_data):
    site = design(real_data / "cases" / "ground" / "empty-road")
    site.assert_buildable()
    assert max(site.place[pipe[end]][0] for pipe in site.pipes for end in ("from", "to")) < 500_181
    assert site.pumps == []


def test_ridge(design, real_data):
    site = design(real_data / "cases" / "ground" / "ridge")
    site.assert_buildable()
    (main,) = site.mains
    assert site.pumps == [main]
    assert site.place[main["from"]][0] >= 500_900
    assert site.place[main["to"]][0] <= 500_545
    way = np.linspace(site.place[main["from"]], site.place[main["to"]], 500)
    assert float(main["pump_height_m"]) > np.ptp(site.ground(way)[way[:, 0] > 500_540]) > 20


def test_hills(design, real_data):
    site = design(real_data / "cases" / "ground" / "hills")
    site.assert_buildable()
    assert site.summary["waivers"] == []
    assert 2 <= len(site.pumps) <= 6
    served = {row["pipe"] for row in rows(site.folder / "pipes.csv") if row["population"]}
    assert served <= {pipe["pipe"] for pipe in site.sewers}


def test_a_real_settlement(design, real_data, cli):
    site = design(real_data / "gis" / "pysewer-small")
    site.assert_buildable(tolerance=0.1)
    assert len(site.summary["waivers"]) <= 0.01 * len(site.pipes)
    assert np.mean([site.length(pipe) < 10 for pipe in site.sewers]) <= 0.05
    assert (done := cli("verify", site.folder)).status == 0, done.out


@pytest.mark.parametrize(("case", "most"), [("no-design", 206_871), ("dear-drops", 218_179), ("dear-casing", 195_836)])
def test_sizing(real_data, host, case, most):
    result = gpusewer.optimize(gpusewer.load(real_data / "cases" / "sizing" / case), backend=host)
    assert (result.method, result.feasible) == ("exact", True)
    assert 0.99 * result.cost < result.lower_bound <= result.cost <= most


def test_the_town_keeps_its_cost_and_claims_a_modest_saving(tmp_path, real_data, cli, compiler):
    summary = cli("optimize", real_data / "cases" / "town", "--out", tmp_path).out
    assert "Cost 16,176,979 EUR" in summary
    assert 0 < float(summary.partition("That is ")[2].partition("% cheaper than a conventional")[0]) < 15
