"""A caller's own method, an object with `ask` and `tell`, as a search for the run loop."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from gpusewer.backends.base import Array
from gpusewer.backends.device_arrays import as_cupy, as_host_array, on_device
from gpusewer.errors import InputError, note
from gpusewer.evaluate.populations import Scores, require_population
from gpusewer.search.base import Budget, State

DEFAULT_EVALUATIONS = 100_000
_SPARE_FINALISTS = 7  # for when the best in float32 fails the audit in float64
_ARGUMENTS = {"ask": (), "tell": ("population", "scores"), "start": ("evaluator", "seed")}
AnyEvaluator = Any  # an Evaluator, a LayoutEvaluator or a StormEvaluator


class AskTell(Protocol):
    """It may also have `start(evaluator, seed)`, which begins each run, and a `name`."""

    def ask(self) -> Any:
        """A (candidates, genes) array, or None to end the run."""

    def tell(self, population: Any, scores: Scores) -> Any: ...


def name_of(method: object) -> str:
    name = getattr(method, "name", None)
    return name if isinstance(name, str) and name else type(method).__name__


def _require_calls(method: object) -> None:
    if isinstance(method, type):
        raise InputError(f"the method is the class {method.__name__}; give an object of it: {method.__name__}(...)")
    if not all(callable(getattr(method, call, None)) for call in ("ask", "tell")):
        raise InputError(f"a method is a name, or an object with ask and tell; this {type(method).__name__} is neither")
    for call, arguments in _ARGUMENTS.items():
        if not callable(function := getattr(method, call, None)):
            continue
        try:
            inspect.signature(function).bind(*arguments)
        except ValueError:  # it is compiled, and shows no signature
            continue
        except TypeError as error:
            raise InputError(f"{name_of(method)} is called as {call}({', '.join(arguments)}): {error}") from None


class OwnMethod:
    """Gives the object for each run, so that no run learns from an earlier one."""

    def __init__(self, method: AskTell, runs: int, is_shared: bool = False) -> None:
        """`is_shared` where a study has the same object under another name too."""
        _require_calls(method)
        self.name = name_of(method)
        self._given = method
        self._start = start if callable(start := getattr(method, "start", None)) else None
        self._untouched = self._copy_for_later_runs() if (runs > 1 or is_shared) and not self._start else None
        self._has_run = is_shared

    def _copy_for_later_runs(self) -> AskTell:
        lack = f"{self.name} has no start(evaluator, seed)"
        try:
            untouched = copy.deepcopy(self._given)
        except (TypeError, copy.Error) as error:
            raise InputError(f"{lack} to begin each run with, and cannot be copied: {error}") from None
        note(f"{lack}, so each run begins with a copy. If that holds its own random generator, all runs are the same.")
        return untouched

    def begin_run(self, evaluator: AnyEvaluator, seed: int) -> AskTell:
        if self._start:
            self._start(evaluator, seed)
        elif self._has_run and self._untouched is not None:
            return copy.deepcopy(self._untouched)
        self._has_run = True
        return self._given


class OwnSearch:
    """One batch is one `ask`. The finalists are the best candidates so far, each with other scores."""

    default_evaluations = DEFAULT_EVALUATIONS
    step_size = 1

    def __init__(self, method: OwnMethod, evaluator: AnyEvaluator, budget: Budget) -> None:
        self.method, self.evaluator, self.budget = method, evaluator, budget
        self.evaluations = 0
        self.finalists = np.empty((0, len(evaluator.bounds[0])), dtype=np.float32)
        self.standings = np.empty((0, 2))  # the violation and the cost of each
        self._running: AskTell | None = None
        self._has_ended = False

    def get_ready(self) -> None:
        if self._running is None:
            self._running = self.method.begin_run(self.evaluator, self.budget.seed)

    def advance(self, most: int, elapsed: float) -> None:
        """A population that passes the budget is scored as far as that goes, and the method is not told of it."""
        assert self._running is not None
        asked = self._running.ask()
        if asked is None:
            self._has_ended = True
            return
        population = self._checked(asked)
        left = self.budget.evaluations - self.evaluations if self.budget.evaluations else len(population)
        scores = self.evaluator(population[:left])
        self._offer(population, as_host_array(scores.violation), as_host_array(scores.cost))
        self.evaluations += len(scores.cost)
        if len(population) <= left:
            self._running.tell(asked, scores)

    def _checked(self, asked: Any) -> Array:
        try:
            population = as_cupy(asked) if on_device(asked) else as_host_array(asked)
            require_population(population, self.finalists.shape[1])
        except InputError as error:
            raise InputError(f"{self.method.name}.ask: {error}") from None
        if not len(population):
            raise InputError(f"{self.method.name}.ask: the population is empty; give None to end the run")
        return population

    def _offer(self, population: Array, violation: np.ndarray, cost: np.ndarray) -> None:
        room = self.budget.keep + _SPARE_FINALISTS
        worst_violation, worst_cost = self.standings[-1] if len(self.standings) == room else (math.inf, math.inf)
        better = (violation < worst_violation) | (violation == worst_violation) & (cost < worst_cost)
        rows = np.flatnonzero(better & np.isfinite(cost))
        if not len(rows):
            return
        rows = rows[_best_distinct(np.column_stack([violation[rows], cost[rows]]), room)]
        with np.errstate(over="ignore"):
            genes = as_host_array(population[rows.tolist()]).astype(np.float32)
        standings = np.vstack([self.standings, np.column_stack([violation[rows], cost[rows]])])
        kept = _best_distinct(standings, room)
        self.standings = standings[kept]
        self.finalists = np.vstack([self.finalists, genes])[kept]

    def best(self) -> tuple[float, float]:
        violation, cost = self.standings[0].tolist() if len(self.standings) else (math.inf, math.inf)
        return violation, cost

    def finished(self) -> str:
        return "method" if self._has_ended else ""

    def designs(self) -> Iterator[Any]:
        return map(self.evaluator.decode, self.finalists)

    def outcome(self) -> State:
        return {"finalists": self.finalists}

    def restore(self, state: State) -> None:
        self.finalists = state["finalists"]

    def save(self) -> State:
        """The method's own state is out of reach, which is why it gets no checkpoints and no islands."""
        return self.outcome()

    def migrant(self) -> np.ndarray:
        return np.empty(0)

    def adopt(self, migrant: np.ndarray) -> None:
        return


def _best_distinct(standings: np.ndarray, most: int) -> np.ndarray:
    order = np.lexsort((standings[:, 1], standings[:, 0]))
    differs = np.append(True, np.diff(standings[order], axis=0).any(axis=1))
    return order[differs][:most]
