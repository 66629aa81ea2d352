"""What a sheet's loads mean: each pipe's own or a running total, and a mean or a peak."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpusewer.errors import InputError, Remark, refuse_all, some_of
from gpusewer.io.columns import compact
from gpusewer.io.table import Table
from gpusewer.model.network import LOADS, Links, Nodes
from gpusewer.sources.draft import Request

MEANINGS = ("own", "running", "own-peak", "running-peak")
_FLOWS = ("inflow", "flow", "running_flow")
_OUR_HEADERS = ("inflow_lps", "population", "area_ha", "infiltration_lps")
_ROUNDING = 0.01  # of a running total, by which it may fall short of its feeders'
_MOST_SLIPS = 0.1  # the share of pipes at which a running total may fall
_PROOF, _HINT = 6, 2  # rises on end that overrule a header, and that are worth a remark
_PEAKS_THAT_FALL = 0.3  # a running peak can fall, as a storm's does, but not at more than this share of pipes


class _Column:
    """A column of either table, as a value for each pipe: a manhole's is that of the pipe which drains it."""

    def __init__(self, table: Table, key: str, at_nodes: bool, nodes: Nodes, links: Links) -> None:
        self.table, self.key, self.at_nodes, self.links, self.count = table, key, at_nodes, links, len(nodes)
        self.written = np.nan_to_num(table.values(key))
        self.values = np.where(links.cut, 0, self.written[links.start]) if at_nodes else self.written
        self.arriving = np.bincount(links.end, self.values, self.count)[links.start] * ~links.cut
        greatest = np.zeros(self.count)
        np.maximum.at(greatest, links.end, self.values)
        self.greatest_feeder = greatest[links.start] * ~links.cut
        self.at_outfalls = float(self.values[nodes.outfall[links.end]].sum())

    @property
    def subject(self) -> str:
        return f'{self.table.source}: "{self.table.header_of(self.key)}"'

    @property
    def share_that_falls(self) -> float:
        fed = self.greatest_feeder > 0
        return float(np.mean(self.values[fed] < (1 - _ROUNDING) * self.greatest_feeder[fed])) if fed.any() else 0.0

    @property
    def rises(self) -> int:
        return int(np.count_nonzero((self.values > self.greatest_feeder) & (self.greatest_feeder > 0)))

    @property
    def could_be_running(self) -> bool:
        """It never falls, and it rises where pipes join."""
        joins = self.arriving > self.greatest_feeder
        adds_up = not joins.any() or np.mean(self.values[joins] > self.greatest_feeder[joins]) > 0.5
        return bool(self.greatest_feeder.any() and self.share_that_falls <= _MOST_SLIPS and adds_up)

    def own_shares(self) -> np.ndarray:
        """Of a running total, for each row of its table."""
        self.refuse_gaps()
        own = self.values - self.arriving
        short = np.flatnonzero(own < -_ROUNDING * self.arriving)
        header, rows = self.table.header_of(self.key), self.links.start[short] if self.at_nodes else short
        refuse_all(
            [f'{self.table.place(row)}: "{header}" is less than the sum of the pipes above it.' for row in rows],
            "So it is no running total of means. For peaks, add --flows running-peak; for each pipe's own, --flows own.",
        )
        own = np.maximum(own, 0).round(12)
        return np.bincount(self.links.start, own, self.count) if self.at_nodes else own

    def summed(self) -> np.ndarray:
        """Each pipe's value with those of all pipes above it."""
        links, total = self.links, self.values.copy()
        drain = dict(zip(links.start[~links.cut].tolist(), np.flatnonzero(~links.cut).tolist(), strict=True))
        waiting = np.bincount(links.end, minlength=self.count)
        ready = np.flatnonzero(links.cut | (waiting[links.start] == 0)).tolist()
        for pipe in ready:
            node = int(links.end[pipe])
            waiting[node] -= 1
            if node in drain:
                total[drain[node]] += total[pipe]
                ready += [drain[node]] * int(waiting[node] == 0)
        return total

    def refuse_gaps(self) -> None:
        """In a column that holds all of a pipe's flow, a blank below a figure would be a pipe with none."""
        blank = np.isnan(self.table.values(self.key))
        gaps = np.flatnonzero((blank[self.links.start] if self.at_nodes else blank) & (self.greatest_feeder > 0))
        rows, header = self.links.start[gaps] if self.at_nodes else gaps, self.table.header_of(self.key)
        refuse_all([f'{self.table.place(row)}: "{header}" is not given, but water comes from above.' for row in rows])

    @property
    def rises_throughout(self) -> bool:
        return self.could_be_running and self.rises > (1 - _MOST_SLIPS) * int(np.count_nonzero(self.greatest_feeder))

    def both_readings(self) -> str:
        own, running = float(self.values.sum()), self.at_outfalls
        unit = {"population": " people", "area": " ha"}.get(self.key)
        figures = (f"{each:,.4g}{unit}" if unit else f"{1000 * each:,.4g} L/s" for each in (running, own))
        return "As running totals it gives {} at the outfall, and as each pipe's own {}.".format(*figures)


class _Reader:
    def __init__(self, table: Table, at_nodes: bool, nodes: Nodes, links: Links, request: Request) -> None:
        self.table, self.log, self.said = table, request.log, request.flows if request.flows in MEANINGS else ""
        self.column = lambda key: _Column(table, key, at_nodes, nodes, links)
        self.loads = (nodes if at_nodes else links).loads.copy()
        self.design_flow = links.design_flow
        self.flow = next(filter(table.is_written, _FLOWS), None)
        self.has_means = bool(nodes.loads.any() or links.loads.any() or self.flow)

    def _first_of(self, *keys: str) -> _Column | None:
        given = [key for key in keys if self.table.is_written(key)]
        for key in given[1:]:
            used, other = (self.table.header_of(each) for each in (given[0], key))
            self.log.left_out.append(f'{self.table.source}: "{other}", since "{used}" gives those loads.')
        return self.column(given[0]) if given else None

    def _is_running(self, column: _Column) -> bool:
        rises_throughout, beside_a_flow = column.rises_throughout, self.flow and column.key not in _FLOWS
        if beside_a_flow and column.key.startswith("running_"):
            return True
        if self.said:  # it is about the flow, which other loads need not follow
            return self.said.startswith("running") and (rises_throughout or not beside_a_flow)
        if column.key.startswith("running_"):
            return True
        is_our_own_header = self.table.header_of(column.key) in _OUR_HEADERS
        doubtful = column.could_be_running if column.key == "flow" else rises_throughout and column.rises >= _PROOF
        if doubtful and not is_our_own_header:
            peaks = " For peak flows, add --flows running-peak or own-peak." * (
                column.key not in ("population", "area")
            )
            raise InputError(
                f"{column.subject} never falls on the way down. {column.both_readings()}"
                f" Add --flows running or --flows own.{peaks}"
            )
        if rises_throughout and column.rises >= _HINT:
            self.log.assumed.append(
                f"{column.subject} rises all the way down, but is taken as each pipe's own, as its header says."
                f" {column.both_readings()} --flows running changes that."
            )
        return False

    def _own(self, column: _Column) -> np.ndarray:
        if not self._is_running(column):
            return column.written
        self.log.assumed.append(f"{column.subject} is a running total, so each pipe's own load is what it adds.")
        return column.own_shares()

    def _check_whole_flows(self, column: _Column) -> None:
        if column.key != "design_flow" or not self.has_means:
            column.refuse_gaps()
        halved = np.flatnonzero((column.values > 0) & (column.values < column.greatest_feeder / 2))
        if names := [column.links.names[link] for link in halved]:
            text = f"{column.subject} falls to under half of the pipe above at {some_of(names)}. Is that meant?"
            self.log.assumed.append(Remark(text, links=names))

    def _check_double_counting(self) -> None:
        """On a design sheet the flow is usually worked out from the other loads."""
        keys = ("population", "running_population", "area", "running_area", "infiltration")
        others = [self.table.header_of(key) for key in keys if self.table.is_written(key)]
        if not self.flow or not others or self.said.endswith("peak") or self.table.is_written("design_flow"):
            return
        flow, also = self.table.header_of(self.flow), " and ".join(f'"{each}"' for each in others)
        cure = f'If it holds those already, add --column "ignore={flow}", or ignore them.'
        if self.flow != "inflow" and not self.said:
            meaning = "own" if self.flow == "flow" else "running"
            raise InputError(
                f'{self.table.source}: "{flow}" may be worked out from {also}, which would then count twice. {cure}'
                f" If it comes on top, add --flows {meaning}."
            )
        if flow not in _OUR_HEADERS:
            self.log.assumed.append(f'{self.table.source}: "{flow}" is added to {also}. {cure}')

    def _take_peaks(self, column: _Column, running: bool) -> None:
        if running:
            self._check_whole_flows(column)
        peaks = column.values if running else column.summed()
        self.design_flow = np.where(peaks > 0, peaks, np.nan)
        how = "as it stands" if running else "summed on the way down"
        self.log.assumed.append(f"{column.subject} holds peaks, so it is the design flow, {how}, with no peak factor.")

    def _read_flows(self) -> None:
        if column := self._first_of(*_FLOWS):
            if self.said.endswith("peak"):
                self.loads[:, LOADS.index("inflow")] = 0
                self._take_peaks(column, self._is_running(column))
                return
            self.loads[:, LOADS.index("inflow")] = self._own(column)
            if column.key != "inflow" and not self.said and not self.table.is_written("design_flow"):
                self.log.assumed.append(
                    f"{column.subject} is taken as a mean flow, which gets the preset's peak factor. For peaks, add"
                    f" --flows {'own' if column.key == 'flow' else 'running'}-peak."
                )

    def _read_peaks(self) -> None:
        if not (column := self._first_of("design_flow", "peak_inflow")):
            return
        header = compact(self.table.header_of(column.key))
        if self.said:
            if column.key == "peak_inflow" or self.said == "own-peak":
                self._take_peaks(column, self.said == "running-peak")
            else:
                self._check_whole_flows(column)
            return
        if column.key == "peak_inflow":
            doubtful = column.at_nodes and "inflow" not in header and column.could_be_running
        else:
            doubtful = not header.startswith("designflow") and column.share_that_falls > _PEAKS_THAT_FALL
        if doubtful:
            raise InputError(
                f"{column.subject} could hold each pipe's whole peak flow, or only what enters there."
                f" {column.both_readings()} Add --flows running-peak or --flows own-peak."
            )
        if column.key == "peak_inflow":
            self._take_peaks(column, running=False)
        else:
            self._check_whole_flows(column)

    def read(self) -> None:
        self._check_double_counting()
        self._read_flows()
        self._read_peaks()
        if column := self._first_of("infiltration"):
            self.loads[:, LOADS.index("infiltration")] = self._own(column)
        if column := self._first_of("population", "running_population"):
            self.loads[:, LOADS.index("population")] = self._own(column)
        if column := self._first_of("area", "running_area"):
            area = self._own(column)
            runoff = self.table.values("runoff") if "runoff" in self.table else np.full(len(area), np.nan)
            for row in np.flatnonzero((area > 0) & ~(runoff <= 1)):
                self.table.fail(row, 'an area needs a "runoff" coefficient from 0 to 1')
            self.loads[:, LOADS.index("area")] = np.nan_to_num(area * runoff)


def with_meant_loads(
    nodes: Nodes, links: Links, node_table: Table | None, pipe_table: Table, request: Request
) -> tuple[Nodes, Links]:
    """`links` have their cuts, so that each node drains through one."""
    of_pipes = _Reader(pipe_table, False, nodes, links, request)
    of_pipes.read()
    design_flow = of_pipes.design_flow
    if node_table:
        of_nodes = _Reader(node_table, True, nodes, replace(links, design_flow=design_flow), request)
        of_nodes.read()
        nodes, design_flow = replace(nodes, loads=of_nodes.loads), np.fmax(design_flow, of_nodes.design_flow)
    return nodes, replace(links, loads=of_pipes.loads, design_flow=design_flow)
