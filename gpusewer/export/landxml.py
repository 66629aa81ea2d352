"""A LandXML 1.2 pipe network."""

from __future__ import annotations

import datetime
import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gpusewer import __version__
from gpusewer.audit.check import Audit
from gpusewer.errors import InputError
from gpusewer.export.names import printable
from gpusewer.export.placing import map_positions
from gpusewer.model.network import LOADS
from gpusewer.model.problem import Problem
from gpusewer.model.units import FOOT, SHOWN, SURVEY_FOOT
from gpusewer.swmm.text import InputFile

_UNITS = {
    "si": ("Metric", "squareMeter", "meter", "cubicMeter", "celsius", "milliBars", "millimeter"),
    "us": ("Imperial", "squareFoot", "foot", "cubicYard", "fahrenheit", "inchHG", "inch"),
}
_UNIT_KEYS = ("areaUnit", "linearUnit", "volumeUnit", "temperatureUnit", "pressureUnit", "diameterUnit")
_LINEAR = {"meter": 1.0, "foot": FOOT, "USSurveyFoot": SURVEY_FOOT}
_STORM_WORDS = {"storm", "stormwater", "combined"}
_SEWAGE_WORDS = {"sanitary", "foul", "wastewater", "combined"}
_MANHOLE = 1.2  # m across, at least


def _add(parent: ElementTree.Element, tag: str, **attributes: Any) -> ElementTree.Element:
    texts = {key: printable(value) if isinstance(value, str) else f"{value:.6f}" for key, value in attributes.items()}
    return ElementTree.SubElement(parent, tag, texts)


def _network_type(problem: Problem) -> str:
    """By its title, or else its loads. The format has no word for a combined sewer."""
    words = set(re.findall(r"[a-z]+", problem.name.lower()))
    storm, sewage = bool(words & _STORM_WORDS), bool(words & _SEWAGE_WORDS)
    if not (storm or sewage) and problem.is_from_swmm:
        sections = InputFile(problem.attachments["swmm"], "").sections
        storm, sewage = bool(sections["SUBCATCHMENT"]), bool(sections["DWF"] or sections["RDII"])
    elif not (storm or sewage):
        loads = {
            key: bool(problem.nodes.loads[:, at].any() or problem.links.loads[:, at].any())
            for at, key in enumerate(LOADS)
        }
        is_peaked = problem.flow.peak_factor.constant != 1
        storm, sewage = loads["area"], loads["population"] or loads["infiltration"] or (loads["inflow"] and is_peaked)
    return "other" if storm == sewage else "storm" if storm else "sanitary"


def _linear_unit(problem: Problem, crs: Any) -> str:
    """The file has one unit of length, so it must be that of the CRS."""
    if not crs:
        return "foot" if problem.units == "us" else "meter"
    factor = crs.axis_info[0].unit_conversion_factor
    if not (name := next((name for name, own in _LINEAR.items() if math.isclose(own, factor, rel_tol=1e-8)), None)):
        raise InputError(f"network.crs is in {crs.axis_info[0].unit_name}, a unit that LandXML does not have")
    return name


def write_landxml(path: Path, audit: Audit) -> None:
    s, problem, tree, now = audit._survey, audit._survey.problem, audit._survey.tree, datetime.datetime.now()
    place, crs = map_positions(tree)
    linear = _linear_unit(problem, crs)
    system = "si" if linear == "meter" else "us"
    level, size = _LINEAR[linear], SHOWN[system]["diameter"].factor
    root = ElementTree.Element(
        "LandXML",
        xmlns="http://www.landxml.org/schema/LandXML-1.2",
        version="1.2",
        date=f"{now:%Y-%m-%d}",
        time=f"{now:%H:%M:%S}",
    )
    tag, *units = _UNITS[system]
    _add(_add(root, "Units"), tag, **dict(zip(_UNIT_KEYS, units, strict=True)) | {"linearUnit": linear})
    if crs:
        _add(
            root,
            "CoordinateSystem",
            name=crs.name,
            ogcWktCode=crs.to_wkt(),
            **({"epsgCode": str(code)} if (code := crs.to_epsg()) else {}),
        )
    _add(root, "Application", name="gpusewer", version=__version__)
    network = _add(_add(root, "PipeNetworks"), "PipeNetwork", name=problem.name, pipeNetType=_network_type(problem))
    structures, pipes = _add(network, "Structs"), _add(network, "Pipes")
    ends: list[list[tuple[int, str, float]]] = [[] for _ in problem.nodes.names]
    for pipe, name in enumerate(tree.names):
        ends[tree.up[pipe]].append((pipe, "out", s.invert_up[pipe]))
        ends[tree.down[pipe]].append((pipe, "in", s.invert_down[pipe]))
        start, end = (problem.nodes.names[node[pipe]] for node in (tree.up, tree.down))
        element = _add(
            pipes, "Pipe", name=name, refStart=start, refEnd=end, length=tree.length[pipe] / level, slope=s.slope[pipe]
        )
        _add(element, "CircPipe", diameter=s.diameter[pipe] / size)
        if s.main[pipe]:  # LandXML 1.2 has no pipe under pressure
            element.set("desc", "rising main")
            duty = _add(element, "Feature", code="rising main")
            _add(duty, "Property", label="pump rate (m3/s)", value=s.flow[pipe])
            _add(duty, "Property", label="head (m)", value=s.pump_height[pipe])
    pumps = set(np.append(tree.up[s.pumped | s.main], tree.down[s.lifted_out]).tolist())
    for node, meeting in enumerate(ends):
        if meeting:
            kind = "pump" if node in pumps else "outfall" if tree.outfall[node] else "manhole"
            rim, sump = problem.nodes.ground[node] / level, min(invert for *_, invert in meeting) / level
            structure = _add(
                structures, "Struct", name=problem.nodes.names[node], desc=kind, elevRim=rim, elevSump=sump
            )
            _add(structure, "Center").text = f"{place[node, 1]:.4f} {place[node, 0]:.4f}"  # northing first
            _add(
                structure,
                "CircStruct",
                diameter=max(_MANHOLE, *(s.diameter[pipe] + 0.6 for pipe, *_ in meeting)) / size,
            )
            for pipe, direction, invert in meeting:
                _add(structure, "Invert", elev=invert / level, flowDir=direction, refPipe=tree.names[pipe])
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
