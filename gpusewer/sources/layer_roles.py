"""What each map layer is: as the user says, or else as its fields, its name and its shapes suggest."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpusewer.errors import InputError, did_you_mean, some_of
from gpusewer.sources.draft import Request
from gpusewer.sources.gis_layers import Layer, read_layers, shapely
from gpusewer.sources.osm_tags import has_building_tags, is_tagged

POINTS, LINES, OUTLINES = range(3)
NO_LAYER = "none"
_NAMES = {
    "pipes": "pipe|sewer|gravity|main|conduit",
    "streets": "street|road|highway|cent(er|re)line",
    "manholes": "manhole|node|junction|structure",
    "buildings": "building|house|home|address|dwelling",
    "outfalls": "outfall|outlet|sink|plant|wwtp",
    "other pipes": "lateral|pressur|water|gas|abandon",
    "other things": "tree|pole|sign|poi|land|park|parcel|zone|bound|area|district|water|lake|hydrant|valve|contour|spot|height",
}
_LARGEST_BUILDING = 0.2  # of the width of its layer
_FEW = 3  # a layer of houses has more


@dataclass
class Roles:
    lines: Layer
    are_streets: bool
    manholes: Layer | None = None
    boundary: Layer | None = None
    buildings: list[Layer] = field(default_factory=list)
    outfalls: list[Layer] = field(default_factory=list)


def is_numbers(text: str, count: int) -> bool:
    return bool(re.fullmatch(rf"\s*[-+.\deE]+\s*(,\s*[-+.\deE]+\s*){{{count - 1}}}", text))


def _suggests(layer: Layer, role: str) -> bool:
    name = layer.title.lower().replace("wastewater", "sewer").replace("point", "")
    return bool(re.search(_NAMES[role], name))


class _Chooser:
    def __init__(self, source: Path, paths: list[Path], request: Request) -> None:
        self.source, self.request, self.log = source, request, request.log
        self.by_file = {path.resolve(): list(read_layers(path, self.log)) for path in paths}
        self.free = [layer for layers in self.by_file.values() for layer in layers]

    def _take(self, layers: list[Layer]) -> list[Layer]:
        self.free = [layer for layer in self.free if layer not in layers]
        return layers

    def named(self, name: str | None, flag: str, *dimensions: int) -> list[Layer]:
        """By its file, its own name, or FILE:LAYER."""
        if name is None:
            return []
        file, _, title = (name, "", "") if Path(name).is_file() else name.rpartition(":")
        if Path(file).is_file() and Path(file).resolve() not in self.by_file:
            self.by_file[Path(file).resolve()] = list(read_layers(Path(file), self.log))
        known = [
            layer
            for path, layers in self.by_file.items()
            if not file
            or path == Path(file).resolve()
            or file.casefold() in (path.name.casefold(), path.stem.casefold())
            for layer in layers
        ]
        found = [
            layer for layer in known if not title or title.casefold() in (layer.title.casefold(), layer.name.casefold())
        ]
        if not found:
            names = [layer.title for layer in known]
            raise InputError(
                f'{flag}: "{name}" is no file, and no layer of: {some_of(names, 30)}.{did_you_mean(title, names)}'
            )
        if not (fitting := [layer for layer in found if layer.dimension in dimensions]):
            wanted = " or ".join(("points", "lines", "outlines")[each] for each in dimensions)
            raise InputError(f"{flag}: {found[0].name} holds no {wanted}")
        return self._take(fitting)

    def one(self, layers: list[Layer], role: str, flags: str) -> Layer | None:
        if len(layers) > 1:
            found = some_of((layer.name for layer in layers), 30)
            raise InputError(
                f"{self.source}: one layer should hold the {role}, but found: {found}. Name it with {flags}."
            )
        return self._take(layers)[0] if layers else None

    def _of(self, *dimensions: int) -> list[Layer]:
        return [layer for layer in self.free if layer.dimension in dimensions]

    def manholes(self) -> Layer | None:
        ground = next(column for column in self.request.schemas.manholes if column.key == "ground")
        others = ("buildings", "outfalls", "other things")
        points = [each for each in self._of(POINTS) if not any(_suggests(each, role) for role in others)]
        named = [each for each in points if _suggests(each, "manholes")]
        levelled = [each for each in named or points if each.field(ground)]
        best = [each for each in levelled if "manhole" in each.title.lower()]
        return self.one(best or levelled or named, "manholes", "--manholes")

    def _has_ends(self, layer: Layer) -> bool:
        return all(layer.field(column) for column in self.request.schemas.pipes if column.key in ("from", "to"))

    def looks_like_pipes(self, layer: Layer) -> bool:
        return (
            not is_tagged(layer)
            and not _suggests(layer, "streets")
            and (self._has_ends(layer) or _suggests(layer, "pipes"))
        )

    def lines(self, of_pipes: bool) -> Layer:
        every = self._of(LINES)
        if of_pipes:
            likely = [each for each in every if self.looks_like_pipes(each) and not _suggests(each, "other pipes")]
            likely = [each for each in likely if self._has_ends(each)] or likely
        else:
            likely = [each for each in every if _suggests(each, "streets")] or list(filter(is_tagged, every))
        role = "pipes" if of_pipes else "streets"
        if not (
            found := self.one(likely or every, role, "--pipes" if of_pipes else "--streets, or --pipes for sewers")
        ):
            raise InputError(f"{self.source}: one layer should hold the pipes or streets, but none has lines")
        return found

    def buildings(self) -> list[Layer]:
        people = next(column for column in self.request.schemas.manholes if column.key == "population")
        every = self._of(POINTS, OUTLINES)
        likely = [
            each for each in every if _suggests(each, "buildings") or each.field(people) or has_building_tags(each)
        ]
        if len({each.dimension for each in likely}) == 1:  # points beside outlines would be the same houses twice
            return self._take(likely)
        others = ("other things", "manholes")
        unnamed = [each for each in every if not any(_suggests(each, role) for role in others)]
        likely = likely or list(filter(_could_be_houses, unnamed))
        found = self.one(likely, "buildings", f'--buildings, which also takes "{NO_LAYER}"')
        return [found] if found else []

    def outfalls(self) -> list[Layer]:
        return self._take([layer for layer in self._of(POINTS) if _suggests(layer, "outfalls")])


def _could_be_houses(layer: Layer) -> bool:
    if layer.dimension == POINTS:
        return True
    west, _, east, _ = shapely.total_bounds(layer.shapes)
    return len(layer.shapes) > _FEW and np.median(shapely.area(layer.shapes)) < (_LARGEST_BUILDING * (east - west)) ** 2


def choose_roles(source: Path, paths: list[Path], request: Request) -> Roles:
    if request.streets and (request.pipes or request.manholes):
        raise InputError("--streets asks for a new layout, and --pipes or --manholes for a given one; choose one")
    choice = _Chooser(source, paths, request)
    has_box = request.boundary is not None and is_numbers(request.boundary, 4)
    boundary = choice.one(
        choice.named(None if has_box else request.boundary, "--boundary", OUTLINES), "area", "FILE:LAYER"
    )
    buildings = choice.named(
        None if request.buildings == NO_LAYER else request.buildings, "--buildings", POINTS, OUTLINES
    )
    named_lines = choice.named(request.streets, "--streets", LINES) or choice.named(request.pipes, "--pipes", LINES)
    lines = choice.one(named_lines, "lines", "FILE:LAYER")
    manholes = choice.one(choice.named(request.manholes, "--manholes", POINTS, OUTLINES), "manholes", "FILE:LAYER")
    if not manholes and not request.streets:
        manholes = choice.manholes()
    roles = Roles(lines or choice.lines(of_pipes=bool(manholes)), False, manholes, boundary, buildings)
    roles.are_streets = not manholes and not request.pipes
    if roles.are_streets:
        for name in (name for name in request.outfalls if not is_numbers(name, 2)):
            roles.outfalls += choice.named(name, "--outfall", POINTS, OUTLINES)
        roles.outfalls += choice.outfalls()
        roles.buildings = buildings if request.buildings else choice.buildings()
    _tell(roles, choice.free, request)
    return roles


def _tell(roles: Roles, unused: list[Layer], request: Request) -> None:
    taken = [(roles.lines, "streets" if roles.are_streets else "pipes"), (roles.manholes, "manholes")]
    taken += [(layer, "buildings") for layer in roles.buildings]
    if guessed := [f"{layer.name} holds the {role}" for layer, role in taken if layer and not getattr(request, role)]:
        request.log.assumed.append(f"{'; '.join(guessed)}. --streets, --pipes, --manholes and --buildings name others.")
    if not roles.are_streets:
        unused = unused + roles.buildings
    if unused:
        request.log.left_out.append(f"Layers with no role: {some_of((layer.name for layer in unused), 30)}.")
