"""A LandXML 1.2 pipe network."""

from __future__ import annotations

import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gpusewer import __version__
from gpusewer.audit.check import Audit
from gpusewer.export.names import printable
from gpusewer.export.placing import map_positions
from gpusewer.model.units import SHOWN

_UNITS = {
    "si": ("Metric", "squareMeter", "meter", "cubicMeter", "celsius", "milliBars", "millimeter"),
    "us": ("Imperial", "squareFoot", "foot", "cubicYard", "fahrenheit", "inchHG", "inch"),
}
_UNIT_KEYS = ("areaUnit", "linearUnit", "volumeUnit", "temperatureUnit", "pressureUnit", "diameterUnit")
_MANHOLE = 1.2  # m across, at least


def _add(parent: ElementTree.Element, tag: str, **attributes: Any) -> ElementTree.Element:
    texts = {key: printable(value) if isinstance(value, str) else f"{value:.6f}" for key, value in attributes.items()}
    return ElementTree.SubElement(parent, tag, texts)


def write_landxml(path: Path, audit: Audit) -> None:
    s, problem, tree, now = audit._survey, audit._survey.problem, audit._survey.tree, datetime.datetime.now()
    level, size, (place, crs) = (
        SHOWN[problem.units]["level"].factor,
        SHOWN[problem.units]["diameter"].factor,
        map_positions(tree),
    )
    place = place * (crs.axis_info[0].unit_conversion_factor / level if crs else 1)  # the file has one unit of length
    root = ElementTree.Element(
        "LandXML",
        xmlns="http://www.landxml.org/schema/LandXML-1.2",
        version="1.2",
        date=f"{now:%Y-%m-%d}",
        time=f"{now:%H:%M:%S}",
    )
    system, *units = _UNITS[problem.units]
    _add(_add(root, "Units"), system, **dict(zip(_UNIT_KEYS, units, strict=True)))
    if crs:
        _add(
            root,
            "CoordinateSystem",
            name=crs.name,
            ogcWktCode=crs.to_wkt(),
            **({"epsgCode": str(code)} if (code := crs.to_epsg()) else {}),
        )
    _add(root, "Application", name="gpusewer", version=__version__)
    network = _add(_add(root, "PipeNetworks"), "PipeNetwork", name=problem.name, pipeNetType="sanitary")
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
