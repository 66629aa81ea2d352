"""Made-up cities: a street grid on rolling ground, the same for one seed in every release."""

from __future__ import annotations

import math
import tomllib
from pathlib import Path

import numpy as np

from gpusewer.errors import InputError, choose
from gpusewer.io.assemble import assemble
from gpusewer.io.grids import MAX_ROWS
from gpusewer.io.schema import parse_keys
from gpusewer.model.ground import Profiles
from gpusewer.model.network import Links, Nodes
from gpusewer.model.problem import Problem

_RULES = Path(__file__).with_name("city.toml")
_BLOCK = 80.0  # m
_TILT = 0.002  # towards the outfall
_HILLS = ((4000, 5.0), (1500, 2.5), (600, 0.8))  # wavelength and height, m
_PEOPLE = (20, 100)  # along one block
_CLIMB = 300  # m of detour that a fixed layout accepts to avoid a metre of rise


def generate_city(pipes: int, seed: int = 1, layout: str = "fixed") -> Problem:
    """A problem with this many links, one outfall, and generic rules that allow pumps."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    choose("layout", layout, ("fixed", "all-links", "spanning-tree"))
    if not 1 <= pipes < MAX_ROWS or seed < 0:
        raise InputError(f"a city has from 1 to {MAX_ROWS - 1:,} pipes, and a seed of 0 or more")
    random, side = np.random.default_rng(seed), math.isqrt(pipes if layout == "fixed" else pipes // 2) + 1
    node = np.arange(pipes + 1)
    streets = np.stack([np.c_[node, node - 1], np.c_[node, node - side]], axis=1)[np.c_[node % side > 0, node >= side]]
    streets = streets if layout == "fixed" else streets[:pipes]
    node = node[: streets.max() + 1]
    place = (np.c_[node % side, node // side] + random.uniform(-0.2, 0.2, (len(node), 2))) * _BLOCK
    ground = 50 + _TILT * np.hypot(*place.T)
    for wavelength, height in _HILLS * 2:
        angle, phase = random.uniform(0, 2 * np.pi, 2)
        ground += height / 2 * np.sin(place @ [np.cos(angle), np.sin(angle)] * 2 * np.pi / wavelength + phase)
    if layout == "fixed":
        start, end = np.vstack([streets, streets[:, ::-1]]).T
        effort = np.hypot(*(place[start] - place[end]).T) + _CLIMB * np.maximum(ground[end] - ground[start], 0)
        upstream = coo_array((effort, (end.astype(np.int32), start.astype(np.int32)))).tocsr()
        streets = np.c_[node, dijkstra(upstream, indices=0, return_predecessors=True)[1]][1:]
    start, end = streets.T
    people = random.integers(*_PEOPLE, len(node)) * (node > 0)
    x, y = place.round(2).T
    nodes = Nodes.of(
        [f"N{n}" for n in node.tolist()], ground=ground.round(3), x=x, y=y, outfall=node == 0, population=people
    )
    links = Links.of(
        [f"P{n + 1}" for n in range(pipes)],
        start=start,
        end=end,
        length=np.hypot(x[start] - x[end], y[start] - y[end]).round(2),
    )
    document = tomllib.loads(_RULES.read_text(encoding="utf-8"))
    document["name"] = f"City of {pipes:,} pipes, seed {seed}"
    document["network"] = {"nodes": "nodes.csv", "pipes": "pipes.csv", "layout": layout}
    return assemble(parse_keys(document, "city"), nodes, links, "city", {}, Profiles.none())
