"""Runs the label method in C++ (cuda_kernels/sizing.cpp)."""

from __future__ import annotations

import ctypes
from itertools import chain

import numpy as np

from gpusewer.backends.compiler import Compiler
from gpusewer.backends.source import kernel_source, print_prices
from gpusewer.sizing.task import Choices, Task


def choose_compiled(task: Task, compiler: Compiler) -> Choices:
    c, tree, rules = task.corridor, task.corridor.tree, task.corridor.tree.problem.rules
    size_layout = compiler.load(print_prices(tree.problem.costs) + kernel_source("sizing.cpp"), "-O2").size_layout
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
        np.column_stack([tree.flow, tree.length, task.cut_depth, c.outfall_depth, c.has_manhole, c.may_pump]),
        np.array([*settings, task.most_labels, task.lift_steps], dtype=float),
        np.array([floor.table.ctypes.data if floor else 0 for floor in floors], dtype=np.uintp),
        np.array([floor.classes if floor else np.zeros(len(tree) + 1) for floor in floors], dtype=np.int32),
        np.array(
            [(floor.start, floor.scale, floor.table.shape[2]) if floor else (0, 0, 0) for floor in floors], dtype=float
        ),
        choices,
    ]
    arrays = [np.ascontiguousarray(array) for array in arrays]
    total = size_layout(len(tree), len(task.outfalls), len(rules.diameters), *(array.ctypes for array in arrays))
    return Choices(total, choices[:, 0].astype(int), choices[:, 1] > 0, choices[:, 2])
