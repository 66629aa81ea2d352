"""What OpenStreetMap's tags say of a line or an outline, in whichever form they were downloaded."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpusewer.errors import Remark, counted
from gpusewer.io.cells import clean_text
from gpusewer.sources.draft import Log
from gpusewer.sources.gis_layers import Layer, outlines

Tags = dict[str, str]

_NO_SEWER = {
    *("motorway", "motorway_link", "motorroad", "raceway", "busway", "bus_guideway", "escape"),
    *("footway", "path", "cycleway", "steps", "bridleway", "corridor", "platform", "elevator", "via_ferrata", "track"),
    *("construction", "proposed", "abandoned", "razed", "parking_aisle", "driveway", "drive-through"),
}
_NOT_STREETS = (
    "waterway",
    "railway",
    "aerialway",
    "aeroway",
    "power",
    "barrier",
    "boundary",
    "natural",
    "man_made",
    "route",
    "landuse",
    "leisure",
    "building",
)
# Geofabrik's Shapefiles put every kind of line under "fclass".
_OTHER_CLASSES = {
    "river",
    "stream",
    "canal",
    "drain",
    "rail",
    "light_rail",
    "subway",
    "tram",
    "narrow_gauge",
    "monorail",
}
_NOT_LIVED_IN = {"no", "garage", "garages", "carport", "shed", "roof", "greenhouse", "barn", "ruins", "construction"}
_KEYS = {"highway", "fclass", "service", "motorroad", "bridge", "tunnel", "layer", *_NOT_STREETS}
_NO = ("", "no", "f", "false", "0", "building_passage", "culvert")
_PACKED_PAIR = re.compile(r'"([^"]+)"\s*(?:=>|:)\s*"([^"]*)"')  # as GDAL packs them, or as JSON
_FIRST_WORD = re.compile(r"[\w-]+")  # of a list, such as "['residential', 'tertiary']"


def tags_of(layer: Layer) -> list[Tags]:
    found: list[Tags] = [{} for _ in layer.shapes]
    for field, cells in layer.fields.items():
        key = field.lower()
        for tags, cell in zip(found, cells, strict=True) if key in ("other_tags", "tags", *_KEYS) else ():
            text = clean_text(cell).replace("'", '"')
            for name, value in _PACKED_PAIR.findall(text) if key.endswith("tags") else [(key, text)]:
                if word := _FIRST_WORD.search(value.lower()):
                    tags[name] = word[0]
    return found


def is_tagged(layer: Layer) -> bool:
    return any("highway" in tags or "fclass" in tags for tags in tags_of(layer))


def _why_no_sewer(tags: Tags, along: Sequence[str]) -> str:
    kind = tags.get("highway") or tags.get("fclass", "")
    if not kind:
        return next((f"{key}={tags[key]}" for key in _NOT_STREETS if tags.get(key, "no") not in ("no", *along)), "")
    kind = "track" if kind.startswith("track_grade") else kind
    kind = tags["service"] if tags.get("service") in _NO_SEWER else kind
    kind = "motorroad" if tags.get("motorroad") == "yes" else kind
    return kind if kind in _NO_SEWER | _OTHER_CLASSES and kind not in along else ""


def _is_off_the_ground(tags: Tags) -> bool:
    has_layer = bool(re.fullmatch(r"-?[1-9]", tags.get("layer", ""))) and "tunnel" not in tags
    return tags.get("bridge", "") not in _NO or tags.get("tunnel", "") not in _NO or (has_layer and "highway" in tags)


def streets_for_sewers(
    layer: Layer, lines: np.ndarray, along: Sequence[str], log: Log
) -> tuple[np.ndarray, np.ndarray]:
    """Of `lines`, which are the layer's: those that may have a sewer, and whether each is a bridge or a tunnel."""
    tags, by_reason = tags_of(layer), defaultdict(list)
    is_osm = any("osm_id" in field.lower() for field in layer.fields) and any("highway" in each for each in tags)
    for row, each in enumerate(tags):
        by_reason[_why_no_sewer(each, along) or "no highway" * (is_osm and "highway" not in each)].append(row)
    kept = by_reason.pop("", [])
    for reason, rows in sorted(by_reason.items()):
        cure = f" --along {reason.rpartition('=')[2]} takes them in." * (reason != "no highway")
        text = f"{layer.name}: {counted(len(rows), 'line')} tagged {reason}.{cure}"
        log.left_out.append(Remark(text, shapes=outlines(lines[rows])))
    off_the_ground = np.array([_is_off_the_ground(tags[row]) for row in kept], dtype=bool)
    if off_the_ground.any():
        text = f"Bridges and tunnels meet no street that they cross: {off_the_ground.sum():,}. A sewer there follows the ground."
        log.assumed.append(Remark(text, shapes=outlines(lines[kept][off_the_ground])))
    return lines[kept], off_the_ground


def has_building_tags(layer: Layer) -> bool:
    return any("building" in tags or tags.get("fclass") == "building" for tags in tags_of(layer))


def lived_in(layer: Layer, log: Log) -> Layer:
    """Without the outlines that its tags show to be no building, or one that makes no sewage."""
    tags = tags_of(layer)
    if not any("building" in each for each in tags):
        return layer
    keeps = np.array([each.get("building", "no") not in _NOT_LIVED_IN for each in tags])
    if not keeps.all():
        log.left_out.append(
            f"{layer.name}: {counted(int((~keeps).sum()), 'feature')}, as a shed, a garage or no building."
        )
    return layer.only(np.flatnonzero(keeps))
