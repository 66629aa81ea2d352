"""Every method by its name, and how to start its search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from gpusewer.backends import host_backend, open_backend
from gpusewer.backends.base import Backend
from gpusewer.errors import InputError, choose, note
from gpusewer.evaluate.evaluator import Evaluator
from gpusewer.evaluate.genes import ENCODINGS
from gpusewer.evaluate.scorer import default_encoding
from gpusewer.io.schema import UPGRADE
from gpusewer.layout.annealing import start_annealing
from gpusewer.layout.ants import LayoutAntSearch
from gpusewer.layout.evaluator import LayoutEvaluator
from gpusewer.layout.parameters import DiameterAnts, LayoutAnnealing, TreeGrowingAnts
from gpusewer.layout.ranked_swarm import RankedSearch, RankedSwarm
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.search.anneal import Annealing
from gpusewer.search.ants import AntColony
from gpusewer.search.automaton import Automaton, AutomatonSearch
from gpusewer.search.base import Budget, Parameters, Search
from gpusewer.search.harmony import HarmonySearch
from gpusewer.search.method import Method
from gpusewer.search.starting import population_starter
from gpusewer.search.swarm import ParticleSwarm
from gpusewer.solve.own_method import AnyEvaluator, OwnMethod, OwnSearch
from gpusewer.solve.settings import Settings

# The first of each is the default.
FIXED_METHODS: dict[str, type[Parameters]] = {
    "exact": Parameters,
    "hs": HarmonySearch,
    "pso": ParticleSwarm,
    "aco": AntColony,
    "sa": Annealing,
    "gca": Automaton,
}
LAYOUT_METHODS: dict[str, type[Parameters]] = {
    "anneal-exact": LayoutAnnealing,
    "aco-tga-nlp": TreeGrowingAnts,
    "aco-nlp": DiameterAnts,
    "lq-pso": RankedSwarm,
}
UPGRADE_METHODS = ("aco", "hs", "pso", "sa")
OWN = "own"  # stands for any method of the caller's, whose name may be one of ours


def methods_for(problem: Problem) -> list[str]:
    return list({"fixed": FIXED_METHODS, UPGRADE: UPGRADE_METHODS}.get(problem.layout, LAYOUT_METHODS))


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs to take part in a run."""

    problem: Problem
    settings: Settings
    backend_name: str
    threads: int | None
    own_method: OwnMethod | None = None  # never goes to a worker

    def __reduce__(self) -> tuple[type[Job], tuple[object, ...]]:
        return type(self), (
            self.problem,
            self.settings,
            self.backend_name,
            self.threads,
        )  # each machine opens its own back end

    def with_settings(self, **changes: Any) -> Job:
        return replace(self, settings=self.settings.model_copy(update=changes))

    def check(self) -> None:
        s, _ = self.settings, self.parameters
        if s.budget is not None:
            raise InputError('budget is money for an upgrade, from "gpusewer init --upgrade"; seconds limits a search')
        if s.encoding and choose("encoding", s.encoding, ENCODINGS) != self.encoding:
            note(f"{self.method_name} uses no encoding here, so that setting has no effect.")
        if s.alternatives and self.problem.layout == "fixed":
            raise InputError("alternatives are other layouts, but this problem's layout is fixed")
        unused = [name for name in ("population", "evaluations", "seconds", "stagnation", "target") if getattr(s, name)]
        unused += [name for name in ("runs", "islands") if getattr(s, name) > 1]
        if self.method == "exact" and unused:
            note(f"exact does not search, so {' and '.join(unused)} had no effect.")

    @property
    def method_name(self) -> str:
        """For people to read."""
        return self.own_method.name if self.own_method else self.method

    @cached_property
    def method(self) -> str:
        if self.own_method:
            return OWN
        own, other = (FIXED_METHODS, LAYOUT_METHODS)[:: 1 if self.problem.layout == "fixed" else -1]
        name = self.settings.method or next(iter(own))
        if name in other:
            kind = "a fixed" if self.problem.layout == "fixed" else "a free"
            raise InputError(
                f"{self.problem.name} has {kind} layout, which {name} is not for. Choose from: {', '.join(own)}."
            )
        return choose("method", name, own)

    @cached_property
    def parameters(self) -> Parameters:
        if self.own_method:
            return Parameters()
        given = (FIXED_METHODS | LAYOUT_METHODS)[self.method].given(self.method, self.settings.parameters)
        return given.settled(len(self.problem.links), as_in_paper=self.settings.format == 1)

    @cached_property
    def encoding(self) -> str | None:
        if self.own_method and self.problem.layout == "fixed":
            return self.settings.encoding or default_encoding(self.problem)
        if isinstance(self.parameters, Method):
            usual = "sizes" if self.parameters.districts else "diameters"
            return self.settings.encoding or default_encoding(self.problem, usual)
        return None

    @cached_property
    def host(self) -> Backend:
        return host_backend(self.backend_name, self.threads)

    @cached_property
    def backend(self) -> Backend:
        """The one that really does the method's work."""
        if self.method == "gca":
            return open_backend("numpy")
        return self.host if self.method in ("exact", "anneal-exact") else open_backend(self.backend_name, self.threads)

    @cached_property
    def works_on(self) -> str:
        return self.backend.name

    @cached_property
    def tree(self) -> Tree:
        return Tree.fixed(self.problem)

    @cached_property
    def _evaluator(self) -> AnyEvaluator:
        if self.problem.layout == "fixed":
            return Evaluator(self.problem, self.encoding, self.backend.name, threads=self.threads)
        return LayoutEvaluator(self.problem, self.backend.name, threads=self.threads)

    @cached_property
    def starter(self) -> Callable[[Budget], Search]:
        method, problem, encoding = self.parameters, self.problem, self.encoding or ""
        if own := self.own_method:
            return lambda budget: OwnSearch(own, self._evaluator, budget)
        if isinstance(method, RankedSwarm):
            return lambda budget: RankedSearch(problem, method, budget, encoding, self.backend)
        if isinstance(method, Method):
            return population_starter(self.tree, encoding, method, self.backend)
        if isinstance(method, Automaton):
            return lambda budget: AutomatonSearch(Corridor.of(self.tree), method, self.host)
        if isinstance(method, TreeGrowingAnts):
            return lambda budget: LayoutAntSearch(problem, method, budget, self.backend)
        assert isinstance(method, LayoutAnnealing)
        return lambda budget: start_annealing(problem, method, budget, self.backend)
