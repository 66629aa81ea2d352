"""Each pipe of each candidate: the tables and the twin of cuda_kernels/shared/fixed/details.cu."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusewer.backends.base import Array, Backend, Kernel
from gpusewer.backends.fields import Fields
from gpusewer.backends.program import Program, constants, include
from gpusewer.backends.self_check import Pair, check_once
from gpusewer.evaluate.plan import RowKind
from gpusewer.evaluate.populations import through_kernel
from gpusewer.evaluate.rows import LaidRows
from gpusewer.evaluate.scorer import Scorer, trial_population
from gpusewer.model.tree import Tree
from gpusewer.physics.normal_flow import (
    COLEBROOK_ROUNDS,
    CURVE_TERMS,
    LoadedPipe,
    normal_flow,
    part_full_pipe,
    unit_strain,
)
from gpusewer.physics.pricing import trench_cost
from gpusewer.physics.stations import Stations

_NO_PIPE = -1
_WORK = 4  # for a pipe, in units of scoring one
_VALUES_A_CHUNK = 200_000  # in the twin


class Details(NamedTuple):
    """Arrays of (candidates, pipes) in SI, with the pipes in the order of their table."""

    diameter: Array  # m
    invert_up: Array  # m
    invert_down: Array  # m
    slope: Array  # m/m
    velocity: Array  # m/s, at the design flow
    fill: Array  # depth of flow over the diameter
    cost: Array  # of building the pipe itself, as in a design table


_LEVELS = ("invert_up", "invert_down")  # in float64, since float32 would round them to 0.1 mm in the mountains
_BYTES_A_PIPE = 4 * (len(Details._fields) + len(_LEVELS))


class Facts(NamedTuple):
    """What the kernel needs beyond a plan."""

    program: Program
    rows: np.ndarray
    mains: np.ndarray
    unfed_mains: np.ndarray
    pipe_count: int
    built_share: float
    colebrook: bool

    def only(self, kept: np.ndarray) -> Facts:
        """For an excerpt of the plan that has these rows."""
        rows, mains = self.rows[kept], self.mains.copy()
        pipes = np.setdiff1d(rows["pipe"], _NO_PIPE)
        for table in (rows, mains):
            table["pipe"] = np.where(table["pipe"] == _NO_PIPE, _NO_PIPE, np.searchsorted(pipes, table["pipe"]))
        return self._replace(rows=rows, mains=mains, unfed_mains=mains[:0], pipe_count=len(pipes))


def _main_facts(program: Program, whole: Tree, station: np.ndarray, size: np.ndarray) -> np.ndarray:
    stations, problem = Stations.of(whole), whole.problem
    pipe, depth = np.flatnonzero(whole.main)[station], stations.depth[station, size]
    ground_up, ground_down = problem.nodes.ground[whole.up[pipe]], problem.nodes.ground[whole.down[pipe]]
    return program.table(
        "MainFacts",
        len(pipe),
        invert_up=ground_up - depth,
        invert_down=ground_down - depth,
        pipe=pipe,
        diameter=problem.rules.mains.catalogue[size],
        slope=(ground_up - ground_down) / whole.length[pipe],
        velocity=stations.rate[station] / problem.rules.mains.areas[size],
        cost=stations.price[station, size] / (1 + problem.costs.maintenance),
    )


def _row_facts(program: Program, tree: Tree, diameters: np.ndarray, station: np.ndarray) -> np.ndarray:
    rules, ground, whole = tree.problem.rules, tree.problem.nodes.ground, tree.whole
    rows = np.zeros(len(diameters), dtype=program.dtype("RowFacts"))
    pipes, outfalls = rows[: len(tree)], rows[len(tree) :]
    pipes["ground_up"] = ground[tree.up]
    pipes["ground_down"] = ground[tree.down]
    pipes["pipe"] = np.flatnonzero(~whole.main)
    pipes["flow"] = tree.flow
    at = {"D": diameters[: len(tree)], "Q": tree.flow[:, None]}
    pipes["roughness"] = rules.roughness(**at) / 1000 if rules.roughness else 0
    pipes["unit_strain"] = unit_strain(at["Q"], at["D"], 1 if rules.roughness else rules.manning_n(**at))
    outfalls["pipe"] = np.append(np.flatnonzero(whole.main), _NO_PIPE)[station]
    return rows


def gather_facts(scorer: Scorer, tree: Tree) -> Facts:
    """`tree` is the plan's."""
    plan, whole, stations = scorer.plan, tree.whole, Stations.of(tree)
    colebrook = bool(tree.problem.rules.roughness)
    settings = constants(CURVE_TERMS=CURVE_TERMS, COLEBROOK_ROUNDS=COLEBROOK_ROUNDS * colebrook)
    program = Program.of(plan.header, settings, include("shared/fixed/details.cu"))
    station = tree.station[tree.outfall_nodes]
    fed, unfed = station[station >= 0], np.flatnonzero(~stations.fed)
    place, size = np.nonzero(np.isfinite(stations.price[fed]))
    return Facts(
        program=program,
        rows=_row_facts(program, tree, plan.by_size["diameter"], station),
        mains=_main_facts(program, whole, fed[place], size),
        unfed_mains=_main_facts(program, whole, unfed, stations.cheapest_size(np.zeros(len(stations)))[unfed]),
        pipe_count=len(whole),
        built_share=1 / (1 + tree.problem.costs.maintenance),
        colebrook=colebrook,
    )


class Detailer:
    def __init__(self, scorer: Scorer, facts: Facts) -> None:
        self.scorer, self.facts = scorer, facts
        self.kernel = Kernel(facts.program, "details", "DetailsArguments", self._twin)
        tables = Fields(
            rows=np.concatenate([facts.rows, facts.rows[-1:]]),  # a lookup may read a vector past the end
            mains=facts.mains,
            unfed_mains=facts.unfed_mains,
            unfed_count=len(facts.unfed_mains),
            pipe_count=facts.pipe_count,
            built_share=facts.built_share,
        )
        self._tables = scorer.backend.upload_all(tables).but(shape=Fields(**part_full_pipe()._asdict()))

    def __call__(self, population: Array) -> Details:
        backend = self.scorer.backend
        # On the host the answer is written where it stays, so it needs no room of its own.
        room = 0 if backend.xp is np else self.facts.pipe_count * _BYTES_A_PIPE
        return Details(*through_kernel(backend, population, len(self.scorer.plan.genes), self._columns, room))

    def _columns(self, genes: Array) -> tuple[Array, ...]:
        backend = self.scorer.backend
        shape = self.facts.pipe_count, genes.shape[1]
        # Fresh memory costs more than filling it, and a few large blocks come quicker than many small ones.
        singles = iter(backend.empty((len(Details._fields) - len(_LEVELS), *shape), np.float32))
        doubles = iter(backend.empty((len(_LEVELS), *shape), np.float64))
        columns = {name: next(doubles if name in _LEVELS else singles) for name in Details._fields}
        call = self.scorer.walk_call(self.kernel, genes, **vars(self._tables), columns=Fields(**columns))
        backend.prepare(replace(call, pipes=_WORK * call.pipes))(0, 1)
        return tuple(columns.values())

    def _twin(self, given: Fields, step: int) -> None:
        chunk = max(1, _VALUES_A_CHUNK // len(self.scorer.plan))
        for first in range(0, given.width, chunk):
            part = slice(first, first + chunk)
            columns = Details(**{name: column[:, part] for name, column in vars(given.columns).items()})
            _write_mains(columns, self.facts.unfed_mains[:, None])
            score = np.zeros(columns.cost.shape[1])
            for rows, laid, _ in self.scorer.sweep.walk(given.genes[:, part]):
                score += (laid.cost + laid.violation).sum(axis=0)
                self._write_rows(columns, rows, laid)
            for column in columns:
                column[:, ~np.isfinite(score)] = np.nan

    def _write_rows(self, columns: Details, rows: np.ndarray, laid: LaidRows) -> None:
        layer, facts = self.scorer.sweep.layer, self.facts.rows[rows, None]
        row = layer.tables.rows[rows, None]
        if layer.closes(rows[0]):
            stations = row["kind"][:, 0] == RowKind.STATION
            _write_mains(columns, self.facts.mains[(row["first_main"] + laid.decisions.place)[stations]])
            return
        size = rows[:, None], laid.decisions.place.clip(0, layer.by_size["diameter"].shape[1] - 1)
        diameter, start, end = layer.by_size["diameter"][size], laid.start, laid.ends.depth
        slope = (end - start + row["ground_fall"]) / row["length"]
        roughness = self.facts.rows["roughness"][size] if self.facts.colebrook else None
        flow = normal_flow(LoadedPipe(facts["flow"], diameter, roughness, self.facts.rows["unit_strain"][size]), slope)
        cost = trench_cost(layer.prices_at(rows[:, None], laid.ends.size), start, end, row["mean_bulge"])
        levels = facts["ground_up"] - start, facts["ground_down"] - end
        found = Details(diameter, *levels, slope, flow.velocity, flow.fill, cost * self.facts.built_share)
        for column, values in zip(columns, found, strict=True):
            column[facts["pipe"][:, 0]] = values

    def check_kernel(self) -> None:
        def trial(*backends: Backend) -> Iterable[Pair]:
            plan, facts = self.scorer.plan.excerpt, self.facts.only(self.scorer.plan.excerpt_rows)
            return zip(*(Detailer(Scorer(plan, each), facts)(trial_population(plan)) for each in backends), strict=True)

        check_once(self.scorer.backend, self.kernel.program, "the details", trial)


def _write_mains(columns: Details, mains: np.ndarray) -> None:
    """`mains` is (mains, candidates), or (mains, 1) for those that are the same in all."""
    for name, column in columns._asdict().items():
        column[mains["pipe"][:, 0]] = 1 if name == "fill" else mains[name]
