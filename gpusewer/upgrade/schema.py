"""The keys of an upgrade problem's file."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field

from gpusewer.errors import InputError
from gpusewer.io.schema import AboveZero, AtLeastZero, Catalogue, Section, Text, in_si, require_known_format, validated


class NetworkKeys(Section):
    swmm: str
    swmm_files: str | None = None


class RuleKeys(Section):
    diameters_mm: Catalogue
    min_cover: AtLeastZero = 0.0
    min_freeboard: AtLeastZero = 0.0
    may_narrow: bool = False
    locked: list[str] = []
    may_flood: list[str] = []
    max_outflow_lps: dict[str, AtLeastZero] = {}
    tanks_m3: dict[str, Catalogue] = {}


class CostKeys(Section):
    pipe: Text
    manhole: Text = 0.0
    tank: Text = 0.0


class StormKeys(Section):
    name: str = ""
    series: str | None = None
    values: Literal["intensity", "volume", "cumulative"] | None = None
    interval_min: AboveZero | None = None
    factor: AboveZero = 1.0


class UpgradeKeys(Section):
    format: int = 1
    kind: Literal["upgrade"]
    name: str = ""
    currency: str = ""
    units: Literal["si", "us"] = "si"
    assumptions: list[str] = []
    network: NetworkKeys
    rules: RuleKeys
    cost: CostKeys
    storms: Annotated[list[StormKeys], Field(min_length=1, max_length=100)] = [StormKeys()]


_SECTIONS: dict[str, type[Section]] = {"network": NetworkKeys, "rules": RuleKeys, "cost": CostKeys, "storms": StormKeys}


def parse_upgrade_keys(document: dict[str, Any], source: str) -> UpgradeKeys:
    require_known_format(document.get("format", 1), source)
    document = {name: in_si(name, value, source) for name, value in document.items()}
    if "rules" in document:
        document["rules"] = in_si("engine", document["rules"], source)  # for min_freeboard_ft
    keys = validated(UpgradeKeys, _SECTIONS, document, source)
    if keys.format < 2:
        raise InputError(f"{source}: an upgrade problem needs format = 2 at the top of the file")
    return keys
