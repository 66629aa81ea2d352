"""The design that every search starts from: enlarge until nothing floods, then take back what is not needed."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from gpusewer.search.base import State
from gpusewer.upgrade.choices import STEPS
from gpusewer.upgrade.ledger import COST, SCORES, VIOLATION, Ledger
from gpusewer.upgrade.relief import Relief

_LEAST_PROGRESS = 0.5  # of the most that any proposal gains
_MOST_STALLS, _NOTABLE_GAIN = 8, 0.01
_MOST_AT_ONCE = 0.25  # of the genes
_TRIM = 0.1  # the share of the cost that one step down towards a budget gives up


class Phase(IntEnum):
    SURVEYING, ENLARGING, TAKING_BACK, TRIMMING, DONE = range(5)


class Start:
    """Each call of `advance` takes one step: it tries `width` designs, and when it takes back also `moves` more."""

    def __init__(self, ledger: Ledger, width: int, moves: int, seed: int) -> None:
        self.ledger, self.choices, self.width, self.seed = ledger, ledger.choices, width, seed
        self.moves = moves
        self.relief = Relief(self.choices)
        self.phase, self.stalls = Phase.SURVEYING, 0
        self.design, self.score = np.zeros(len(self.choices), dtype=STEPS), np.full(SCORES, np.inf)
        self.floor = self.design
        self.boldest: float = max(2, _MOST_AT_ONCE * len(self.choices))
        self.least_design, self.least_score = self.design, self.score  # with the least violation so far
        self.refused = np.zeros((2, len(self.choices)), dtype=bool)  # moves back: all the way, and one step

    def advance(self) -> None:
        steps = {
            Phase.SURVEYING: self._survey,
            Phase.ENLARGING: self._enlarge,
            Phase.TAKING_BACK: self._take_back,
            Phase.TRIMMING: self._trim,
        }
        steps[self.phase]()

    def _survey(self) -> None:
        self.score = self.least_score = self.ledger.score(self.design[:, None])[:, 0]
        self.ledger.begin_from(float(self.score[VIOLATION]))
        self.phase = Phase.ENLARGING if self.score[VIOLATION] else Phase.DONE

    def go_on_from(self, design: np.ndarray) -> None:
        """From one that nearly holds, by steps as large as its trouble. None of it is taken back."""
        self.design = self.least_design = self.floor = design
        self._survey()
        self.boldest = max(2, int(np.count_nonzero(self.ledger.hydraulics(design).distress)))

    def _proposals(self) -> np.ndarray:
        """The last try enlarges everything, in case the cure lies where the hydraulics do not point."""
        if self.stalls == _MOST_STALLS - 1 and not self.floor.any():
            jumps = np.unique(np.geomspace(1, self.choices.most.max(), self.width).round())[::-1]
            return self.choices.decode(self.design[:, None] + jumps)
        random = np.random.default_rng([self.seed, self.ledger.evaluations])
        counts = np.geomspace(self.boldest, 1, self.width).round().astype(int)
        return self.relief.proposals(self.design, self.ledger.hydraulics(self.design), counts, random)

    def _enlarge(self) -> None:
        designs = self._proposals()
        scores = self.ledger.score(designs)
        with np.errstate(invalid="ignore"):
            gain = np.nan_to_num(self.score[VIOLATION] - scores[VIOLATION], nan=-1, posinf=1e30, neginf=-1)
        value = gain / np.maximum(scores[COST] - self.score[COST], 1e-9)
        if gain.max() > 0:
            chosen = int(np.argmax(np.where(gain >= _LEAST_PROGRESS * gain.max(), value, -1)))
        else:  # water that is let through may first have to flood further down, so it goes on, ever more boldly
            chosen = (designs.shape[1] - 1) * (_MOST_STALLS - 1 - self.stalls) // _MOST_STALLS
        self.design, self.score = designs[:, chosen], scores[:, chosen]
        is_notable = self.score[VIOLATION] < self.least_score[VIOLATION] * (1 - _NOTABLE_GAIN)
        self.stalls = 0 if is_notable else self.stalls + 1
        if self.score[VIOLATION] < self.least_score[VIOLATION]:
            self.least_design, self.least_score = self.design, self.score
        if not self.score[VIOLATION] or self.stalls >= _MOST_STALLS:
            self.design, self.score, self.phase = self.least_design, self.least_score, Phase.TAKING_BACK

    def _moves_back(self, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The kinds, genes and designs of those that save money and have not been refused, the greatest saving first."""
        kinds, genes = np.nonzero(~self.refused & (self.design > self.floor + np.array([[0], [1]])))
        steps = np.where(kinds, self.design[genes] - 1, self.floor[genes])
        hopes = self.choices.prices[genes, self.design[genes]] - self.choices.prices[genes, steps]
        found_moves, found_designs = [], []
        for first in range(0, len(genes), most):
            moves = np.argsort(-hopes, kind="stable")[first : first + most]
            designs = np.repeat(self.design[:, None], len(moves), axis=1)
            designs[genes[moves], np.arange(len(moves))] = steps[moves]
            designs = self.choices.settled(designs)
            saves = self.choices.cost(designs) < self.score[COST]
            found_moves += moves[saves].tolist()
            found_designs += list(designs.T[saves])
            if len(found_moves) >= most:
                break
        moves = np.array(found_moves[:most], dtype=int)
        return kinds[moves], genes[moves], np.array(found_designs[:most], dtype=STEPS).reshape(-1, len(self.design)).T

    def _together(self, designs: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """For each count, the design that takes back all that so many of the first ones do."""
        return self.choices.settled(np.minimum.accumulate(designs, axis=1)[:, np.unique(counts) - 1])

    def _take_back(self) -> None:
        kinds, genes, designs = self._moves_back(self.moves)
        if not len(genes):
            self.refused[:] = False
            self.phase = Phase.DONE if self.ledger.budget is None else Phase.TRIMMING
            return
        grain = self.ledger.ranking.grain
        allowed = np.ceil(self.score[VIOLATION] / grain) * grain
        passes = self.ledger.score(designs)[VIOLATION] <= allowed
        self.refused[kinds[~passes], genes[~passes]] = True
        if passes.any():
            counts = np.geomspace(1, passes.sum(), self.width).round().astype(int)
            together = self._together(designs[:, passes], counts)
            scores = self.ledger.score(together)
            chosen = np.argmin(np.where(scores[VIOLATION] <= allowed, scores[COST], np.inf))
            self.design, self.score = together[:, chosen], scores[:, chosen]

    def _trim(self) -> None:
        """Gives up what does least for its price, all the way down, so that the front is drawn from above too."""
        _, genes, designs = self._moves_back(self.moves)
        if not len(genes):
            self.phase = Phase.DONE
            return
        scores = self.ledger.score(designs)
        savings = self.score[COST] - scores[COST]
        with np.errstate(invalid="ignore"):
            order = np.argsort((scores[VIOLATION] - self.score[VIOLATION]) / savings, kind="stable")
        enough = min(np.searchsorted(np.cumsum(savings[order]), _TRIM * self.least_score[COST]) + 1, len(order))
        together = self._together(designs[:, order], np.linspace(1, enough, self.width).round().astype(int))
        self.design, self.score = together[:, -1], self.ledger.score(together)[:, -1]

    def save(self) -> State:
        names = ("phase", "stalls", "design", "score", "least_design", "least_score", "refused")
        return {name: np.array(getattr(self, name)) for name in names}

    def restore(self, state: State) -> None:
        self.phase, self.stalls, self.refused = (
            Phase(int(state["phase"])),
            int(state["stalls"]),
            state["refused"].copy(),
        )
        self.design, self.score = state["design"], state["score"]
        self.least_design, self.least_score = state["least_design"], state["least_score"]
