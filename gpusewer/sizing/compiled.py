"""Runs the label method: in C++ (cuda_kernels/host/sizing.cpp) where there is a compiler."""

from __future__ import annotations

from itertools import chain

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.backends.cpu import CpuBackend
from gpusewer.backends.fields import Fields
from gpusewer.backends.formulas import print_prices
from gpusewer.backends.program import Program, include
from gpusewer.model.problem import SMALL_LIFT_FINE
from gpusewer.physics.stations import Stations
from gpusewer.sizing.floors import Floor
from gpusewer.sizing.labels import choose_plain
from gpusewer.sizing.task import Choices, Task


def choose(task: Task, backend: Backend) -> Choices:
    if not task.corridor.allowed.any():
        return Choices(np.inf, *np.full((3, len(task.corridor.tree)), -1))
    return choose_compiled(task, backend) if isinstance(backend, CpuBackend) else choose_plain(task)


def _settings(task: Task) -> Fields:
    rules = task.corridor.tree.problem.rules
    return Fields(
        diameters=rules.catalogue,
        crown=rules.junction == "crown",
        optimistic=task.optimistic,
        drops=task.prices_drops,
        hasty=False,
        most_labels=task.most_labels,
        lift_steps=task.lift_steps,
        max_lift=rules.max_lift,
        drop_threshold=rules.drop_threshold,
        small_lift=0.0 if task.optimistic else rules.min_lift,
        small_lift_fine=SMALL_LIFT_FINE,
    )


def _pipes(program: Program, task: Task) -> np.ndarray:
    corridor, tree = task.corridor, task.corridor.tree
    return program.table(
        "Pipe",
        len(tree),
        flow=tree.flow,
        length=tree.length,
        cut_depth=task.cut_depth,
        outfall_depth=corridor.outfall_depth,
        mean_bulge=corridor.mean_bulge,
        has_manhole=corridor.has_manhole,
        may_pump=corridor.may_pump,
        at_outfall=tree.next_pipe < 0,
    )


def _sizes(program: Program, task: Task) -> np.ndarray:
    corridor = task.corridor
    return program.table(
        "SizeRow",
        corridor.allowed.size,
        shallowest_start=np.where(corridor.allowed, corridor.shallowest_start, np.nan).ravel(),
        deepest_start=corridor.deepest_start.ravel(),
        shallowest_end=corridor.shallowest_end.ravel(),
        least_deepening=corridor.least_deepening.ravel(),
    )


def _floor_table(floor: Floor | None) -> Fields:
    if not floor:
        return Fields(first=Fields(table=None, start=0, scale=0, cells=0), class_stride=0, classes=None)
    first = Fields(table=floor.table, start=floor.start, scale=floor.scale, cells=floor.table.shape[2])
    return Fields(first=first, class_stride=floor.table[0].size, classes=floor.classes.astype(np.int32))


def _main_options(program: Program, task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Where each outfall's rows begin, and a row for each size that its main may have."""
    stations = Stations.of(task.corridor.tree)
    of_outfalls = np.array(list(map(task.station_of, task.outfalls)), dtype=int)
    fits = np.vstack([np.isfinite(stations.price), np.zeros(stations.price.shape[1], dtype=bool)])[of_outfalls]
    outfall, size = np.nonzero(fits)
    station = of_outfalls[outfall]
    options = program.table(
        "MainOption",
        len(station),
        price=stations.price[station, size],
        extra_head=stations.extra_head[station, size],
        deepest_sump=stations.deepest_sump[station, size],
        rate=stations.rate[station],
        pump_floor=list(map(task.pump_floor, station)),
    )
    return np.cumsum([0, *fits.sum(axis=1)], dtype=np.int32), options


def choose_compiled(task: Task, backend: CpuBackend) -> Choices:
    tree = task.corridor.tree
    program = Program.of(print_prices(tree.problem.costs), include("host/sizing.cpp"))
    feeders, (first_main, mains) = tree.feeders + task.outfalls, _main_options(program, task)
    choices = np.zeros(len(tree), dtype=program.dtype("Choice"))
    arguments = Fields(
        settings=_settings(task),
        pipe_count=len(tree),
        outfall_count=len(task.outfalls),
        size_count=len(tree.problem.rules.diameters),
        order=np.array(tree.order, dtype=np.int32),
        first_feeder=np.cumsum([0, *map(len, feeders)], dtype=np.int32),
        feeders=np.fromiter(chain.from_iterable(feeders), dtype=np.int32),
        pipes=_pipes(program, task),
        sizes=_sizes(program, task),
        pipe_floors=_floor_table(task.floors.pipe),
        manhole_floors=_floor_table(task.floors.manhole),
        pump_floors=_floor_table(task.floors.pump),
        first_main=first_main,
        mains=mains,
        choices=choices,
    )
    total = backend.host_function(program, "size_layout", "SizingTask", "-O2")(arguments)
    return Choices(total, choices["size"].astype(int), choices["pumped"] > 0, choices["start"])
