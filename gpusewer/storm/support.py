"""What in a model the kernel cannot route, so that the engine itself must."""

from __future__ import annotations

from collections.abc import Iterable

from gpusewer.errors import some_of
from gpusewer.storm.sections import shape_of
from gpusewer.storm.structures import PUMP_KINDS
from gpusewer.swmm.curves import Curve, read_curves
from gpusewer.swmm.model import Link, Model, Node
from gpusewer.swmm.options import uses_hot_start
from gpusewer.swmm.text import Row

_CULVERT_TOKEN, _SEEPAGE_TOKEN, _WEIR_CURVE_TOKEN = 7, 5, 12


def _is_set(row: Row | None, token: int) -> bool:
    return row is not None and row.word(token).strip("0.*") != ""


def _link_fault(link: Link, model: Model, curves: dict[str, Curve]) -> str:
    if link.kind == "OUTLET":
        return "outlets with a rating curve"
    if link.kind == "WEIR":
        is_special = link.row.word(3) == "ROADWAY" or _is_set(link.row, _WEIR_CURVE_TOKEN)
        return "roadway weirs, or weirs with a curve of coefficients" * is_special
    if link.kind == "PUMP":
        curve = curves.get(link.row.word(3))
        if curve and curve.kind not in PUMP_KINDS:
            return "pumps with an unknown kind of curve"
        has_no_well = curve is not None and curve.kind == "PUMP1" and link.ends[0].kind != "STORAGE"
        return "pumps of type 1 with no storage node" * has_no_well
    if link.kind != "CONDUIT":
        return ""
    if shape_of(link, model.length_unit, curves) is None:
        return f"{link.shape} sections" + " of a standard size" * ("ELLIPSE" in link.shape or link.shape == "ARCH")
    if link.shape == "FORCE_MAIN" and model.file.option("FORCE_MAIN_EQUATION", "H-W") != "H-W":
        return "force mains by Darcy and Weisbach"
    if _is_set(link.section, _CULVERT_TOKEN):
        return "culverts with inlet control"
    return "seepage" * _is_set(link.losses, _SEEPAGE_TOKEN)


def _node_fault(node: Node) -> str:
    row = node.row
    if node.kind == "OUTFALL":
        return "outfalls that drain onto a subcatchment" * bool(row.word(5 if node.has_stage else 4))
    if node.kind != "STORAGE":
        return ""
    after_evaporation = 8 if row.word(4) == "TABULAR" else 10
    conductivity = after_evaporation + (len(row.tokens) > after_evaporation + 1)
    return "seepage" * _is_set(row, conductivity)


def _by_fault(faults: Iterable[tuple[str, str]]) -> list[str]:
    names: dict[str, list[str]] = {}
    for fault, name in faults:
        if fault:
            names.setdefault(fault, []).append(name)
    return [f"{fault} ({some_of(places, 3)})" for fault, places in names.items()]


def beyond_the_kernel(model: Model) -> list[str]:
    """A phrase for each kind of thing, with where it is. None for a model that the kernel routes."""
    file, curves = model.file, read_curves(model)
    routing = file.option("FLOW_ROUTING", "DYNWAVE")
    of_the_whole = {
        "control rules": file.sections["CONTROL"],
        f"FLOW_ROUTING {routing}": routing not in ("DYNWAVE", "DW"),
        "street inlets": file.sections["INLET_USAGE"],
        "groundwater, which depends on the water in the pipes": file.sections["GROUNDWATER"],
        "a hot-start file": uses_hot_start(file),
        "[EVENTS]": file.sections["EVENT"],
    }
    faults = [(_link_fault(link, model, curves), link.name) for link in model.links.values()]
    faults += [(_node_fault(node), node.name) for node in model.nodes.values()]
    return [phrase for phrase, is_there in of_the_whole.items() if is_there] + _by_fault(faults)
