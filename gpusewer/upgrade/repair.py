"""The engine has the last word: runs a search's finalists in it, and enlarges them until one holds there.

The cheapest design has water just under many rims, and the engine's peaks there move with any rounding. So a winner
often spills a few litres in the engine. It is then asked for more and more freeboard in the kernel.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from gpusewer.swmm.progress import tell_progress
from gpusewer.upgrade.judge import ENGINE, Judge
from gpusewer.upgrade.ledger import VIOLATION, Ledger
from gpusewer.upgrade.start import Phase, Start

_RUNS_A_ROUND = 4
_MOST_DEARER = 0.05  # than the winner, for a finalist to be worth a run
_MARGINS = (0.02, 0.04, 0.08, 0.15, 0.3, 0.5, 0.8, 1.2)  # m, round by round
_FEW_NODES = 12  # where more fail, the trouble is everywhere, and so is the margin
_MARGIN_IF_EVERYWHERE = 0.15  # m, the least
_WIDTH, _MOVES = 16, 32  # of the steps in the kernel
_MOST_IN_THE_KERNEL, _MOST_IN_THE_ENGINE = 400, 40  # evaluations of one enlargement
_TITLE = "the best designs"


def _holds(engine: Ledger) -> bool:
    return not engine.scores[VIOLATION, 0]


def _enlarge(start: Start, design: np.ndarray, most: int) -> None:
    limit = start.ledger.evaluations + most
    start.go_on_from(design)
    while start.phase < Phase.TRIMMING and start.ledger.evaluations < limit:
        start.advance()


def _by_margins(judge: Judge, finalists: np.ndarray, engine: Ledger, seed: int) -> None:
    designs, has_failed = finalists[:, :_RUNS_A_ROUND], np.zeros(len(judge.aim.counts), dtype=bool)
    violations = engine.score(designs)[VIOLATION]
    for number, margin in enumerate(_MARGINS, start=1):
        if _holds(engine):
            return
        failures = np.array([np.nan_to_num(engine.hydraulics(design).distress) > 0 for design in designs.T])
        has_failed |= failures.any(axis=0)
        is_everywhere = failures.sum(axis=1).min() > _FEW_NODES
        if is_everywhere and margin < _MARGIN_IF_EVERYWHERE:
            continue
        tell_progress(_TITLE, number / (len(_MARGINS) + 1))
        kernel = Ledger(judge.with_margin(margin * (has_failed | is_everywhere)), engine.budget)
        _enlarge(Start(kernel, _WIDTH, _MOVES, seed), designs[:, violations.argmin()], _MOST_IN_THE_KERNEL)
        kernel.score(finalists)
        designs = kernel.finalists[:, :_RUNS_A_ROUND]
        violations = engine.score(designs)[VIOLATION]


def confirmed(judge: Judge, finalists: np.ndarray, engine: Ledger, seed: int) -> np.ndarray:
    """The best design by the engine's own verdict. `engine` scores in the engine, on the whole of every storm."""
    tell_progress(_TITLE, 0.0)
    costs = judge.choices.cost(finalists)
    finalists = finalists[:, costs - costs[0] <= _MOST_DEARER * abs(costs[0])]
    should_hold = judge.assess(finalists[:, :1]).violation[0] < engine.ranking.grain
    with suppress(KeyboardInterrupt):
        if should_hold and judge.backend != ENGINE:
            _by_margins(judge, finalists, engine, seed)
        else:
            engine.score(finalists[:, : 1 if judge.backend == ENGINE else _RUNS_A_ROUND])
        if should_hold and not _holds(engine) and engine.budget is None:  # the kernel does not see the cause
            _enlarge(Start(engine, _RUNS_A_ROUND, _RUNS_A_ROUND, seed), engine.best, _MOST_IN_THE_ENGINE)
    return engine.best if engine.evaluations else finalists[:, 0]
