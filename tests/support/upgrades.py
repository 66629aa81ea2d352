"""Upgrade problems for tests and benchmarks, and the kernel's results beside the engine's."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import tomli_w

import gpusewer
from gpusewer.upgrade.judge import ENGINE, Judge
from tests.support.storms import model_text

SIZES_MM = [300, 375, 450, 525, 600, 750, 900, 1050, 1200, 1350, 1500, 1800]
PRICE = "120 + 620 * D**1.3 + (D + 0.7) * depth * 45"
_LEAST_FLOW, _LEAST_FLOOD = 0.01, 10.0  # m³/s and m³; a difference from less counts as a share of this


def upgrade_problem(folder, model, rules=None, cost=None, **keys):
    """`model` is the sections of one, or its bytes."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "source.inp").write_bytes(model if isinstance(model, bytes) else model_text(model).encode())
    document = {"format": 2, "kind": "upgrade", "network": {"swmm": "source.inp"}, **keys}
    document |= {"rules": {"diameters_mm": SIZES_MM} | (rules or {}), "cost": {"pipe": PRICE} | (cost or {})}
    (folder / "problem.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return gpusewer.load(folder)


def street(peak=250, **more):
    """Four pipes of 300 mm in a row, A to OUT, under a wave of so many L/s. Rows by keyword join their section."""
    nodes = ["A", "B", "C", "D", "OUT"]
    pipes = list(pairwise(nodes))
    sections = {
        "OPTIONS": ["FLOW_UNITS LPS", "FLOW_ROUTING DYNWAVE", "END_TIME 0:40:00", "ROUTING_STEP 5"],
        "JUNCTIONS": [f"{name} {20 - 0.5 * place:.2f} 2.5 0 0 0" for place, name in enumerate(nodes[:-1])],
        "OUTFALLS": ["OUT 18.00 FREE NO"],
        "CONDUITS": [f"{start}{end[0]} {start} {end} 90 0.013 0 0 0 0" for start, end in pipes],
        "XSECTIONS": [f"{start}{end[0]} CIRCULAR 0.3 0 0 0 1" for start, end in pipes],
        "INFLOWS": ["A FLOW wave FLOW 1 1"],
        "TIMESERIES": [
            f"wave {time} {flow}" for time, flow in (("0:00", 0), ("0:10", peak), ("0:15", peak), ("0:25", 0))
        ],
    }
    for name, rows in more.items():
        sections[name] = sections.get(name, []) + rows
    return sections


def gentle_street():
    return street(peak=50)


def random_designs(choices, count, seed=0):
    """Each replaces its own random share of the pipes, by one to three sizes."""
    random = np.random.default_rng(seed)
    replaced = random.random((len(choices), count)) < random.random(count)
    return choices.decode(replaced * random.integers(1, 4, replaced.shape))


class Agreement(NamedTuple):
    """95th centiles, over all candidates and their links or nodes."""

    flow: float  # as a share
    level: float  # m
    flood: float  # as a share

    @classmethod
    def of(cls, found, expected):
        flow = np.abs(found.peak_flow - expected.peak_flow) / np.maximum(expected.peak_flow, _LEAST_FLOW)
        flood = np.abs(found.flood_volume - expected.flood_volume) / np.maximum(expected.flood_volume, _LEAST_FLOOD)
        return cls(*(np.percentile(each, 95) for each in (flow, np.abs(found.peak_depth - expected.peak_depth), flood)))


def beside_the_engine(problem, count, backend="cpu"):
    """The same random candidates, assessed by the kernel and by the engine."""
    kernel, engine = Judge(problem, backend, None), Judge(problem, ENGINE, None)
    designs = random_designs(kernel.choices, count)
    designs[:, 0] = 0
    return kernel.assess(designs), engine.assess(designs)
