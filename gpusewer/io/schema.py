"""The keys of the problem file."""

from __future__ import annotations

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gpusewer.errors import InputError, did_you_mean
from gpusewer.model.problem import MAX_DIAMETERS, LayoutKind
from gpusewer.model.units import FOOT, GALLON, INCH

FORMAT = 2  # the newest; every earlier one is read too
UPGRADE = "upgrade"  # the `kind` of a problem that has keys of its own
KEYS_OF_FORMAT_2 = {
    "network": ("ground",),
    "rules": (
        "min_lift",
        "waivers",
        "rising_main_diameters_mm",
        "rising_main_min_velocity",
        "rising_main_max_velocity",
        "max_head",
        "hazen_williams_c",
    ),
    "cost": ("rising_main",),
    "engine": ("min_freeboard", "routing_step", "surcharge_method", "inertial_damping", "start_levels"),
}
_MAIN_SIZES = (80, 100, 125, 150, 200, 250, 300, 350, 400, 500, 600, 700, 800, 1000, 1200, 1500, 2000)  # mm

Text = float | str  # a number or a formula
AtLeastZero = Annotated[float, Field(ge=0)]
AboveZero = Annotated[float, Field(gt=0)]
Catalogue = Annotated[list[AboveZero], Field(min_length=1, max_length=MAX_DIAMETERS)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


Keys = TypeVar("Keys", bound=Section)


class NetworkKeys(Section):
    nodes: str
    pipes: str
    ground: str | None = None
    layout: LayoutKind = "fixed"
    crs: str = ""
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    existing: str | None = None
    swmm: str | None = None
    swmm_files: str | None = None


class FlowKeys(Section):
    peak_factor: Text = 1.0
    per_person_lpd: AtLeastZero = 0.0
    return_factor: AtLeastZero = 1.0
    min_flow_lps: AtLeastZero = 0.0
    intensity_mm_h: Text = 0.0
    inlet_time_min: AboveZero = 5.0
    travel_velocity: AboveZero = 1.0


class RuleKeys(Section):
    diameters_mm: Catalogue
    manning_n: Text = 0.013
    roughness_mm: Text | None = None
    min_velocity: Text | None = None
    max_velocity: Text | None = None
    min_full_velocity: Text | None = None
    low_flow: Text | None = None
    min_low_velocity: Text | None = None
    min_shear: Text | None = None
    min_fill: Text = 0.0
    max_fill: Text = 0.82
    min_slope: Text | None = None
    max_slope: Text | None = None
    min_cover: Text = 0.0
    max_cover: Text | None = None
    outfall_cover: Text | None = None
    junction: Literal["invert", "crown"] = "invert"
    pumps: bool = False
    max_lift: AtLeastZero | None = None
    drop_threshold: AtLeastZero = 0.6
    max_drop: AtLeastZero | None = None
    min_lift: AtLeastZero = 0.25
    waivers: bool = False
    rising_main_diameters_mm: Catalogue = list(_MAIN_SIZES)
    rising_main_min_velocity: AtLeastZero = 0.6
    rising_main_max_velocity: AboveZero = 2.5
    max_head: AboveZero | None = None
    hazen_williams_c: AboveZero = 120.0


class CostKeys(Section):
    pipe: Text
    manhole: Text = 0.0
    manholes: Literal["per-node", "per-pipe"] = "per-node"
    drop: Text = 0.0
    pump: Text = 0.0
    pump_operation: Text = 0.0
    maintenance: AtLeastZero = 0.0
    rising_main: Text | None = None


class EngineKeys(Section):
    min_freeboard: AtLeastZero = 0.0
    routing_step: AboveZero | None = None
    surcharge_method: Literal["SLOT", "EXTRAN"] | None = None
    inertial_damping: Literal["NONE", "PARTIAL", "FULL"] | None = None
    start_levels: dict[str, float] = {}


class ProblemKeys(Section):
    format: int = 1
    name: str = ""
    currency: str = ""
    units: Literal["si", "us"] = "si"
    assumptions: list[str] = []
    network: NetworkKeys
    flow: FlowKeys = FlowKeys()
    rules: RuleKeys
    cost: CostKeys
    engine: EngineKeys = EngineKeys()


SECTIONS: dict[str, type[Section]] = {
    "network": NetworkKeys,
    "flow": FlowKeys,
    "rules": RuleKeys,
    "cost": CostKeys,
    "engine": EngineKeys,
}
_LEVELS = ("min_cover", "max_cover", "outfall_cover", "max_lift", "drop_threshold", "max_drop")
_LEVELS_OF_FORMAT_2 = ("min_lift", "max_head")
_VELOCITIES = ("min_velocity", "max_velocity", "min_full_velocity", "min_low_velocity")
_MAIN_VELOCITIES = ("rising_main_min_velocity", "rising_main_max_velocity")
# For each section: the key in US units → its SI key, and the factor to it.
_US_KEYS = {
    "rules": {f"{key}_ft": (key, FOOT) for key in (*_LEVELS, *_LEVELS_OF_FORMAT_2)}
    | {f"{key}_fps": (key, FOOT) for key in (*_VELOCITIES, *_MAIN_VELOCITIES)}
    | {"rising_main_diameters_in": ("rising_main_diameters_mm", 1000 * INCH)}
    | {"diameters_in": ("diameters_mm", 1000 * INCH), "roughness_in": ("roughness_mm", 1000 * INCH)},
    "engine": {"min_freeboard_ft": ("min_freeboard", FOOT)},
    "flow": {
        "per_person_gpd": ("per_person_lpd", 1000 * GALLON),
        "min_flow_cfs": ("min_flow_lps", 1000 * FOOT**3),
        "intensity_in_h": ("intensity_mm_h", 1000 * INCH),
        "travel_velocity_fps": ("travel_velocity", FOOT),
    },
}


def parse_keys(document: dict[str, Any], source: str) -> ProblemKeys:
    require_known_format(document.get("format", 1), source)
    document = {name: in_si(name, value, source) for name, value in document.items()}
    keys = validated(ProblemKeys, SECTIONS, document, source)
    for section, names in KEYS_OF_FORMAT_2.items():
        given = [name for name in names if name in getattr(keys, section).model_fields_set]
        if given and keys.format < 2:
            raise InputError(f"{source}: {section}.{given[0]} needs format = 2 at the top of the file")
    return keys


def validated(whole: type[Keys], sections: dict[str, type[Section]], document: dict[str, Any], source: str) -> Keys:
    try:
        return whole.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_describe(first, whole, sections)}") from None


def require_known_format(stated: object, source: object) -> None:
    if stated not in range(1, FORMAT + 1):
        raise InputError(f"{source}: format is {stated!r}, but this gpusewer reads formats 1 to {FORMAT}")


def in_si(section: str, keys: Any, source: str) -> Any:
    if section not in _US_KEYS or not isinstance(keys, dict):
        return keys
    keys = dict(keys)
    for us_key, (key, factor) in _US_KEYS[section].items():
        if us_key in keys:
            if key in keys:
                raise InputError(f"{source}: {section}.{key} and {section}.{us_key} say the same thing; keep one")
            keys[key] = _scaled(keys.pop(us_key), factor)
    return keys


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [_scaled(entry, factor) for entry in value]
    if isinstance(value, str):
        return f"{factor:.12g} * ({value}\n)"
    return round(value * factor, 12) if type(value) in (int, float) else value


def _describe(error: Any, whole: type[Section], sections: dict[str, type[Section]]) -> str:
    place = error["loc"]
    section = place[0] if place[0] in sections and len(place) > 1 else None
    is_in_a_list = len(place) > 2 and isinstance(place[1], int)
    key = f"{place[0]}.{place[2]}" if is_in_a_list else ".".join(map(str, place[: 2 if section else 1]))
    if error["type"] == "extra_forbidden":
        own = [*(sections[section] if section else whole).model_fields, *_US_KEYS.get(section or "", ())]
        word = str(place[-1])
        homes = [name for name, keys in sections.items() if word in keys.model_fields]
        return f'"{key}" is not a known key.' + (
            f" It belongs under [{homes[0]}]." if homes else did_you_mean(word, own)
        )
    if error["type"] == "missing":
        return f'"{key}" is required'
    return f'"{key}" is {str(error["input"])[:60]!r}: {error["msg"].replace("Input", "it")}'
