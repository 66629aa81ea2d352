"""What a search has tried: it scores designs, counts them, and keeps the best and the front of cost against flooding."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusewer.search.base import State
from gpusewer.upgrade.aim import Assessment
from gpusewer.upgrade.choices import STEPS
from gpusewer.upgrade.judge import Judge

_FINALISTS = 48
_MOST_REMEMBERED = 50_000_000  # bytes of designs
_MOST_ASSESSED = 64
_GRAIN = 0.005  # of the first violation; where some must remain, less than this is not worth any money
_FOR_EXCESS = 1e10  # for each m³/s over a limit on outflow, which no saving of flooding may pay for
_OVERSPENT = 1e15  # outweighs all else
SCORES = 4
VIOLATION, COST, FLOOD, EXCESS = range(SCORES)  # the rows of a score


class Ranking(NamedTuple):
    """Designs are ranked by shortfall, and then by cost."""

    budget: float | None
    grain: float  # of the violation

    def shortfall(self, scores: np.ndarray) -> np.ndarray:
        violation, cost = scores[VIOLATION], scores[COST]
        if self.budget is None:
            return np.ceil(violation / self.grain) * self.grain  # type: ignore[no-any-return]
        violation = violation + _FOR_EXCESS * np.nan_to_num(scores[EXCESS])
        return violation + np.where(cost > self.budget, _OVERSPENT * (cost / max(self.budget, 1)), 0)  # type: ignore[no-any-return]

    def order(self, scores: np.ndarray) -> np.ndarray:
        return np.lexsort((scores[COST], self.shortfall(scores)))


class Ledger:
    def __init__(self, judge: Judge, budget: float | None) -> None:
        self.judge, self.choices, self.budget = judge, judge.choices, budget
        self.evaluations = 0
        self.first_violation = 0.0  # of the network as it is
        self.finalists = np.empty((len(self.choices), 0), dtype=STEPS)  # the best first
        self.scores = np.empty((SCORES, 0))  # theirs
        self.front = np.empty((2, 0))  # costs, and the least flooding that was found for each
        self._remembered: dict[bytes, np.ndarray] = {}  # saves time, and changes no result
        self._assessed: dict[bytes, tuple[Assessment, int]] = {}  # the latest, each with its place in its batch

    @property
    def ranking(self) -> Ranking:
        return Ranking(self.budget, _GRAIN * self.first_violation or 1.0)

    @property
    def best(self) -> np.ndarray:
        return self.finalists[:, 0]

    @property
    def standing(self) -> tuple[float, float]:
        """The shortfall and the cost of the best."""
        if not self.evaluations:
            return np.inf, np.inf
        return float(self.ranking.shortfall(self.scores[:, 0])), float(self.scores[COST, 0])

    def begin_from(self, violation: float) -> None:
        self.first_violation = violation if np.isfinite(violation) else 0.0

    def score(self, designs: np.ndarray) -> np.ndarray:
        """(SCORES, candidates). Designs that are alike count once."""
        keys = [design.tobytes() for design in designs.T]
        distinct = dict(zip(keys, range(len(keys)), strict=True))
        if len(self._remembered) * designs[:, :1].nbytes > _MOST_REMEMBERED:
            self._remembered.clear()
        if unknown := [column for key, column in distinct.items() if key not in self._remembered]:
            self._assess(designs[:, unknown])
        scores = np.array([self._remembered[key] for key in keys]).reshape(-1, SCORES).T
        self.evaluations += len(distinct)
        self._keep(designs, scores)
        return scores

    def _assess(self, designs: np.ndarray) -> None:
        found, keys = self.judge.assess(designs), [design.tobytes() for design in designs.T]
        scores = np.array([found.violation, self.choices.cost(designs), found.flood_volume, found.excess_outflow])
        self._remembered.update(zip(keys, scores.T, strict=True))
        self._assessed = dict(list(self._assessed.items())[-_MOST_ASSESSED:])
        self._assessed |= {key: (found, place) for place, key in enumerate(keys)}

    def hydraulics(self, design: np.ndarray) -> Assessment:
        """Of one that has been scored."""
        if design.tobytes() not in self._assessed:
            self._assess(design[:, None])
        found, place = self._assessed[design.tobytes()]
        return found.of(place)

    def _keep(self, designs: np.ndarray, scores: np.ndarray) -> None:
        designs, scores = np.hstack([self.finalists, designs]), np.hstack([self.scores, scores])
        first_of_each: dict[bytes, int] = {}
        for column in self.ranking.order(scores):
            if len(first_of_each) < _FINALISTS:
                first_of_each.setdefault(designs[:, column].tobytes(), column)
        kept = list(first_of_each.values())
        self.finalists, self.scores = designs[:, kept], scores[:, kept]
        counts = np.isfinite(scores[VIOLATION]) & (scores[EXCESS] == 0)
        self.front = least_flooding(np.hstack([self.front, scores[[COST, FLOOD]][:, counts]]))

    def save(self) -> State:
        names = ("evaluations", "first_violation", "finalists", "scores", "front")
        return {name: np.array(getattr(self, name)) for name in names}

    def restore(self, state: State) -> None:
        self.evaluations, self.first_violation = int(state["evaluations"]), float(state["first_violation"])
        self.finalists, self.scores, self.front = state["finalists"], state["scores"], state["front"]


def least_flooding(points: np.ndarray) -> np.ndarray:
    """Those of (2, points) costs and volumes that no cheaper one beats."""
    points = points[:, np.lexsort(points[::-1])]
    return points[:, np.diff(np.minimum.accumulate(points[1]), prepend=np.inf) < 0]
