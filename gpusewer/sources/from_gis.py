"""A problem from GIS layers: manholes and pipes, or streets with a terrain raster and buildings."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import networkx
import numpy as np
from scipy.spatial import KDTree

from gpusewer.errors import InputError, refuse_all
from gpusewer.io.columns import compact
from gpusewer.io.ground_table import with_ends
from gpusewer.io.table import Table
from gpusewer.model.ground import Profiles
from gpusewer.model.units import FOOT
from gpusewer.sources.draft import Draft, Request
from gpusewer.sources.from_streets import read_streets
from gpusewer.sources.from_tables import draft_from_sheets, settle
from gpusewer.sources.gis_layers import Frame, Layer, shapely
from gpusewer.sources.layer_roles import Roles, choose_roles
from gpusewer.sources.office_columns import not_required
from gpusewer.sources.rasters import Tile, find_tiles
from gpusewer.sources.sheets import Sheets
from gpusewer.sources.streets import connected_parts
from gpusewer.sources.terrain import Terrain, thinned
from gpusewer.sources.units import by_height, is_feet, stated_units

# A GIS keeps these up to date in the units of its CRS, so measuring the line is never worse.
_DRAWN_LENGTHS = ("shapelen", "shapestlength", "stlength")
_OFF_THE_TERRAIN = 3.0  # m
_FAR_MANHOLES = 1000.0  # m


def read_gis(source: Path, paths: list[Path], rasters: list[Path], request: Request) -> Draft:
    roles, tiles = choose_roles(source, paths, request), find_tiles(request.terrain, rasters)
    frame = Frame(roles.lines, request, tiles[0].crs if tiles else None)
    tiles = [_placed(tile, roles.lines) for tile in tiles]
    if not roles.are_streets:
        if request.boundary or request.along:
            raise InputError("--boundary and --along are for streets. To cut a network of pipes would lose its loads.")
        draft = _Network(roles, frame, tiles, request).draft(source)
    elif tiles:
        draft = read_streets(source, roles, frame, tiles, request)
    else:
        raise InputError(
            f"{source}: the lines need ground levels. Name a layer of manholes with --manholes, a raster with --terrain,"
            " or with --pipes a layer that has the ground at both ends."
        )
    return replace(draft, crs=frame.name, us_units=draft.us_units or is_feet(frame.metres))


def _placed(tile: Tile, layer: Layer) -> Tile:
    """A raster with no CRS has that of the layer, if its figures fit. Else it is taken to be in the frame."""
    fits = not tile.crs and shapely.intersects(tile.outline(None), layer.shapes).any()
    return replace(tile, crs=Frame.declared(layer)) if fits else tile


class _Network:
    """Pipes as they are drawn, and their manholes."""

    def __init__(self, roles: Roles, frame: Frame, tiles: list[Tile], request: Request) -> None:
        self.frame, self.tiles, self.request, self.log = frame, tiles, request, request.log
        self.dialect = replace(request.dialect, ignored=request.schemas.ignored)
        self.lines = frame.shapes(roles.lines)
        drawn = [name for name in roles.lines.fields if compact(name).startswith(_DRAWN_LENGTHS)]
        self.pipes = Table(roles.lines.grid(*drawn), not_required(request.schemas.pipes, "from", "to"), self.dialect)
        corners, line = shapely.get_coordinates(self.lines, return_index=True)
        firsts, lasts = np.diff(line, prepend=-1) > 0, np.diff(line, append=len(self.lines)) > 0
        self.ends = np.stack([corners[firsts], corners[lasts]])
        self.manholes, self.points = self._of_layer(roles.manholes) if roles.manholes else self._at_ends(roles.lines)
        for key, values in zip("xy", self.points.T, strict=True):
            self.manholes.supply(key, values)

    def _manhole_table(self, layer: Layer) -> Table:
        schema = not_required(self.request.schemas.manholes, "node", "ground")
        positions = (layer.field(column) for column in schema if column.key in ("x", "y"))
        table = Table(layer.grid(*positions), schema, self.dialect)
        if "node" not in table:
            table.supply("node", [f"N{row + 1}" for row in range(len(table))])
        return table

    def _of_layer(self, layer: Layer) -> tuple[Table, np.ndarray]:
        points = shapely.get_coordinates(shapely.centroid(self.frame.shapes(layer)))
        area = shapely.buffer(shapely.box(*shapely.total_bounds(self.lines)), _FAR_MANHOLES)
        if not shapely.contains_xy(area, *points.T).any():
            raise InputError(f"{layer.name}: no manhole lies near the pipes.{self.frame.swap_hint(layer, area)}")
        return self._manhole_table(layer), points

    def _at_ends(self, layer: Layer) -> tuple[Table, np.ndarray]:
        """Where there is no layer of manholes."""
        ends = self.ends.reshape(-1, 2)
        if "from" in self.pipes and "to" in self.pipes:
            names, first = np.unique(self.pipes.values("from") + self.pipes.values("to"), return_index=True)
        else:
            near = KDTree(ends).query_pairs(self.request.snap, output_type="ndarray")
            names, first = None, np.unique(connected_parts(len(ends), near), return_index=True)[1]
        features = layer.features[first % len(self.lines)]
        table = self._manhole_table(replace(layer, shapes=shapely.points(ends[first]), fields={}, features=features))
        if names is not None:
            table.supply("node", names.tolist())
        self.log.assumed.append("There is no layer of manholes, so one stands at each end of a pipe.")
        return table, ends[first]

    def _find_ends(self) -> None:
        names, finder, snap, faults = self.manholes.values("node"), KDTree(self.points), self.request.snap, []
        for key, ends in zip(("from", "to"), self.ends, strict=True):
            distance, nearest = finder.query(ends)
            faults += [
                f"{self.pipes.place(row)}: an end lies {distance[row]:.1f} m from the nearest manhole."
                for row in np.flatnonzero(distance > snap)
            ]
            if key not in self.pipes:
                self.pipes.supply(key, [names[node] for node in nearest])
        refuse_all(faults, "Move them, or raise --snap.")
        self.log.assumed.append("Each pipe runs the way that it is drawn, between the manholes nearest to its ends.")

    def _turn_towards_outfalls(self) -> None:
        """Lines are often drawn either way. Only a network without loops says by its shape which is right."""
        starts, ends = self.pipes.values("from"), self.pipes.values("to")
        lines = networkx.MultiGraph()
        lines.add_edges_from((start, end, pipe) for pipe, (start, end) in enumerate(zip(starts, ends, strict=True)))
        outfalls = [name for name in self.request.outfalls if name in lines]
        if len(starts) != len(lines) - len(outfalls):
            return
        turned = [pipe for nearer, _, pipe in networkx.edge_bfs(lines, outfalls) if starts[pipe] == nearer]
        for pipe in turned:
            starts[pipe], ends[pipe] = ends[pipe], starts[pipe]
        if turned:
            self.log.assumed.append(
                self.pipes.remark(f"Lines that were turned towards the outfall: {len(turned):,}.", turned)
            )

    def _terrain(self) -> tuple[Terrain | None, bool]:
        """With whether its unit is known, and not just assumed."""
        if not self.tiles:
            return None, False
        points = np.vstack([self.points, shapely.get_coordinates(self.lines)])
        terrain, measured = Terrain(self.tiles, points, self.frame, self.request), []
        if not terrain.is_certain and self.manholes.is_written("ground"):
            figures, rims = (
                terrain.bilinear(self.points) / terrain.units[0].factor,
                self.manholes.reading("ground").numbers,
            )
            unit = self.manholes.unit_of("ground") or stated_units(self.request.units).get("level")
            if not unit and by_height(rims, figures, "") != by_height(figures, rims, ""):  # just one is in feet
                unit = FOOT if np.nanmedian(np.abs(rims)) > np.nanmedian(np.abs(figures)) else 1.0
            if measured := by_height(rims * unit, figures, "it fits the manholes") if unit else []:
                terrain = Terrain(self.tiles, points, self.frame, self.request, measured)
        terrain.tell()
        return terrain, terrain.is_certain or bool(measured)

    def _fill_ground(self, sheets: Sheets, terrain: Terrain | None) -> None:
        """From the pipes' own fields, or else from the terrain."""
        table = self.manholes
        ground = np.append(table.values("ground") if "ground" in table else np.full(len(table), np.nan), np.nan)
        for rows, key in zip(sheets.ends, ("ground_up", "ground_down"), strict=True):
            if key in self.pipes:
                given = np.isnan(ground[rows]) & ~np.isnan(self.pipes.values(key))
                ground[rows[given]] = self.pipes.values(key)[given]
        ground = ground[:-1]
        missing = np.isnan(ground) & np.isin(np.arange(len(table)), sheets.ends)
        if terrain and missing.any():
            if not np.isnan(ground).all():
                self.log.assumed.append(
                    table.remark(
                        f"{missing.sum():,} manholes take their level from the terrain.", np.flatnonzero(missing)
                    )
                )
            ground[missing] = terrain.at_manholes(self.points[missing])
        elif missing.any():
            faults = [f"{table.place(row)}: there is no ground level." for row in np.flatnonzero(missing)]
            refuse_all(faults, "Name a raster with --terrain, or the field with --column ground=FIELD.")
        if (
            terrain
            and (apart := np.flatnonzero(np.abs(terrain.bilinear(self.points) - ground) > _OFF_THE_TERRAIN)).size
        ):
            text = f"Manholes whose level is over {_OFF_THE_TERRAIN:g} m from the terrain's: {len(apart):,}. Their own counts."
            self.log.assumed.append(table.remark(text, apart))
        table.supply("ground", ground)

    def draft(self, source: Path) -> Draft:
        if "pipe" not in self.pipes:
            self.pipes.supply("pipe", [f"P{row + 1}" for row in range(len(self.lines))])
        missing = [key for key in ("from", "to") if key not in self.pipes]
        if missing:
            self._find_ends()
        if len(missing) == 2:
            self._turn_towards_outfalls()
        (terrain, knows_its_unit), drawn = self._terrain(), shapely.length(self.lines).round(3)
        levels = terrain.bilinear(self.points) if terrain and knows_its_unit else None
        sheets = Sheets(
            self.pipes, self.manholes, drawn_lengths=drawn, terrain=levels, crs_evidence=self.frame.evidence
        )
        settle(sheets, self.request)
        self._fill_ground(sheets, terrain)
        length = self.pipes.values("length") if "length" in self.pipes else np.full(len(drawn), np.nan)
        if (unstated := np.isnan(length)).any():
            text = "Lengths were measured along the lines" + ", where none is given" * (not unstated.all())
            self.log.assumed.append(self.pipes.remark(f"{text}.", [] if unstated.all() else np.flatnonzero(unstated)))
            self.pipes.supply("length", np.where(unstated, drawn, length))
        draft = draft_from_sheets(source, sheets, self.request)
        return replace(draft, profiles=_ground_along(draft, self.lines, terrain, self.request)) if terrain else draft


def _ground_along(draft: Draft, lines: np.ndarray, terrain: Terrain, request: Request) -> Profiles:
    """The terrain's shape under each line, tilted to meet the levels of its manholes and stretched to its length."""
    nodes, links, lines = draft.nodes, draft.links, shapely.line_merge(lines, directed=True)
    usable = np.flatnonzero(
        (shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING) & (shapely.length(lines) > 0)
    )
    if not len(usable):
        return Profiles.none()
    lines = lines[usable]
    start = shapely.points(nodes.x[links.start[usable]], nodes.y[links.start[usable]])
    drawn_backwards = shapely.distance(start, shapely.get_point(lines, -1)) < shapely.distance(
        start, shapely.get_point(lines, 0)
    )
    lines = np.where(drawn_backwards, shapely.reverse(lines), lines)
    found = thinned(terrain.along(lines))
    link, share = usable[found.link], np.minimum(found.chainage / shapely.length(lines)[found.link], 1)
    first, last = np.searchsorted(found.link, found.link), np.searchsorted(found.link, found.link, "right") - 1
    ground = found.ground + (1 - share) * (nodes.ground[links.start[link]] - found.ground[first])
    ground += share * (nodes.ground[links.end[link]] - found.ground[last])
    request.log.read.append(f"The ground between the manholes of {len(np.unique(link)):,} pipes, from that raster.")
    profiles = Profiles(link, (share * links.length[link]).round(2), ground.round(3), found.x, found.y)
    return with_ends(profiles, nodes, links)
