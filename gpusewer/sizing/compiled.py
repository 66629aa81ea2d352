"""Runs the label method: in C++ (cuda_kernels/sizing.cpp) where there is a compiler."""

from __future__ import annotations

import ctypes
from itertools import chain

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.backends.compiler import Compiler
from gpusewer.backends.cpu import CpuBackend
from gpusewer.backends.source import kernel_source, print_prices
from gpusewer.model.problem import SMALL_LIFT_FINE
from gpusewer.sizing.labels import choose_plain
from gpusewer.sizing.task import Choices, Task
from gpusewer.stations import Stations


def choose(task: Task, backend: Backend) -> Choices:
    if not task.corridor.allowed.any():
        return Choices(np.inf, *np.full((3, len(task.corridor.tree)), -1))
    return choose_compiled(task, backend.compiler) if isinstance(backend, CpuBackend) else choose_plain(task)


def _main_options(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Where each outfall's rows begin, and a row of `MainOption` (labels.hpp) for each size that its main may have."""
    stations, first, rows = Stations.of(task.corridor.tree), [0], []
    deepest_sump = stations.deepest_sump
    for station in map(task.station_of, task.outfalls):
        for size in np.flatnonzero(np.isfinite(stations.price[station])) if station >= 0 else ():
            own = stations.price[station, size], stations.extra_head[station, size], deepest_sump[station, size]
            rows.append((*own, stations.rate[station], task.pump_floor(station)))
        first.append(len(rows))
    return np.array(first, dtype=np.int32), np.array(rows, dtype=float)


def choose_compiled(task: Task, compiler: Compiler) -> Choices:
    c, tree, rules = task.corridor, task.corridor.tree, task.corridor.tree.problem.rules
    size_layout = compiler.load(print_prices(tree.problem.costs) + kernel_source("sizing.cpp"), "-O2").size_layout
    small_lift = 0.0 if task.optimistic else rules.min_lift
    size_layout.restype = ctypes.c_double
    feeders, floors = tree.feeders + task.outfalls, (task.floors.pipe, task.floors.manhole, task.floors.pump)
    settings = rules.junction == "crown", task.optimistic, task.prices_drops, rules.max_lift, rules.drop_threshold
    choices = np.zeros((len(tree), 3))
    arrays = [
        np.array(tree.order, dtype=np.int32),
        np.cumsum([0, *map(len, feeders)], dtype=np.int32),
        np.fromiter(chain.from_iterable(feeders), dtype=np.int32),
        rules.catalogue,
        np.stack([np.where(c.allowed, c.top_up, np.nan), c.bottom_up, c.top_down, c.rise_min], axis=1),
        np.column_stack(
            [tree.flow, tree.length, task.cut_depth, c.outfall_depth, c.has_manhole, c.may_pump, c.mean_bulge]
        ),
        np.array([*settings, task.most_labels, task.lift_steps, small_lift, SMALL_LIFT_FINE], dtype=float),
        np.array([floor.table.ctypes.data if floor else 0 for floor in floors], dtype=np.uintp),
        np.array([floor.classes if floor else np.zeros(len(tree) + 1) for floor in floors], dtype=np.int32),
        np.array(
            [(floor.start, floor.scale, floor.table.shape[2]) if floor else (0, 0, 0) for floor in floors], dtype=float
        ),
        *_main_options(task),
        choices,
    ]
    arrays = [np.ascontiguousarray(array) for array in arrays]
    total = size_layout(len(tree), len(task.outfalls), len(rules.diameters), *(array.ctypes for array in arrays))
    return Choices(total, choices[:, 0].astype(int), choices[:, 1] > 0, choices[:, 2])
