"""Units by their suffixes, as factors to SI, and the units in which results are shown."""

from __future__ import annotations

from dataclasses import dataclass

FOOT = 0.3048
SURVEY_FOOT = 1200 / 3937  # US; 2 parts in a million longer, which is over a metre in a state plane coordinate
INCH = 0.0254
GALLON = 3.785411784e-3  # US
ACRE = 0.40468564224  # ha
DAY = 86_400


def _spelled(*entries: tuple[str, float]) -> dict[str, float]:
    return {spelling: factor for spellings, factor in entries for spelling in spellings.split()}


# Spellings are lower case, with nothing but letters and digits: "m³/s" is "m3s".
LENGTH = _spelled(
    ("m metre metres meter meters lm maod masl mamsl mahd mod", 1.0),
    ("mm millimetre millimetres millimeter millimeters", 1e-3),
    ("cm", 1e-2),
    ("km", 1e3),
    ("ft feet foot lf linft ftmsl ftnavd ftnavd88", FOOT),
    ("usft ftus ussurveyfoot ussurveyfeet", SURVEY_FOOT),
    ("in inch inches", INCH),
)
FLOW = _spelled(
    ("lps ls lsec", 1e-3),
    ("m3s cms m3sec cumec cumecs", 1.0),
    ("m3h m3hr cumhr", 1 / 3600),
    ("m3d m3day cmd cumday kld", 1 / DAY),
    ("lpd ld lday", 1e-3 / DAY),
    ("lpm lmin", 1e-3 / 60),
    ("mld", 1e3 / DAY),
    ("cfs ft3s", FOOT**3),
    ("gpm galmin", GALLON / 60),
    ("gpd galday", GALLON / DAY),
    ("mgd", 1e6 * GALLON / DAY),
)
AREA = _spelled(
    ("ha hectares", 1.0), ("m2 sqm", 1e-4), ("km2", 100.0), ("ac acre acres", ACRE), ("ft2 sqft", ACRE / 43_560)
)


@dataclass(frozen=True)
class Unit:
    label: str
    suffix: str
    factor: float  # to SI
    decimals: int

    def show(self, value: float) -> str:
        return f"{value / self.factor:,.{self.decimals}f}"


SHOWN = {
    "si": {
        "length": Unit("m", "m", 1.0, 1),
        "level": Unit("m", "m", 1.0, 3),
        "diameter": Unit("mm", "mm", 1e-3, 0),
        "flow": Unit("L/s", "lps", 1e-3, 1),
        "velocity": Unit("m/s", "mps", 1.0, 2),
        "volume": Unit("m³", "m3", 1.0, 1),
    },
    "us": {
        "length": Unit("ft", "ft", FOOT, 1),
        "level": Unit("ft", "ft", FOOT, 2),
        "diameter": Unit("in", "in", INCH, 0),
        "flow": Unit("cfs", "cfs", FOOT**3, 3),
        "velocity": Unit("ft/s", "fps", FOOT, 2),
        "volume": Unit("ft³", "ft3", FOOT**3, 0),
    },
}
