"""Takes candidates to the dynamic-wave kernel in packs, and through their storm in short launches."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpusewer.backends.base import Array, Backend, Call, Kernel, whole_multiple
from gpusewer.backends.fields import Fields
from gpusewer.backends.self_check import Pair, check_once
from gpusewer.storm.loads import Loads
from gpusewer.storm.network import Network
from gpusewer.storm.program import PROGRAM, LinkCell, NodeCell, RunCell
from gpusewer.storm.state import begin, outcomes_of
from gpusewer.storm.twin.sections import State
from gpusewer.storm.twin.steps import take_step, time_left
from gpusewer.storm.variants import Outcomes, Variants

KERNEL = Kernel(PROGRAM, "route", "RouteArguments", take_step)
_WORK = 20  # for a link in one step, in units of scoring a pipe
_MOST_BYTES = {"cuda": 512 << 20, "cpu": 64 << 20, "numpy": 16 << 20}  # of the cells of one batch
_LEAST_STEPS = 16  # of a launch
_TRIAL_CANDIDATES, _TRIAL_STEPS = 4, 2


def bytes_a_candidate(nodes: int, links: int) -> int:
    return 4 * (nodes * int(NodeCell.NODE_CELLS) + links * int(LinkCell.LINK_CELLS))


class KernelRouter:
    """One network in one storm."""

    def __init__(self, network: Network, loads: Loads, backend: Backend) -> None:
        self.network, self.loads, self.backend = network, loads, backend
        nodes = network.fields.nodes.copy()
        nodes["load"], nodes["stage"] = loads.load_rows, loads.stage_rows
        self._tables = backend.upload_all(network.fields.but(nodes=nodes))
        self._series = backend.upload(loads.series)
        self._link_count = network.fields.conduit_count + network.fields.structure_count
        check_once(backend, PROGRAM, "the dynamic wave", self._trial)

    def route(self, variants: Variants, until: float | None = None) -> Outcomes:
        fitting = _MOST_BYTES[self.backend.name] // bytes_a_candidate(self.network.fields.node_count, self._link_count)
        unit = self.backend.pack_width(1) * self.backend.threads
        most = max(fitting // unit, 1) * unit
        batches = (variants.take(slice(first, first + most)) for first in range(0, variants.size, most))
        return Outcomes.joined([self._route_batch(batch, until) for batch in batches])

    def _route_batch(self, variants: Variants, until: float | None) -> Outcomes:
        count = variants.size
        padded = np.minimum(np.arange(whole_multiple(count, self.backend.pack_width(count))), count - 1)
        state = self._advance(begin(self.network, self.loads, variants.take(padded)), until)
        return Outcomes(*(array[..., :count] for array in outcomes_of(self.network, state)))

    def _advance(self, state: State, until: float | None, most_steps: float = math.inf) -> State:
        backend, loads, count = self.backend, self.loads, len(state.run.sample)
        pack = backend.pack_width(count)
        last_sample = loads.last_sample if until is None else min(math.ceil(until / loads.interval), loads.last_sample)
        storm = Fields(
            stride=loads.series.shape[1], last_sample=last_sample, interval=loads.interval, series=self._series
        )
        nodes, links, runs = (self._packed(cells.array, pack) for cells in (state.nodes, state.links, state.run))
        arguments = Fields(network=self._tables, storm=storm, nodes=nodes, links=links, runs=runs)
        work = _WORK * max(self._link_count, 1)
        launch = backend.prepare(Call(KERNEL, arguments, count // pack, pack, work))
        steps, taken = int(min(max(backend.pipes_a_batch // (work * pack), _LEAST_STEPS), most_steps)), 0
        while taken < most_steps and self._is_running(storm, runs):
            launch(taken, steps)
            taken += steps
        return State.of(self.network.fields, *map(self._unpacked, (nodes, links, runs)))

    def _is_running(self, storm: Fields, runs: Array) -> bool:
        clocks = self.backend.download(runs)
        return bool(time_left(storm, clocks[:, RunCell.SAMPLE], clocks[:, RunCell.PAST_SAMPLE]).any())

    def _packed(self, cells: np.ndarray, pack: int) -> Array:
        return self.backend.upload(np.moveaxis(cells.reshape(*cells.shape[:-1], cells.shape[-1] // pack, pack), -2, 0))

    def _unpacked(self, packs: Array) -> np.ndarray:
        cells = np.moveaxis(self.backend.download(packs), 0, -2)
        return cells.reshape(*cells.shape[:-2], cells.shape[-2] * cells.shape[-1])

    def _trial(self, device: Backend, plain: Backend) -> Iterator[Pair]:
        """A few steps of the network as it is, with water standing anywhere."""
        fields, count = self.network.fields, device.pack_width(_TRIAL_CANDIDATES)
        as_it_is = Variants(np.full((fields.conduit_count, count), np.nan), np.zeros((fields.node_count, count)))
        state = begin(self.network, self.loads, as_it_is)
        shares = np.random.default_rng(0).random(state.nodes.depth.shape)
        state.nodes.depth[:] = state.nodes.old_depth[:] = shares * state.nodes.crown
        found = self._advance(state, None, _TRIAL_STEPS)
        expected = KernelRouter(self.network, self.loads, plain)._advance(state, None, _TRIAL_STEPS)
        yield found.nodes.depth, expected.nodes.depth
        yield found.links.flow, expected.links.flow
