"""The user's own model with a candidate's changes. No other byte changes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpusewer.storm.network import rims
from gpusewer.storm.variants import Variants
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.curves import read_curves, storage_areas
from gpusewer.swmm.model import Model, Node
from gpusewer.swmm.text import quoted

_DIAMETER_TOKEN, _CURVE_TOKEN, _CONSTANT_AREA_TOKEN = 2, 5, 7


def _figure(value: float) -> str:
    return np.format_float_positional(round(value, 6), trim="-")


def _junction_to_tank(model: Model, node: Node, rim: float, area: float) -> None:
    depths = [model.length_text(depth) for depth in (rim, node.start_depth)]
    shape = ["FUNCTIONAL", "0", "0", _figure(area), model.length_text(node.surcharge_depth), "0"]
    model.file.comment_out(node.row)
    model.file.add("STORAGE", "STORAGE", " ".join([quoted(node.row.tokens[0]), node.row.tokens[1], *depths, *shape]))


def _widen_curve(model: Model, node: Node, area: float) -> None:
    """Other nodes may share its curve, so it gets one of its own."""
    curves = read_curves(model)
    old, name = curves[node.row.word(_CURVE_TOKEN)], f"tank.{node.row.line + 1}"
    while name.upper() in curves:
        name += "+"
    depths = np.unique([0, *old.x, (node.depth + node.surcharge_depth) / model.length_unit])
    for point, (depth, old_area) in enumerate(zip(depths, storage_areas(node, depths, curves), strict=True)):
        kind = "STORAGE " * (point == 0)
        model.file.add("CURVE", "CURVES", f"{name} {kind}{_figure(depth)} {_figure(old_area + area)}")
    model.file.change(node.row, _CURVE_TOKEN, name)


def _add_tank(model: Model, node: Node, rim: float, surface: float) -> None:
    area = surface / model.length_unit**2
    if node.kind != "STORAGE":
        _junction_to_tank(model, node, rim, area)
    elif node.row.word(4) == "TABULAR":
        _widen_curve(model, node, area)
    else:
        constant = node.row.number(_CONSTANT_AREA_TOKEN, "area", 0)
        model.file.change(node.row, _CONSTANT_AREA_TOKEN, _figure(constant + area))


def with_changes(bundle: Bundle, variants: Variants, candidate: int) -> Bundle:
    model = Model(bundle.file.reread())
    conduits = [link for link in model.links.values() if link.kind == "CONDUIT"]
    for conduit, diameter in zip(conduits, variants.diameter[:, candidate], strict=True):
        if not np.isnan(diameter):
            assert conduit.section
            model.file.change(conduit.section, _DIAMETER_TOKEN, model.length_text(diameter))
    for (node, rim), surface in zip(rims(model).items(), variants.tank_surface[:, candidate], strict=True):
        if surface:
            _add_tank(model, node, rim, surface)
    return replace(bundle, file=model.file)
