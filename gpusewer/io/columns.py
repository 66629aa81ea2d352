"""The columns that tables may have, and the headers under which people write them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from gpusewer.model.units import AREA, FLOW, LENGTH


def compact(header: object) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(header)[:200]).casefold())


@dataclass(frozen=True)
class Column:
    header: str  # as gpusewer writes it
    others: str = ""  # other names, without units, best first
    kind: Literal["name", "flag", "number"] = "number"
    required: bool = False
    units: dict[str, float] = field(default_factory=dict)
    least: float = float("-inf")
    marks_a_row: bool = False  # it is not required, but a row without it may be a total or a note
    # For `init`, which reads other people's files:
    is_foreign: bool = False  # then its name may have been cut to ten letters, and --column can name it
    named: tuple[str, ...] = ()  # the headers that the user says it has
    named_place: int | None = None  # or the place
    named_factor: float | None = None  # to SI, if the user names its unit too

    @property
    def is_named(self) -> bool:
        return bool(self.named) or self.named_place is not None

    @property
    def is_load(self) -> bool:
        return self.units in (FLOW, AREA) or "population" in self.header

    @property
    def key(self) -> str:
        return self.header.rsplit("_", 1)[0] if self.units else self.header

    @property
    def factor(self) -> float:
        return self.units[self.header.rsplit("_", 1)[1]] if self.units else 1.0

    @cached_property
    def spellings(self) -> dict[str, tuple[int, float | None]]:
        """Compact header → its rank, and its factor to SI where it names a unit."""
        found: dict[str, tuple[int, float | None]] = {compact(self.header): (0, self.factor)}
        for rank, name in enumerate([compact(self.key), *self.others.split()], start=1):
            found.setdefault(name, (rank, None if self.units else 1.0))
            for unit, factor in self.units.items():
                found.setdefault(name + unit, (rank, factor))
                found.setdefault(f"{name}in{unit}", (rank, factor))
        for header in self.named:
            found |= {compact(header) + unit: (-1, self.named_factor or factor) for unit, factor in self.units.items()}
            stated = self.named_factor or found.get(compact(header), (0, None if self.units else 1.0))[1]
            found[compact(header)] = (-1, stated)
        return found


_FROM = "fromnode frommanhole frommh upstream upstreamnode upstreammanhole upstreammh usnode usmh usnodeid start startnode inletnode node1 us"
_TO = "tonode tomanhole tomh downstream downstreamnode downstreammanhole downstreammh dsnode dsmh dsnodeid end endnode outletnode node2 ds"
_PIPE = "pipeid pipename pipeno link linkid conduit conduitid sewer label name id"
_ENDS = (Column("from", _FROM, "name", True), Column("to", _TO, "name", True), Column("cut", "iscut", "flag"))
_LOADS = (
    Column("inflow_lps", "meanflow averageflow avgflow dwf dryweatherflow load flow q", units=FLOW, least=0),
    Column("population", "people persons pop inhabitants residents pe", least=0),
    Column("infiltration_lps", "infil", units=FLOW, least=0),
    Column("area_ha", "catchment catchmentarea", units=AREA, least=0),
    Column("runoff", "runoffcoefficient runoffcoeff", least=0),
)

NODES = (
    Column("node", "nodeid nodename nodeno manhole manholeid manholeno mh mhid junction label name id", "name", True),
    Column(
        "ground_m",
        "groundlevel groundelevation groundelev gl rim rimelevation rimelev rimlevel coverlevel cl surface elevation elev z",
        required=True,
        units=LENGTH,
    ),
    Column("outfall", "isoutfall outlet isoutlet", "flag"),
    Column("x_m", "easting east xcoord xcoordinate", units=LENGTH),
    Column("y_m", "northing north ycoord ycoordinate", units=LENGTH),
    *_LOADS,
    Column("min_invert_m", units=LENGTH),
    Column("max_invert_m", units=LENGTH),
    Column("no_pump", kind="flag"),
    Column("outfall_level_m", units=LENGTH),
    Column("outfall_cost", least=0),
)
PIPES_OF_FORMAT_1 = (
    Column("pipe", _PIPE, "name", True),
    *_ENDS,
    Column("length_m", "pipelength len l", units=LENGTH),
    *_LOADS,
    Column("design_flow_lps", "peakflow designq qdesign", units=FLOW, least=0),
    Column("one_way", kind="flag"),
    Column("lock_diameter_mm", "lockdiam", units=LENGTH, least=0),
    Column("lock_invert_up_m", "lockup", units=LENGTH),
    Column("lock_invert_down_m", "lockdown", units=LENGTH),
)
PIPES_OF_FORMAT_2 = (
    Column("rising_main", "forcemain pumpingmain pressuremain", "flag"),
    Column("optional", kind="flag"),
    Column("waived_max_cover_m", units=LENGTH, least=0),
    Column("waived_max_slope", least=0),
    Column("waived_max_head_m", units=LENGTH, least=0),
    Column("waived_min_cover_m", units=LENGTH, least=0),
    Column("waived_min_slope", least=0),
    Column("min_diameter_mm", units=LENGTH, least=0),
    Column("min_invert_down_m", units=LENGTH),
)
PIPES = (*PIPES_OF_FORMAT_1, *PIPES_OF_FORMAT_2)
GROUND = (
    Column("pipe", _PIPE, "name", True),
    Column("chainage_m", "distance station ch", required=True, units=LENGTH),
    *(column for column in NODES if column.key in ("ground", "x", "y")),
)
DESIGN = (
    Column("pipe", _PIPE, "name", True),
    *_ENDS,
    Column("rising_main", kind="flag"),
    Column("diameter_mm", "diam dia size dn d", required=True, units=LENGTH, least=0),
    Column("invert_up_m", "upstreaminvert usinvert invertus usil upinvert startinvert", required=True, units=LENGTH),
    Column(
        "invert_down_m", "downstreaminvert dsinvert invertds dsil downinvert endinvert", required=True, units=LENGTH
    ),
)
