"""The search for an upgrade, as the run loop takes it: one start or a few, and then the method."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpusewer.search.base import Budget, State
from gpusewer.search.method import Method
from gpusewer.upgrade.districts import DistrictRounds
from gpusewer.upgrade.judge import ENGINE, Judge
from gpusewer.upgrade.ledger import Ledger
from gpusewer.upgrade.limits import work_of
from gpusewer.upgrade.problem import Upgrade
from gpusewer.upgrade.start import Phase, Start

_WIDTHS = {"cuda": 256, "cpu": 16, "numpy": 16, ENGINE: 4}  # designs that the start tries at once
_DEFAULT_WORK = {"cuda": 4e10, "cpu": 4e9, "numpy": 2e7, ENGINE: 1e8}  # links × steps × evaluations
_FEWEST_BATCHES, _MOST_A_GENE = 40, 20  # batches of that width, by default
_MOST_ENGINE_RUNS = 600  # by default; even a short run costs a process
_QUICK_WORK, _MOST_WIDTHS_OF_MOVES = 4e6, 8  # links × steps of a storm, below which a batch may be several widths
_STARTS, _AMPLE = 3, 60  # starts differ by several per cent, so with that many evaluations a gene the best is taken


def _under(prefix: str, state: State) -> State:
    return {f"{prefix}.{name}": array for name, array in state.items()}


def _part(prefix: str, state: State) -> State:
    return {name.partition(".")[2]: array for name, array in state.items() if name.startswith(f"{prefix}.")}


class UpgradeSearch:
    """One batch is one step of a start, or of the method."""

    step_size = 1

    def __init__(self, judge: Judge, method: Method, budget: Budget, money: float | None) -> None:
        planned_for = ENGINE if judge.backend == ENGINE else budget.planned_for or judge.backend
        width, work = _WIDTHS[planned_for], work_of(judge.problem.bundle.file) * len(judge.routers)
        widths_of_moves = 1 if planned_for == ENGINE else int(np.clip(_QUICK_WORK / work, 1, _MOST_WIDTHS_OF_MOVES))
        live = budget.population or max(1, method.group_size * width // _WIDTHS["cpu"])
        affordable = min(_DEFAULT_WORK[planned_for] / work, _MOST_A_GENE * len(judge.choices) * width)
        if planned_for == ENGINE:
            affordable = min(affordable, _MOST_ENGINE_RUNS)
        self.default_evaluations = int(max(affordable, _FEWEST_BATCHES * width))
        is_ample = (budget.evaluations or self.default_evaluations) >= _AMPLE * len(judge.choices)
        self.starts_left = _STARTS - 1 if is_ample and money is None else 0
        self.choices, self.ledger = judge.choices, Ledger(judge, money)
        self._new_start = partial(Start, self.ledger, width, widths_of_moves * width, budget.seed)
        self._new_rounds = partial(DistrictRounds, self.ledger, method=method, live=live, seed=budget.seed)
        self.start = self._new_start()
        self.rounds: DistrictRounds | None = None

    @property
    def evaluations(self) -> int:
        return self.ledger.evaluations

    @property
    def is_still_enlarging(self) -> bool:
        return self.start.phase <= Phase.ENLARGING

    def get_ready(self) -> None:
        return

    def advance(self, most: int, elapsed: float) -> None:
        if self.start.phase != Phase.DONE:
            self.start.advance()
        elif self.starts_left:
            self.start, self.starts_left = self._new_start(), self.starts_left - 1
        else:
            self.rounds = self.rounds or self._new_rounds(self.start)
            self.rounds.advance()

    def finished(self) -> str:
        return "nothing floods" if self.best() == (0, 0) else ""

    def best(self) -> tuple[float, float]:
        return self.ledger.standing

    def designs(self) -> Iterator[Upgrade]:
        return map(self.choices.upgrade, self.ledger.finalists.T)

    def outcome(self) -> State:
        return _under("ledger", self.ledger.save()) | _under("start", self.start.save())

    def save(self) -> State:
        rounds = _under("rounds", self.rounds.save()) if self.rounds else {}
        return self.outcome() | rounds | {"starts_left": np.array(self.starts_left)}

    def restore(self, state: State) -> None:
        self.ledger.restore(_part("ledger", state))
        self.start.restore(_part("start", state))
        self.starts_left = int(state.get("starts_left", 0))
        if rounds := _part("rounds", state):
            self.rounds = self._new_rounds(self.start)
            self.rounds.restore(rounds)

    def migrant(self) -> np.ndarray:
        return self.ledger.best.astype(float) if self.evaluations else np.empty(0)

    def adopt(self, migrant: np.ndarray) -> None:
        """The next round starts from it, if it is better."""
        if self.evaluations:
            self.ledger.score(self.choices.decode(migrant[:, None]))
