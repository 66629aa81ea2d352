"""Each preset against a calculation made here from first principles, with nothing of the package's hydraulics."""

import math

import pytest
from scipy.optimize import brentq

import gpusewer
from gpusewer.sources.presets import preset_names


def wetted(diameter, fill):
    angle = 2 * math.acos(1 - 2 * fill)
    area = diameter**2 / 8 * (angle - math.sin(angle))
    return area, area / (diameter * angle / 2)


def slope_for_velocity(diameter, flow, velocity, n):
    radius = wetted(diameter, brentq(lambda fill: wetted(diameter, fill)[0] - flow / velocity, 1e-6, 1))[1]
    return (velocity * n / radius ** (2 / 3)) ** 2


def slope_for_fill(diameter, flow, fill, n):
    area, radius = wetted(diameter, fill)
    return (flow * n / area / radius ** (2 / 3)) ** 2


def slope_for_shear(diameter, flow, n):
    fill = brentq(
        lambda fill: 9810 * wetted(diameter, fill)[1] * slope_for_fill(diameter, flow, fill, n) - 1.0, 0.01, 0.9
    )
    return slope_for_fill(diameter, flow, fill, n)


def colebrook_slope(diameter, flow, fill):
    area, radius = wetted(diameter, fill)

    def velocity(slope):
        root = math.sqrt(8 * 9.81 * radius * slope)
        return -2 * root * math.log10(0.0015 / (14.8 * radius) + 2.51 * 1.31e-6 / (4 * radius * root))

    return brentq(lambda slope: velocity(slope) - flow / area, 1e-5, 1)


# Preset, people, locked size in mm, design flow in m³/s, the flattest slope allowed, and the least cover.
CASES = [
    ("default", 1000, 200, q := 1000 * 0.160 / 86400 * 3.8, slope_for_velocity(0.2, q, 0.6, 0.013), 1.0),
    ("default", 10, 200, 10 * 0.160 / 86400 * (1 + 14 / 4.1), 0.004, 1.0),
    ("ten-states", 1000, 304.8, 1000 * 0.3785411784 / 86400 * 3.8, 0.0022, 0.9144),
    ("ten-states", 1000, 1219.2, 1000 * 0.3785411784 / 86400 * 3.8, (0.61 * 0.013 / 0.3048 ** (2 / 3)) ** 2, 0.9144),
    (
        "cpheeo",
        30_000,
        500,
        q := 30_000 * 0.108 / 86400 * 2.5,
        max(slope_for_velocity(0.5, q, 0.8, 0.013), slope_for_velocity(0.5, q / 2, 0.6, 0.013)),
        1.0,
    ),
    ("cpheeo", 100, 200, 100 * 0.108 / 86400 * 3, 0.004, 1.0),
    ("gb-50014", 48_000, 450, 0.1 * 1.9, slope_for_fill(0.45, 0.19, 0.65, 0.014), 0.7),
    ("gb-50014", 480, 300, 0.001 * 2.7, 0.003, 0.7),
    ("nbr-9649", 20, 150, 0.0015, slope_for_shear(0.15, 0.0015, 0.013), 0.9),
    ("dwa-a110", 19_200, 400, 0.1, colebrook_slope(0.4, 0.1, 0.8), 1.0),
    ("dwa-a110", 96, 200, 0.0005, 1 / 200, 1.0),
]


@pytest.mark.parametrize(("preset", "people", "size", "flow", "slope", "cover"), CASES)
def test_one_pipe_on_level_ground(tmp_path, cli, preset, people, size, flow, slope, cover):
    (sheet := tmp_path / "sheet.csv").write_text(
        f"pipe,from,to,length_m,ground_up_m,ground_down_m,population,lock_diameter_mm\np,a,b,100,10,10,{people},{size}\n"
    )
    assert cli("init", sheet, "--rules", preset, "--out", tmp_path / "problem").status == 0
    s = gpusewer.optimize(gpusewer.load(tmp_path / "problem"), backend="numpy")._audit._survey
    assert (s.flow[0], s.slope[0], s.cover_up[0]) == pytest.approx((flow, slope, cover), rel=1e-5)
    text = (tmp_path / "problem" / "problem.toml").read_text()
    assert "Indicative prices" in text
    assert ("secondary sources" in text) == (preset != "default")


def test_every_preset_has_a_case():
    assert {case[0] for case in CASES} == set(preset_names())
