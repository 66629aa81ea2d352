"""The columns that `init` looks for: a problem's own, under the further names that offices and utilities give them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpusewer.errors import InputError, did_you_mean
from gpusewer.io.columns import DESIGN, GROUND, NODES, PIPES, Column, compact
from gpusewer.io.grids import column_place
from gpusewer.io.headers import unit_in
from gpusewer.model.units import AREA, FLOW, LENGTH

Schema = tuple[Column, ...]
IGNORE = "ignore"

_UP = "upstream us up from start upper begin"
_DOWN = "downstream ds down dn dwn to end lower"
_NODE = "manhole mh node structure str manholeid mhid nodeid manholeno mhno nodeno structureid mhname manholename nodename mhref"
_GROUND = (
    "ground groundlevel groundelevation groundelev gl rim rimelevation rimelev rimel rimlevel coverlevel cl ngl egl"
)
_INVERT = "invert invertlevel invertelevation invertelev invelev inv il ie"
_STATION = "station sta chainage ch"
_ASSET = "facilityid assetid featureid unitid compkey"
_LAST_RESORT = "objectid fid"
_RUNNING = "cumulative cum cumul accumulated accum running total"
_OWN = "incremental increment incr own local added additional lateral direct"
_FLOW = (
    "flow q meanflow averageflow avgflow aveflow dwf dryweatherflow load discharge adf adwf sewageflow meandischarge"
)
_PEAK = "peakflow peakq qpeak peakdischarge designflow pwwf pdwf"


def _pairs(first: str, second: str) -> str:
    """Every word of one with every word of the other, in both orders."""
    return " ".join(f"{a}{b} {b}{a}" for a in first.split() for b in second.split())


def _with(schema: Sequence[Column], **others: str) -> dict[str, Column]:
    return {
        column.key: replace(column, others=f"{column.others} {others.get(column.key, '')}", is_foreign=True)
        for column in schema
    }


def _new(header: str, others: str, units: dict[str, float], least: float = float("-inf")) -> Column:
    return Column(header, others, units=units, least=least, is_foreign=True)


def _named_first(column: Column, names: str) -> Column:
    """An asset's identifier ranks before "name", "label" and "id", which may hold anything."""
    return replace(column, others=column.others.replace("label name id", f"{names} label name id {_LAST_RESORT}"))


_LOADS = (
    _new("inflow_lps", f"meaninflow averageinflow {_pairs(_OWN, _FLOW + ' inflow')}", FLOW, 0),
    _new("flow_lps", _FLOW, FLOW, 0),
    _new("running_flow_lps", _pairs(_RUNNING, _FLOW + " inflow"), FLOW, 0),
    _new("peak_inflow_lps", f"designinflow {_pairs(_OWN, _PEAK)}", FLOW, 0),
    _new("running_population", _pairs(_RUNNING, "population pop people pe"), {}, 0),
    _new("running_area_ha", _pairs(_RUNNING, "area catchment catchmentarea"), AREA, 0),
)
_OWN_LOADS = {
    "population": _pairs(_OWN, "population pop people pe"),
    "area": f"drainagearea {_pairs(_OWN, 'area catchment')}",
    "runoff": "c",
}


def _manholes() -> Schema:
    columns = _with(
        NODES, ground="rimel ngl egl topelev lidlevel", x="pointx longitude lon", y="pointy latitude lat", **_OWN_LOADS
    )
    columns |= {column.key: column for column in _LOADS}
    columns["node"] = _named_first(columns["node"], f"{_ASSET} mhno structure structureid")
    columns["peak_inflow"] = replace(columns["peak_inflow"], others=f"{columns['peak_inflow'].others} {_PEAK}")
    return tuple(columns.values())


def _pipes() -> Schema:
    columns = _with(
        (*PIPES, *(replace(column, required=False) for column in DESIGN[-3:])),
        **{"from": f"fromid {_pairs(_UP, _NODE)}", "to": f"toid {_pairs(_DOWN, _NODE)}"},
        length="sewerlength lengthofpipe measuredlength shapelength shapelen",
        design_flow=f"{_PEAK} designdischarge {_pairs(_RUNNING, _PEAK)}",
        diameter="pipesize pipediameter pipedia pipediam nominaldiameter existingdiameter existingsize ø",
        invert_up=f"{_pairs(_UP, _INVERT)} upelev",
        invert_down=f"{_pairs(_DOWN, _INVERT)} downelev",
        **_OWN_LOADS,
    )
    columns |= {column.key: column for column in _LOADS}
    columns["pipe"] = replace(_named_first(columns["pipe"], f"{_ASSET} piperef"), required=False)
    for end, words in (("up", _UP), ("down", _DOWN)):
        columns[f"ground_{end}"] = _new(f"ground_{end}_m", _pairs(words, _GROUND), LENGTH)
        columns[f"station_{end}"] = _new(f"station_{end}_m", _pairs(words, _STATION), LENGTH)
    return tuple(columns.values())


def not_required(schema: Schema, *keys: str) -> Schema:
    return tuple(
        replace(column, required=False, marks_a_row=column.required) if column.key in keys else column
        for column in schema
    )


@dataclass(frozen=True)
class Schemas:
    manholes: Schema
    pipes: Schema
    ground: Schema
    ignored: tuple[str, ...]  # headers

    @classmethod
    def named_by(cls, pairs: Sequence[str]) -> Schemas:
        """`pairs` are the values of --column."""
        schemas, ignored = [_manholes(), _pipes(), tuple(_with(GROUND, pipe=_ASSET, chainage="sta").values())], []
        for pair in pairs:
            name, _, header = (part.strip() for part in pair.partition("="))
            if not compact(header):
                raise InputError(f'--column "{pair}": write the meaning and then your header, as in "length_ft=Run"')
            if name.lower() == IGNORE:
                ignored.append(header)
                continue
            named = [tuple(_named(column, name, header) for column in schema) for schema in schemas]
            if named == schemas:
                keys = list(dict.fromkeys(column.key for schema in schemas for column in schema))
                raise InputError(f'--column: "{name}" is none of {", ".join(keys)}, ignore.{did_you_mean(name, keys)}')
            schemas = named
        return cls(schemas[0], schemas[1], schemas[2], tuple(ignored))

    @property
    def all(self) -> Schema:
        return (*self.manholes, *self.pipes, *self.ground)


def _named(column: Column, name: str, header: str) -> Column:
    """The column with the user's header, if `name` is its key, with or without a unit."""
    word, key = compact(name), compact(column.key)
    unit = word.removeprefix(key)
    if not word.startswith(key) or (unit and unit not in column.units):
        return column
    factor = column.units.get(unit or unit_in(header))
    if letters := re.fullmatch(r"([A-Za-z]{1,3}):\1", header):
        return replace(column, named_place=column_place(letters[1]), named_factor=factor)
    return replace(column, named=(*column.named, header), named_factor=factor)
