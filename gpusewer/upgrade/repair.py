"""The engine has the last word: runs a search's finalists in it, and enlarges them until one holds there.

The cheapest design has water just under many rims, and the engine's peaks there move by centimetres with any rounding.
So a winner often spills a few litres in the engine, and a neighbour of nearly the same price does not.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from gpusewer.swmm.progress import tell_progress
from gpusewer.upgrade.aim import Assessment
from gpusewer.upgrade.judge import ENGINE, Judge
from gpusewer.upgrade.ledger import COST, VIOLATION, Ledger
from gpusewer.upgrade.relief import Relief
from gpusewer.upgrade.start import Phase, Start

_RUNS_A_ROUND = 4
_ROUNDS = 8
_PROPOSALS = 48  # that the kernel screens in a round
_FIRST_MARGIN, _MARGIN_GROWTH = 0.03, 1.4  # m that the kernel must show below the limit where the engine passed it
_TITLE = "the best designs"


class _Repair:
    def __init__(self, judge: Judge, engine: Ledger, seed: int) -> None:
        self.judge, self.engine, self.choices, self.seed = judge, engine, judge.choices, seed
        self.relief, self.random = Relief(judge.choices), np.random.default_rng(seed)
        self.weak_nodes = np.zeros(len(judge.aim.counts), dtype=bool)  # that have failed in the engine
        self.tried: set[bytes] = set()

    @property
    def holds(self) -> bool:
        return not self.engine.scores[VIOLATION, 0]

    def run(self, designs: np.ndarray) -> tuple[np.ndarray, Assessment]:
        """Gives the one that came nearest to holding."""
        scores = self.engine.score(designs)
        found = [self.engine.hydraulics(design) for design in designs.T]
        self.tried.update(design.tobytes() for design in designs.T)
        self.weak_nodes |= np.any([np.nan_to_num(each.distress) > 0 for each in found], axis=0)
        nearest = int(scores[VIOLATION].argmin())
        return designs[:, nearest], found[nearest]

    def promising(self, designs: np.ndarray, margin: float) -> np.ndarray:
        """The cheapest that hold in the kernel with room at the weak nodes, or else those with the most room."""
        untried = {design.tobytes(): design for design in designs.T if design.tobytes() not in self.tried}
        if not untried:
            return designs[:, :0]
        designs, aim = np.column_stack(list(untried.values())), self.judge.aim
        found, cost = self.judge.assess(designs), self.choices.cost(designs)
        room = (aim.flood_depth[:, None] - aim.least_freeboard - found.peak_depth)[self.weak_nodes & aim.counts]
        lack = np.maximum(margin - room, 0).sum(axis=0)
        order = np.lexsort((cost, lack, found.violation))
        most = np.inf if self.engine.budget is None else self.engine.budget
        return designs[:, order[cost[order] <= most][:_RUNS_A_ROUND]]

    def by_small_steps(self, finalists: np.ndarray) -> None:
        design, found = self.run(finalists[:, :_RUNS_A_ROUND])
        for number in range(_ROUNDS):
            if self.holds:
                return
            tell_progress(_TITLE, (number + 1) / (_ROUNDS + 1))
            counts = 1 + np.arange(_PROPOSALS) % (2 + number)
            larger = self.relief.proposals(design, found, counts, self.random)
            designs = self.promising(np.hstack([finalists, larger]), _FIRST_MARGIN * _MARGIN_GROWTH**number)
            if not designs.size:
                return
            design, found = self.run(designs)

    def in_the_engine_alone(self) -> None:
        """For what the kernel does not see at all."""
        start = Start(self.engine, _RUNS_A_ROUND, _RUNS_A_ROUND, self.seed)
        start.go_on_from(self.engine.best, self.engine.scores[:, 0])
        while start.phase < Phase.TRIMMING:
            start.advance()


def confirmed(judge: Judge, finalists: np.ndarray, engine: Ledger, seed: int) -> np.ndarray:
    """The best design by the engine's own verdict. `engine` scores in the engine, on the whole of every storm."""
    repair = _Repair(judge, engine, seed)
    tell_progress(_TITLE, 0.0)
    expected = judge.assess(finalists[:, :1]).violation[0]
    with suppress(KeyboardInterrupt):
        if expected >= engine.ranking.grain:  # it is known not to hold
            engine.score(finalists[:, :_RUNS_A_ROUND])
        elif judge.backend == ENGINE:
            engine.score(finalists[:, :1])
        else:
            repair.by_small_steps(finalists)
        if expected < engine.ranking.grain and not repair.holds and engine.budget is None:
            repair.in_the_engine_alone()
    return engine.best if engine.scores[COST].size else finalists[:, 0]
