"""The rule presets, and the problem file that one becomes. Its comments are kept, so that it is easy to edit."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from gpusewer.errors import choose

_FOLDER = Path(__file__).parent.parent / "presets"
_PRICES = """
# Indicative prices, fit only for comparing designs. Put your own in their place.
[cost]
pipe = "45 + 260 * D + 330 * D**2 + (0.8 + D) * (22 * depth + 5 * depth**2)"
manhole = "max(1, ceil(L / {spacing})) * (1400 + 1500 * D + 650 * depth + 60 * depth**2)"
rising_main = "35 + 240 * D + 330 * D**2 + (0.6 + D) * (22 * depth + 5 * depth**2)"
drop = "500 + 400 * height"
pump = "120000 + 900000 * Q**0.7"
pump_operation = "120000 * Q * height"
"""
_STORM = """# An indicative IDF curve, in mm/h for a duration t in minutes. Put your own in its place.
intensity_mm_h = "900 / (t + 10)**0.8"
inlet_time_min = 10
travel_velocity = 1.0
"""


@dataclass(frozen=True)
class Preset:
    name: str
    title: str
    units: str
    spacing: str  # between manholes, in m; a formula in D
    sections: str  # [flow] and [rules], as text

    @property
    def caveat(self) -> str:
        origin = (
            "" if self.name == "default" else " Its figures come from secondary sources, not from the code's own text."
        )
        return f"Rules: {self.title}.{origin} The catalogue and the prices are indicative."

    def problem_text(self, head: dict[str, Any], storm: bool, pumps: bool = True) -> str:
        sections = self.sections.replace("[flow]\n", "[flow]\n" + _STORM * storm)
        sections = sections if pumps else sections.replace("\npumps = true", "\npumps = false")
        return f"{tomli_w.dumps(head)}\n# {self.caveat}\n{sections}{_PRICES.format(spacing=self.spacing)}"


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load_preset(name: str) -> Preset:
    text = (_FOLDER / f"{choose('preset', name, preset_names())}.toml").read_text(encoding="utf-8")
    keys = tomllib.loads(text)
    return Preset(name, keys["title"], keys.get("units", "si"), keys["manhole_spacing"], text[text.index("[flow]") :])
